"""The best schedule for a load that is known, and how far from the best it can be."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from peakwarden.config.schema.site import Site
from peakwarden.study.load import Load
from peakwarden.study.outcome import Outcome
from peakwarden.study.planning.bound import lowest_level_kw, min_stop_cost, relaxed_levels_kw
from peakwarden.study.planning.deadline import NO_DEADLINE, Deadline, OutOfTime
from peakwarden.study.planning.problem import Off, PlanProblem
from peakwarden.study.planning.sweep import compact_schedule
from peakwarden.study.planning.time_indexed import TimeIndexed, off_minutes
from peakwarden.tariff.calendar import Calendar, month_number
from peakwarden.tariff.peaks import billed_in

_LEVEL_STEPS_PER_KW = 100
_PRICE_ABOVE_ANY_STOP = 1e4
# The shares of the time by which the levels and the schedule are due. The bounds get the rest.
_LEVELS_SHARE, _SCHEDULE_SHARE = 0.2, 0.85


class Method(StrEnum):
    COMPACT = "compact"
    PAPER = "paper"


@dataclass(frozen=True)
class PlanResult:
    outcome: Outcome
    method: Method
    cost_bound: float
    """No schedule that holds the same levels pays less for its stops."""
    peak_bound_kw: float | None
    """Where the limit was chosen or passed: no schedule keeps those intervals below this."""
    level_price: float | None
    """Where the limit was chosen: the money that each kW of it was taken to cost."""
    seconds: float
    """Processor time."""
    timed_out: bool
    """The time limit cut some of the work short."""
    spaced: list[str]
    """The names of the devices whose runs were lengthened for `max_starts_per_hour`."""

    @property
    def gap(self) -> float:
        """The share of the cost that a better schedule might save."""
        cost = self.outcome.cost
        return max(0.0, 1 - self.cost_bound / cost) if cost else 0.0

    def summary(self) -> dict[str, object]:
        return self.outcome.summary() | {
            "method": self.method.value,
            "cost_bound": _round_down(self.cost_bound),
            "gap": round(self.gap, 5),
            "peak_bound_kw": self.peak_bound_kw and _round_down(self.peak_bound_kw),
            "level_price": self.level_price,
            "timed_out": self.timed_out,
        }


def plan(
    site: Site,
    load: Load,
    method: Method = Method.COMPACT,
    *,
    choose_limit: bool = False,
    time_limit_seconds: float = math.inf,
    on_progress: Callable[[float], None] = lambda _: None,
) -> PlanResult:
    """`load` is the site without its devices."""
    deadline = Deadline(time_limit_seconds)
    price = level_price(site, load) if choose_limit or site.limit.is_auto else None
    best = _plan(
        site, load, PlanProblem.of(site, load, price), method, price, on_progress, deadline
    )
    if site.limit.max_kw and best.outcome.limit_kw > site.limit.max_kw:
        site = site.with_limit(site.limit.max_kw)
        return _plan(site, load, PlanProblem.of(site, load), method, None, on_progress, deadline)
    return best


def cost_bound(site: Site, load: Load) -> float:
    """No schedule that holds the limit pays less. Infinite where it is proved that none does."""
    problem = PlanProblem.of(site, load)
    return min_stop_cost(problem, problem.limits_kw)


def peak_bound_kw(site: Site, load: Load) -> float:
    """No schedule holds less than this, at any cost."""
    problem = PlanProblem.of(site, load, _PRICE_ABOVE_ANY_STOP)
    best = _plan(site, load, problem, Method.COMPACT, _PRICE_ABOVE_ANY_STOP, lambda _: None)
    return best.peak_bound_kw or 0.0


def level_price(site: Site, load: Load) -> float:
    """What one kW of level costs in all the billing periods that the load touches."""
    calendar = Calendar(site)
    first, last = (month_number(calendar.local(time)) for time in (load.start, load.end - 1))
    price = sum(
        charge.model_copy(update={"excess_price": None}).peak_price
        for charge in (site.tariff.demand if site.tariff else ())
        for period in {calendar.months_of(charge.period, m) for m in range(first, last + 1)}
        if billed_in(charge, period)
    )
    return price or site.limit.overrun_price / 2  # in the paper, an excess kW pays the fee doubled


def outcome_of(site: Site, load: Load, off: Off) -> Outcome:
    """Every device draws its rated kW whenever it is not stopped."""
    device_kw = np.array([device.kw for device in site.devices.values()])
    uncontrolled_kw = load.minute_kw() + device_kw.sum()
    return Outcome(site, load.start, off, uncontrolled_kw - off @ device_kw, uncontrolled_kw)


def _plan(
    site: Site,
    load: Load,
    problem: PlanProblem,
    method: Method,
    price: float | None,
    on_progress: Callable[[float], None],
    deadline: Deadline = NO_DEADLINE,
) -> PlanResult:
    began = time.process_time()
    strict = problem.spaced()
    target_kw = relaxed_levels_kw(strict, deadline.part(_LEVELS_SHARE))
    off, due = None, deadline.part(_SCHEDULE_SHARE)
    if method is Method.PAPER:
        # Its rounding has no schedule until it ends, so the compact method needs time to step in.
        with suppress(OutOfTime):
            off = off_minutes(strict, TimeIndexed(strict).by_rounding(on_progress, due.part(0.8)))
    if off is None:
        method, off = Method.COMPACT, compact_schedule(strict, target_kw, on_progress, due)
    reached_kw = problem.levels_kw(off)
    for level, kw in zip(problem.levels, reached_kw, strict=True):
        if level.is_free:
            steps = max(1, math.ceil(kw * _LEVEL_STEPS_PER_KW - 1e-6))
            site = site.with_limit(steps / _LEVEL_STEPS_PER_KW)
    return PlanResult(
        outcome=outcome_of(site, load, off),
        method=method,
        peak_bound_kw=_raised_level_bound_kw(problem, target_kw, reached_kw, deadline),
        cost_bound=min_stop_cost(problem, reached_kw, deadline),
        level_price=price if any(level.is_free for level in problem.levels) else None,
        seconds=time.process_time() - began,
        timed_out=bool(deadline.missed),
        spaced=[
            site.device_name(key)
            for key, loose, tight in zip(site.devices, problem.devices, strict.devices, strict=True)
            if loose != tight
        ],
    )


def _raised_level_bound_kw(
    problem: PlanProblem, target_kw: list[float], reached_kw: list[float], deadline: Deadline
) -> float | None:
    """Of the level that is furthest above its limit."""
    raised_kw = [kw - limit for kw, limit in zip(reached_kw, problem.limits_kw, strict=True)]
    if not any(raised_kw):
        return None
    level = raised_kw.index(max(raised_kw))
    # Any intervals give a valid bound. Those below the target would not raise it.
    own = [i for i in problem.intervals if i.level == level]
    high = [i for i in own if i.uncontrolled_kw >= target_kw[level] - 1e-3]
    return lowest_level_kw(problem, high or own, [0.0] * len(target_kw), deadline)


def _round_down(value: float) -> float:
    return math.floor(value * 1000 + 1e-6) / 1000
