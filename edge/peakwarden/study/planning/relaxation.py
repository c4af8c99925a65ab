"""The compact model: minutes off for each device, alternative and piece, with no minute named.

A piece is an interval, cut at the device's time sets. A minute off carries its share of its stop's
cost and of the run that must follow. Every schedule that keeps the rules is a solution, so the
LP is a lower bound. The planner uses the same model for the intervals ahead.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from peakwarden.control.optimize.highs import INFINITY
from peakwarden.study.planning.patterns import Frame, Pattern, max_new_off
from peakwarden.study.planning.problem import Interval, PlanProblem
from peakwarden.study.planning.rules import Budget, Rules
from peakwarden.study.planning.solver import Model

_MAX_RUN_PIECES = 4
_NO_PAST = Frame(0, Pattern(0.0, 0, 0))


class _Row(NamedTuple):
    """A row of the model, and the minutes that it covers. A piece has its interval's row."""

    number: int
    start: int
    end: int


class Relaxation:
    def __init__(
        self, problem: PlanProblem, intervals: Sequence[Interval], levels_kw: Sequence[float]
    ) -> None:
        """An interval's row counts kW-minutes, which keeps the coefficients near 1."""
        self.model = model = Model()
        self.rows = [
            _Row(model.row((levels_kw[i.level] - i.uncontrolled_kw) * i.minutes), i.start, i.end)
            for i in intervals
        ]
        self.excess_columns: dict[int, int] = {}
        """By level: the kW by which its highest interval passes it."""
        for level in sorted({interval.level for interval in intervals}):
            own = [n for n, interval in enumerate(intervals) if interval.level == level]
            self.excess_columns[level] = model.column(
                problem.levels[level].points_per_kw,
                INFINITY,
                [self.rows[n].number for n in own],
                [-intervals[n].minutes for n in own],
            )

    def add_device(self, rules: Rules, *, stops_are_free: bool) -> None:
        _DevicePart(self, rules, _NO_PAST, stops_are_free=stops_are_free)

    def add_patterns(
        self, rules: Rules, frame: Frame, patterns: Sequence[Pattern], *, exact_second: bool
    ) -> range:
        """The device takes at most one pattern in the first interval. Returns their columns.

        `exact_second` computes what each pattern leaves for the second interval. It is slow.
        """
        second = self.rows[1] if exact_second else None
        part = _DevicePart(self, rules, frame, second=second, exact=1)
        before = part.usage(frame.past)
        for row, used in before.items():
            self.model.bounds[row] -= used
        choice, first = self.model.row(1), len(self.model.costs)
        for pattern in patterns:
            extra = {row: used - before.get(row, 0) for row, used in part.usage(pattern).items()}
            extra = {row: used for row, used in extra.items() if used} | {choice: 1}
            self.model.column(pattern.cost, 1, list(extra), list(extra.values()))
        return range(first, len(self.model.costs))


class _DevicePart:
    """One device's rows and columns. The first `exact` intervals get no columns."""

    def __init__(
        self,
        whole: Relaxation,
        rules: Rules,
        frame: Frame,
        *,
        second: _Row | None = None,
        exact: int = 0,
        stops_are_free: bool = False,
    ) -> None:
        self._model, self._rules, self._origin = whole.model, rules, frame.origin
        self._interval_rows = whole.rows
        self._budget_rows: list[_Row] = []
        self._run_rows: list[_Row] = []
        self._busy_rows: list[_Row] = []
        pieces = [piece for interval in whole.rows[exact:] for piece in self._cut(interval)]
        self._pieces = pieces
        self._limiting: list[list[int]] = [[] for _ in pieces]
        self._second_rows: list[_Row] = []
        if second:
            own = range(sum(piece.end <= second.end for piece in pieces))
            self._second_rows.append(self._limit(own, second.start, second.end, 0))
        if pieces:
            self._add_budgets()
            self._add_runs()
            self._add_columns(stops_are_free)

    def usage(self, pattern: Pattern) -> dict[int, float]:
        """What a pattern takes of each row."""
        origin, rules = self._origin, self._rules
        last_off, free_at = origin + pattern.bits.bit_length(), origin + pattern.free_at
        used: dict[int, float] = {}
        for rows, weight in ((self._interval_rows, -rules.kw), (self._budget_rows, 1)):
            for row, start, end in rows:
                if start < last_off:
                    used[row] = weight * pattern.off_between(start - origin, end - origin)
        for row, start, end in self._run_rows:
            if start >= free_at:
                break
            used[row] = rules.max_off(end - start) - rules.max_off(end - free_at)
        for row, start, end in self._busy_rows:
            if start >= free_at:
                break
            used[row] = min(end, free_at) - start
        for row, start, end in self._second_rows:
            used[row] = -max_new_off(rules, Frame(origin, pattern), start, end)
        return used

    def _cut(self, interval: _Row) -> list[_Row]:
        row, start, end = interval
        edges = {edge for span in self._rules.time_sets_in(start, end) for edge in span[:2]}
        inner = sorted(edge for edge in edges if start < edge < end)
        return [_Row(row, a, b) for a, b in pairwise([start, *inner, end])]

    def _add_budgets(self) -> None:
        rules, pieces = self._rules, self._pieces
        budgets = rules.time_sets_in(pieces[0].start, pieces[-1].end)
        if rules.window:
            budgets += [Budget(p.end - rules.window, p.end, rules.window_off) for p in pieces]
        ends = [piece.end for piece in pieces]
        starts = [piece.start for piece in pieces]
        for start, end, max_off in budgets:
            if inside := range(bisect_left(starts, start), bisect_right(ends, end)):
                self._budget_rows.append(self._limit(inside, start, end, max_off))

    def _add_runs(self) -> None:
        """Cuts for a few pieces in a row, where fractional stops give more than whole ones can."""
        max_off, pieces = self._rules.max_off, self._pieces
        for first, piece in enumerate(pieces):
            for last in range(first, min(first + _MAX_RUN_PIECES, len(pieces))):
                if last > first and pieces[last].start != pieces[last - 1].end:
                    break
                start, end = piece.start, pieces[last].end
                bound = max_off(end - start)
                cuts = (pieces[n].end for n in range(first, last))
                if all(bound < max_off(cut - start) + max_off(end - cut) for cut in cuts):
                    self._run_rows.append(self._limit(range(first, last + 1), start, end, bound))

    def _limit(self, pieces: range, start: int, end: int, max_off: int) -> _Row:
        row = self._model.row(max_off)
        for number in pieces:
            self._limiting[number].append(row)
        return _Row(row, start, end)

    def _add_columns(self, stops_are_free: bool) -> None:
        model, rules, pieces = self._model, self._rules, self._pieces
        self._busy_rows = [_Row(model.row(p.end - p.start), p.start, p.end) for p in pieces]
        for number, piece in enumerate(pieces):
            busy, limiting = self._busy_rows[number].number, self._limiting[number]
            for option in rules.efficient:
                model.column(
                    0.0 if stops_are_free else option.cost / option.off,
                    INFINITY,
                    [piece.number, busy, *limiting],
                    [-rules.kw, option.busy / option.off, *[1] * len(limiting)],
                )
            # The run after a piece's last stop extends into the next piece.
            if number + 1 < len(pieces) and pieces[number + 1].start == piece.end:
                following = self._busy_rows[number + 1].number
                model.column(0, rules.longest_min_on, [busy, following], [-1, 1])
            else:
                model.column(0, rules.longest_min_on, [busy], [-1])
