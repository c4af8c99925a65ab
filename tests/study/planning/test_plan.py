import itertools
import math
import random
from datetime import datetime

import numpy as np
import pytest

from hil.audit import broken_rules
from peakwarden.config.examples import example_site
from peakwarden.config.file import parse_site
from peakwarden.study.load import Load
from peakwarden.study.outcome import stops_of
from peakwarden.study.paper.live import run_live
from peakwarden.study.planning import deadline
from peakwarden.study.planning.plan import (
    Method,
    cost_bound,
    level_price,
    outcome_of,
    peak_bound_kw,
    plan,
)
from peakwarden.study.planning.problem import PlanProblem
from peakwarden.study.planning.time_indexed import TimeIndexed, off_minutes

HEATER = "kw = 60\noff_minutes = [1, 4]\non_minutes = 1\ncost = { start = 2, per_minute = 1 }\n"
both_methods = pytest.mark.parametrize("method", list(Method))


def site_of(*devices, kw=100, limit="", zone="UTC"):
    tables = "".join(f"[devices.d{n}]\n{text}\n" for n, text in enumerate(devices))
    return parse_site(
        f'[site]\nid = "t"\ntimezone = "{zone}"\n[limit]\nkw = {kw}\n{limit}\n{tables}'
    )


def load_of(*kw, start="2027-03-01T08:00Z", step=60):
    return Load(int(datetime.fromisoformat(start).timestamp()), step, np.array(kw, dtype=float))


def checked(outcome):
    assert broken_rules(outcome.site, outcome.start, outcome.off) == []
    for device, off in zip(outcome.site.devices.values(), outcome.off.T, strict=True):
        earliest = 0
        for first, minutes, _ in stops_of(device, off):
            assert first >= earliest + device.warning_minutes
            rests = (stop.on for stop in device.stops if stop.off == minutes)
            earliest = first + minutes + min(rests, default=0)
    return outcome


@both_methods
def test_sheds_just_what_is_needed_in_the_cheapest_stops(method):
    result = plan(site_of(HEATER), load_of(48, 30), method)
    outcome = checked(result.outcome)
    assert (outcome.peak_kw, outcome.stops, outcome.cost) == (100, 2, 12)
    assert (result.cost_bound, result.gap) == pytest.approx((12, 0), abs=1e-4)
    assert result.peak_bound_kw is None


@both_methods
def test_a_load_under_the_limit_needs_no_stop(method):
    result = plan(site_of(HEATER), load_of(40, -20), method)
    assert (result.outcome.stops, result.cost_bound, result.gap) == (0, 0, 0)


@both_methods
def test_a_site_without_devices_gets_its_own_peak(method):
    result = plan(site_of(), load_of(120, 90), method)
    assert (result.outcome.peak_kw, result.outcome.overruns) == (120, 1)
    assert result.peak_bound_kw == pytest.approx(120)


def test_one_stop_serves_two_intervals():
    fan = "kw = 60\nalternatives = [{ off = 10, on = 30, cost = 7 }]"
    outcome = checked(plan(site_of(fan), load_of(45, 45)).outcome)
    assert np.flatnonzero(outcome.off).tolist() == list(range(55, 65))


def test_a_stop_may_outlast_several_intervals():
    kiln = "kw = 60\nalternatives = [{ off = 45, on = 30, cost = 7 }]"
    site = site_of(kiln, limit="interval_minutes = 15")
    outcome = checked(plan(site, load_of(30, 100, 100, 100, 30, step=15)).outcome)
    assert (outcome.peak_kw, outcome.stops) == (100, 1)


@both_methods
def test_a_cheap_device_is_saved_for_the_hour_that_cannot_do_without_it(method):
    cheap = HEATER + "min_run = { share = 0.9, window_minutes = 120 }"
    dear = "kw = 60\nalternatives = [{ off = 12, on = 48, cost = 100 }]"
    outcome = checked(plan(site_of(cheap, dear), load_of(-8, 4), method).outcome)
    assert outcome.overruns == 0
    assert outcome.off[:, 0].reshape(2, 60).sum(axis=1).tolist() == [0, 12]


def test_no_remainder_of_the_allowance_is_left_too_short_for_a_stop():
    fan = (
        "kw = 60\noff_minutes = [5, 20]\non_minutes = 10\ncost = { start = 60, per_minute = 6 }\n"
        "min_run = { share = 0.8, window_minutes = 120 }"
    )
    assert checked(plan(site_of(fan), load_of(52, 52)).outcome).overruns == 0


def test_a_window_shorter_than_the_interval_renews_within_it():
    heater = HEATER + "min_run = { share = 0.6, window_minutes = 10 }"
    assert checked(plan(site_of(heater), load_of(64, 64)).outcome).peak_kw == 100


