"""Turns meter readings into energy per interval, across clock steps."""

import math
from dataclasses import replace

from peakwarden.config.schema.site import Site
from peakwarden.metering.alarms import meter_alarms
from peakwarden.metering.group import MeterGroup
from peakwarden.metering.interval_closer import IntervalCloser
from peakwarden.metering.saved import SavedLedger, export_meter, restore_meter
from peakwarden.metering.track import POWER_SECONDS
from peakwarden.model.cycle import Alarm, IntervalUsage, MeasuredEnergy, Sample
from peakwarden.model.ids import match_ids
from peakwarden.model.readings import Minute, Reading, ReadingStatus
from peakwarden.model.records import IntervalRecord
from peakwarden.tariff.intervals import Intervals

_HOUR = 3600
_KEPT_SECONDS = 2 * _HOUR
_MAX_KEPT_SECONDS = 7 * 24 * _HOUR
_LATE_SECONDS = 300
_PRUNE_SECONDS = 600
_SMALL_STEP_SECONDS = 30.0
_WAIT_FOR_CLOCK_SECONDS = 6 * _HOUR


class Ledger:
    def __init__(self, site: Site, *, quick: bool = False, size_kw: float | None = None) -> None:
        """`quick` is for commissioning: it judges a meter on a minute's readings."""
        self._hours = Intervals(60, site.zone)
        self._intervals = Intervals.of(site)
        self._group = MeterGroup(site, self._intervals, 0.08 if quick else 1.0, size_kw)
        self._closer = IntervalCloser(self._group, self._intervals)
        self._now = -math.inf
        self._started: float | None = None
        self._lag = 0.0
        """How far the wall clock is behind the saved state. The ledger's time never goes back."""
        self._unsure: tuple[float, float] | None = None
        """From when the clock may have been wrong, and until when to think so."""
        self._earliest_arrival = -math.inf
        """Keeps new readings apart from saved ones, so that a step of the clock can part them."""
        self._measured_until = -math.inf
        self._prune_at = -math.inf

    def add(self, meter_id: str, reading: Reading) -> ReadingStatus:
        time = max(self._enter(reading.time), self._earliest_arrival)
        return self._group.add(meter_id, reading, time)

    def usage(self, now: float) -> IntervalUsage:
        """Of the interval that ends first."""
        return self._usage(*self._intervals.bounds(now), now)

    def usages(self, now: float) -> list[IntervalUsage]:
        return [self._usage(start, end, now) for start, end in self._intervals.open_at(now)]

    def sampling_kwh(self, record: IntervalRecord) -> float:
        """What power samples may have missed of it."""
        return self._group.sampling_kwh(record.start, record.end)

    def site_kw(self, now: float) -> float | None:
        return self._group.power_kw(self._settle(now))

    def device_power(self, device_id: str, now: float) -> Sample | None:
        return self._group.device_power(device_id, self._settle(now))

    def _usage(self, start: int, end: int, now: float) -> IntervalUsage:
        group, now = self._group, self._settle(now)
        since = start + self._lag
        used = group.imported(since, now, now)
        read_until = min(max(covered_until := group.covered_until(), since), now)
        read_kwh = group.imported(since, read_until, now).kwh if read_until < now else used.kwh
        return IntervalUsage(
            interval_start=start,
            interval_end=end,
            used_kwh=used.kwh,
            estimated_kwh=used.estimated_kwh,
            pending_seconds=now - read_until,
            pending_kwh=used.kwh - read_kwh,
            power_kw=group.power_kw(now),
            meter_lost=any(track.is_lost(now) for track in group.summed),
            resolution_kwh=group.resolution_kwh,
            sampling_kwh=group.sampling_kwh(since, now),
            reading_age_seconds=max(now - covered_until, 0.0),
            reading_seconds=max(track.reading_seconds for track in group.summed),
            power_seconds=0.0 if all(track.sample for track in group.summed) else POWER_SECONDS,
        )

    def take_measured(self) -> MeasuredEnergy | None:
        """What has been measured since the last call."""
        span = self._group.measured_after(self._measured_until)
        if span:
            self._measured_until = span.end
            if self._lag:
                return replace(span, start=span.start - self._lag, end=span.end - self._lag)
        return span

    def take_doubt(self) -> float | None:
        """From when the energy that was handed out as measured has since proved wrong."""
        since, self._group.doubted_from = self._group.doubted_from, math.inf
        return since - self._lag if since < math.inf else None

    def forget_statuses(self, now: float) -> None:
        """Without a broker, a meter that was online may have gone unnoticed."""
        for track in self._group.tracks.values():
            if track.online:
                track.add_status(None, self._enter(now))

    def take_finished(self, now: float) -> list[IntervalRecord]:
        """The intervals that have ended or been revised since the last call."""
        now = self._settle(now)
        return [] if self._lag else self._closer.take_intervals(now)

    def take_minutes(self, now: float) -> list[Minute]:
        """The minutes that have ended or been revised since the last call."""
        now = self._settle(now)
        return [] if self._lag else self._closer.take_minutes(now)

    def power_kw(self, meter_id: str, now: float) -> float | None:
        now, track = self._settle(now), self._group.tracks[meter_id]
        return None if track.is_overdue(now) else track.power_kw()

    def alarms(self, now: float) -> tuple[Alarm, ...]:
        now = self._settle(now)
        registers = self._group.registers.items()
        return tuple(alarm for name, one in registers for alarm in meter_alarms(name, one, now))

    def _enter(self, time: float) -> float:
        """Converts wall time to the ledger's time, and prunes when that is due."""
        if self._started is None:
            self._start(time)
        elif self._lag and self._now - self._started > _WAIT_FOR_CLOCK_SECONDS:
            self.shift_clock(0.0)  # it was the saved state that was ahead
        time += self._lag
        if time > self._now:
            self._now = time
        if time >= self._prune_at:
            self._prune(time)
        return time

    def _settle(self, time: float) -> float:
        time = self._enter(time)
        if time < self._now - _LATE_SECONDS:
            # The clock was set back, without a call of `shift_clock`.
            time -= self._lag
            self.shift_clock(time + self._lag - self._now)
        for track in self._group.quiet:
            track.book_silence(time)
        return time

    def _start(self, time: float) -> None:
        behind = self._now - time
        self._lag = behind if behind > _SMALL_STEP_SECONDS else 0.0
        self._started = time = time + self._lag
        self._earliest_arrival = self._now + 1e-3
        tracks = self._group.tracks.values()
        for track in tracks:
            if behind < -track.stale_after_seconds and track.online:
                track.online = None
            track.expected_by = min(track.expected_by, time + track.stale_after_seconds)
        ends = [track.curve.end for track in tracks if track.curve.knots]
        self._unsure = (max(ends, default=time - _HOUR), time + _KEPT_SECONDS)

    def _needed_from(self, seconds: float) -> float:
        """The start of the oldest hour that may change, or lies in the last `seconds`."""
        oldest = min(self._now - seconds, self._closer.next_interval, self._group.open_since())
        # Whole hours, so that a change of the intervals' length finds the running one complete.
        return self._hours.bounds(max(oldest, self._now - _MAX_KEPT_SECONDS))[0]

    def _prune(self, now: float) -> None:
        self._prune_at = now + _PRUNE_SECONDS
        if self._unsure and now > self._unsure[1] and not self._lag:
            self._unsure = None
        self._closer.note_revisions()
        keep = self._needed_from(_KEPT_SECONDS)
        if self._unsure:
            keep = min(keep, self._intervals.bounds(self._unsure[0])[0] - _HOUR)
        for track in self._group.tracks.values():
            curve = track.curve
            if not curve.knots:
                continue
            track.opening_kw()
            if track.meter.device:
                curve.forget(now - _KEPT_SECONDS)
            elif curve.forget(keep):
                self._closer.forget(curve.start)
            track.suspect = [span for span in track.suspect if span[1] > keep]
            if len(curve.knots) > 300:
                curve.thin(now - _LATE_SECONDS, 60)
                curve.thin(now - _WAIT_FOR_CLOCK_SECONDS - _HOUR, 900)

    def shift_clock(self, seconds: float) -> tuple[float, float]:
        """The wall clock has stepped. Returns the times whose intervals and minutes are void."""
        if self._started is None:
            return 0.0, 0.0
        self._closer.note_revisions()
        before, seconds, self._lag = self._now, seconds - self._lag, 0.0
        pivot = self._pivot(seconds)
        self._now += seconds
        self._started += seconds
        self._measured_until += seconds
        self._earliest_arrival = -math.inf
        self._prune_at = self._now + _PRUNE_SECONDS
        for track in self._group.tracks.values():
            track.expected_by += seconds
        registers = [one for one in self._group.registers.values() if one.track.curve.knots]
        if abs(seconds) <= _SMALL_STEP_SECONDS:
            for register in registers:
                curve = register.track.curve
                start = curve.end - max(20 * abs(seconds), _LATE_SECONDS)
                register.follow_clock(curve.squeeze(max(start, self._closer.first), seconds))
            return 0.0, 0.0
        joint = self._now
        for register in registers:
            track = register.track
            move = track.curve.shift(pivot, seconds, self._now, track.guessed_until)
            register.follow_clock(move)
            track.suspect.append((min(pivot, move.joint), self._now))
            joint = min(joint, move.joint)
        self._unsure = (min(pivot, joint - 1e-4), self._now + _KEPT_SECONDS)
        self._measured_until = self._group.covered_until()
        if not self._closer.has_begun:
            return 0.0, 0.0
        return self._closer.follow_clock(pivot, joint), before

    def forget_gaps(self) -> None:
        """A wrong date leaves a long gap, whose estimate must not move onto measured time."""
        for track in self._group.summed:
            if track.curve.knots and track.curve.forget(track.measured_since):
                self._closer.forget(track.curve.start)

    def _pivot(self, seconds: float) -> float:
        """What was booked after this time moves with the clock."""
        if self._unsure:
            return self._unsure[0]
        # The running interval is filled with the minutes that really came just before now.
        start = self._intervals.bounds(self._now + seconds)[0] - seconds
        return max(start - _LATE_SECONDS, self._closer.first)

    def export(self) -> SavedLedger:
        if self._now == -math.inf:
            return SavedLedger(version=1)
        closer = self._closer
        closer.note_revisions()
        keep, first, meters = self._needed_from(_LATE_SECONDS), closer.first, {}
        for name, register in self._group.registers.items():
            if register.track.curve.knots:
                meters[name] = export_meter(register, self._now, keep)
                start = meters[name]["knots"][0][0]
                if start > register.track.curve.start and not register.track.meter.device:
                    first = max(first, closer.boundary_from(start))
        saved = SavedLedger(version=1, time=self._now, meters=meters)
        if closer.has_begun:
            saved["told"] = (first, closer.next_interval, closer.next_minute)
        return saved

    def restore(self, saved: SavedLedger, *, clock_stood_still: bool = False) -> None:
        """Call it before anything else."""
        group, closer = self._group, self._closer
        meters = saved.get("meters", {})
        sources = {name: track.meter.signature for name, track in group.tracks.items()}
        former_sources = {name: meter["signature"] for name, meter in meters.items()}
        for name, former in match_ids(sources, former_sources).items():
            restore_meter(group.registers[name], meters[former])
            group.registers[name].counter.clock_stood_still = clock_stood_still
        if "told" in saved and any(track.curve.knots for track in group.summed):
            first, told, closer.next_minute = saved["told"]
            # After a change of their length, it lies inside an interval.
            is_start = closer.boundary_from(told) == told
            closer.next_interval = told if is_start else self._intervals.bounds(told)[0]
            closer.forget(first)
        self._now, self._measured_until = saved.get("time", -math.inf), group.covered_until()
