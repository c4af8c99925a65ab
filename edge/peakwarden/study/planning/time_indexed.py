"""The model of Gustafsson, Rönnqvist and Claesson (2004), and their sequential LP rounding.

There is a binary for each device, alternative and minute. The letters name the paper's
constraints. B is kept for each device, so that `min_run` can be stated for every window.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from peakwarden.control.optimize.highs import INFINITY
from peakwarden.study.planning.deadline import NO_DEADLINE, Deadline, OutOfTime
from peakwarden.study.planning.problem import Off, PlanProblem
from peakwarden.study.planning.rules import Budget, Option, Rules
from peakwarden.study.planning.solver import INTEGER_TOLERANCE, Model, Program
from peakwarden.tariff.timeline import Values

# The paper weighs a variable's value with its minute, but does not say how.
_WEIGHT_OF_EARLINESS = 0.1


class PlannedStop(NamedTuple):
    device: int
    start: int
    option: Option


def off_minutes(problem: PlanProblem, stops: Sequence[PlannedStop]) -> Off:
    off = problem.no_stops()
    for device, start, option in stops:
        off[start : start + option.off, device] = True
    return off


class TimeIndexed:
    def __init__(
        self, problem: PlanProblem, now: int = 0, made: Sequence[PlannedStop] = ()
    ) -> None:
        """Stops may be decided from minute `now` on; those in `made` are fixed."""
        self._problem, self._made, self._model = problem, made, Model()
        self._stops: dict[int, PlannedStop] = {}
        self._off = off_minutes(problem, made)
        self._interval_rows: dict[int, int] = {}
        self._equalities: list[int] = []
        self._add_intervals()
        for device, rules in enumerate(problem.devices):
            ends = [stop.start + stop.option.busy for stop in made if stop.device == device]
            self._add_device(device, rules, max([now + rules.warn_minutes, *ends]))

    def by_rounding(
        self,
        on_progress: Callable[[float], None] = lambda _: None,
        deadline: Deadline = NO_DEADLINE,
    ) -> list[PlannedStop]:
        """Solve the LP, fix one fractional variable, and repeat without ever going back."""
        if not self._stops:
            return []
        program = Program(self._model, deadline, self._equalities)
        columns = np.array(list(self._stops))
        earliness = 1 - np.array([s.start for s in self._stops.values()]) / self._problem.minutes
        fixed = list(self._made)
        while True:
            solution = program.optimum()
            values = solution[columns]
            fractional = (values > INTEGER_TOLERANCE) & (values < 1 - INTEGER_TOLERANCE)
            if not fractional.any():
                return self._chosen(solution)
            on_progress(1 - float(values[fractional].sum() / values.sum()))
            best = np.argmax(np.where(fractional, values + _WEIGHT_OF_EARLINESS * earliness, -1))
            stop = self._stops[columns[best]]
            is_allowed = self._keeps_budgets(stop, fixed)
            program.fix(columns[best], float(is_allowed))
            if is_allowed:
                fixed.append(stop)

    def by_milp(self, seconds: float) -> tuple[list[PlannedStop], bool]:
        """Plain branch and bound. Also says whether it proved its answer in time."""
        if not self._stops:
            return [], True
        program = Program(self._model, Deadline(seconds), self._equalities)
        program.make_integer(list(self._stops))
        with suppress(OutOfTime):
            program.solve()
        solution = program.best_found()
        return [] if solution is None else self._chosen(solution), program.is_optimal

    def _chosen(self, solution: Values) -> list[PlannedStop]:
        return [stop for column, stop in self._stops.items() if solution[column] > 0.5]

    def _add_intervals(self) -> None:
        """D, in kW-minutes. Every interval's excess is paid for, not only the highest."""
        problem, model = self._problem, self._model
        free_rows: dict[int, dict[int, int]] = {}
        for interval in problem.intervals:
            level = problem.levels[interval.level]
            room_kw = level.limit_kw - problem.mean_kw(interval, self._off)
            row = model.row(room_kw * interval.minutes)
            self._interval_rows |= dict.fromkeys(range(interval.start, interval.end), row)
            if level.is_free:
                free_rows.setdefault(interval.level, {})[row] = -interval.minutes
            else:
                model.column(level.points_per_kw, INFINITY, [row], [-interval.minutes])
        for number, weights in free_rows.items():
            price = problem.levels[number].points_per_kw
            model.column(price, INFINITY, list(weights), list(weights.values()))

    def _add_device(self, device: int, rules: Rules, first: int) -> None:
        model, minutes = self._model, range(first, self._problem.minutes)
        one_at_a_time = [model.row(1) for _ in minutes]  # A
        is_off = [model.row(0) for _ in minutes]  # B
        self._equalities += is_off
        limiting: list[list[int]] = [[] for _ in minutes]
        for start, end, max_off in self._budgets(rules, first):  # C
            row = model.row(max(0, max_off - int(self._off[start:end, device].sum())))
            for minute in range(max(start, first), end):
                limiting[minute - first].append(row)
        for n, minute in enumerate(minutes):
            entries = {is_off[n]: -1.0} | dict.fromkeys(limiting[n], 1.0)
            if minute in self._interval_rows:
                entries[self._interval_rows[minute]] = -rules.kw
            model.column(0, 1, list(entries), list(entries.values()))
            for option in rules.options:
                rows = one_at_a_time[n : n + option.busy] + is_off[n : n + option.off]
                column = model.column(option.cost, 1, rows, [1] * len(rows))
                self._stops[column] = PlannedStop(device, minute, option)

    def _budgets(self, rules: Rules, first: int) -> list[Budget]:
        end = self._problem.minutes
        budgets = rules.time_sets_in(first, end)
        if rules.window:
            ends = range(min(max(first + 1, rules.window), end), end + 1)
            budgets += [Budget(max(0, e - rules.window), e, rules.window_off) for e in ends]
        return budgets

    def _keeps_budgets(self, stop: PlannedStop, fixed: Sequence[PlannedStop]) -> bool:
        own = [other for other in fixed if other.device == stop.device]
        off = off_minutes(self._problem, [*own, stop])[:, stop.device]
        so_far = np.concatenate([[0], off.cumsum()])
        budgets = self._budgets(self._problem.devices[stop.device], stop.start)
        return all(so_far[end] - so_far[start] <= max_off for start, end, max_off in budgets)
