"""Runs every method on one trial."""

import math
from dataclasses import dataclass

import numpy as np

from peakwarden.study.benchmark.effort import (
    Effort,
    in_fresh_process,
    live_effort,
    multiplied,
    paper_effort,
)
from peakwarden.study.benchmark.trial import Case, Score, TrendSetting, Trial
from peakwarden.study.load import Load
from peakwarden.study.outcome import Outcome
from peakwarden.study.planning.plan import cost_bound, peak_bound_kw
from peakwarden.study.plant import IDEAL
from peakwarden.study.simulate import simulate, without_devices

_LARGE_SITE_DEVICES = 100
_PAPER_MILP_SECONDS = 2.0


@dataclass(frozen=True)
class Holding:
    method: str
    lowest_kw: float | None
    """None where it was not searched for."""
    score: Score | None
    """At the comparison's level; None where the method cannot hold that."""


@dataclass(frozen=True)
class Comparison:
    level_kw: float
    methods: list[Holding]
    trend_setting: TrendSetting | None
    cost_bound: float | None
    """No schedule holds the level for less, even with the whole load known."""


@dataclass(frozen=True)
class Timing:
    method: str
    score: Score | None
    """On the sample hours."""
    effort: Effort


def compare(trial: Trial, level_kw: float | None) -> Comparison:
    """Without `level_kw`, finds each method's lowest level and compares at the trend rule's."""
    # The bound takes every stop to save its rated kW, which thermostats do not.
    bases = [_base_load(outcome) for outcome in trial.uncontrolled]
    foresight_kw = trend_kw = peakwarden_kw = None
    if level_kw is None:
        foresight_kw = max(peak_bound_kw(trial.site, base) for base in bases)
        level_kw = trend_kw = trial.lowest_level(trial.trend_holds, foresight_kw)
        peakwarden_kw = trial.lowest_level(trial.holds, foresight_kw)
    site = trial.site.with_limit(level_kw)
    setting, trend = trial.best_trend(level_kw) or (None, None)
    bound = sum(cost_bound(site, base) for base in bases)
    over = sum(i.kw > level_kw for outcome in trial.uncontrolled for i in outcome.billed)
    methods = [
        Holding("no control", trial.highest_kw, Score(trial.highest_kw, over)),
        Holding("trend rule", trend_kw, trend),
        Holding("Peakwarden", peakwarden_kw, trial.score(level_kw)),
        Holding("perfect foresight", foresight_kw, None),
    ]
    return Comparison(level_kw, methods, setting, bound if math.isfinite(bound) else None)


def time_methods(trial: Trial, comparison: Comparison, sample_hours: int) -> list[Timing]:
    """Timed on the hardest case. The paper's model is too slow for more than sample hours."""
    site = trial.site.with_limit(comparison.level_kw).with_control(strategy="milp")
    number = max(range(len(trial.cases)), key=lambda n: trial.uncontrolled[n].peak_kw)
    case = trial.cases[number]
    samples = _highest_hours(trial, number, sample_hours)
    trend = (comparison.trend_setting or TrendSetting(3, 0.0, 0.02 * site.limit.kw)).apply(site)
    timings = []
    for method, variant in (("trend rule", trend), ("Peakwarden", site)):
        runs = [simulate(variant, hour.load, history=hour.history) for hour in samples]
        score = sum(map(Score.of, runs), Score()) if samples else None
        _, effort = in_fresh_process(live_effort, variant, case, trial.realism)
        timings.append(Timing(method, score, effort))
    if samples:
        for method, seconds in (("LP rounding", None), ("MILP", _PAPER_MILP_SECONDS)):
            score, effort = in_fresh_process(paper_effort, site, samples, seconds)
            timings.append(Timing(f"paper's model, {method}", score, effort))
    if 0 < len(site.devices) < _LARGE_SITE_DEVICES:
        large, large_case = multiplied(site, case, -(-_LARGE_SITE_DEVICES // len(site.devices)))
        _, effort = in_fresh_process(live_effort, large, large_case, IDEAL)
        timings.append(Timing(f"Peakwarden, {len(large.devices)} devices", None, effort))
    return timings


def _base_load(outcome: Outcome) -> Load:
    return without_devices(outcome.site, Load(outcome.start, 1, outcome.uncontrolled_kw))


def _highest_hours(trial: Trial, number: int, count: int) -> list[Case]:
    """Each as a case of its own, on the ideal plant, with everything before it as its history."""
    case, outcome = trial.cases[number], trial.uncontrolled[number]
    kw = _base_load(outcome).kw
    past = case.history.minute_kw().tolist() if case.history else []
    firsts = [(interval.start - outcome.start) // 60 for interval in outcome.intervals]
    firsts = [
        m for m in firsts[:: 60 // trial.site.limit.interval_minutes] if 0 < m <= len(kw) - 60
    ]
    samples = []
    for first in sorted(firsts, key=lambda m: -kw[m : m + 60].sum())[:count]:
        history = Load(outcome.start - 60 * len(past), 1, np.concatenate([past, kw[:first]]))
        samples.append(Case(history, Load(history.end, 1, kw[first : first + 60]), case.seed))
    return samples
