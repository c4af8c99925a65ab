"""One meter's energy and power over time, and how fresh they are."""

import math
from typing import NamedTuple

from peakwarden.config.schema.meters import Meter
from peakwarden.metering.curve import Curve, TimeShift
from peakwarden.metering.sampling import SamplingDoubt
from peakwarden.tariff.intervals import Intervals

POWER_SECONDS = 30.0
_ONE_READING_SECONDS = 0.9  # its parts may come in several messages
_OPENING_SECONDS = 60.0
_GUESS_SECONDS = 900.0
_MAX_OVER_USUAL = 10
_QUIET_EXPIRY_SECONDS = 86_400.0


class Energy(NamedTuple):
    kwh: float
    estimated_kwh: float
    blind_seconds: float


class Track:
    def __init__(self, meter: Meter, usual_kw: float, intervals: Intervals) -> None:
        self.meter = meter
        self.sign = -1.0 if meter.subtract else 1.0
        self.stale_after_seconds = meter.stale_after_seconds
        self.max_kw = meter.max_kw or _MAX_OVER_USUAL * usual_kw
        self.usual_kw = min(usual_kw, self.max_kw)
        self._intervals = intervals
        self.curve = Curve()
        self.last_seen = -math.inf
        """When the newest reading that was believed arrived."""
        self.reading_seconds, self._counted_arrival = 60.0, -math.inf
        """The longest recent wait for a reading, up to a minute."""
        self.expected_by = math.inf
        """After a start, a meter that was well gets its usual time to report."""
        self.online: bool | None = None
        self.frozen = False
        """It reports, but nothing that it sends can be believed."""
        self.sample: tuple[float, float] | None = None
        """The time and value of the newest power that the meter sent."""
        self.sampling = SamplingDoubt()
        self.measured_since = -math.inf
        self.guessed_until = -math.inf
        self.exported_at = -math.inf
        self.first_kw: float | None = None
        """Stands in for the time before the first reading, once it is settled."""
        self.suspect: list[tuple[float, float]] = []
        self.refused = 0
        """Readings in a row that made no sense."""

    def begin(self, time: float) -> None:
        if not self.curve.knots:
            self.curve.knots.append((time, 0.0, 0.0, 0.0))
            self.measured_since = time

    def note_arrival(self, arrival: float) -> None:
        self.last_seen = max(self.last_seen, arrival)
        if (gap := min(abs(arrival - self._counted_arrival), 60.0)) >= _ONE_READING_SECONDS:
            self.reading_seconds = max(gap, (self.reading_seconds + gap) / 2)
            self._counted_arrival = arrival
        if self.online is False:
            self.online = None

    def add_status(self, online: bool | None, time: float) -> None:
        if self.meter.on_change and self.curve.knots:
            self.book_silence(time)
            if online and not self.online and time - self.curve.end > self.stale_after_seconds:
                self.advance(time)  # an estimate, for the time without a status
        self.online = online
        if online and self.meter.quiet_at_zero:
            self.begin(time)

    def add_power(self, kw: float, time: float) -> None:
        self.begin(time)
        if self.sample and self.has_power(time) and not self.meter.on_change:
            self.sampling.note_change(self.sample[0], time, kw - self.sample[1])
        self.advance(time)
        self.sample = (self.curve.end, kw)
        self.note_arrival(time)

    def book(self, time: float, kwh: float) -> None:
        """Go on to a point that a register gave."""
        end, end_kwh, _, _ = self.curve.knots[-1]
        if kwh < end_kwh:
            self.exported_at = time
        if time - end <= self.stale_after_seconds:
            self.curve.extend(time, kwh)
        else:
            # A gap inside one interval leaves that interval's total exact.
            self.curve.bridge(time, kwh, estimated=time > self._intervals.bounds(end)[1])
            self.measured_since = time

    def advance(self, time: float) -> None:
        """Go on without a register: at the last power while that is fresh, or else on a guess."""
        curve = self.curve
        hours = (time - curve.end) / 3600
        if hours <= 0:
            return
        if self.sample and self.has_power(time):
            self.book(time, curve.kwh + self.sample[1] * hours)
        elif self._is_idle(time):
            curve.extend(time, curve.kwh)
        else:
            curve.bridge(time, curve.kwh + self.guess_kw() * hours)
            self.measured_since = self.guessed_until = curve.end

    def book_silence(self, now: float) -> None:
        """Silence stands for the last power or, up to a moment ago, for no load."""
        until = now - min(POWER_SECONDS, self.stale_after_seconds / 2)
        if self._value_stands and self.sample:
            if now - self.curve.end > 1:  # as a run of samples, which no gap interrupts
                self.curve.extend(
                    now, self.curve.kwh + self.sample[1] * (now - self.curve.end) / 3600
                )
                self.exported_at = now if self.sample[1] < 0 else self.exported_at
        elif (
            now - self.last_seen > self.stale_after_seconds
            and self._is_idle(now)
            and until > self.curve.end
        ):
            self.curve.extend(until, self.curve.kwh)
            self.sample = self.sample and (self.sample[0], 0.0)

    def distrust(self, start: float, end: float) -> None:
        self.curve.revised_from = min(self.curve.revised_from, start)
        while self.suspect and start <= self.suspect[-1][1] + 60:
            earlier, later = self.suspect.pop()
            start, end = min(start, earlier), max(end, later)
        self.suspect.append((start, end))

    def take_back(self, since: float) -> None:
        """What was booked after this time was wrong, and is estimated in its place."""
        self.curve.cut_after(since)
        self.sample = None

    def has_power(self, time: float) -> bool:
        if self.sample is None:
            return False
        return self._value_stands or time - self.sample[0] <= self.stale_after_seconds

    @property
    def _value_stands(self) -> bool:
        return self.meter.on_change and bool(self.online)

    def _silence_counts(self, now: float) -> bool:
        return self._is_idle(now) or (self._value_stands and self.sample is not None)

    def _is_idle(self, now: float) -> bool:
        """Whether silence means that nothing is drawn."""
        if self._value_stands and self.curve.knots:
            return self.sample is None  # a count that does not change
        if not self.meter.quiet_at_zero or self.online is False or not self.curve.knots:
            return False
        return bool(self.online) or now - self.last_seen <= _QUIET_EXPIRY_SECONDS

    def is_overdue(self, now: float) -> bool:
        if self.online is False or self.frozen:
            return True
        return now - self.last_seen > self.stale_after_seconds and not self._silence_counts(now)

    def is_lost(self, now: float) -> bool:
        is_awaited = now <= self.expected_by and self.online is not False and not self.frozen
        return not is_awaited and self.is_overdue(now)

    def power_kw(self) -> float | None:
        """What the meter says, or else the mean of the last half minute or more."""
        knots = self.curve.knots
        if self.sample and self.has_power(knots[-1][0]):
            return self.sample[1]
        if len(knots) < 2:
            return None
        end, kwh, _, _ = knots[-1]
        first = knots[-2]
        if end - first[0] < POWER_SECONDS and first[0] > self.measured_since:
            first = self.curve.knot_before(max(end - POWER_SECONDS, self.measured_since))
        return max(min((kwh - first[1]) * 3600 / (end - first[0]), self.max_kw), -self.max_kw)

    def guess_kw(self) -> float:
        """The estimate for a meter that is silent."""
        curve = self.curve
        start = max(curve.end - _GUESS_SECONDS, curve.start)
        if curve.end - start < POWER_SECONDS:
            return self.power_kw() or 0.0
        return min(curve.mean_kw(start, curve.end), self.max_kw)

    def opening_kw(self) -> float:
        """The mean of the first minute: later ones are lowered by the controller's own stops."""
        if self.first_kw is not None:
            return self.first_kw
        curve = self.curve
        end = min(curve.start + _OPENING_SECONDS, curve.end)
        kw = curve.mean_kw(curve.start, end) if end - curve.start > 1 else self.power_kw() or 0.0
        kw = min(kw, self.max_kw)
        if end < curve.end:
            self.first_kw = kw
        return kw

    def energy(self, start: float, end: float, now: float) -> Energy:
        """Signed as it counts for the site. What lies outside the curve is filled in."""
        curve = self.curve
        if not curve.knots:
            return Energy(0.0, 0.0, end - start)
        first, last = curve.at(start), curve.at(end)
        kwh, guess, blind = last[1] - first[1], last[2] - first[2], last[3] - first[3]
        if first[0] > start:
            seconds = min(end, first[0]) - start
            part = self.opening_kw() * seconds / 3600
            kwh, guess, blind = kwh + part, guess + abs(part), blind + seconds
        if last[0] < end:
            seconds = end - max(start, last[0])
            if self.is_overdue(now):
                part = self.guess_kw() * seconds / 3600
                kwh, guess, blind = kwh + part, guess + abs(part), blind + seconds
            else:
                kw = self.power_kw() or 0.0
                # While readings are doubted, the last one believed may have been a spike.
                kwh += (min(kw, self.guess_kw()) if self.refused else kw) * seconds / 3600
        return Energy(self.sign * kwh, guess, blind)

    def follow(self, move: TimeShift) -> None:
        self.measured_since = move.of(self.measured_since)
        self.guessed_until = move.of(self.guessed_until)
        self.exported_at = move.of(self.exported_at)
        self.suspect = [(move.of(start), move.of(end)) for start, end in self.suspect]
        if self.sample:
            self.sample = (move.of(self.sample[0]), self.sample[1])
