"""A schedule without a solver, for the intervals that the time limit leaves unplanned."""

import math
from collections.abc import Sequence

from peakwarden.study.planning.patterns import Frame, fits, relative_to
from peakwarden.study.planning.problem import TOLERANCE_KW, Interval, PlanProblem
from peakwarden.study.planning.rules import Rules
from peakwarden.study.planning.state import SweepState

_SHARE_OF_MISS = 0.25
_MIN_RISE_SHARE = 1e-3


def finish_greedily(
    problem: PlanProblem, intervals: Sequence[Interval], planned: Sequence[SweepState]
) -> list[SweepState]:
    """`planned` has the state before the first interval, and after each that is settled."""
    states, levels_kw = list(planned), list(planned[-1].levels_kw)
    while (number := len(states) - 1) < len(intervals):
        now = intervals[number]
        state = states[-1]._replace(levels_kw=tuple(levels_kw))
        frames = state.frames_at(problem, now)
        _shed(problem, now, frames, levels_kw[now.level])
        after = state.after(problem, now, frames)
        miss_kw = after.levels_kw[now.level] - levels_kw[now.level]
        first = max(problem.first_that_affects(intervals, number), len(planned) - 1)
        min_rise_kw = _MIN_RISE_SHARE * now.uncontrolled_kw
        if first < number and miss_kw > min_rise_kw:
            # At a higher level, the intervals before leave more of each allowance for this one.
            levels_kw[now.level] += max(_SHARE_OF_MISS * miss_kw, min_rise_kw)
            del states[first + 1 :]
        else:
            states.append(after)
            levels_kw = list(after.levels_kw)
    return states


def _shed(problem: PlanProblem, now: Interval, frames: list[Frame], level_kw: float) -> None:
    """The cheapest devices first, at a pace that `min_run` can keep up; then whatever is left."""
    need = (SweepState.mean_kw(problem, now, frames) - level_kw - TOLERANCE_KW) * now.minutes
    for is_paced in (True, False):
        for device in problem.cheapest_first:
            if need <= 0:
                return
            rules, frame = problem.devices[device], frames[device]
            before = frame.off_between(now.start, now.end)
            minutes = math.ceil(need / rules.kw)
            if is_paced and rules.window:
                minutes = min(minutes, now.minutes * rules.window_off // rules.window - before)
            frames[device] = _with_stops(rules, frame, now, minutes, is_paced)
            need -= rules.kw * (frames[device].off_between(now.start, now.end) - before)


def _with_stops(rules: Rules, frame: Frame, now: Interval, minutes: int, at_most: bool) -> Frame:
    """Adds about so many minutes off, each stop as early as the rules allow."""
    origin, pattern = frame
    rules, end = relative_to(rules, origin, now.start, now.end), now.end - origin
    while minutes > 0:
        starts = range(pattern.free_at, end)
        begins = next((n for n in starts if fits(rules, pattern, n, rules.options[0].off)), None)
        if begins is None:
            break
        allowed = [
            option
            for option in rules.options
            if (option.off <= minutes or not at_most) and fits(rules, pattern, begins, option.off)
        ]
        if not allowed:
            break
        enough = min(minutes, end - begins)
        option = next((option for option in allowed if option.off >= enough), allowed[-1])
        pattern = pattern.with_stop(begins, option)
        minutes -= min(option.off, end - begins)
    return Frame(origin, pattern)
