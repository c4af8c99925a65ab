"""A battery in closed loop, on one-minute loads. `hil.bench.battery` does it for load files."""

import numpy as np

from hil.bench.battery import (
    battery_site,
    own_level_kw,
    stops_without_and_with_battery,
    threshold_level_kw,
)
from peakwarden.study.example_load import example_load
from peakwarden.study.load import Load
from peakwarden.study.simulate import simulate
from tests.control.sites import MONDAY

DAYS = example_load(MONDAY, 3, seed=1)
HISTORY, LOAD = DAYS.part(0, 2 * 1440), DAYS.part(2 * 1440 + 300, 2 * 1440 + 540)


def test_a_battery_holds_a_lower_level_than_a_momentary_threshold_does():
    threshold_kw = min(threshold_level_kw(LOAD, 15, 20, delayed=one) for one in (True, False))
    assert own_level_kw(LOAD, HISTORY, 15, 20) < threshold_kw - 1


def test_a_battery_is_not_drained_for_rises_that_do_not_come():
    minutes = np.arange(2 * 1440 + 120)
    jumps = np.random.default_rng(0).random(len(minutes) // 10).repeat(10) < 0.2
    load = Load(MONDAY, 1, 95 + 90 * (jumps & (minutes < 2 * 1440)))
    site = battery_site(100, 40, 100)
    outcome = simulate(site, load.part(2 * 1440, len(minutes)), history=load.part(0, 2 * 1440))
    percent = outcome.steered["battery"].charge_percent
    assert outcome.peak_kw <= 100 and 80 < percent.min() < 99  # two intervals' worth


def test_a_battery_spares_the_machines():
    without, with_battery = stops_without_and_with_battery(LOAD, HISTORY, 20, 8)
    assert with_battery < without / 2
