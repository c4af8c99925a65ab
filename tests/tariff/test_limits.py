import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peakwarden.model.limits import DemandLimit
from peakwarden.tariff.bill import Biller
from peakwarden.tariff.limits import DemandLimits
from peakwarden.tariff.timeline import Timeline
from tests.tariff.sites import at, demand, limits_after, site_with

WORKING = '{ days = "mon-fri", except_holidays = true, from = "06:00", to = "22:00" }'


def test_without_a_tariff_the_peak_is_paid_for_the_calendar_year():
    limits = limits_after(site_with(limit="overrun_price = 914"), ("2026-02-03 10:00", 120))
    assert limits.at(at("2026-12-31 23:00")) == DemandLimit(100, 914, 120)
    assert limits.at(at("2027-01-01 00:00")) == DemandLimit(100, 914, 0)


def test_a_tariff_that_names_no_demand_charge_leaves_the_limit_in_force():
    assert DemandLimits(site_with('[tariff]\ncurrency = "SEK"')).at(0) == DemandLimit(100, 1000, 0)


@pytest.mark.parametrize(
    ("time", "billed"),
    [
        ("2026-01-05 05:00", False),
        ("2026-01-05 06:00", True),
        ("2026-01-05 21:00", True),
        ("2026-01-05 22:00", False),
        ("2026-01-06 10:00", False),  # Epiphany
        ("2026-01-10 10:00", False),  # Saturday
        ("2026-04-03 10:00", False),  # Good Friday
        ("2026-07-01 06:00", True),  # summer time
        ("2026-07-02 10:00", False),
        ("2027-07-02 10:00", True),
        ("2027-12-24 10:00", False),
    ],
)
def test_there_is_no_ceiling_where_no_demand_is_billed(time, billed):
    tariff = '[tariff]\nholidays = "se"\nextra_holidays = ["12-24", 2026-07-02]\n'
    limits = DemandLimits(site_with(tariff + demand(when=WORKING)))
    assert (limits.at(at(time)) is not None) == billed


def test_the_overrun_price_follows_the_tariff_unless_it_is_written():
    prices = [
        DemandLimits(site_with("sweden", limit)).at(at(time)).overrun_price
        for limit in ("", "overrun_price = 7")
        for time in ("2026-01-05 10:00", "2026-07-06 10:00")
    ]
    assert prices == [125, 45, 7, 7]


def test_the_first_limit_window_that_holds_wins_and_may_pass_midnight():
    windows = """windows = [
        { kw = 60, when = { days = "sat, sun" } },
        { kw = 150, when = [{ from = "22:00", to = "06:00" }, { months = 7 }] },
    ]"""
    limits = limits_after(site_with(limit=windows), ("2026-01-02 10:00", 99))
    times = ("01-09 21:00", "01-09 23:00", "01-10 00:00", "01-12 05:00", "07-01 12:00")
    found = [limits.at(at(f"2026-{time}")).limit_kw for time in times]
    assert found == [100, 150, 60, 150, 150]
    assert limits.at(at("2026-01-10 00:00")).paid_kw == 0


@pytest.mark.parametrize(("peak_kw", "limit_kw"), [(80, 100), (112, 112), (500, 130)])
def test_the_limit_follows_a_paid_peak_up_to_its_maximum_until_the_period_ends(peak_kw, limit_kw):
    site = site_with(demand(), "follow_peak_up_to_kw = 130")
    limits = limits_after(site, ("2026-03-02 10:00", peak_kw))
    assert limits.at(at("2026-03-31 23:00")) == DemandLimit(limit_kw, 10, peak_kw)
    assert limits.at(at("2026-04-01 00:00")) == DemandLimit(100, 10, 0)


def test_a_paid_peak_is_reported_but_not_followed_by_default():
    limits = DemandLimits(site_with(demand()))
    assert limits.at(at("2026-03-02 11:00")).paid_kw == 0
    limits.record(at("2026-03-02 10:00"), 112)
    assert limits.at(at("2026-03-02 11:00")) == DemandLimit(100, 10, 112)


def test_a_night_peak_does_not_pay_for_the_day_fee():
    limits = limits_after(site_with("sweden"), ("2026-01-07 03:00", 140), ("2026-01-07 10:00", 110))
    assert limits.at(at("2026-01-08 03:00")).paid_kw == 140
    assert limits.at(at("2026-01-08 10:00")).paid_kw == 110


def test_with_a_mean_of_three_days_today_and_the_third_highest_are_paid():
    days = (("2026-01-05 10:00", 150), ("2026-01-06 10:00", 130), ("2026-01-07 10:00", 120))
    site = site_with(demand(peaks=3))
    assert limits_after(site, *days[:2]).at(at("2026-01-08")).paid_kw == 0
    limits = limits_after(site, *days)
    assert limits.at(at("2026-01-08 10:00")).paid_kw == 120
    assert limits.at(at("2026-01-05 15:00")).paid_kw == 150


def test_a_ratchet_pays_for_later_months():
    limits = limits_after(site_with("us"), ("2026-01-05 10:00", 200))
    assert limits.at(at("2026-12-01 10:00")).paid_kw == 160
    assert limits.at(at("2027-01-01 10:00")).paid_kw == 0
    assert limits.books.history_start(at("2026-12-20")) == at("2026-01-01")


def test_room_under_the_subscription_is_paid_but_not_followed():
    site = site_with("morlunda", "follow_peak_up_to_kw = 220", kw=190)
    assert DemandLimits(site, limit_kw=180).at(at("2026-01-05")) == DemandLimit(180, 914, 190)


def test_the_saving_prices_the_peaks_that_were_avoided():
    tariff = "[tariff]\nyear_start_month = 7\n" + demand("year", 100) + demand("month", 10)
    limits = DemandLimits(site_with(tariff))
    assert limits.period_peaks(at("2026-08-01")).peak is None
    limits.record(at("2026-06-30 10:00"), 300, 400)
    limits.record(at("2026-09-01 10:00"), 90, 95)
    limits.record(at("2026-08-03 10:00"), 100, 120)
    period_peaks = limits.period_peaks(at("2026-09-02"))
    assert (period_peaks.start, period_peaks.end) == (at("2026-07-01"), at("2027-07-01"))
    assert period_peaks.peak == (100, at("2026-08-03 10:00"))
    assert period_peaks.uncontrolled_peak.kw == 120
    assert period_peaks.saving == 20 * 100 + (20 + 5) * 10


@settings(max_examples=40)
@given(
    seed=st.integers(0, 1000),
    peaks=st.integers(1, 4),
    extra=st.sampled_from([{}, {"excess_price": 30}, {"ratchet": "{ share = 0.9 }"}]),
    hour=st.integers(40 * 24, 45 * 24 - 1),
)
def test_an_interval_at_the_paid_level_adds_nothing_to_the_bill(seed, peaks, extra, hour):
    site, start = site_with(demand(peaks=peaks, **extra)), at("2026-01-01")
    kw = np.random.default_rng(seed).exponential(20, 45 * 24).round(2)
    kw[hour] = 0
    limits, biller = DemandLimits(site), Biller(site, Timeline(site, start, 60, len(kw)))
    for index, value in enumerate(kw):
        limits.record(start + index * 3600, value)
    before = biller.bill(kw).total
    kw[hour] = limits.at(start + hour * 3600).paid_kw
    assert biller.bill(kw).total == pytest.approx(before, abs=0.011)
    if peaks == 1 or not extra:
        kw[hour] += 1
        assert biller.bill(kw).total > before
