"""A site and a load, reduced to what both planning methods need."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from peakwarden.config.schema.site import Site
from peakwarden.errors import InputError
from peakwarden.model.limits import POINTS_PER_MONEY
from peakwarden.study.load import Load
from peakwarden.study.planning.rules import Rules
from peakwarden.tariff.intervals import Intervals
from peakwarden.tariff.limits import DemandLimits

_MAX_INTERVALS_RETRIED = 12
TOLERANCE_KW = 1e-6
Off = NDArray[np.bool_]
"""By minute and device."""


def unplannable(site: Site, command: str = "plan") -> str:
    """Names the first key that the planning models cannot keep; empty if there is none."""
    found = [
        (f"devices.{key}.kind", f'kind = "{device.kind}"')
        for key, device in site.devices.items()
        if not device.is_switched
    ]
    found += [("groups", "[[groups]]")] * bool(site.groups)
    found += [("limit.rolling_minutes", "rolling intervals")] * bool(site.limit.rolling_minutes)
    for number, charge in enumerate(site.tariff.demand if site.tariff else ()):
        found += [(f"tariff.demand[{number}].weights", "weighted peaks")] * bool(charge.weights)
        found += [(f"tariff.demand[{number}].unit", "kVA")] * (charge.unit == "kVA")
    if not found:
        return ""
    key, feature = found[0]
    return f"{key}: `{command}` cannot handle {feature}. Remove that, or use `simulate`"


class Level(NamedTuple):
    """Intervals that share a limit and a bill: only the highest of them is paid for."""

    limit_kw: float
    points_per_kw: float
    is_free: bool = False
    """The variable of `--limit auto`: it starts at `min_kw`, and every kW is paid for."""


class Interval(NamedTuple):
    """A billed interval, cut to the minutes that the load has."""

    start: int
    end: int
    minutes: int
    """What its energy is divided by: its whole length."""
    uncontrolled_kw: float
    level: int


@dataclass(frozen=True)
class PlanProblem:
    minutes: int
    devices: tuple[Rules, ...]
    intervals: tuple[Interval, ...]
    levels: tuple[Level, ...]

    @classmethod
    def of(cls, site: Site, load: Load, level_price: float | None = None) -> Self:
        """With `level_price`, in money for each kW, `[limit] kw` becomes a variable."""
        if problem := unplannable(site):
            raise InputError(problem)
        lowest_kw = site.limit.min_kw or 0.0
        if site.limit.is_auto:
            if level_price is None:
                raise InputError('limit.kw: this needs a number, not "auto". Give --limit')
            site = site.with_limit(site.limit.kw)
        devices = tuple(
            Rules.of(device, site.zone, load.start, load.minutes)
            for device in site.devices.values()
        )
        site_kw = load.minute_kw() + sum(rules.kw for rules in devices)
        limits = DemandLimits(site)
        # An interval whose limit moves with `[limit] kw` has no limit of its own.
        moved = DemandLimits(site, site.limit.kw + 1)
        numbers: dict[tuple[Level, int], int] = {}
        intervals = []
        clock, end, period_end = Intervals.of(site), load.start, 0
        while end < load.end:
            start, end = clock.bounds(end)
            if (limit := limits.at(start)) is None:
                continue
            if start >= period_end:
                period_end = limits.period_peaks(start).end
            key = Level(limit.limit_kw, limit.overrun_price * POINTS_PER_MONEY), period_end
            if level_price is not None and moved.at(start) != limit:
                key = Level(lowest_kw, level_price * POINTS_PER_MONEY, is_free=True), 0
            first = max(0, (start - load.start) // 60)
            last = min(load.minutes, (end - load.start) // 60)
            minutes = (end - start) // 60
            mean_kw = float(site_kw[first:last].sum()) / minutes
            level = numbers.setdefault(key, len(numbers))
            intervals.append(Interval(first, last, minutes, mean_kw, level))
        return cls(load.minutes, devices, tuple(intervals), tuple(key[0] for key in numbers))

    def spaced(self) -> Self:
        return replace(self, devices=tuple(rules.spaced() for rules in self.devices))

    @property
    def limits_kw(self) -> list[float]:
        return [level.limit_kw for level in self.levels]

    @cached_property
    def cheapest_first(self) -> list[int]:
        """The devices' numbers."""
        return sorted(range(len(self.devices)), key=lambda n: self.devices[n].points_per_kw_minute)

    def no_stops(self) -> Off:
        return np.zeros((self.minutes, len(self.devices)), dtype=bool)

    def mean_kw(self, interval: Interval, off: Off) -> float:
        minutes_off = off[interval.start : interval.end].sum(axis=0)
        shed = sum(rules.kw * n for rules, n in zip(self.devices, minutes_off, strict=True))
        return interval.uncontrolled_kw - float(shed) / interval.minutes

    def levels_kw(self, off: Off) -> list[float]:
        """Each level's highest interval, or its limit where that is higher."""
        reached = self.limits_kw
        for interval in self.intervals:
            if interval.uncontrolled_kw > reached[interval.level]:
                mean_kw = self.mean_kw(interval, off)
                if mean_kw > reached[interval.level] + TOLERANCE_KW:
                    reached[interval.level] = mean_kw
        return reached

    def points_above_limits(self, levels_kw: Sequence[float]) -> float:
        pairs = zip(self.levels, levels_kw, strict=True)
        return sum(level.points_per_kw * (kw - level.limit_kw) for level, kw in pairs)

    def above(self, levels_kw: Sequence[float]) -> list[Interval]:
        """The intervals that need a stop."""
        return [i for i in self.intervals if i.uncontrolled_kw > levels_kw[i.level] + TOLERANCE_KW]

    def blocks(self, intervals: Sequence[Interval]) -> list[list[Interval]]:
        """Runs of intervals that lie too far apart for a stop in one to restrict another's."""
        blocks: list[list[Interval]] = []
        linked_until = -1
        for now in intervals:
            if now.start >= linked_until:
                blocks.append([])
            blocks[-1].append(now)
            for rules in self.devices:
                touched = rules.time_sets_in(now.start, now.end + rules.options[-1].off)
                linked_until = max(linked_until, now.end + rules.reach, *(s.end for s in touched))
        return blocks

    def first_that_affects(self, intervals: Sequence[Interval], number: int) -> int:
        """From where to plan again when an interval misses its level."""
        now = intervals[number]
        since = now.start
        for rules in self.devices:
            open_sets = rules.time_sets_in(now.start, now.end)
            since = min(since, now.start - rules.reach, *(span.start for span in open_sets))
        first = bisect_right(intervals, since, key=lambda interval: interval.end)
        return max(first, number - _MAX_INTERVALS_RETRIED)
