"""Turns what is measured into the load that is forecast.

That is the site's power with every stop added back, less what metered chargers and batteries take.
"""

from collections import deque

import numpy as np

from peakwarden.config.schema.site import Site
from peakwarden.control.forecast.history import Floats, LoadHistory
from peakwarden.control.forecast.savings import Savings
from peakwarden.control.forecast.timeline import Timeline, mean
from peakwarden.model.cycle import MeasuredEnergy, Snapshot

_LONGEST_STEP_SECONDS = 150.0
_METER_LAG_SECONDS = 2.0
_CONFIRM_SECONDS = 5.0
_KEPT_READINGS = 12


class Observer:
    def __init__(self, site: Site, history: LoadHistory, scale_kw: float) -> None:
        self._site, self.history, self._scale_kw = site, history, scale_kw
        self.savings = Savings(site, scale_kw)
        self._nothing_off = np.zeros(len(site.devices))
        self.offs = Timeline((0.0,) * len(site.devices))
        """Each device's share of its saving that is really off."""
        self.own_kw = Timeline(0.0)
        """What metered chargers and batteries have taken."""
        self._last: tuple[MeasuredEnergy, float, Floats | None] | None = None
        self._readings: deque[tuple[float, float]] = deque(maxlen=_KEPT_READINGS)
        self.learned: deque[tuple[int, float]] = deque(maxlen=1440)
        self.present_kw: float | None = None
        """The load by the newest reading."""
        self.confirmed_kw: float | None = None
        """The same, less a rise that only one reading shows."""

    def forget_since(self, time: float) -> None:
        """A meter that lied has also made stops look useless."""
        self.history.cut(int(time // 60))
        self.learned = deque((row for row in self.learned if row[0] < time), self.learned.maxlen)
        self.savings, self._last = Savings(self._site, self._scale_kw), None

    def saved_kw(self, start: float, end: float) -> float:
        """By stops, between two monotonic times."""
        off = self._off_shares(start, end)
        return 0.0 if off is None else float(off @ self.savings.kw)

    def observe(self, snapshot: Snapshot) -> bool:
        """Whether there is a new reading."""
        if (measured := snapshot.measured) and measured.end > measured.start:
            self._learn(measured, snapshot.time - snapshot.monotonic)
        usage, readings = snapshot.usage, self._readings
        if usage.power_kw is None:
            self.present_kw = self.confirmed_kw = None
            return False
        read_at = snapshot.monotonic - usage.reading_age_seconds
        if readings and read_at < readings[-1][0] + 0.01 and self.present_kw is not None:
            return False
        seconds = usage.mean_seconds
        start = read_at - max(seconds, _METER_LAG_SECONDS)
        kw = usage.power_kw + self.saved_kw(start, read_at) - mean(self.own_kw, start, read_at)
        if seconds and self.history:  # one count more or less is no change
            last_kw, count_kw = self.history.recent_kw(1), usage.count_kw
            kw = min(max(last_kw, kw - count_kw), kw + count_kw)
        earlier = (old for at, old in reversed(readings) if _CONFIRM_SECONDS <= read_at - at <= 90)
        can_wait = not seconds and usage.reading_seconds <= 30
        self.present_kw, self.confirmed_kw = kw, min(kw, next(earlier, kw)) if can_wait else kw
        if (
            readings
            and not seconds
            and not self.offs.changed_since(readings[-1][0] - _CONFIRM_SECONDS)
        ):
            self.savings.note_jump(kw - readings[-1][1])
        readings.append((read_at, kw))
        return True

    def _learn(self, measured: MeasuredEnergy, wall_at_zero: float) -> None:
        start, end = measured.start - wall_at_zero, measured.end - wall_at_zero
        site_kw = measured.kwh * 3600 / (end - start) - mean(self.own_kw, start, end)
        off = self._off_shares(start, end)
        self._learn_savings(measured, site_kw, off)
        kw = site_kw if off is None else site_kw + float(off @ self.savings.kw)
        last = int((measured.end + 30) // 60)
        for minute in range(max(min(int((measured.start + 30) // 60), last - 1), last - 60), last):
            self.history.add(minute, kw)
            self.learned.append((minute * 60, kw))

    def _learn_savings(self, measured: MeasuredEnergy, site_kw: float, off: Floats | None) -> None:
        minutes = (measured.end - measured.start) / 60
        shares, devices = self._nothing_off if off is None else off, self._site.devices
        kw = {
            k: kwh * 60 / minutes
            for k, kwh in measured.device_kwh.items()
            if devices[k].is_switched
        }
        self.savings.observe_sub_meters(kw, shares, minutes)
        last, self._last = self._last, (measured, site_kw, off)
        if last is None or minutes * 60 > _LONGEST_STEP_SECONDS:
            return
        before, kw_before, off_before = last
        # Other machines start and stop on the quarter-hour, just when an interval's stops end.
        same_quarter = (before.start + 1) // 900 == (measured.end - 1) // 900
        if same_quarter and abs(measured.start - before.end) < 1:
            more_off = off if off_before is None else shares - off_before
            self.savings.observe_step(site_kw - kw_before, more_off, minutes)

    def _off_shares(self, start: float, end: float) -> Floats | None:
        """None if all ran throughout."""
        parts = [np.multiply(off, share) for share, off in self.offs.shares(start, end)]
        return sum(parts[1:], parts[0]) if parts else None
