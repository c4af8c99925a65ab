"""The site's energy: its meters summed, and cut into intervals, minutes and spans."""

import math
from collections.abc import Mapping
from typing import Any

from peakwarden.control.cycle import Account, Alarm, Span
from peakwarden.control.ledger.alarms import meter_alarms
from peakwarden.control.ledger.records import FinishedInterval, MeterStatus, Minute, Reading
from peakwarden.control.ledger.saved import export_track, number, restore_track
from peakwarden.control.ledger.track import Energy, Track
from peakwarden.site.meters import Meter
from peakwarden.site.model import Site
from peakwarden.tariff.intervals import Intervals

EXACT_METER = "main"
"""Stands in where a site names no meter, as in a simulation. It is believed without checks."""

_EXACT = Meter(format="generic", topic="exact", unit="kWh", max_kw=1e12)
_VERSION = 1
_HOUR, _DAY = 3600, 86_400
_KEPT_SECONDS = 2 * _HOUR
_MOST_KEPT_SECONDS = 7 * _DAY
_LONGEST_GAP_SECONDS = 40 * _DAY
_MOST_MINUTES_AT_ONCE = 2880
_SUB_METER_WAIT_SECONDS = 75.0
_SMALL_STEP_SECONDS = 30.0
_WAIT_FOR_CLOCK_SECONDS = 6 * _HOUR
_NOTHING_KWH = 1e-5