def test_a_limit_that_cannot_be_held_gives_the_lowest_peak_and_no_stop_below_it():
    heater = HEATER + "min_run = { share = 0.8, window_minutes = 120 }"
    result = plan(site_of(heater), load_of(70, 80, 40, 40, 60))
    assert [i.kw for i in checked(result.outcome).intervals] == [123, 123, 100, 100, 120]
    assert result.peak_bound_kw == pytest.approx(123)


def test_an_overrun_that_is_cheaper_than_the_stops_is_taken():
    result = plan(site_of(HEATER, limit="overrun_price = 0.001"), load_of(48, 30))
    assert (result.outcome.stops, result.outcome.peak_kw) == (0, 108)
    assert result.peak_bound_kw == pytest.approx(60)


@both_methods
def test_the_chosen_limit_is_the_lowest_that_can_be_held(method):
    result = plan(site_of(HEATER, kw=500), load_of(50.004, 10), method, choose_limit=True)
    assert checked(result.outcome).site.limit.kw == 62.01
    assert (result.outcome.overruns, result.level_price) == (0, 500)


def test_a_window_keeps_its_own_limit_when_the_level_is_chosen():
    window = '[[limit.windows]]\nkw = 90\nwhen = { from = "09:00", to = "10:00" }'
    outcome = plan(site_of(HEATER, limit=window), load_of(50, 50), choose_limit=True).outcome
    assert [(i.kw, i.limit_kw) for i in outcome.intervals] == [(62, 62), (90, 90)]


def test_nothing_is_shed_where_no_demand_is_billed():
    tariff = (
        '[[tariff.demand]]\nprice = 9\nperiod = "month"\nwhen = { from = "09:00", to = "17:00" }'
    )
    outcome = plan(site_of(HEATER, limit=tariff), load_of(60, 48)).outcome
    assert [i.kw for i in outcome.intervals] == [120, 100]


@pytest.mark.parametrize(("period", "second_kw"), [("month", 100), ("year", 120)])
def test_a_peak_pays_only_for_its_own_billing_period(period, second_kw):
    site = site_of(HEATER, limit=f'[[tariff.demand]]\nprice = 9\nperiod = "{period}"')
    outcome = plan(site, load_of(120, 0, 60, start="2027-03-31T23:00Z")).outcome
    assert [i.kw for i in outcome.intervals] == [132, 60, second_kw]


def test_the_price_of_a_level_counts_every_billing_period():
    monthly = site_of(limit='[[tariff.demand]]\nprice = 9\nperiod = "month"')
    assert level_price(monthly, load_of(1, 1, start="2027-03-31T23:00Z")) == 18
    assert level_price(example_site("morlunda"), load_of(1, 1)) == 457


@both_methods
def test_a_warning_delays_the_first_stop_and_lengthens_every_run(method):
    fan = 'kw = 60\nkind = "manual_restart"\nwarn_minutes = 5\n'
    fan += "alternatives = [{ off = 10, on = 5, cost = 1 }]"
    outcome = checked(plan(site_of(fan), load_of(90), method).outcome)
    assert outcome.off.sum() == 30


@pytest.mark.parametrize(("day", "hours"), [("2027-03-28", 2), ("2027-10-31", 4)])
def test_a_time_set_follows_the_clock_when_it_changes(day, hours):
    kiln = "kw = 60\noff_minutes = [1, 240]\non_minutes = 1\ncost = { per_minute = 1 }\n"
    kiln += 'min_energy = [{ from = "01:00", to = "04:00", kwh = 100 }]'
    start = f"{day}T01:00+0{1 if hours == 2 else 2}:00"
    site = site_of(kiln, kw=10, zone="Europe/Stockholm")
    outcome = checked(plan(site, load_of(*[0] * hours, start=start)).outcome)
    assert outcome.off.sum() == hours * 60 - 100


def test_minutes_outside_the_load_do_not_count_towards_a_time_set():
    heater = HEATER + 'min_energy = [{ from = "06:00", to = "09:00", kwh = 55 }]'
    assert checked(plan(site_of(heater), load_of(60)).outcome).off.sum() == 5


def test_intervals_follow_the_site_clock_and_may_be_covered_in_part():
    site = site_of(HEATER, zone="Asia/Kolkata")
    outcome = checked(plan(site, load_of(144, 48, 48, 0, step=30)).outcome)
    assert [i.kw for i in outcome.intervals] == [100, 100, 30]


def test_the_bounds_on_the_cost_and_on_the_peak():
    site, load = site_of(HEATER), load_of(48, 0)
    assert cost_bound(site, load_of(200, 0, 48, 0)) == math.inf
    assert cost_bound(site, load) == pytest.approx(12, abs=1e-3)
    assert peak_bound_kw(site, load) == pytest.approx(60)
    assert checked(plan(site, load, choose_limit=True).outcome).peak_kw == pytest.approx(60)


