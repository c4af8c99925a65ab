"""The compact method: the LP sets the levels, then sweeps lay out the stops."""

from collections.abc import Callable, Sequence
from itertools import count

from peakwarden.study.planning.problem import TOLERANCE_KW, Interval, Off, Problem
from peakwarden.study.planning.sweep import Sweep

_MOST_RETRIES = 6
_NEAR_SHARE = 5e-4


def compact_schedule(
    problem: Problem, levels_kw: Sequence[float], on_progress: Callable[[float], None]
) -> Off:
    """`levels_kw` are those of the lower bound, which no schedule can profitably go below."""
    intervals = problem.above(levels_kw)
    ticks = count(1)

    def tick() -> None:
        on_progress(min(1.0, next(ticks) / len(intervals)))

    # The heaviest first: the level that it forces spares the others their deepest stops.
    blocks = sorted(
        _blocks(problem, intervals),
        key=lambda block: max(i.uncontrolled_kw - levels_kw[i.level] for i in block),
        reverse=True,
    )
    planned = []
    for block in blocks:
        best = _lowest(problem, block, levels_kw, tick)
        planned.append((block, levels_kw, best))
        levels_kw = best.levels_kw
    off = problem.no_stops()
    for block, aimed_kw, best in planned:
        if any(levels_kw[i.level] > aimed_kw[i.level] * (1 + _NEAR_SHARE) for i in block):
            eased = Sweep(problem, block, levels_kw, {}, tick)
            if eased.levels_kw == levels_kw and eased.cost < best.cost:
                best = eased
        off |= best.off
    return off


def _lowest(
    problem: Problem,
    block: Sequence[Interval],
    levels_kw: Sequence[float],
    tick: Callable[[], None],
) -> Sweep:
    """The LP expects a little more of the devices than whole stops give. Where that makes an
    interval miss its level, try again with room kept for it."""
    reserves_kw: dict[Interval, float] = {}
    best = latest = Sweep(problem, block, levels_kw, reserves_kw, tick)
    for _ in range(_MOST_RETRIES):
        if all(map(_is_reached, problem.limits_kw, levels_kw, best.levels_kw)):
            break
        for interval, miss_kw in latest.misses_kw.items():
            # Care alone often does it, and a reserve costs stops.
            reserves_kw[interval] = (
                reserves_kw[interval] + miss_kw if interval in reserves_kw else 0
            )
        latest = Sweep(problem, block, levels_kw, reserves_kw, tick)
        best = min(best, latest, key=lambda sweep: sweep.points)
    return best


def _is_reached(limit_kw: float, aim_kw: float, reached_kw: float) -> bool:
    """A limit must be held exactly. A level above it is only a bound, so near is enough."""
    is_limit = aim_kw <= limit_kw + TOLERANCE_KW
    return reached_kw <= aim_kw * (1 if is_limit else 1 + _NEAR_SHARE)


def _blocks(problem: Problem, intervals: Sequence[Interval]) -> list[list[Interval]]:
    """Runs of intervals that lie too far apart for a stop in one to hinder a stop in another."""
    blocks: list[list[Interval]] = []
    linked_until = -1
    for interval in intervals:
        if interval.start >= linked_until:
            blocks.append([])
        blocks[-1].append(interval)
        for rules in problem.devices:
            touched = rules.time_sets_in(interval.start, interval.end + rules.options[-1].off)
            linked_until = max(linked_until, interval.end + rules.reach, *(s.end for s in touched))
    return blocks
