"""Finds the machine that cycles by itself, such as a compressor, and says when it is due."""

import numpy as np

from peakwarden.control.forecast.history import Cursor, Floats, LoadHistory, Minutes

_REACH = 20  # minutes to each side of the median that a swing is measured from
_SHORTEST_PERIOD, _LONGEST_PERIOD = 30, 150
_WINDOW = 768
_MEMORY_MINUTES = 150.0
_FADE = np.exp((np.arange(_WINDOW) - _WINDOW) / _MEMORY_MINUTES)


class Cycles:
    """A swing is a minute's load above the median around it, so a change of level is none."""

    def __init__(self, history: LoadHistory) -> None:
        self._history = history
        self._filled = Cursor(history)
        self._sums = np.zeros(1)
        self._periods: dict[int, int] = {}

    def echoes(self, origins: Minutes, start: int, end: int) -> Floats:
        """The mean swing of a coming stretch, as it was one and two repeats ago (the last axis)."""
        self._catch_up()
        periods = self._periods_at(origins // 60)[..., None]
        # A swing is known only once the minutes after it are.
        repeats = -(-(end + _REACH) // periods) + np.arange(2)
        return self._mean(origins[..., None] - repeats * periods, start, end)

    def _mean(self, origins: Minutes, start: int, end: int) -> Floats:
        at = origins - self._history.start
        first, last = (
            np.minimum(np.maximum(at + n, 0), self._filled.minutes) for n in (start, end)
        )
        return np.asarray((self._sums[last] - self._sums[first]) / (end - start))

    def _periods_at(self, hours: Minutes) -> Minutes:
        first = int(hours.min())
        table = np.bincount(hours.ravel() - first)
        wanted = np.flatnonzero(table)
        table[wanted] = [self._period(hour) for hour in (wanted + first).tolist()]
        return table[hours - first]

    def _period(self, hour: int) -> int:
        """The lag at which the swings before this hour repeat best."""
        if hour not in self._periods:
            swings = self._mean(np.arange(-_WINDOW, 0) + hour * 60 - _REACH, -5, 0) * _FADE
            repeats = np.fft.irfft(np.abs(np.fft.rfft(swings, 1024)) ** 2)
            best = int(repeats[_SHORTEST_PERIOD : _LONGEST_PERIOD + 1].argmax())
            self._periods[hour] = _SHORTEST_PERIOD + best
        return self._periods[hour]

    def _catch_up(self) -> None:
        history = self._history
        if self._filled.rewind_if_stale():
            self._periods.clear()
        wanted = len(history) - _REACH
        if wanted <= self._filled.minutes:
            return
        if wanted >= len(self._sums):
            self._sums = np.concatenate(
                [self._sums[: self._filled.minutes + 1], np.zeros(wanted + 1440)]
            )
        # In pieces, because the medians take 41 times the room of their minutes.
        while self._filled.minutes < wanted:
            until = min(wanted, self._filled.minutes + 1440)
            minutes = history.start + np.arange(self._filled.minutes - _REACH, until + _REACH)
            kw = history.mean_kw(minutes, minutes + 1)
            around = np.arange(until - self._filled.minutes)[:, None] + np.arange(2 * _REACH + 1)
            medians = np.sort(kw[around])[:, _REACH]
            swings = kw[_REACH:-_REACH] - medians
            self._sums[self._filled.minutes + 1 : until + 1] = (
                self._sums[self._filled.minutes] + swings.cumsum()
            )
            self._filled.minutes = until
