"""A span of equal steps, seen through the site's calendar and billing intervals."""

from collections.abc import Iterator
from datetime import date, timedelta
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from peakwarden.config.schema.site import Site
from peakwarden.config.schema.tariff import DemandCharge
from peakwarden.config.schema.windows import When
from peakwarden.tariff.calendar import Calendar
from peakwarden.tariff.intervals import Intervals
from peakwarden.tariff.peaks import Peak

Values = NDArray[np.float64]
_EPOCH = date(1970, 1, 1)


class Timeline:
    """The billing intervals that a run of steps touches. The first and last may be partial.

    A rolling interval begins at each edge, and reaches over the next ones.
    """

    def __init__(self, site: Site, start: int, step_minutes: int, steps: int) -> None:
        self.calendar = Calendar(site)
        self.step_minutes = step_minutes
        self.start, self.end = start, start + steps * step_minutes * 60
        self._step_edges = np.arange(self.start, self.end + 1, step_minutes * 60)
        self.intervals = intervals = Intervals.of(site)
        edges = list(intervals.step_at(start))
        while edges[-1] < self.end:
            edges.append(intervals.step_at(edges[-1])[1])
        self.edges = np.array(edges)
        self.starts = self.edges[:-1]
        self.ends = self.starts + intervals.seconds if intervals.is_rolling else self.edges[1:]
        self.hours = np.diff(self.edges) / 3600
        """From each interval's start to that of the next."""
        self._offsets = _utc_offsets(self.starts, self.calendar)
        self.days = (self.starts + self._offsets) // 86400
        """Each interval's local day, counted from 1970."""

    def interval_kw(self, step_kw: Values) -> Values:
        """Each interval's mean import. Time outside the steps counts as no load."""
        kwh = np.concatenate(([0.0], np.cumsum(self.step_kwh(step_kw))))
        first, last = np.interp([self.starts, self.ends], self._step_edges, kwh)
        # The running sum's float error would turn a peak exactly at a level into an overrun.
        kw: Values = np.round((last - first) / ((self.ends - self.starts) / 3600), 6)
        return kw

    def interval_kvar(self, step_kvar: Values) -> Values:
        """The larger of each interval's lagging and leading reactive power."""
        return np.maximum(self.interval_kw(step_kvar), self.interval_kw(-step_kvar))

    def step_kwh(self, step_kw: Values) -> Values:
        return np.maximum(step_kw, 0.0) * (self.step_minutes / 60)

    def intervals_in(self, when: When) -> NDArray[np.bool_]:
        return np.asarray(self._probed(when).all(axis=0))

    def weights(self, charge: DemandCharge) -> Values:
        """`Calendar.weight` of each interval."""
        shares = np.ones((len(self.calendar.probe_seconds), len(self.starts)))
        for weight in reversed(charge.weights):
            shares[self._probed(weight.when)] = weight.share
        weights: Values = shares.max(axis=0) * self.intervals_in(charge.when)
        return weights

    def steps_between(self, start: int, end: int) -> slice:
        return slice(*self._step_edges[:-1].searchsorted([start, end]).tolist())

    def steps_in(self, when: When) -> NDArray[np.bool_]:
        return self._holds(when, self._local_step_starts)

    def day_peaks(
        self, kw: Values, counted: NDArray[np.bool_], each_day: int = 1
    ) -> Iterator[tuple[date, Peak]]:
        """Each day's highest among the counted intervals."""
        chosen = np.flatnonzero(counted)
        chosen = chosen[np.lexsort((-kw[chosen], self.days[chosen]))]
        days = self.days[chosen]
        for index in chosen[np.arange(len(days)) - days.searchsorted(days) < each_day]:
            yield _day_of(self.days[index]), Peak(float(kw[index]), int(self.starts[index]))

    def _probed(self, when: When) -> NDArray[np.bool_]:
        local = self.starts + self._offsets
        return self._holds(when, np.add.outer(self.calendar.probe_seconds, local))

    @cached_property
    def _local_step_starts(self) -> NDArray[np.int64]:
        starts = self._step_edges[:-1]
        return starts + self._offsets[np.searchsorted(self.starts, starts, "right") - 1]

    def _holds(self, when: When, local_seconds: NDArray[np.int64]) -> NDArray[np.bool_]:
        days, minutes = np.divmod(local_seconds // 60, 1440)
        first = days.min()
        table = np.zeros((days.max() - first + 1, 1440), dtype=np.bool_)
        for row, minutes_held in enumerate(table):
            for start, end in self.calendar.spans(when, _day_of(first + row)):
                minutes_held[start:end] = True
        held: NDArray[np.bool_] = table[days - first, minutes]
        return held


def _day_of(day_number: int) -> date:
    return _EPOCH + timedelta(days=int(day_number))


def _utc_offsets(times: NDArray[np.int64], calendar: Calendar) -> NDArray[np.int64]:
    offsets = (calendar.local(time).utcoffset() or timedelta() for time in times.tolist())
    return np.array([int(offset.total_seconds()) for offset in offsets])
