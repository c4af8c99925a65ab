"""One pass over some intervals: fix each to the minute while the LP looks after those ahead."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice, takewhile

from peakwarden.study.planning.patterns import Frame, patterns
from peakwarden.study.planning.problem import TOLERANCE_KW, Interval, Problem
from peakwarden.study.planning.relaxation import Relaxation
from peakwarden.study.planning.solver import Program, Setting

_LOOK_AHEAD_MINUTES = 480
# A node limit, unlike a time limit, gives the same plan on every machine.
_MIP_OPTIONS: dict[str, Setting] = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.3,
    "mip_max_nodes": 50,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


class Sweep:
    """A schedule that keeps every rule. A level that it cannot hold rises, and stays there."""

    def __init__(
        self,
        problem: Problem,
        intervals: Sequence[Interval],
        levels_kw: Sequence[float],
        reserves_kw: Mapping[Interval, float],
        on_interval: Callable[[], None],
    ) -> None:
        """An interval in `reserves_kw` is approached with care, and seems that much heavier."""
        self._problem = problem
        self._free_at = [rules.warn_minutes for rules in problem.devices]
        self.off = problem.no_stops()
        self.cost = 0.0
        self.levels_kw = list(levels_kw)
        self.misses_kw: dict[Interval, float] = {}
        """The intervals that raised their level, and by how much."""
        padded = [
            i._replace(uncontrolled_kw=i.uncontrolled_kw + reserves_kw.get(i, 0.0))
            for i in intervals
        ]
        for number, interval in enumerate(intervals):
            if self._excess_kw(interval) > TOLERANCE_KW:
                ahead = self._in_view(interval, islice(padded, number + 1, None))
                self._fix(interval, ahead, bool(ahead) and intervals[number + 1] in reserves_kw)
                if self._excess_kw(interval) > TOLERANCE_KW:
                    self.misses_kw[interval] = self._excess_kw(interval)
                    self.levels_kw[interval.level] += self.misses_kw[interval]
            on_interval()

    @property
    def points(self) -> float:
        return self.cost + self._problem.points_above_limits(self.levels_kw)

    def _excess_kw(self, interval: Interval) -> float:
        return self._problem.mean_kw(interval, self.off) - self.levels_kw[interval.level]

    def _in_view(self, now: Interval, later: Iterable[Interval]) -> list[Interval]:
        until = now.end + _LOOK_AHEAD_MINUTES
        for rules in self._problem.devices:
            open_sets = rules.time_sets_in(now.start, now.end)
            until = max(until, now.end + rules.reach, *(span.end for span in open_sets))
        return list(takewhile(lambda interval: interval.start < until, later))

    def _fix(self, now: Interval, ahead: Sequence[Interval], careful: bool) -> None:
        relaxation = Relaxation(self._problem, [now, *ahead], self.levels_kw)
        spill = bool(ahead) and ahead[0].start == now.end
        candidates = {}
        for device, rules in enumerate(self._problem.devices):
            frame = Frame.of(rules, self.off[:, device], self._free_at[device], now.start)
            found = patterns(rules, frame, now.start, now.end, spill)
            columns = relaxation.add_patterns(rules, frame, found, careful=careful)
            for column, pattern in zip(columns, found, strict=True):
                candidates[column] = device, frame.origin, pattern
        if not candidates:
            return
        program = Program(relaxation.model, (), **_MIP_OPTIONS)
        program.make_integer(list(candidates))
        values = program.first_solution()
        for column, (device, origin, pattern) in candidates.items():
            if values[column] > 0.5:
                flags = pattern.flags()[: self._problem.minutes - origin]
                self.off[origin : origin + len(flags), device] = flags
                self._free_at[device] = origin + pattern.free_at
                self.cost += pattern.cost
