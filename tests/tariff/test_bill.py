import json
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from peakwarden.config.tariff_examples import TARIFF_EXAMPLES
from tests.tariff.sites import (
    ZONE,
    at,
    demand,
    metered,
    quantities,
    site_text,
    site_with,
    write_load,
)


@pytest.mark.parametrize(
    ("first", "hours", "peak_at"),
    [
        ("1998-01-01", 8760, "1998-02-10 10:00"),
        ("1998-01-01", 8760, "1998-01-01 06:00"),
        ("2024-01-01", 8784, "2024-07-06 03:00"),
        ("2025-07-01", 8760, "2025-11-12 14:00"),
    ],
)
def test_any_year_with_the_papers_totals_gives_table_ii(cli, tmp_path, first, hours, peak_at):
    start = at(first)
    times = [datetime.fromtimestamp(start + hour * 3600, ZONE) for hour in range(hours)]
    high = np.array([t.month <= 3 and t.weekday() < 5 and 6 <= t.hour < 22 for t in times])
    peak = np.arange(hours) == (at(peak_at) - start) // 3600
    kw = 229.0 * peak
    for part, kwh in ((high, 144_071), (~high, 459_611 - 144_071)):
        kw[part & ~peak] = (kwh - kw[part].sum()) / (part & ~peak).sum()
    load = write_load(tmp_path / "year.csv", start, 60, kw, np.where(np.roll(peak, 99), 113, 30))
    (site := tmp_path / "site.toml").write_text(cli("init", "--example", "morlunda").out)

    bill = json.loads(cli("bill", site, load, "--json").out)
    assert {item["name"]: round(item["amount"]) for item in bill["items"]} == {
        "Fixed fee": 8000,
        "Subscription fee, year": 7030,
        "Subscription fee, winter": 79_800,
        "Penalty fee, active power": 35_646,
        "Penalty fee, reactive power": 3690,
        "Energy": 102_130,
    }
    assert (bill["total"], bill["currency"]) == (236_296, "SEK")


def test_the_table_shows_each_sum_and_leaves_names_as_text(cli, tmp_path):
    tariff = demand("month", 12.5, name='"[bold]Fee"')
    (site := tmp_path / "site.toml").write_text(site_text(tariff))
    load = write_load(tmp_path / "load.csv", at("2026-02-01"), 60, [5, 80] + [5] * 670)
    ran = cli("bill", site, load)
    assert " ".join(ran.out.split()).count("[bold]Fee 80 kW x 12.5 2026-02-01 01:00 1,000") == 1


def test_a_winter_window_spares_a_summer_peak_the_winter_penalty():
    text = TARIFF_EXAMPLES["morlunda"].text.replace("# when =", "when =")
    peaks = [("2026-07-01 10:00", 229), ("2026-01-10 10:00", 220), ("2026-11-02 23:00", 200)]
    meter = metered(site_with(text, kw=190), "2026-01-01", "2027-01-01", peaks)
    assert quantities(meter, "excess") == [39, 10]


def test_the_top_three_lie_on_different_days():
    peaks = [(f"2026-01-{day:02} {hour}:00", kw) for day, hour, kw in
             [(5, 10, 90), (5, 11, 89), (6, 10, 60), (7, 23, 30), (8, 10, 20)]]  # fmt: skip
    meter = metered(site_with(demand(peaks=3)), "2026-01-01", "2026-02-01", peaks)
    assert quantities(meter, "demand") == [60]


def test_a_ratchet_holds_for_its_months_and_does_not_feed_itself():
    site = site_with(demand(ratchet="{ share = 0.8, months = 2 }"))
    meter = metered(site, "2025-12-01", "2026-04-01", [("2025-12-09 10:00", 100)])
    assert quantities(meter, "demand") == [100, 80, 80, 10]


def test_a_seasonal_charge_is_not_billed_out_of_season():
    tariff = demand(excess_price=20, when='{ months = "nov-mar" }')
    meter = metered(site_with(tariff), "2026-01-01", "2027-01-01")
    assert meter.bill().total == 5 * 100 * 10


def test_several_years_are_billed_each_on_its_own_peak():
    site = site_with("[tariff]\nfixed_per_year = 365\n" + demand("year", 365))
    peaks = [("2025-12-30 10:00", 50), ("2026-06-01 10:00", 70)]
    meter = metered(site, "2025-12-22", "2028-01-01", peaks)
    assert quantities(meter, "demand") == [50, 70, 10]
    assert meter.bill().total == (10 + 2 * 365) + 50 * 10 + (70 + 10) * 365
    assert "3 % of 2025" in meter.notes()[0]


def test_part_of_a_year_is_billed_in_proportion_and_says_so():
    meter = metered(site_with(demand("year", 365)), "2025-12-22", "2026-01-11")
    assert meter.bill().total == 10 * 20
    assert "5 % of 2025/26" in meter.notes()[0]
    assert "two billing years" in meter.notes()[1]


def test_both_clock_changes_keep_every_hour_and_its_rate():
    rates = '[[tariff.energy]]\nprice = 1\nwhen = { from = "02:00", to = "02:30" }\n'
    site = site_with(rates + "[[tariff.energy]]\nprice = 0")
    spring = metered(site, "2026-03-29", "2026-03-30", minutes=15)
    autumn = metered(site, "2026-10-25", "2026-10-26", minutes=15)
    assert quantities(spring, "energy") == [0, 230]
    assert quantities(autumn, "energy") == [10, 240]


def test_intervals_follow_a_clock_that_is_half_an_hour_off():
    site = site_with(demand(), zone="Asia/Kolkata")
    peaks = [("2026-01-05 10:00", 100), ("2026-01-05 10:30", 100)]
    (item,) = metered(site, "2026-01-01", "2026-02-01", peaks, minutes=30).bill().items
    assert item.lines[0].peaks == ((100, at("2026-01-05 10:00", ZoneInfo("Asia/Kolkata"))),)


def test_export_offsets_neither_energy_nor_the_peak():
    site = site_with(demand() + "[[tariff.energy]]\nprice = 1")
    peaks = [("2026-01-05 10:00", 80), ("2026-01-05 10:30", -80)]
    meter = metered(site, "2026-01-01", "2026-02-01", peaks, minutes=30, base_kw=0.0)
    assert meter.bill().total == 40 * 10 + 40
    assert meter.notes() == ["Exported energy is not credited."]


def test_without_a_subscription_the_reactive_allowance_follows_the_peak():
    peaks = [("2026-07-06 10:00", 60)]
    meter = metered(site_with("sweden"), "2026-07-01", "2026-09-01", peaks, kvar=20.0)
    assert quantities(meter, "reactive") == [0, 15]


def test_without_a_tariff_the_overrun_alone_is_billed_and_explained():
    site = site_with(limit="overrun_price = 914")
    meter = metered(site, "2026-01-01", "2027-01-01", [("2026-05-05 10:00", 110)])
    assert meter.bill().total == 9140
    assert "names no demand charge" in meter.notes()[0]


def test_what_the_file_cannot_show_is_named():
    notes = " ".join(metered(site_with("sweden", minutes=15), "2026-01-01", "2026-02-01").notes())
    assert "real peaks are higher" in notes
    assert "no reactive power" in notes


def test_without_a_tariff_an_automatic_limit_bills_each_month_and_says_so():
    site = site_with(limit="overrun_price = 50", kw='"auto"')
    meter = metered(site, "2026-01-01", "2026-03-01", [("2026-02-05 10:00", 110)])
    assert meter.bill().total == 50 * (10 + 110)
    assert "50 for each kW of each month's peak" in meter.notes()[0]