class Ledger:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._intervals = Intervals.of(site)
        self._set_tracks(self._new_tracks())
        self._now = -math.inf
        self._started = math.inf
        self._lag = 0.0
        """How far the wall clock is behind the saved state. The ledger's time never goes back."""
        self._unsure: tuple[float, float] | None = None
        """From when the clock may have been wrong, and until when to think so."""
        self._first = -math.inf
        """Nothing before this can be told again."""
        self._next_interval: float | None = None
        self._next_minute: float | None = None
        self._span_start = -math.inf
        self._tidy_at = -math.inf

    def _new_tracks(self) -> dict[str, Track]:
        site = self._site
        meters = dict(site.meters)
        if all(meter.device for meter in meters.values()):
            meters[EXACT_METER] = _EXACT
        return {
            name: Track(
                m, site.devices[m.device].kw if m.device else site.limit.kw, self._intervals
            )
            for name, m in meters.items()
        }

    def _set_tracks(self, tracks: dict[str, Track]) -> None:
        self._tracks = tracks
        self._summed = [track for track in tracks.values() if not track.meter.device]
        self._quiet = [track for track in tracks.values() if track.meter.quiet_at_zero]
        self._by_device: dict[str, list[Track]] = {}
        for track in tracks.values():
            if track.meter.device:
                self._by_device.setdefault(track.meter.device, []).append(track)
        self._resolution_kwh = sum(track.meter.kwh_per_count for track in self._summed)
        self._subtracts = any(track.meter.subtract for track in self._summed)

    @property
    def total_kwh(self) -> float:
        """The site's net energy from the first reading to the newest."""
        return sum(track.sign * track.curve.kwh for track in self._summed if track.curve.knots)

    def add(self, meter_id: str, reading: Reading) -> None:
        track, time = self._tracks[meter_id], self._enter(reading.time)
        if track.meter is _EXACT and reading.total_kwh is not None:
            track.add_exact(time, reading.total_kwh)
        else:
            track.add(reading, time)

    def account(self, now: float) -> Account:
        start, end = self._intervals.bounds(now)
        now = self._enter(now, settle=True)
        since = start + self._lag
        used = self._import(since, now, now)
        measured_until = min(max(self._covered_until(), since), now)
        pending_kwh = 0.0
        if measured_until < now:
            pending_kwh = used.kwh - self._import(since, measured_until, now).kwh
        power_kw: float | None = 0.0
        lost = False
        for track in self._summed:
            overdue = track.is_overdue(now)
            lost = lost or (overdue and self._is_lost(track, now))
            kw = None if overdue else track.power_kw()
            power_kw = None if kw is None or power_kw is None else power_kw + track.sign * kw
        return Account(
            start,
            end,
            used.kwh,
            used.estimated_kwh,
            now - measured_until,
            pending_kwh,
            power_kw,
            lost,
            self._resolution_kwh,
        )

    def take_span(self) -> Span | None:
        """What has been measured since the last call."""
        end, start = self._covered_until(), self._span_start
        for track in self._summed:
            start = max(start, track.measured_since)
        if end > start and self._by_device:
            end = self._wait_for_sub_meters(end)
        if end <= start:
            return None
        kwh = 0.0
        for track in self._summed:
            start = max(start, track.curve.start)
        for track in self._summed:
            kwh += track.sign * (track.curve.at(end)[1] - track.curve.at(start)[1])
        device_kwh = {
            device: sum(track.curve.at(end)[1] - track.curve.at(start)[1] for track in tracks)
            for device, tracks in self._by_device.items()
            if all(_covers(track, start, end) for track in tracks)
        }
        self._span_start = end
        return Span(start - self._lag, end - self._lag, kwh, device_kwh) if end > start else None

    def _wait_for_sub_meters(self, end: float) -> float:
        """The newest reading of the site that the sub-meters have passed, bar the slow ones."""
        ends = [t.curve.end for ts in self._by_device.values() for t in ts if t.curve.knots]
        common = min((e for e in ends if end - _SUB_METER_WAIT_SECONDS <= e < end), default=end)
        if common == end:
            return end
        return min(track.curve.knot_before(common)[0] for track in self._summed)

    def take_finished(self, now: float) -> list[FinishedInterval]:
        """The intervals that have ended or been revised since the last call."""
        now = self._enter(now, settle=True)
        until = self._told_until(now)
        finished = []
        while self._next_interval is not None and self._next_interval < until:
            start, end = self._intervals.bounds(self._next_interval)
            if end > until:
                break
            kwh, estimated_kwh, _ = self._import(start, end, now)
            suspect = any(
                first < end and last > start
                for track in self._summed
                for first, last in track.suspect
            )
            finished.append(FinishedInterval(start, end, kwh, estimated_kwh, suspect))
            self._next_interval = end
        return finished

    def take_minutes(self, now: float) -> list[Minute]:
        """The minutes that have ended or been revised since the last call."""
        now = self._enter(now, settle=True)
        until = self._told_until(now)
        if self._next_minute is None or until < self._next_minute + 60:
            return []
        starts = range(int(self._next_minute), int(until) - 59, 60)[:_MOST_MINUTES_AT_ONCE]
        self._next_minute = starts[-1] + 60
        energies = (self._net(start, start + 60, now) for start in starts)
        return [
            Minute(start, energy.kwh * 60, energy.blind_seconds > 1)
            for start, energy in zip(starts, energies, strict=True)
        ]

    def meters(self, now: float) -> dict[str, MeterStatus]:
        now = self._enter(now, settle=True)
        return {
            name: MeterStatus(
                None if track.is_overdue(now) else track.power_kw(),
                max(now - track.heard, 0.0) if track.curve.knots else None,
                self._is_lost(track, now),
            )
            for name, track in self._tracks.items()
        }

    def alarms(self, now: float) -> tuple[Alarm, ...]:
        now = self._enter(now, settle=True)
        return tuple(
            alarm
            for name, track in self._tracks.items()
            for alarm in meter_alarms(name, track, lost=self._is_lost(track, now))
        )

    def _is_lost(self, track: Track, now: float) -> bool:
        """After a start, a meter that was well gets its usual time to speak."""
        if not track.is_overdue(now):
            return False
        waited = now - self._started > track.patience_seconds
        return waited or track.online is False or track.was_lost

    def _covered_until(self) -> float:
        until = math.inf
        for track in self._summed:
            knots = track.curve.knots
            until = min(until, knots[-1][0] if knots else -math.inf)
        return until

    def _told_until(self, now: float) -> float:
        """How far intervals and minutes can be told. Takes them back to what was revised."""
        until = -math.inf if self._lag else now
        for track in self._summed:
            curve = track.curve
            if curve.knots and self._next_interval is None:
                self._first = self._next_interval = self._intervals.bounds(curve.start)[0]
                self._next_minute = curve.start // 60 * 60
            if curve.revised_from < math.inf:
                self._rewind(curve.revised_from)
                curve.revised_from = math.inf
            if not (curve.knots and curve.end >= now) and not self._is_lost(track, now):
                until = min(until, curve.end if curve.knots else -math.inf)
        if self._next_interval is not None and self._next_interval < now - _LONGEST_GAP_SECONDS:
            self._first = self._next_interval = self._intervals.bounds(now - _LONGEST_GAP_SECONDS)[
                1
            ]
        if self._next_minute is not None and self._next_minute < self._first:
            self._next_minute = self._first
        return until

    def _rewind(self, time: float) -> None:
        if self._next_interval is not None and self._next_minute is not None:
            time = max(time, self._first)
            if time < self._next_interval:
                self._next_interval = self._intervals.bounds(time)[0]
            self._next_minute = min(self._next_minute, time // 60 * 60)

    def _net(self, start: float, end: float, now: float) -> Energy:
        if len(self._summed) == 1:
            return self._summed[0].energy(start, end, now)
        parts = [track.energy(start, end, now) for track in self._summed]
        return Energy(*map(sum, zip(*parts, strict=True)))

    def _import(self, start: float, end: float, now: float) -> Energy:
        """A minute of export earns no room, since the bill follows the import register."""
        kwh, guess, blind = self._net(start, end, now)
        if self._subtracts or kwh < 0 or any(t.exported_at > start for t in self._summed):
            edges = [start + 60 * n for n in range(math.ceil((end - start) / 60))]
            kwh = sum(max(self._net(t, min(t + 60, end), now).kwh, 0.0) for t in edges)
        return Energy(kwh, min(guess, kwh) if guess > _NOTHING_KWH else 0.0, blind)

    def _enter(self, time: float, *, settle: bool = False) -> float:
        """Turns wall time into the ledger's time, and does what has fallen due."""
        if self._started == math.inf:
            behind = self._now - time
            self._lag = behind if behind > _SMALL_STEP_SECONDS else 0.0
            self._started = time + self._lag
            ends = [track.curve.end for track in self._tracks.values() if track.curve.knots]
            pivot = max(ends, default=self._started - _HOUR)
            self._unsure = (pivot, self._started + _KEPT_SECONDS)
        elif self._lag and self._now - self._started > _WAIT_FOR_CLOCK_SECONDS:
            self.shift_clock(0.0)  # it was the saved state that was ahead
        time += self._lag
        if time > self._now:
            self._now = time
        if settle:
            for track in self._quiet:
                track.book_silence(time)
        if time >= self._tidy_at:
            self._tidy(time)
        return time

    def _needed_from(self) -> float:
        """The start of the oldest interval that a reading to come may change."""
        times = [self._now]
        if self._next_interval is not None:
            times.append(self._next_interval)
        for track in self._summed:
            times += [mark.time for mark in track.counter.marks()]
            times += [track.curve.revised_from, track.curve.end if track.curve.knots else self._now]
        return self._intervals.bounds(max(min(times), self._now - _MOST_KEPT_SECONDS))[0]

    def _tidy(self, now: float) -> None:
        exact = self._summed[0].meter is _EXACT and len(self._tracks) == 1
        self._tidy_at = now + (_HOUR if exact else 600)
        if self._unsure and now > self._unsure[1] and not self._lag:
            self._unsure = None
        keep = min(self._needed_from(), self._intervals.bounds(now - _KEPT_SECONDS)[0])
        if self._unsure:
            keep = min(keep, self._intervals.bounds(self._unsure[0])[0] - _HOUR)
        for track in self._tracks.values():
            curve = track.curve
            if not curve.knots:
                continue
            track.opening_kw()
            if curve.forget(keep) and not track.meter.device:
                self._first = max(self._first, self._boundary_from(curve.start))
            track.suspect = [span for span in track.suspect if span[1] > self._first]
            if len(curve.knots) > 300:
                curve.thin(now - 300, 60)
                curve.thin(now - _WAIT_FOR_CLOCK_SECONDS - _HOUR, 900)

    def _boundary_from(self, time: float) -> int:
        start, end = self._intervals.bounds(time)
        return start if start == time else end

    def shift_clock(self, seconds: float) -> tuple[float, float]:
        """The wall clock has stepped. Returns the times whose intervals and minutes are void."""
        if self._started == math.inf:
            return 0.0, 0.0
        before, seconds = self._now, seconds - self._lag
        self._lag = 0.0
        self._now += seconds
        self._started += seconds
        self._span_start += seconds
        self._tidy_at = self._now + 600
        tracks = [track for track in self._tracks.values() if track.curve.knots]
        if abs(seconds) <= _SMALL_STEP_SECONDS:
            for track in tracks:
                start = max(track.curve.end - _HOUR, self._first)
                track.curve.squeeze(start, seconds)
                track.shift_marks(-math.inf, seconds)
                track.shift_arrivals(-math.inf, seconds)
            return 0.0, 0.0
        pivot = self._pivot(before, seconds)
        for track in tracks:
            track.shift(pivot, seconds)
            track.rejoin(pivot)
            track.suspect.append((min(pivot, pivot + seconds), self._now))
        self._unsure = (min(pivot, pivot + seconds), self._now + _KEPT_SECONDS)
        return self._tell_again(pivot, seconds, before)

    def _pivot(self, now: float, seconds: float) -> float:
        """What was booked after this time moves with the clock."""
        if self._unsure:
            return self._unsure[0]
        # The running interval is filled with the minutes that really came just before now.
        start = self._intervals.bounds(now + seconds)[0] - seconds
        return max(min(start, self._covered_until()) - 180, self._first)

    def _tell_again(self, pivot: float, seconds: float, before: float) -> tuple[float, float]:
        if self._next_interval is None:
            return 0.0, 0.0
        void_from = max(self._intervals.bounds(pivot)[0], self._first)
        start = min(track.curve.start for track in self._summed if track.curve.knots)
        if abs(seconds) > _LONGEST_GAP_SECONDS:
            start = max(start, pivot + seconds)
        if start > pivot or start < self._first:
            self._first = self._intervals.bounds(start)[0]
        if start > pivot:
            self._next_interval, self._next_minute = self._first, start // 60 * 60
        self._rewind(min(pivot, pivot + seconds))
        return void_from, before

    def export(self) -> dict[str, Any]:
        if self._now == -math.inf:
            return {"version": _VERSION}
        self._told_until(self._now)
        keep = self._needed_from()
        # A late reading may still change the interval before.
        keep = min(keep, self._intervals.bounds(self._now - 300)[0])
        tracks = {
            name: export_track(track, self._now, keep, lost=self._is_lost(track, self._now))
            for name, track in self._tracks.items()
            if track.curve.knots
        }
        starts = [
            self._boundary_from(saved["knots"][0][0])
            for name, saved in tracks.items()
            if not self._tracks[name].meter.device
            and saved["knots"][0][0] > self._tracks[name].curve.start + 1e-3
        ]
        saved = {"version": _VERSION, "time": self._now, "meters": tracks}
        if self._next_interval is not None:
            first = max([self._first, *starts])
            saved["told"] = [first, self._next_interval, self._next_minute]
        return saved

    def restore(self, data: Mapping[str, Any]) -> None:
        """Call it before anything else. Damaged data raises ValueError and changes nothing."""
        tracks = self._new_tracks()
        try:
            if data["version"] != _VERSION:
                raise ValueError(f"version {data['version']!r} is not known")
            if "time" not in data:
                return
            now, told = number(data["time"]), data.get("told")
            first, interval, minute = map(number, told) if told else (-math.inf, None, None)
            for name, saved in data["meters"].items():
                if name in tracks:
                    restore_track(tracks[name], saved)
        except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
            raise ValueError(f"the saved ledger is damaged: {error!r}") from None
        self._set_tracks(tracks)
        self._now = self._span_start = now
        if any(track.curve.knots for track in self._summed):
            self._first, self._next_interval, self._next_minute = first, interval, minute
            self._span_start = min(max(self._covered_until(), now - _HOUR), now)


def _covers(track: Track, start: float, end: float) -> bool:
    curve = track.curve
    return (
        bool(curve.knots) and max(track.measured_since, curve.start) <= start and curve.end >= end
    )
