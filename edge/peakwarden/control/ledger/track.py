"""One meter: books its readings on its curve, and knows how fresh they are."""

import math
from typing import NamedTuple

from peakwarden.control.ledger.counter import Counter, Mark, Verdict
from peakwarden.control.ledger.curve import Curve
from peakwarden.control.ledger.records import Reading
from peakwarden.control.ledger.stamps import StampClock
from peakwarden.site.meters import Meter
from peakwarden.tariff.intervals import Intervals

_POWER_SECONDS = 30.0
_FIRST_MEAN_SECONDS = 300.0
_GUESS_MEAN_SECONDS = 900.0
_MAX_OVER_USUAL = 10
_SUSPECT_OVER_USUAL = 4
_JITTER_SECONDS = 15.0
_QUIET_EXPIRY_SECONDS = 86_400.0
_QUIET_AFTER_SECONDS = 60.0


class Energy(NamedTuple):
    kwh: float
    estimated_kwh: float
    blind_seconds: float


class Track:
    def __init__(self, meter: Meter, usual_kw: float, intervals: Intervals) -> None:
        self.meter = meter
        self.sign = -1.0 if meter.subtract else 1.0
        self.patience_seconds = meter.patience_seconds
        max_kw = meter.max_kw or _MAX_OVER_USUAL * usual_kw
        self.counter = Counter(max_kw, min(usual_kw, max_kw), meter.kwh_per_count)
        self.curve = Curve()
        self.clock = StampClock()
        self._intervals = intervals
        self.heard = -math.inf
        """When the newest reading that was believed arrived."""
        self.online: bool | None = None
        self.sample: tuple[float, float] | None = None
        """The time and value of the newest power that the meter sent."""
        self.measured_since = -math.inf
        self.guessed_until = -math.inf
        self.exported_at = -math.inf
        self.first_kw: float | None = None
        """Stands in for the time before the first reading, once it is settled."""
        self.suspect: list[tuple[float, float]] = []
        self.refused = 0
        """Readings in a row that made no sense."""
        self.was_lost = False
        """As saved before a restart, until it is heard."""
        self._skipped_repeat = False
        self._first_arrival = -math.inf

    def add(self, reading: Reading, arrival: float) -> None:
        if reading.online is not None:
            self.online = reading.online
        if reading.power_kw is not None:
            self._add_power(reading.power_kw, arrival)
        if reading.total_kwh is not None:
            self._add_register(reading, reading.total_kwh, arrival)

    def add_exact(self, time: float, kwh: float) -> None:
        """A register that cannot be wrong, and falls with export."""
        curve, anchor = self.curve, self.counter.anchor
        if anchor is None:
            self._begin(time)
            self.counter.anchor = Mark(time, kwh, booked_kwh=curve.kwh)
        else:
            self._book(time, kwh - anchor.total_kwh + anchor.booked_kwh)
            anchor.time = time
        self.heard = time

    def _add_power(self, kw: float, time: float) -> None:
        if abs(kw) > self.counter.max_kw:
            self.refused += 1
            return
        anchor, curve = self.counter.anchor, self.curve
        if anchor and anchor.export_kwh is None:
            kw = max(kw, 0.0)  # it has to add up to an import register
        if not curve.knots:
            self._begin(time)
        elif time > curve.end:
            self._advance(time)
        self.sample = (max(time, curve.end), kw)
        self._hear(time)
        if not anchor:
            self.refused = 0

    def _advance(self, time: float) -> None:
        """Go on without a register: at the last power while that is fresh, or else on a guess."""
        curve = self.curve
        if self._has_power(time):
            assert self.sample
            self._book(time, curve.kwh + self.sample[1] * (time - curve.end) / 3600)
        elif self._rests(time):
            curve.extend(time, curve.kwh)
        elif time > curve.end:
            curve.bridge(time, curve.kwh + self._guess_kw() * (time - curve.end) / 3600)
            self.measured_since = self.guessed_until = curve.end

    def _add_register(self, reading: Reading, total_kwh: float, arrival: float) -> None:
        counter, anchor = self.counter, self.counter.anchor
        is_date = reading.uptime_seconds is None
        stamp = reading.meter_time if is_date else reading.uptime_seconds
        mark = Mark(arrival, total_kwh, reading.export_kwh, reading.boot, stamp)
        if anchor is None:
            self._date(mark, is_date)
            self._begin(mark.time)
            self._rebase(mark)
            counter.believe(mark)
            self._hear(arrival)
            return
        if mark.export_kwh is None:
            mark.export_kwh = anchor.export_kwh
        if self._is_stale(mark, anchor, is_date):
            return
        verdict, base, kwh = counter.judge(
            mark,
            abs(self._recent_kw()),
            may_rest_at_zero=bool(self.meter.device) or self.meter.subtract,
        )
        if verdict is Verdict.DOUBTED:
            self.refused += 1
            return
        if verdict in (Verdict.REBOOTED, Verdict.REBASED) or mark.boot != anchor.boot:
            self.clock = StampClock()
        self._date(mark, is_date)
        mark.time = max(mark.time, base.time)
        if verdict is Verdict.REBOOTED:
            base = self._boot_mark(mark, anchor, is_date)
        elif verdict is Verdict.REBASED:
            self._rebase(base)
            self._distrust(anchor.time, base.time)
        mark.booked_kwh = base.booked_kwh + kwh
        self._book_register(mark, base, void=verdict is Verdict.RETURNED)
        counter.believe(mark, verdict, base)
        self.refused = 0
        self._hear(arrival)

    def _is_stale(self, mark: Mark, anchor: Mark, is_date: bool) -> bool:
        """Whether the reading says nothing new."""
        if mark.boot != anchor.boot:
            return False
        same = mark.total_kwh == anchor.total_kwh and mark.export_kwh == anchor.export_kwh
        if mark.stamp is not None and anchor.stamp is not None and mark.stamp <= anchor.stamp:
            if mark.total_kwh > anchor.total_kwh:
                self.clock = StampClock()  # it counts on, so it is the stamp that is wrong
                return False
            time = self.clock.time_of(mark.stamp, is_date=is_date)
            if not self.sample:
                self.curve.refine(time, anchor.booked_kwh - anchor.net_since(mark))
            if same and is_date and mark.time - self.heard > self.patience_seconds / 2:
                return mark.stamp == anchor.stamp  # its clock may have been set back
            # Otherwise late, unless only such readings come: then it has begun anew.
            return same or mark.time - self.heard < _JITTER_SECONDS
        if same and self.sample and self.sample[1] != 0 and self._has_power(mark.time):
            return True  # a cached or coarse register; the power knows better
        if same and mark.stamp is None and not self._skipped_repeat and self.power_kw():
            self._skipped_repeat = True  # more likely sent twice than a sudden standstill
            return True
        self._skipped_repeat &= same
        return False

    def _date(self, mark: Mark, is_date: bool) -> None:
        """Move the mark from its arrival to when it was measured."""
        if mark.stamp is None:
            return
        earlier = self.clock.learn(mark.stamp, mark.time)
        if earlier > 1 and mark.time - self._first_arrival < _JITTER_SECONDS and not self.sample:
            self.shift(-math.inf, -earlier, clock_stepped=False)  # we began with a backlog
        mark.time = min(self.clock.time_of(mark.stamp, is_date=is_date), mark.time)

    def _boot_mark(self, mark: Mark, anchor: Mark, is_date: bool) -> Mark:
        """Where the new count began. What the old one counted after its last word is guessed."""
        if mark.stamp is not None and not is_date:
            time = max(mark.time - mark.stamp, anchor.time)
        elif mark.time - anchor.time > self.patience_seconds and self._guess_kw() > 0:
            time = max(mark.time - mark.total_kwh * 3600 / self._guess_kw(), anchor.time)
        else:
            time = anchor.time
        boot = Mark(time, 0.0, booked_kwh=anchor.booked_kwh)
        if time - anchor.time > 1:
            self._rebase(boot)
        return boot

    def _rebase(self, mark: Mark) -> None:
        if mark.time > self.curve.end:
            self._advance(mark.time)
        mark.booked_kwh = self.curve.at(mark.time)[1]

    def _book_register(self, mark: Mark, base: Mark, *, void: bool) -> None:
        curve, kwh = self.curve, mark.booked_kwh - base.booked_kwh
        since = base.time
        if self.sample and self.sample[0] > base.time:
            if mark.time > curve.end:
                self._advance(mark.time)
            curve.reconcile(since, mark.time, mark.booked_kwh)
        else:
            if void or self._missed_while_quiet(mark, kwh):
                curve.cut_after(since)
                self.measured_since = mark.time
            elif stuck := self._stuck_since(mark, base, kwh):
                since = stuck.time
                curve.cut_after(since)
                self.measured_since = mark.time
            self._book(mark.time, mark.booked_kwh)
        seconds = max(mark.time - since, 0.0) + _JITTER_SECONDS
        most_kwh = _SUSPECT_OVER_USUAL * self.counter.usual_kw * seconds / 3600
        if abs(kwh) > most_kwh + self.meter.kwh_per_count:
            self._distrust(since, mark.time)

    def _missed_while_quiet(self, mark: Mark, kwh: float) -> bool:
        seconds = mark.time - self.curve.end + _JITTER_SECONDS
        most_kwh = 2 * self.counter.usual_kw * seconds / 3600 + self.meter.kwh_per_count
        return self.meter.quiet_at_zero and kwh > most_kwh

    def _stuck_since(self, mark: Mark, base: Mark, kwh: float) -> Mark | None:
        """The reading at which the counter stuck, if this one catches up."""
        moved = self.counter.moved
        if not moved or moved is base or base is not self.counter.anchor or kwh <= 0:
            return None
        step_kw = (kwh - 2 * self.meter.kwh_per_count) * 3600 / max(mark.time - base.time, 1.0)
        start = max(moved.time - 2 * _POWER_SECONDS, self.curve.start)
        before_kw = self.curve.mean_kw(start, moved.time)
        makes_up = kwh * 3600 > 0.5 * before_kw * (mark.time - moved.time) > 0
        leaps = step_kw > 1.5 * max(before_kw, self.counter.usual_kw)
        return moved if step_kw > self.counter.max_kw or (makes_up and leaps) else None

    def _book(self, time: float, kwh: float) -> None:
        curve = self.curve
        end, end_kwh, _, _ = curve.knots[-1]
        if kwh < end_kwh:
            self.exported_at = time
        if time - end <= self.patience_seconds:
            curve.extend(time, kwh)
        else:
            # A gap inside one interval leaves that interval's total exact.
            curve.bridge(time, kwh, estimated=time > self._intervals.bounds(end)[1])
            self.measured_since = time

    def _begin(self, time: float) -> None:
        if not self.curve.knots:
            self.curve.knots.append((time, 0.0, 0.0, 0.0))
            self.measured_since = self._first_arrival = time

    def _hear(self, arrival: float) -> None:
        self.heard = max(self.heard, arrival)
        self.was_lost = False
        if self.online is False:
            self.online = None

    def _distrust(self, start: float, end: float) -> None:
        if self.suspect and start <= self.suspect[-1][1] + 60:
            earlier, later = self.suspect.pop()
            start, end = min(start, earlier), max(end, later)
        self.suspect.append((start, end))
        self.curve.revised_from = min(self.curve.revised_from, max(start, end - 86_400))

    def _has_power(self, time: float) -> bool:
        return self.sample is not None and time - self.sample[0] <= self.patience_seconds

    def _rests(self, now: float) -> bool:
        """Whether silence means that nothing is drawn."""
        if not self.meter.quiet_at_zero or self.online is False or not self.curve.knots:
            return False
        return bool(self.online) or now - self.heard <= _QUIET_EXPIRY_SECONDS

    def book_silence(self, now: float) -> None:
        """A meter that is quiet at zero has measured nothing up to a moment ago."""
        wait = self.patience_seconds if self.sample and self.sample[1] else _QUIET_AFTER_SECONDS
        until = now - _POWER_SECONDS
        if self._rests(now) and now - self.heard > wait and until > self.curve.end:
            self.curve.extend(until, self.curve.kwh)

    def is_overdue(self, now: float) -> bool:
        if self.online is False:
            return True
        return now - self.heard > self.patience_seconds and not self._rests(now)

    def power_kw(self) -> float | None:
        knots = self.curve.knots
        if self.sample and self._has_power(knots[-1][0]) and self.sample[0] >= self.heard - 90:
            resting = self.meter.quiet_at_zero and knots[-1][0] > self.heard
            return 0.0 if resting else self.sample[1]
        if len(knots) < 2:
            return None
        end, kwh, _, _ = knots[-1]
        first = knots[-2]
        if end - first[0] < _POWER_SECONDS and first[0] > self.measured_since:
            first = self.curve.knot_before(max(end - _POWER_SECONDS, self.measured_since))
        return min((kwh - first[1]) * 3600 / (end - first[0]), self.counter.max_kw)

    def _recent_kw(self) -> float:
        return self.power_kw() or 0.0

    def _guess_kw(self) -> float:
        curve = self.curve
        start = max(curve.end - _GUESS_MEAN_SECONDS, curve.start)
        if curve.end - start < _POWER_SECONDS:
            return self._recent_kw()
        return curve.mean_kw(start, curve.end)

    def opening_kw(self) -> float:
        """The mean of the first minutes."""
        if self.first_kw is not None:
            return self.first_kw
        curve = self.curve
        end = min(curve.start + _FIRST_MEAN_SECONDS, curve.end)
        kw = curve.mean_kw(curve.start, end) if end - curve.start > 1 else self._recent_kw()
        kw = min(kw, self.counter.max_kw)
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
        if first[0] > start and start < curve.start:
            seconds = min(end, first[0]) - start
            part = self.opening_kw() * seconds / 3600
            kwh, guess, blind = kwh + part, guess + abs(part), blind + seconds
        if end > last[0] and end > curve.end:
            seconds = end - max(start, last[0])
            if self.is_overdue(now):
                part = self._guess_kw() * seconds / 3600
                kwh, guess, blind = kwh + part, guess + abs(part), blind + seconds
            else:
                kwh += self._recent_kw() * seconds / 3600
        return Energy(self.sign * kwh, guess, blind)

    def shift(self, pivot: float, seconds: float, *, clock_stepped: bool = True) -> None:
        """Move everything after `pivot` in time."""
        self.curve.shift(pivot, seconds, guessed_until=self.guessed_until)
        self.shift_marks(pivot, seconds)
        if clock_stepped:
            self.shift_arrivals(pivot, seconds)

    def shift_marks(self, pivot: float, seconds: float) -> None:
        def moved(time: float) -> float:
            return time + seconds if time > pivot else min(time, pivot + max(seconds, 0.0))

        for mark in self.counter.marks():
            mark.time = moved(mark.time)
        self.counter.left_at = moved(self.counter.left_at)
        self.measured_since = moved(self.measured_since)
        self.guessed_until = moved(self.guessed_until)
        self.exported_at = moved(self.exported_at)
        self.suspect = [(moved(start), moved(end)) for start, end in self.suspect]
        if self.sample:
            self.sample = (moved(self.sample[0]), self.sample[1])

    def shift_arrivals(self, pivot: float, seconds: float) -> None:
        if self.heard > pivot:
            self.heard += seconds
            self.clock.shift(seconds)
        self._first_arrival = -math.inf

    def rejoin(self, pivot: float) -> None:
        """After a step of the clock, book the energy that there seemed to be no time for."""
        anchor, former = self.counter.anchor, self.counter.fits_after_clock_step(pivot)
        if anchor and former:
            anchor.booked_kwh = former.booked_kwh + anchor.net_since(former)
            self.curve.reconcile(former.time, anchor.time, anchor.booked_kwh)
            self.counter.believe(anchor, Verdict.RETURNED, former)
