"""A worked bill for each rule, and the live limit that goes with it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from peakwarden.errors import InputError
from peakwarden.study.billing import line_cause, line_sum
from peakwarden.tariff.limits import DemandLimits
from tests.tariff.sites import (
    AUTO,
    NIGHT,
    at,
    charge,
    demand,
    january,
    limits_after,
    metered,
    quantities,
    site_with,
)

NOON = at("2026-01-20 12:00")


BLOCKS = charge(blocks="[{ up_to = 50, price = 62 }, { up_to = 200, price = 48 }, { price = 36 }]")
STEPS = charge(
    peaks=3, steps="[{ up_to = 50, fee = 1200 }, { up_to = 75, fee = 1800 }, { fee = 4800 }]"
)
PAIRS = charge(
    period="year",
    pairs="""[
        { below_hours = 2500, price = 17.23, energy_price = 0.0468 },
        { price = 97.23, energy_price = 0.0148 },
    ]""",
)


def sums(meter):
    return [line_sum(line) for item in meter.bill().items for line in item.lines]


@pytest.mark.parametrize(
    ("kw", "total"), [(40, 2480), (50, 3100), (120, 3100 + 3360), (230, 3100 + 7200 + 1080)]
)
def test_each_block_has_its_own_price(kw, total):
    assert january(site_with(BLOCKS), ("05 10:00", kw)).bill().total == total


def test_a_kw_above_the_limit_costs_what_its_block_does():
    assert [DemandLimits(site_with(BLOCKS, kw=kw)).at(NOON).overrun_price for kw in (40, 50)] == [
        62,
        48,
    ]
    assert limits_after(site_with(BLOCKS), ("2026-01-05", 210)).at(NOON).overrun_price == 36
    limit = DemandLimits(site_with(BLOCKS, kw=AUTO)).at(NOON)
    assert (limit.price_below(200), limit.at_level(200).overrun_price) == (48, 36)


def test_a_free_block_is_paid_for():
    site = site_with(charge(blocks="[{ up_to = 50, price = 0 }, { price = 9 }]"), kw=AUTO)
    assert DemandLimits(site).at(NOON).at_level(20)[:3] == (50, 9, 50)


@pytest.mark.parametrize(("third_kw", "fee"), [(29.9, 1200), (30, 1200), (30.1, 1800)])
def test_the_mean_of_three_days_picks_a_step(third_kw, fee):
    meter = january(
        site_with(STEPS), ("05 10:00", 70.1), ("06 10:00", 49.9), ("07 10:00", third_kw)
    )
    assert meter.bill().total == fee


def test_a_step_is_paid_to_its_top_and_passing_that_costs_the_whole_rise():
    site = site_with(STEPS, kw=AUTO)
    fresh = DemandLimits(site).at(NOON)
    assert fresh.at_level(30)[:3] == (50, 600, 50)
    assert fresh.at_level(58)[:2] == (75, 3000)
    assert fresh.price_below(53) == 200
    days = [(f"2026-01-0{day} 10:00", kw) for day, kw in ((5, 90), (6, 70), (7, 55))]
    assert limits_after(site, *days).at(NOON).paid_kw == 3 * 75 - 90 - 70
    assert limits_after(site, *days[1:2]).at(NOON).paid_kw == 50


def test_in_the_last_step_only_a_written_limit_is_held():
    peak = ("2026-01-05 10:00", 300)
    assert limits_after(site_with(STEPS, kw=AUTO), peak).at(NOON) is None
    capped = limits_after(site_with(STEPS, "max_kw = 400", kw=AUTO), peak).at(NOON)
    fixed = limits_after(site_with(STEPS), peak).at(NOON)
    assert (capped.at_level(0).limit_kw, fixed.limit_kw) == (400, 100)
    assert fixed.overrun_price > 0 and fixed.limit_kw < fixed.paid_kw < math.inf


def test_a_minimum_is_billed_and_nothing_is_saved_below_it():
    site = site_with(demand(minimum=80, ratchet="{ share = 0.5, months = 1 }"), kw=AUTO)
    meter = metered(site, "2026-01-01", "2026-05-01", [("2026-02-05 10:00", 200)])
    lines = meter.bill().items[0].lines
    assert [line.amount for line in lines] == [800, 2000, 1000, 800]
    assert [line_cause(line, site.zone) for line in lines[2:]] == ["ratchet", "minimum"]
    limits = DemandLimits(site)
    limits.record(NOON, 60, 95)
    assert limits.at(NOON + 3600).at_level(30)[:3] == (80, 10, 80)
    assert limits.period_peaks(NOON).saving == 150


@pytest.mark.parametrize(
    ("peak_kw", "total"),
    [
        (200, 200 * 97.23 + 876_000 * 0.0148),  # 4,380 hours
        (350.4, 350.4 * 97.23 + 876_000 * 0.0148),  # 2,500
        (400, 400 * 17.23 + 876_000 * 0.0468),  # 2,190
    ],
)
def test_the_hours_of_use_pick_a_price_pair(peak_kw, total):
    base_kw = (876_000 - peak_kw) / 8759
    peaks = [("2026-03-05 10:00", peak_kw)]
    meter = metered(site_with(PAIRS), "2026-01-01", "2027-01-01", peaks, base_kw=base_kw)
    assert meter.bill().total == pytest.approx(total, abs=0.01)


def test_part_of_a_year_has_the_hours_of_a_whole_one_and_each_year_its_own_pair():
    meter = january(site_with(PAIRS), base_kw=100.0)
    assert sums(meter) == [
        "100 kW x 97.23 x 8 % at 8,760 hours",
        "74,400 kWh x 0.0148 at 8,760 hours",
    ]
    assert "hours of use" in meter.notes()[-1]
    meter = metered(site_with(PAIRS), "2025-01-01", "2027-01-01", [("2026-03-05 10:00", 110)])
    assert [line.price for line in meter.bill().items[0].lines] == [97.23, 17.23]
    assert quantities(meter, "energy") == [87_600, 87_700]


@pytest.mark.parametrize(("kw", "price"), [(340, 97.23), (360, 17.23)])
def test_a_kw_is_priced_by_the_pair_that_the_year_is_heading_for(kw, price):
    limits = DemandLimits(site_with(PAIRS, kw=kw))
    assert limits.at(NOON).overrun_price == 97.23
    for hour in [*range(7 * 24), 0, 1]:
        limits.record(at("2025-12-10") + 3600 * hour, 100)
    assert limits.at(NOON).overrun_price == pytest.approx(price)
    assert limits.books.history_start(NOON) == at("2025-02-01")


def with_kvar(meter, *kvars):
    load = meter.file.load
    kvar = np.zeros(len(load.kw))
    for time, value in kvars:
        kvar[(at(time, meter.site.zone) - load.start) // (60 * load.step_minutes)] = value
    return replace(meter, file=replace(meter.file, load=replace(load, kvar=kvar)))


def test_british_capacity_is_billed_by_the_day_on_the_highest_kva():
    site = site_with("britain", kw=180, minutes=30, zone="Europe/London")
    peaks = [("2026-02-02 10:00", 190), ("2026-02-03 10:00", 160)]
    meter = metered(site, "2026-02-01", "2026-03-01", peaks, minutes=30, base_kw=0.0)
    assert "each kVA is taken as a kW" in meter.notes()[0]
    meter = with_kvar(meter, ("2026-02-03 10:00", -120), ("2026-02-04 10:00", 500))
    assert sums(meter)[:3] == [
        "28 days x 4.5",
        "180 kVA x 0.06 x 28 days",
        "(200-180) kVA x 0.1 x 28 days",
    ]
    assert [item.amount for item in meter.bill().items] == [126, 302.4, 56, 2.1]


def test_lagging_and_leading_reactive_power_do_not_cancel():
    meter = january(site_with(demand(unit='"kVA"')), minutes=30, base_kw=40.0)
    meter = with_kvar(meter, ("2026-01-05 10:00", 60), ("2026-01-05 10:30", -50))
    assert quantities(meter, "demand") == [50]


@pytest.mark.parametrize(
    ("kvar", "limit_kw", "paid_kw"), [(0, 100, 130), (-50, 86.6, 120), (None, 80, 104)]
)
def test_reactive_power_takes_its_part_of_a_limit_in_kva(kvar, limit_kw, paid_kw):
    limits = DemandLimits(
        site_with(demand(unit='"kVA"')), kvar_of={NOON: kvar, NOON - 3600: 120}.get
    )
    limits.record(NOON - 3600, 50)
    assert limits.at(NOON)[:3] == pytest.approx((limit_kw, 10, paid_kw), abs=0.01)
    assert limits.period_peaks(NOON).peak.kw == 50
    assert limits.books.overrun_cost(NOON - 3600, 160, 50, 0) == 10 * (200 - 130)


def test_peaks_are_weighted_before_they_are_ranked():
    site = site_with(demand(price=81.25, peaks=3, weights=NIGHT))
    peaks = [
        ("05 05:00", 100),
        ("05 06:00", 60),
        ("06 22:00", 140),
        ("07 23:00", 80),
        ("08 21:00", 50),
    ]
    assert january(site, *peaks).bill().total == (70 + 60 + 50) / 3 * 81.25


def test_where_half_counts_the_limit_doubles_and_a_kw_costs_half():
    limits = limits_after(site_with(demand(weights=NIGHT)), ("2026-01-05 23:00", 220))
    assert limits.at(NOON)[:3] == (100, 10, 110)
    assert limits.at(at("2026-01-20 22:00"))[:3] == (200, 5, 220)
    both = DemandLimits(site_with(demand(weights=NIGHT) + demand(price=3)))
    assert both.at(at("2026-01-20 22:00"))[:2] == (100, 8)


def test_each_subscription_has_its_own_level():
    winter = '{ months = "nov-mar" }'
    tariff = demand("year", 37, excess_price=74)
    tariff += demand("year", 420, excess_price=840, subscribed=150, when=winter)
    site = site_with(tariff, kw=200)
    peaks = [("2026-07-01 10:00", 210), ("2026-02-02 10:00", 155)]
    bill = metered(site, "2026-01-01", "2027-01-01", peaks).bill()
    assert [item.amount for item in bill.items] == [7400, 63_000, 10 * 74 + 5 * 840]
    limits = DemandLimits(site)
    assert limits.at(NOON)[:3] == (150, 840, 150)
    assert limits.at(at("2026-07-01"))[:3] == (200, 74, 200)
    auto = site_with(demand(excess_price=20, subscribed=150), kw=AUTO)
    assert DemandLimits(auto).at(NOON).at_level(0)[:3] == (150, 20, 150)


def test_the_norwegian_example_bills_the_highest_hour_alone():
    meter = january(site_with("norway"), ("05 10:00", 150), ("06 10:00", 90))
    assert meter.bill().items[1].amount == 15_000


@pytest.mark.parametrize(
    ("tariff", "message"),
    [
        (charge(), "demand[0].price: is missing"),
        (BLOCKS + "price = 3", "`blocks` takes its place"),
        (BLOCKS.replace("200", "20"), "blocks[1].up_to: must be above"),
        (charge(steps="[{ up_to = 5, fee = 1 }]"), "except the last"),
        (STEPS.replace("4800", "300"), "cannot fall"),
        (STEPS + "excess_price = 3", "its own charge"),
        (PAIRS.replace("0.0468", "4.68").replace("0.0148", "1.48"), "not in cents"),
        (PAIRS.replace("year", "month"), 'pairs: belongs to period = "year"'),
        (demand("year", per_day="true"), 'per_day: belongs to period = "month"'),
        (demand(subscribed=5), "needs `excess_price`"),
        (demand(weights=NIGHT.replace("0.5", "50")), "Write 0.5"),
        (demand(weights=NIGHT.replace("22:00", "22:30")), "weights[0].when: `from` and `to`"),
    ],
)
def test_a_mistake_is_named(tariff, message):
    with pytest.raises(InputError) as error:
        site_with(tariff)
    assert message in str(error.value)
