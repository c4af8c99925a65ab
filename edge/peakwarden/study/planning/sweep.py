"""The compact method: fixes one interval after another to the minute; the LP models the rest."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count, pairwise

import numpy as np

from peakwarden.study.planning.choice import Candidates, choose
from peakwarden.study.planning.deadline import Deadline, OutOfTime
from peakwarden.study.planning.greedy import finish_greedily
from peakwarden.study.planning.patterns import Frame, Pattern, patterns
from peakwarden.study.planning.problem import TOLERANCE_KW, Interval, Off, PlanProblem
from peakwarden.study.planning.relaxation import Relaxation
from peakwarden.study.planning.state import SweepState

_NEAR_SHARE = 5e-4
"""A level above its limit is only a bound, so a schedule that comes this near has reached it."""
_MIN_LOOK_AHEAD_INTERVALS = 8
_MAX_RETRIES = 4
# Shares of the time: until when MIPs are run, at first and for a missed level; the most for one.
_SEARCH_SHARE, _RETRY_SEARCH_SHARE, _ONE_SEARCH_SHARE = 0.35, 0.5, 0.02


def compact_schedule(
    problem: PlanProblem,
    levels_kw: Sequence[float],
    on_progress: Callable[[float], None],
    deadline: Deadline,
) -> Off:
    """`levels_kw` are those of the lower bound, which no schedule can profitably go below."""
    points, off = _attempt(problem, levels_kw, on_progress, deadline)
    # A hurried search misses its level by chance, so the time that is left goes to easier ones.
    with suppress(OutOfTime):
        while deadline.missed:
            pairs = list(zip(levels_kw, problem.levels_kw(off), strict=True))
            if all(reached <= target * (1 + _NEAR_SHARE) for target, reached in pairs):
                break
            levels_kw = [(target + reached) / 2 for target, reached in pairs]
            other = _attempt(problem, levels_kw, lambda _: None, deadline.rest())
            points, off = min((points, off), other, key=lambda attempt: attempt[0])
    return off


def _attempt(
    problem: PlanProblem,
    levels_kw: Sequence[float],
    on_progress: Callable[[float], None],
    deadline: Deadline,
) -> tuple[float, Off]:
    """A schedule, and the points that its stops and its kW above the limits cost."""
    intervals = problem.above(levels_kw)
    ticks = count(1)

    def tick() -> float:
        on_progress(done := min(1.0, next(ticks) / len(intervals)))
        return done

    # Largest excess first: if that block raises a level, the others need fewer stops.
    blocks = sorted(
        problem.blocks(intervals),
        key=lambda block: max(i.uncontrolled_kw - levels_kw[i.level] for i in block),
        reverse=True,
    )
    planned = []
    for block in blocks:
        sweep = _Sweep(problem, block, deadline)
        planned.append((block, sweep, levels_kw, states := sweep.run(levels_kw, tick)))
        levels_kw = states[-1].levels_kw
    off, cost = problem.no_stops(), 0.0
    for block, sweep, target_kw, states in planned:
        if any(levels_kw[i.level] > target_kw[i.level] * (1 + _NEAR_SHARE) for i in block):
            replanned = sweep.run(levels_kw, tick)
            if replanned[-1].levels_kw == levels_kw and replanned[-1].cost < states[-1].cost:
                states = replanned
        cost += states[-1].cost
        for state in states:
            for device, (origin, pattern) in enumerate(state.frames):
                flags = pattern.flags()[: problem.minutes - origin]
                off[origin : origin + len(flags), device] |= flags
    return cost + problem.points_above_limits(problem.levels_kw(off)), off


class _Sweep:
    def __init__(
        self, problem: PlanProblem, intervals: Sequence[Interval], deadline: Deadline
    ) -> None:
        self._problem, self._intervals, self._deadline = problem, intervals, deadline
        costs = (option.cost for rules in problem.devices for option in rules.options)
        self._cheapest_stop = min((cost for cost in costs if cost > 0), default=1.0)
        self._reserves_kw: dict[int, float] = {}
        """By number: kW added to an interval in the look-ahead, which then models it exactly."""

    def run(self, levels_kw: Sequence[float], on_interval: Callable[[], float]) -> list[SweepState]:
        """The state before the first interval, and after each."""
        problem, intervals = self._problem, self._intervals
        states = [SweepState.fresh(problem, levels_kw)]
        with suppress(OutOfTime):
            for number in range(len(intervals)):
                states.append(self._step(states[-1], number, _SEARCH_SHARE))
                # The fewer intervals are left, the less time has to be kept for them.
                share = _RETRY_SEARCH_SHARE + (1 - _RETRY_SEARCH_SHARE) * on_interval()
                first = problem.first_that_affects(intervals, number)
                if first < number and self._exceeds_level(states[-2], states[-1], number):
                    states[first:] = self._retry(states[first:], first, number, share)
        if not self._deadline.missed:
            return states
        # A search that was cut short may have done worse than none.
        starts = [states, states[:1]] if states[1:] else [states]
        finished = (finish_greedily(problem, intervals, start) for start in starts)
        return min(finished, key=lambda states: states[-1].points(problem))

    def _retry(
        self, states: list[SweepState], first: int, last: int, search_share: float
    ) -> list[SweepState]:
        """Plans again with a reserve, since the LP sheds a little more than whole stops can."""
        level, target = self._intervals[last].level, states[-2]
        best = latest = states
        for _ in range(_MAX_RETRIES):
            for number, (before, after) in enumerate(pairwise(latest), first):
                if self._exceeds_level(before, after, number):
                    # The first retry adds 0 kW: exact modelling often suffices and costs no stops.
                    miss_kw = float(np.subtract(after.levels_kw, before.levels_kw).max())
                    self._reserves_kw[number] = self._reserves_kw.get(number, -miss_kw) + miss_kw
            latest = [states[0]._replace(levels_kw=target.levels_kw)]
            for number in range(first, last + 1):
                latest.append(self._step(latest[-1], number, search_share))
            if latest[-1].points(self._problem) < best[-1].points(self._problem):
                best = latest
            elif latest[-1].levels_kw[level] > best[-1].levels_kw[level]:
                break
            if not self._exceeds_level(target, best[-1], last):
                break
        return best

    def _exceeds_level(self, before: SweepState, after: SweepState, number: int) -> bool:
        level = self._intervals[number].level
        target_kw = before.levels_kw[level]
        is_limit = target_kw <= self._problem.levels[level].limit_kw + TOLERANCE_KW
        return after.levels_kw[level] > target_kw * (1 if is_limit else 1 + _NEAR_SHARE)

    def _ahead_of(self, number: int) -> list[Interval]:
        now = self._intervals[number]
        until = now.end + _MIN_LOOK_AHEAD_INTERVALS * now.minutes
        for rules in self._problem.devices:
            open_sets = rules.time_sets_in(now.start, now.end)
            until = max(until, now.end + 2 * rules.reach, *(span.end for span in open_sets))
        end = bisect_left(self._intervals, until, key=lambda interval: interval.start)
        return [
            i._replace(uncontrolled_kw=i.uncontrolled_kw + self._reserves_kw.get(n, 0.0))
            for n, i in enumerate(self._intervals[number + 1 : end], number + 1)
        ]

    def _step(self, state: SweepState, number: int, search_share: float) -> SweepState:
        problem, now = self._problem, self._intervals[number]
        frames = state.frames_at(problem, now)
        if state.mean_kw(problem, now, frames) > state.levels_kw[now.level] + TOLERANCE_KW:
            share = min(self._deadline.share_used() + _ONE_SEARCH_SHARE, search_share)
            frames = self._choose(frames, state.levels_kw, number, self._deadline.part(share))
        return state.after(problem, now, frames)

    def _choose(
        self, frames: list[Frame], levels_kw: Sequence[float], number: int, search: Deadline
    ) -> list[Frame]:
        now, ahead = self._intervals[number], self._ahead_of(number)
        relaxation = Relaxation(self._problem, [now, *ahead], levels_kw)
        spill = bool(ahead) and ahead[0].start == now.end
        exact_second = bool(ahead) and number + 1 in self._reserves_kw
        candidates: dict[int, tuple[int, Pattern]] = {}
        per_device = []
        for device, (rules, frame) in enumerate(zip(self._problem.devices, frames, strict=True)):
            found = patterns(rules, frame, now.start, now.end, spill)
            columns = relaxation.add_patterns(rules, frame, found, exact_second=exact_second)
            candidates |= {c: (device, p) for c, p in zip(columns, found, strict=True)}
            if found:
                off = [Frame(frame.origin, p).off_between(now.start, now.end) for p in found]
                added = np.array(off) - frame.off_between(now.start, now.end)
                per_device.append(Candidates(rules.kw, np.array(columns, dtype=np.int32), added))
        chosen = list(frames)
        if per_device:
            for column in choose(
                relaxation.model, per_device, self._cheapest_stop, self._deadline, search
            ):
                device, pattern = candidates[column]
                chosen[device] = Frame(frames[device].origin, pattern)
        return chosen
