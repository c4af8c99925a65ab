"""Lower bounds from the compact model."""

import math
from collections.abc import Sequence
from contextlib import suppress

from peakwarden.study.planning.deadline import NO_DEADLINE, Deadline, OutOfTime
from peakwarden.study.planning.problem import TOLERANCE_KW, Interval, PlanProblem
from peakwarden.study.planning.relaxation import Relaxation
from peakwarden.study.planning.solver import Program

_HALF_DAY_MINUTES = 720
_POINTS_ABOVE_ANY_STOP = 1e6
# Leaving intervals out of an LP, or cutting it in two, keeps it a bound.
_MAX_INTERVALS = 1000


def relaxed_levels_kw(problem: PlanProblem, deadline: Deadline) -> list[float]:
    """The levels at which the LP pays least, for stops and kW above the limits together."""
    # The worst day gives a floor for each level, so the LP can omit the intervals below it.
    floors_kw = problem.limits_kw
    for level in range(len(problem.levels)):
        if own := [i for i in problem.above(floors_kw) if i.level == level]:
            worst = max(own, key=lambda interval: interval.uncontrolled_kw)
            day = [i for i in own if abs(i.start - worst.start) <= _HALF_DAY_MINUTES]
            floors_kw[level] = lowest_level_kw(problem, day, floors_kw, deadline)
    if intervals := problem.above(floors_kw):
        with suppress(OutOfTime):
            relaxation = _relaxed(problem, _highest(intervals, floors_kw), floors_kw, deadline)
            values = Program(relaxation.model, deadline).optimum()
            for level, column in relaxation.excess_columns.items():
                floors_kw[level] += float(values[column])
    return floors_kw


def lowest_level_kw(
    problem: PlanProblem,
    intervals: Sequence[Interval],
    levels_kw: Sequence[float],
    deadline: Deadline,
) -> float:
    """No schedule holds these intervals, all of one level, below this, whatever it costs."""
    intervals, level = _highest(intervals, levels_kw), intervals[0].level
    try:
        relaxation = _relaxed(problem, intervals, levels_kw, deadline, stops_are_free=True)
        column = relaxation.excess_columns[level]
        relaxation.model.costs[column] = _POINTS_ABOVE_ANY_STOP
        return levels_kw[level] + float(Program(relaxation.model, deadline).optimum()[column])
    except OutOfTime:
        worst = max(intervals, key=lambda interval: interval.uncontrolled_kw)
        shed = sum(rules.kw * rules.max_off(worst.end - worst.start) for rules in problem.devices)
        return max(levels_kw[level], worst.uncontrolled_kw - shed / worst.minutes)


def min_stop_cost(
    problem: PlanProblem, levels_kw: Sequence[float], deadline: Deadline = NO_DEADLINE
) -> float:
    """No schedule that holds these levels pays less. Infinite where the LP proves none does."""

    def of_part(intervals: Sequence[Interval]) -> float:
        try:
            relaxation = _relaxed(problem, intervals, levels_kw, deadline)
            model = relaxation.model
            for column in relaxation.excess_columns.values():
                model.costs[column], model.uppers[column] = 0.0, TOLERANCE_KW
            program = Program(model, deadline)
            return math.inf if program.solve() is None else program.objective
        except OutOfTime:
            return sum(_cost_alone(problem, i, levels_kw) for i in intervals)

    return sum(
        of_part(block[first : first + _MAX_INTERVALS])
        for block in problem.blocks(problem.above(levels_kw))
        for first in range(0, len(block), _MAX_INTERVALS)
    )


def _relaxed(
    problem: PlanProblem,
    intervals: Sequence[Interval],
    levels_kw: Sequence[float],
    deadline: Deadline,
    *,
    stops_are_free: bool = False,
) -> Relaxation:
    relaxation = Relaxation(problem, intervals, levels_kw)
    for rules in problem.devices:
        deadline.seconds_left()
        relaxation.add_device(rules, stops_are_free=stops_are_free)
    return relaxation


def _highest(intervals: Sequence[Interval], levels_kw: Sequence[float]) -> list[Interval]:
    """In the order of time."""
    by_excess = sorted(intervals, key=lambda i: levels_kw[i.level] - i.uncontrolled_kw)
    return sorted(by_excess[:_MAX_INTERVALS])


def _cost_alone(problem: PlanProblem, interval: Interval, levels_kw: Sequence[float]) -> float:
    """A weaker bound without an LP: each device gives its most, at its cheapest rate."""
    need = (interval.uncontrolled_kw - levels_kw[interval.level] - TOLERANCE_KW) * interval.minutes
    cost = 0.0
    for device in problem.cheapest_first:
        rules = problem.devices[device]
        shed = min(need, rules.kw * rules.max_off(interval.end - interval.start))
        cost, need = cost + shed * rules.points_per_kw_minute, need - shed
    return cost
