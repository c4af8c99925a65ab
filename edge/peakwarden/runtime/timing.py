"""The interval clock, and when decisions are due.

The interval clock is the wall clock less the sync pulse's offset. It runs on the monotonic clock
and moves only in steps that `read` and `pulse` return.
"""

import math
from collections import deque

from typing_extensions import TypedDict

from peakwarden.config.schema.site import Site
from peakwarden.io.clock import Clock
from peakwarden.model.cycle import Alarm
from peakwarden.tariff.intervals import Intervals
from peakwarden.wording.phrase import Phrase

SMALLEST_STEP_SECONDS = 1.0
HARMLESS_STEP_SECONDS = 5.0
FAR_STEP_SECONDS = 86_400
LATE_SECONDS = 1.0
_ON_THE_MINUTE_SECONDS = 3.0
_FIRST_PULSE_SECONDS = 120.0
_NEXT_PULSE_SECONDS = 10.0
_MISSED_PULSES = 3
_QUIET_SECONDS = 30.0


class SavedClock(TypedDict):
    boot: str
    monotonic: float
    time: float
    synchronized: bool
    offset_seconds: float | None


class IntervalClock:
    def __init__(self, site: Site, clock: Clock) -> None:
        self._clock = clock
        self.monotonic = clock.monotonic()
        self.offset_seconds = 0.0
        self._wall_at_zero = clock.time() - self.monotonic
        self._locked = False
        self._pulse_at = self.monotonic
        self._last_edge_at = -math.inf
        self._stray_pulses: deque[float] = deque(maxlen=8)
        self.configure(site)

    def configure(self, site: Site) -> None:
        self._sync = site.sync
        self._intervals = Intervals.of(site)
        self.check_synchronized()

    def check_synchronized(self) -> None:
        self.synchronized = self._sync.trust_clock or self._clock.is_synchronized()

    @property
    def now(self) -> float:
        return self.at(self.monotonic)

    def at(self, monotonic: float) -> float:
        return round(monotonic + self._wall_at_zero - self.offset_seconds, 3)

    def read(self) -> float:
        """Take the time. Returns the seconds by which the interval clock has been stepped."""
        self.monotonic = self._clock.monotonic()
        step = self._clock.time() - self.monotonic - self._wall_at_zero
        before = self.now
        was_interrupted = self._clock.monotonic() - self.monotonic > SMALLEST_STEP_SECONDS / 4
        if abs(step) >= SMALLEST_STEP_SECONDS and not was_interrupted:
            self._wall_at_zero += step
            if self._locked:  # the intervals stay with the pulses
                self._set_offset(self.offset_seconds + step)
        if self._pulses_are_missing or not self._sync.has_pulse:
            self._locked, self.offset_seconds = False, 0.0
        return self.now - before

    def pulse(self, monotonic: float) -> float:
        """Like `read`, for a sync pulse. One far from a boundary counts only when it recurs."""
        is_chatter, self._last_edge_at = monotonic - self._last_edge_at < _QUIET_SECONDS, monotonic
        if is_chatter:
            return 0.0
        time = self.at(monotonic)
        error = min((time - bound for bound in self._intervals.bounds(time)), key=abs)
        near = abs(error) <= (_NEXT_PULSE_SECONDS if self._locked else _FIRST_PULSE_SECONDS)
        recurs = any(
            abs(monotonic - stray - self._intervals.seconds) <= _NEXT_PULSE_SECONDS
            for stray in self._stray_pulses
        )
        if not near and not recurs:
            self._stray_pulses.append(monotonic)
            return 0.0
        self._stray_pulses.clear()
        self._locked, self._pulse_at, before = True, monotonic, self.now
        if abs(error) >= SMALLEST_STEP_SECONDS:
            self._set_offset(self.offset_seconds + error)
        return self.now - before

    @property
    def alarms(self) -> list[Alarm]:
        alarms = []
        if not self.synchronized:
            message = Phrase("The clock has not been set by a time server, so no peak is recorded")
            alarms.append(Alarm("clock", message))
        if self._sync.has_pulse and self._pulses_are_missing:
            alarms.append(
                Alarm("sync", Phrase("The sync pulse is missing, so intervals follow the clock"))
            )
        return alarms

    def export(self) -> SavedClock:
        return {
            "boot": self._clock.boot,
            "monotonic": self.monotonic,
            "time": self.now,
            "synchronized": self.synchronized,
            "offset_seconds": self.offset_seconds if self._locked else None,
        }

    def restore(self, data: SavedClock) -> tuple[float | None, float]:
        """The seconds since the export, None if unknown, and the clock's step in that time."""
        if data["offset_seconds"] is not None and self._sync.has_pulse:
            self._locked, self.offset_seconds = True, data["offset_seconds"]
        by_wall = self.now - data["time"]
        if data["boot"] == self._clock.boot and self.monotonic >= data["monotonic"]:
            seconds = self.monotonic - data["monotonic"]
            step = by_wall - seconds
            return seconds, step if abs(step) >= SMALLEST_STEP_SECONDS else 0.0
        if self.synchronized and by_wall < -FAR_STEP_SECONDS:
            return None, by_wall  # it was the former clock that was wrong
        known = data["synchronized"] and self.synchronized and by_wall >= 0
        return by_wall if known else None, 0.0

    @property
    def _pulses_are_missing(self) -> bool:
        silent_seconds = self.monotonic - self._pulse_at - _FIRST_PULSE_SECONDS
        return silent_seconds > _MISSED_PULSES * self._intervals.seconds

    def _set_offset(self, seconds: float) -> None:
        half = self._intervals.seconds / 2
        self.offset_seconds = (seconds + half) % (2 * half) - half


class Schedule:
    """Device rules count decisions, so a minute is never shortened.

    Nor is it lengthened on purpose while a device is held: decisions that have slipped off the
    clock's minute get back to it by one longer wait, when waiting is harmless.
    """

    def __init__(self, clock: IntervalClock) -> None:
        self._clock = clock
        self.due = clock.monotonic + -clock.now % 60
        self.late = 0

    def go_on_after(self, decided_at: float | None) -> None:
        """Keep the phase of the process before. If that is unknown, the machine has rebooted."""
        if decided_at is not None:
            self.due = decided_at + 60
        elif self.due < 60:
            self.due += 60

    def take(self) -> bool:
        """Whether a decision is due. If so, the next is a minute later."""
        late_seconds = self._clock.monotonic - self.due
        if late_seconds < -1e-4:
            return False
        if late_seconds > LATE_SECONDS:
            self.late += 1
            self.due = self._clock.monotonic
        self.due += 60
        return True

    def regain_the_minute(self) -> None:
        past_seconds = self._clock.at(self.due) % 60
        if past_seconds > _ON_THE_MINUTE_SECONDS:
            self.due += 60 - past_seconds
