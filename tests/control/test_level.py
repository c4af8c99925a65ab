"""The automatic limit, and a fixed one that cannot be held, on generated weeks."""

from functools import cache

import numpy as np
import pytest

from peakwarden.config.schema.site import Site
from peakwarden.study.load import Load
from peakwarden.study.simulate import simulate
from tests.control.sites import MONDAY

BATTERY = {"kind": "battery", "kw": 30, "kwh": 30}
HEATER = {"kw": 20, "off_minutes": [1, 10], "min_run": {"share": 0.7, "window_minutes": 120}}
WEEK = 7 * 86_400


def site_with(devices, price=15, **limit):
    return Site.model_validate(
        {
            "site": {"id": "test", "timezone": "UTC"},
            "limit": {"kw": "auto", "interval_minutes": 15} | limit,
            "tariff": {"currency": "EUR", "demand": [{"period": "month", "price": price}]},
            "devices": devices,
        }
    )


def days(start, *heights_kw):
    """Each has a hump of four hours above 40 kW."""
    hump = np.maximum(0, 1 - ((np.arange(96) - 44) / 8) ** 2)
    return Load(start, 15, np.concatenate([40 + hump * (kw - 40) for kw in heights_kw]))


@cache
def usual_week():
    return days(MONDAY - WEEK, *[100] * 7)


def run(site, *heights_kw):
    return simulate(site, days(MONDAY, *heights_kw), history=usual_week())


def test_an_automatic_limit_takes_most_of_what_a_battery_can_cut_and_holds_it():
    outcome = run(site_with({"battery": BATTERY}), 100)
    # With foresight, 30 kWh cut this hump to 80.6 kW.
    assert 80 < outcome.peak_kw < 92 and outcome.overruns == 0


def test_it_stops_nothing_where_the_charge_is_worth_less_than_the_stops():
    cheap, dear = (run(site_with({"heater": HEATER}, price), 100) for price in (0.0001, 15))
    assert dear.peak_kw < 117 < 119 < cheap.peak_kw and cheap.cost < dear.cost / 2


def test_it_gives_way_on_a_day_beyond_its_history_and_then_follows_the_paid_peak():
    outcome = run(site_with({"battery": BATTERY}), 150, 100)
    assert outcome.peak_kw < 143
    assert outcome.level_kw[-1] == pytest.approx(outcome.peak_kw, abs=0.5)
    assert outcome.site_kw[1440:].max() == pytest.approx(100, abs=0.5)


@pytest.mark.parametrize(("bound", "kw"), [("min_kw", 95), ("max_kw", 70)])
def test_it_stays_within_the_site_files_bounds(bound, kw):
    levels_kw = run(site_with({"battery": BATTERY}, **{bound: kw}), 100).level_kw
    assert set(levels_kw.tolist()) == {kw}


def test_with_no_history_the_first_day_is_for_learning():
    outcome = simulate(site_with({"heater": HEATER}), days(MONDAY, 100, 100))
    assert outcome.off[:1440].sum() < 30


def test_a_limit_set_far_too_low_raises_the_peak_by_little():
    holdable, too_low = (run(site_with({"battery": BATTERY}, kw=kw), 100) for kw in (83, 55))
    assert holdable.peak_kw <= 83 and too_low.peak_kw < 86


def test_a_limit_that_has_held_is_not_given_up_for_a_little_that_is_only_forecast():
    usual = days(MONDAY, 100)
    ends_early = Load(MONDAY, 15, np.where(np.arange(96) < 45, usual.kw, 40))
    site = site_with({"battery": BATTERY}, kw=76)
    assert simulate(site, ends_early, history=usual_week()).peak_kw <= 76
