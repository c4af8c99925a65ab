"""Books a register's readings on its meter's track, as the counter judges them."""

import math

from peakwarden.metering.counter import LEAP_OVER_USUAL, Counter, RegisterReading, has_room, is_same
from peakwarden.metering.curve import TimeShift
from peakwarden.metering.plausibility import Plausibility
from peakwarden.metering.stamps import StampClock
from peakwarden.metering.track import POWER_SECONDS, Track
from peakwarden.model.readings import Reading, ReadingStatus

_JITTER_SECONDS = 15.0
_LONGEST_CATCH_UP_SECONDS = 7200.0
_BOOT_SETTLES_SECONDS = 600.0
_LATEST_SECONDS = 600.0


class Register:
    def __init__(self, track: Track) -> None:
        self.track = track
        self.plausibility = Plausibility()
        self.start_afresh()
        self.unplaced_kwh = 0.0
        """Energy that was counted while our clock stood still, and so lies in no interval."""

    def start_afresh(self) -> None:
        """The next count is a first one. The energy that is booked stays."""
        track = self.track
        self.counter = Counter(track.max_kw, track.usual_kw, track.meter.kwh_per_count)
        self.clock = StampClock()
        self._break: tuple[RegisterReading, RegisterReading, float] | None = None
        """Two readings that did not fit together, and what was left unplaced between them."""
        self._before_boot: RegisterReading | None = None
        self._skipped_repeat = False
        self._resolution_kwh = 0.0
        self._first_arrival = -math.inf

    def resume(self, total_kwh: float, time: float) -> None:
        """After a freeze, a count that has not made up for it must not replace the estimate."""
        track, anchor = self.track, self.counter.anchor
        estimate_kwh = track.guess_kw() * (time - track.curve.end) / 3600 if anchor else 0.0
        if anchor and total_kwh - anchor.total_kwh < 0.25 * estimate_kwh:
            self.start_afresh()

    def add_exact(self, time: float, kwh: float) -> None:
        """A register that cannot be wrong, and falls with export."""
        track, anchor = self.track, self.counter.anchor
        if anchor is None:
            track.begin(time)
            self.counter.anchor = RegisterReading(time, kwh, booked_kwh=track.curve.kwh)
        else:
            track.book(time, kwh - anchor.total_kwh + anchor.booked_kwh)
            anchor.time = time
        track.note_arrival(time)

    def add(self, reading: Reading, total_kwh: float, arrival: float) -> ReadingStatus:
        track, counter, anchor = self.track, self.counter, self.counter.anchor
        self._resolution_kwh = reading.resolution_kwh or 0.0
        is_date = reading.uptime_seconds is None
        stamp = reading.meter_time if is_date else reading.uptime_seconds
        mark = RegisterReading(arrival, total_kwh, reading.export_kwh, reading.boot, stamp)
        if anchor is None:
            self._first_arrival = -math.inf if track.curve.knots else arrival
            self._date(mark, is_date)
            track.begin(mark.time)
            self._rebase(mark)
            counter.believe(mark, ReadingStatus.FIRST)
            track.note_arrival(arrival)
            return ReadingStatus.FIRST
        if track.meter.counts_net:
            counter.split_net(mark, reading.power_kw or 0.0)
        if mark.export_kwh is None:
            mark.export_kwh = anchor.export_kwh
        if mark.boot is None:
            mark.boot = anchor.boot
        if self._is_stale(mark, anchor, is_date):
            return ReadingStatus.STALE
        may_idle = bool(track.meter.device) or track.meter.subtract
        status, base, kwh = counter.judge(mark, self._recent_kw(), may_read_zero=may_idle)
        if status is ReadingStatus.DOUBTED:
            track.refused += 1
            return status
        if status in (ReadingStatus.REBASED, ReadingStatus.UNPLACED) or mark.rebooted_since(anchor):
            self.clock = StampClock()
        self._apply(status, mark, base, kwh, is_date)
        track.refused = 0
        track.note_arrival(arrival)
        return status

    def _apply(
        self,
        status: ReadingStatus,
        mark: RegisterReading,
        base: RegisterReading,
        kwh: float,
        is_date: bool,
    ) -> None:
        track, anchor = self.track, self.counter.anchor
        assert anchor
        earlier = self._date(mark, is_date)
        mark.time = max(mark.time, base.time)
        if status is ReadingStatus.UNPLACED:
            self._rebase(mark)
            unplaced_kwh = kwh - (mark.booked_kwh - anchor.booked_kwh)
            self.unplaced_kwh += unplaced_kwh
            self._break = (anchor, mark, unplaced_kwh)
            self.counter.believe(mark, status)
            return
        before_boot, self._before_boot = self._before_boot, None
        if status is ReadingStatus.REBOOTED:
            base, self._before_boot = self._boot_mark(mark, anchor, is_date), anchor
        elif status is ReadingStatus.REBASED:
            self._rebase(base)
            track.distrust(anchor.time, base.time)
            self._break = (anchor, base, 0.0)
        elif status is ReadingStatus.RETURNED:
            self._break = None
        elif before_boot and (mark.stamp or math.inf) < _BOOT_SETTLES_SECONDS:
            self._before_boot = before_boot
            if earlier > 1 and not track.sample:
                # Its first reading came late, so the boot was earlier, and less has to be guessed.
                track.curve.cut_after(before_boot.time)
                base, kwh = self._boot_mark(mark, before_boot, is_date), mark.total_kwh
                anchor.booked_kwh = base.booked_kwh + anchor.total_kwh
        mark.booked_kwh = base.booked_kwh + kwh
        self._book(mark, base, void=status is ReadingStatus.RETURNED)
        self.counter.believe(mark, status, base)

    def _is_stale(self, mark: RegisterReading, anchor: RegisterReading, is_date: bool) -> bool:
        """Whether the reading says nothing new."""
        track, same = self.track, is_same(mark, anchor)
        silence = mark.time - track.last_seen
        if mark.rebooted_since(anchor):
            return self.counter.has_left(mark.boot) and silence < track.stale_after_seconds
        if mark.stamp is not None and anchor.stamp is not None and mark.stamp <= anchor.stamp:
            if mark.total_kwh > anchor.total_kwh:
                self.clock = StampClock()  # it counts on, so it is the stamp that is wrong
                return False
            if same:
                # An idle meter whose clock was set back must not be taken for dead.
                return mark.stamp == anchor.stamp or silence < track.stale_after_seconds / 2
            if not track.sample:
                time = self.clock.time_of(mark.stamp, is_date=is_date)
                track.curve.refine(time, anchor.booked_kwh - anchor.net_since(mark))
            # Late, unless only such readings come: then it has begun anew under the same id.
            may_have_rebooted = not is_date and mark.stamp <= silence + _JITTER_SECONDS
            if mark.stamp == anchor.stamp or (may_have_rebooted and mark.boot is None):
                return False
            return silence < (track.stale_after_seconds if may_have_rebooted else _LATEST_SECONDS)
        if same and track.sample and track.sample[1] != 0 and track.has_power(mark.time):
            return True  # a cached or coarse register; the power is more recent
        if same and mark.stamp is None and not self._skipped_repeat and track.power_kw():
            self._skipped_repeat = True  # more likely sent twice than a sudden standstill
            return True
        self._skipped_repeat &= same
        return False

    def _date(self, mark: RegisterReading, is_date: bool) -> float:
        """Move the mark back to when it was measured. Returns how late the former ones prove."""
        if mark.stamp is None:
            return 0.0
        earlier = self.clock.learn(mark.stamp, mark.time)
        if earlier > 1 and mark.time - self._first_arrival < _JITTER_SECONDS:
            self._follow(self.track.curve.slide(-earlier))  # we began with a backlog
        mark.time = min(self.clock.time_of(mark.stamp, is_date=is_date), mark.time)
        return earlier

    def _boot_mark(
        self, mark: RegisterReading, last: RegisterReading, is_date: bool
    ) -> RegisterReading:
        """Where the new count began. The old count after its last reading is estimated."""
        time, guess_kw = last.time, self.track.guess_kw()
        if mark.stamp is not None and not is_date:
            time = max(mark.time - mark.stamp, time)
        elif mark.time - last.time > self.track.stale_after_seconds and guess_kw > 0:
            time = max(mark.time - mark.total_kwh * 3600 / guess_kw, time)
        boot = RegisterReading(time, 0.0, booked_kwh=last.booked_kwh)
        if time - last.time > 1:
            self._rebase(boot)
        return boot

    def _rebase(self, mark: RegisterReading) -> None:
        self.track.advance(mark.time)
        mark.booked_kwh = self.track.curve.at(mark.time)[1]

    def _book(self, mark: RegisterReading, base: RegisterReading, *, void: bool) -> None:
        track, kwh, since = self.track, mark.booked_kwh - base.booked_kwh, base.time
        if track.sample and track.sample[0] > since:
            track.advance(mark.time)
            # Within the register's own step, the power knows better.
            error_kwh = track.curve.at(mark.time)[1] - mark.booked_kwh
            kept_kwh = max(min(error_kwh, self._resolution_kwh), -self._resolution_kwh)
            track.curve.reconcile(since, mark.time, mark.booked_kwh + kept_kwh)
        else:
            if self._catches_up(mark, base, kwh):
                since, void = self.stuck_since(), True
            if void or self._was_missed(mark, kwh):
                track.curve.cut_after(since)
                track.measured_since = mark.time
            track.book(mark.time, mark.booked_kwh)
        seconds = max(mark.time - since, 0.0) + _JITTER_SECONDS
        max_kwh = LEAP_OVER_USUAL * track.usual_kw * seconds / 3600
        if abs(kwh) > max_kwh + track.meter.kwh_per_count:
            track.distrust(since, mark.time)

    def _was_missed(self, mark: RegisterReading, kwh: float) -> bool:
        """Whether a quiet meter was counting while we took its silence for zero load."""
        track = self.track
        seconds = mark.time - track.curve.end + _JITTER_SECONDS
        max_kwh = 2 * track.usual_kw * seconds / 3600 + track.meter.kwh_per_count
        return track.meter.quiet_at_zero and kwh > max_kwh

    def _catches_up(self, mark: RegisterReading, base: RegisterReading, kwh: float) -> bool:
        """Whether the counter had stuck, and this reading makes up for it."""
        track, moved = self.track, self.counter.moved
        if not moved or moved is base or base is not self.counter.anchor:
            return False
        step_kw = (kwh - 2 * track.meter.kwh_per_count) * 3600 / max(mark.time - base.time, 1.0)
        start = max(moved.time - 2 * POWER_SECONDS, track.curve.start)
        before_kw = track.curve.mean_kw(start, moved.time)
        makes_up = kwh * 3600 > 0.5 * before_kw * (mark.time - moved.time) > 0
        leaps = step_kw > 1.5 * max(before_kw, track.usual_kw)
        return step_kw > track.max_kw or (makes_up and leaps)

    def stuck_since(self) -> float:
        anchor, moved = self.counter.anchor, self.counter.moved
        assert anchor
        return max((moved or anchor).time, anchor.time - _LONGEST_CATCH_UP_SECONDS)

    def open_since(self) -> float:
        """The oldest time that a reading to come may change."""
        counter = self.counter
        if not counter.anchor:
            return math.inf
        times = [mark.time for mark in counter.marks() if mark is not counter.moved]
        return min([self.stuck_since(), *times])

    def _recent_kw(self) -> float:
        return abs(self.track.power_kw() or 0.0)

    def follow_clock(self, move: TimeShift) -> None:
        """Our clock has stepped, and the curve has moved with it."""
        ends = self._break
        spans_pivot = ends and ends[0].time <= move.pivot < ends[1].time
        self._follow(move)
        self._first_arrival, self._before_boot = -math.inf, None
        last_seen, self.track.last_seen = self.track.last_seen, move.of(self.track.last_seen)
        if self.track.last_seen != last_seen:
            self.clock.shift(move.seconds)
        if ends and spans_pivot:
            self._mend(*ends)

    def _marks(self) -> list[RegisterReading]:
        marks = [*self.counter.marks(), *(self._break[:2] if self._break else ())]
        return list({id(mark): mark for mark in marks}.values())

    def _follow(self, move: TimeShift) -> None:
        self.track.follow(move)
        for mark in self._marks():
            mark.time = move.of(mark.time)
        self.counter.left_at = move.of(self.counter.left_at)

    def _mend(self, before: RegisterReading, after: RegisterReading, unplaced_kwh: float) -> None:
        """Book the energy that there had seemed to be no time for."""
        kwh = self.counter.energy(after, before, self._recent_kw())
        if kwh is None or not has_room(after, before):
            return
        missing_kwh = before.booked_kwh + kwh - after.booked_kwh
        self.track.curve.reconcile(before.time, after.time, after.booked_kwh + missing_kwh)
        for mark in self._marks():
            if mark.time >= after.time:
                mark.booked_kwh += missing_kwh
        self.unplaced_kwh -= unplaced_kwh
        if not after.rebooted_since(before):
            self.counter.formers = [mark for mark in self.counter.formers if mark is not before]
        self._break = None
