"""Turns measured energy into what the site would have drawn without any stop."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from peakwarden.control.cycle import Span
from peakwarden.control.history import Floats, History
from peakwarden.control.savings import Savings
from peakwarden.site.model import Site

_REMEMBERED_DECISIONS = 100
_LONGEST_STEP_SECONDS = 150.0


class Observer:
    def __init__(self, site: Site) -> None:
        self.history = History()
        self.savings = Savings(site)
        self._nothing_off = np.zeros(len(site.devices))
        self._offs: deque[tuple[float, Floats | None]] = deque(maxlen=_REMEMBERED_DECISIONS)
        self._last: tuple[Span, float, Floats | None] | None = None
        self._learned: deque[tuple[int, float]] = deque(maxlen=1440)

    def note_off(self, time: float, off: Iterable[bool]) -> None:
        """From `time` on these devices are really off."""
        shares = np.fromiter(off, dtype=float)
        self._offs.append((time, shares if shares.any() else None))

    def follow_clock(self, time: float) -> None:
        """Decisions are a minute apart, so any other distance is a step of the clock."""
        if self._offs and not 0 < (distance := time - self._offs[-1][0]) < 150:
            moved = [(at + distance - 60, off) for at, off in self._offs]
            self._offs = deque(moved, maxlen=_REMEMBERED_DECISIONS)

    def saved_kwh(self, start: float, end: float) -> float:
        off = self._off_shares(start, end)
        return 0.0 if off is None else float(off @ self.savings.kw) * (end - start) / 3600

    def observe(self, span: Span) -> None:
        seconds = span.end - span.start
        if seconds <= 0:
            return
        site_kw = span.kwh * 3600 / seconds
        off = self._off_shares(span.start, span.end)
        self._learn_savings(span, site_kw, off)
        kw = site_kw if off is None else site_kw + float(off @ self.savings.kw)
        end = int((span.end + 30) // 60)
        for minute in range(max(min(int((span.start + 30) // 60), end - 1), end - 60), end):
            self.history.add(minute, kw)
            self._learned.append((minute * 60, kw))

    def take_learned(self) -> list[tuple[int, float]]:
        rows = list(self._learned)
        self._learned.clear()
        return rows

    def _learn_savings(self, span: Span, site_kw: float, off: Floats | None) -> None:
        minutes = (span.end - span.start) / 60
        shares = self._nothing_off if off is None else off
        if span.device_kwh:
            kw = {device_id: kwh * 60 / minutes for device_id, kwh in span.device_kwh.items()}
            self.savings.observe_sub_meters(kw, shares, minutes)
        last, self._last = self._last, (span, site_kw, off)
        if last is None or minutes * 60 > _LONGEST_STEP_SECONDS:
            return
        before, kw_before, off_before = last
        # Other machines start and stop on the quarter-hour, just when an interval's stops end.
        same_quarter = (before.start + 1) // 900 == (span.end - 1) // 900
        if same_quarter and abs(span.start - before.end) < 1:
            more_off = off if off_before is None else shares - off_before
            self.savings.observe_step(site_kw - kw_before, more_off, minutes)

    def _off_shares(self, start: float, end: float) -> Floats | None:
        """Each device's share of the time spent off; None if all ran throughout."""
        shares, until = None, end
        for time, off in reversed(self._offs):
            if time < until:
                if off is not None:
                    part = off * ((until - max(time, start)) / (end - start))
                    shares = part if shares is None else shares + part
                until = time
            if until <= start:
                break
        return shares
