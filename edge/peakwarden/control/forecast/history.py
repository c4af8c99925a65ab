"""The last four weeks of the site's load, minute by minute, as it would be without any stop."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

DAYS = 28
_KEPT = (DAYS + 1) * 1440
_ROOM = _KEPT + 1440

Floats = NDArray[np.float64]
Minutes = NDArray[np.int64]


class LoadHistory:
    """Times are Unix minutes. A gap holds the value before it, and is known as a gap."""

    def __init__(self) -> None:
        self.start = self.end = 0
        self.rewrites = 0
        """Counts the changes other than new minutes, which make a fitted model stale."""
        # Running sums of kW, of its absolute changes and of measured minutes: any mean is one step.
        self._sums = np.zeros((3, _ROOM + 1))
        self._last_kw = 0.0

    def __len__(self) -> int:
        return self.end - self.start

    def add(self, minute: int, kw: float) -> None:
        """A minute before the end replaces everything from there on: the clock was set back."""
        if not self.start <= minute < self.end + _KEPT or not self:
            self.start = self.end = minute
            self._sums[:, 0] = 0.0
            self._last_kw = kw
            self.rewrites += 1
        elif minute < self.end:
            self.rewrites += self.end - minute > 15
            self.end = minute
            self._last_kw = self.recent_kw(1) if self else kw
        if minute + 1 - self.start > _ROOM:
            self._forget_before(minute + 1 - _KEPT)
        at, gap = len(self), minute - self.end
        if gap:
            steps = np.outer((self._last_kw, 0.0, 0.0), np.arange(1, gap + 1))
            self._sums[:, at + 1 : at + gap + 1] = self._sums[:, at, None] + steps
            at += gap
        total, change, measured = self._sums[:, at].tolist()
        self._sums[:, at + 1] = total + kw, change + abs(kw - self._last_kw), measured + 1
        self.end, self._last_kw = minute + 1, kw

    def cut(self, minute: int) -> None:
        """Forget everything from this minute on."""
        if minute < self.end:
            self.end = max(minute, self.start)
            self._last_kw = self.recent_kw(1) if self else 0.0
            self.rewrites += 1

    def extend(self, rows: Iterable[tuple[int, float]]) -> None:
        """Rows of (minute, kW) in any order; they replace what was there."""
        known = dict(self.rows()) | {minute: kw for minute, kw in rows if math.isfinite(kw)}
        if not known:
            return
        minutes = np.array(sorted(known))
        minutes = minutes[minutes > minutes[-1] - _KEPT]
        self.start, self.end = int(minutes[0]), int(minutes[-1]) + 1
        measured = np.zeros(len(self))
        measured[minutes - self.start] = 1.0
        kw = np.array([known[m] for m in minutes.tolist()])[measured.cumsum().astype(int) - 1]
        self._sums[:, 0] = 0.0
        self._sums[:, 1 : len(self) + 1] = np.cumsum(
            [kw, np.abs(np.diff(kw, prepend=kw[0])), measured], axis=1
        )
        self._last_kw = float(kw[-1])
        self.rewrites += 1

    def rows(self) -> list[tuple[int, float]]:
        kw, _, measured = np.diff(self._sums[:, : len(self) + 1])
        at = np.flatnonzero(measured > 0.5)
        return list(zip((at + self.start).tolist(), kw[at].tolist(), strict=True))

    def recent_kw(self, minutes: int) -> float:
        known, item = self.end - self.start, self._sums.item
        minutes = min(minutes, known)
        return float(item(0, known) - item(0, known - minutes)) / minutes

    def mean_kw(self, starts: Minutes, ends: Minutes) -> Floats:
        return self._mean(0, starts, ends)

    def mean_before_kw(self, ends: Minutes, minutes: int) -> Floats:
        """For stretches of one length that end in the past. Many are faster through a table."""
        if ends.size < len(self) / 2:
            return self.mean_kw(ends - minutes, ends)
        sums, whole = self._sums[0, : len(self) + 1], min(minutes, len(self))
        cut_short = (sums[1:whole] - sums[0]) / np.arange(1, whole)
        table = np.concatenate([cut_short, (sums[whole:] - sums[:-whole]) / whole])
        return table.take(ends - (self.start + 1), mode="clip")

    def mean_change_kw(self, starts: Minutes, ends: Minutes) -> Floats:
        return self._mean(1, starts, ends)

    def is_measured(self, starts: Minutes, ends: Minutes) -> NDArray[np.bool_]:
        inside = (starts >= self.start) & (ends <= self.end)
        return inside & (self._mean(2, starts, ends) > 0.9)

    def _mean(self, series: int, starts: Minutes, ends: Minutes) -> Floats:
        """A stretch that reaches outside the history is cut to it."""
        last = np.minimum(np.maximum(ends - self.start, 1), self.end - self.start)
        first = np.minimum(np.maximum(starts - self.start, 0), last - 1)
        sums = self._sums[series]
        return np.asarray((sums.take(last) - sums.take(first)) / (last - first))

    def _forget_before(self, minute: int) -> None:
        dropped = min(minute - self.start, len(self))
        kept = self._sums[:, dropped : len(self) + 1] - self._sums[:, dropped, None]
        self._sums[:, : kept.shape[1]] = kept
        self.start += dropped


class Cursor:
    """How far a table that is derived from the history has been filled."""

    def __init__(self, history: LoadHistory) -> None:
        self._history = history
        self._made_for = (-1, -1)
        self.minutes = 0

    def rewind_if_stale(self) -> bool:
        version = (self._history.rewrites, self._history.start)
        if stale := version != self._made_for:
            self._made_for, self.minutes = version, 0
        return stale


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, ranks: Floats) -> np.ndarray:
    """`ranks` run from 0 to the sum of the weights."""
    order = values.argsort()
    return values.take(order.take(weights[order].cumsum().searchsorted(ranks), mode="clip"))