def random_case(seed, steps, interval_minutes):
    chance = random.Random(seed)
    devices = []
    for _ in range(chance.randint(1, 3)):
        lengths = chance.sample(range(1, 20), chance.randint(1, 3))
        listed = (
            f"{{ off = {n}, on = {chance.randint(1, 12)}, cost = {chance.randint(0, 9) + n} }}"
            for n in lengths
        )
        lines = [f"kw = {chance.randint(5, 30)}", f"alternatives = [{', '.join(listed)}]"]
        if chance.random() < 0.6:
            window = chance.choice([38, 45, 60, 120])
            lines.append(f"min_run = {{ share = 0.5, window_minutes = {window} }}")
        if chance.random() < 0.5:
            opens = f"08:{chance.randint(0, 25):02}"
            lines.append(f'min_energy = [{{ from = "{opens}", to = "09:10", kwh = 3 }}]')
        if chance.random() < 0.3:
            lines.append(f'kind = "manual_restart"\nwarn_minutes = {chance.randint(0, 3)}')
        devices.append("\n".join(lines))
    site = site_of(*devices, limit=f"interval_minutes = {interval_minutes}")
    devices_kw = sum(device.kw for device in site.devices.values())
    base_kw = (100 - devices_kw * chance.uniform(0.55, 1.15) for _ in range(steps))
    return site, load_of(*base_kw, step=15)


@pytest.mark.parametrize("seed", range(15))
def test_any_site_gets_a_schedule_that_keeps_its_rules(seed):
    result = plan(*random_case(seed, 12, (15, 30, 60)[seed % 3]))
    outcome = checked(result.outcome)
    assert result.cost_bound <= outcome.cost + 1e-6
    assert (result.peak_bound_kw or 0) <= outcome.peak_kw + 1e-6


@pytest.mark.parametrize("looks", [1, 10, 30])
@pytest.mark.parametrize("seed", range(6))
def test_a_plan_cut_short_at_any_stage_keeps_its_rules_and_bounds(monkeypatch, seed, looks):
    site, load = random_case(seed, 12, 15)
    best = plan(site, load).outcome
    # An hour passes at each look at the clock.
    monkeypatch.setattr(deadline, "monotonic", itertools.count(step=3600).__next__)
    result = plan(site, load, time_limit_seconds=3600 * looks)
    outcome = checked(result.outcome)
    assert result.timed_out
    assert result.cost_bound <= cost_bound(site.with_limit(max(outcome.peak_kw, 100)), load) + 1e-3
    assert result.cost_bound <= outcome.cost + 1e-6
    assert (result.peak_bound_kw or 0) <= best.peak_kw + 1e-6


def test_without_time_an_allowance_is_still_spread_over_a_long_overload():
    heater = HEATER + "min_run = { share = 0.8, window_minutes = 120 }"
    result = plan(site_of(heater), load_of(70, 80, 70, 80), time_limit_seconds=1e-9)
    assert checked(result.outcome).peak_kw < 126  # 123 is the lowest, and 140 is without stops


@pytest.mark.parametrize("seed", range(10))
def test_the_bounds_lie_below_the_time_indexed_optimum(seed):
    site, load = random_case(seed, 3, 15)
    problem = PlanProblem.of(site, load, level_price=500)
    stops, is_proved = TimeIndexed(problem).by_milp(math.inf)
    best = checked(outcome_of(site, load, off_minutes(problem, stops)))
    assert is_proved
    assert peak_bound_kw(site, load) <= best.peak_kw + 1e-6
    assert cost_bound(site.with_limit(best.peak_kw), load) <= best.cost + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_the_papers_rounding_keeps_the_rules(seed):
    result = plan(*random_case(seed, 6, 30), Method.PAPER)
    assert result.cost_bound <= checked(result.outcome).cost + 1e-6


@pytest.mark.parametrize("milp_seconds", [None, math.inf])
def test_the_papers_model_controls_live_from_the_past_alone(milp_seconds):
    site = site_of(HEATER, limit="interval_minutes = 15")
    steady = run_live(site, load_of(*[60] * 15, step=1), 60, milp_seconds)
    jumping = run_live(site, load_of(*[60] * 8, *[90] * 7, step=1), 60, milp_seconds)
    assert (checked(steady.outcome).overruns, len(steady.seconds)) == (0, 15)
    assert np.array_equal(steady.outcome.off[:9], checked(jumping.outcome).off[:9])
    assert jumping.outcome.off.sum() > steady.outcome.off.sum()
