"""How much longer a device may be off under `min_run` and `min_energy`. All is in seconds."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from peakwarden.config.schema.devices import Device

_LOOK_AHEAD_SECONDS = 36_000

Spans = list[tuple[float, float]]
TimeSets = dict[str, tuple[float, float]]
"""By occurrence: the seconds that the device has run and stood in it."""


@dataclass(slots=True)
class _TimeSet:
    """One day's occurrence of a `min_energy` rule, on the wall clock."""

    start: int
    end: int
    run_seconds: int
    ran: float = 0.0
    stood: float = 0.0

    def spare(self, now: float) -> float:
        # The two agree unless time was unseen or the clock was stepped; the lower is safe.
        by_running = self.ran + self.end - max(now, self.start)
        return max(0, min(by_running, self.end - self.start - self.stood) - self.run_seconds)

    def overlap(self, start: float, end: float) -> float:
        return max(0, min(end, self.end) - max(start, self.start))


class Allowance:
    """`min_run` follows the time that has passed, and `min_energy` the wall clock."""

    def __init__(self, device: Device, zone: ZoneInfo) -> None:
        self._device = device
        self._zone = zone
        rule = device.min_run
        self._window = rule.window_minutes * 60 if rule and rule.share > 0 else 0
        self._max_off = rule.max_off_minutes * 60 if rule else 0
        self.is_limited = bool(self._window or device.min_energy)
        self._now = self._wall = 0.0
        self._spans: Spans = []
        self._sets: dict[str, _TimeSet] = {}
        self._sets_day: float | None = None

    def advance(self, seconds: float, wall: float, off: bool) -> None:
        """The device has been off, or not, for the `seconds` up to the time `wall`."""
        began, self._wall = self._now, wall
        self._now += seconds
        if off and seconds:
            goes_on = self._spans and self._spans[-1][1] == began
            began = self._spans.pop()[0] if goes_on else began
            kept = [span for span in self._spans if span[1] > self._now - max(self._window, 3600)]
            self._spans = [*kept, (began, self._now)]
        for one in self._time_sets(wall - seconds) if self._device.min_energy else ():
            inside = one.overlap(wall - seconds, wall)
            one.stood += inside * off
            one.ran += inside * (not off)

    def longest(self, delay: float = 0.0) -> float:
        """For how long the device may be off at a stretch, beginning `delay` from now."""
        most = math.inf
        if self._window:
            # The window's far edge moves along. While it passes former stops, room comes back.
            first = edge = self._now + delay - self._window
            room = self._max_off - self._off_since(first)
            for start, end in self._spans:
                if end > edge and start - edge <= room + 1e-6:
                    room, edge = room - max(start - edge, 0), end
            most = max(0.0, edge + room - first) if room > -1e-6 else 0.0
        start = self._wall + delay
        for one in self._time_sets(self._wall):
            if (spare := one.spare(self._wall)) < one.overlap(start, math.inf):
                most = min(most, max(one.start - start, 0) + spare)
        return most

    def within(self, seconds: float) -> float:
        """An upper bound on the time off in the next `seconds`."""
        most = seconds
        if self._window:
            windows, rest = divmod(seconds, self._window)
            in_rest = max(0, self._max_off - self._off_since(self._now + rest - self._window))
            most = min(most, windows * self._max_off + min(rest, in_rest))
        must_run = 0.0
        for one in self._time_sets(now := self._wall):
            must_run += max(0, one.overlap(now, now + seconds) - one.spare(now))
        return max(0, min(most, seconds - must_run))

    def at_most(self, seconds: float) -> float:
        """What `min_run` allows in any `seconds`, after a long run."""
        if not self._window:
            return seconds
        windows, rest = divmod(seconds, self._window)
        return windows * self._max_off + min(rest, self._max_off)

    @property
    def seconds_since_off(self) -> float:
        return min(self._now - self._spans[-1][1], 86_400) if self._spans else 86_400

    def export(self) -> tuple[Spans, TimeSets]:
        """The spans count from now."""
        spans = [(round(a - self._now, 3), round(b - self._now, 3)) for a, b in self._spans]
        return spans, {key: (s.ran, s.stood) for key, s in self._sets.items() if s.ran or s.stood}

    def restore(self, spans: Spans, used: TimeSets, wall: float) -> None:
        self._now, self._wall, self._spans = 0.0, wall, list(spans)
        self._time_sets(wall)
        for key in used.keys() & self._sets.keys():
            self._sets[key].ran, self._sets[key].stood = used[key]

    def _off_since(self, time: float) -> float:
        return sum(end - max(start, time) for start, end in self._spans if end > time)

    def _time_sets(self, wall: float) -> list[_TimeSet]:
        if not self._device.min_energy:
            return []
        if wall // 86_400 != self._sets_day:
            self._sets_day = wall // 86_400
            self._sets = {key: self._sets.get(key, s) for key, s in self._occurrences(wall).items()}
        ahead = max(wall, self._wall) + _LOOK_AHEAD_SECONDS
        return [s for s in self._sets.values() if wall < s.end and s.start < ahead]

    def _occurrences(self, wall: float) -> dict[str, _TimeSet]:
        today = datetime.fromtimestamp(wall // 60 * 60, self._zone).replace(hour=0, minute=0)
        found = {}
        for day in range(-2, 3):
            for number, rule in enumerate(self._device.min_energy):
                # Adding to an aware time moves the wall clock, as the rule means it.
                opens = today + timedelta(days=day, minutes=rule.start)
                closes = opens + timedelta(minutes=rule.minutes)
                start, end = int(opens.timestamp()), int(closes.timestamp())
                run_seconds = 60 * rule.run_minutes(self._device.kw)
                found[f"{number}@{start // 60}"] = _TimeSet(start, end, run_seconds)
        return found
