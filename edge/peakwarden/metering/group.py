"""All the meters of a site, and their sum."""

import math
from dataclasses import replace

from peakwarden.config.schema.meters import Meter
from peakwarden.config.schema.site import Site
from peakwarden.metering.register import Register
from peakwarden.metering.track import POWER_SECONDS, Energy, Track
from peakwarden.metering.witnesses import Context
from peakwarden.model.cycle import MeasuredEnergy, Sample
from peakwarden.model.readings import Reading, ReadingStatus
from peakwarden.tariff.intervals import Intervals

_EXACT_ID = "main"
_EXACT = Meter(format="generic", topic="exact", unit="kWh", max_kw=1e12)
"""Stands in where a site names no meter, as in a simulation. It is believed without checks."""
_SUB_METER_WAIT_SECONDS = 75.0
_NOTHING_KWH = 1e-5
_ANY_SITE_KW = 2000.0


class MeterGroup:
    def __init__(
        self, site: Site, intervals: Intervals, patience: float = 1.0, size_kw: float | None = None
    ) -> None:
        unknown = site.limit.is_auto and not site.limit.max_kw
        size_kw = size_kw or (_ANY_SITE_KW if unknown else site.limit.kw)
        meters = dict(site.meters)
        if all(meter.device for meter in meters.values()):
            # A sub-meter may have the name already; then nothing can feed the stand-in.
            meters[_EXACT_ID + " (missing)" * (_EXACT_ID in meters)] = _EXACT
        self.registers: dict[str, Register] = {}
        self._contexts: dict[str, Context] = {}
        self.doubted_from = math.inf
        """The earliest time whose energy has proved wrong; the reader resets it."""
        self.summed: list[Track] = []
        self._by_device: dict[str, list[Track]] = {}
        for name, meter in meters.items():
            usual_kw = site.devices[meter.device].kw if meter.device else size_kw
            track = Track(meter, usual_kw, intervals)
            self.registers[name] = Register(track)
            self._contexts[name] = Context(meter, track.usual_kw, site.zone, patience)
            tracks = self._by_device.setdefault(meter.device, []) if meter.device else self.summed
            tracks.append(track)
        self.tracks = {name: register.track for name, register in self.registers.items()}
        self.quiet = [t for t in self.tracks.values() if t.meter.quiet_at_zero or t.meter.on_change]
        self.resolution_kwh = sum(track.meter.kwh_per_count for track in self.summed)
        self._subtracts = any(track.meter.subtract for track in self.summed)

    def add(self, name: str, reading: Reading, time: float) -> ReadingStatus:
        register = self.registers[name]
        track = register.track
        if track.meter is _EXACT and reading.total_kwh is not None:
            register.add_exact(time, reading.total_kwh)
            return ReadingStatus.COUNTED
        if reading.online is not None:
            track.add_status(reading.online, time)
            return ReadingStatus.COUNTED
        screened = self._screen(
            name, reading if time == reading.time else replace(reading, time=time)
        )
        statuses = [self._book(register, one) for one in screened]
        if screened[-1].total_kwh is None and screened[-1].power_kw is None:
            too_high = abs(reading.power_kw or 0.0) > track.max_kw
            return ReadingStatus.TOO_HIGH if too_high else ReadingStatus.WITHHELD
        return statuses[-1]

    def _screen(self, name: str, reading: Reading) -> list[Reading]:
        """Also takes back what was booked while the evidence for a new fault was building up."""
        register = self.registers[name]
        track, check = register.track, register.plausibility
        rules, was_frozen = check.rules, track.frozen
        known = [rule.fault for _, rule in rules]
        screened = check.screen(reading, self._contexts[name])
        track.frozen, passed = check.standstill.frozen, screened[-1]
        for (_, rule), was_known in zip(rules, known, strict=True):
            if not rule.fault or not track.curve.knots:
                continue
            since = max(reading.time - rule.seconds, track.curve.start)
            track.distrust(min(track.curve.end, reading.time) if was_known else since, reading.time)
            # A register that goes on counting has kept the energy right.
            if not was_known and (passed.total_kwh is None and rule is not check.agreement):
                track.take_back(since)
                if not track.meter.device:
                    self.doubted_from = min(self.doubted_from, since)
        if check.agreement.fault and reading.power_kw is not None and passed.power_kw is None:
            track.sample = None
        if reading.total_kwh is not None and passed.total_kwh is None and not track.frozen:
            register.start_afresh()
        elif was_frozen and passed.total_kwh is not None:
            register.resume(passed.total_kwh, reading.time)
        return screened

    def _book(self, register: Register, reading: Reading) -> ReadingStatus:
        track, anchor, time = register.track, register.counter.anchor, reading.time
        status = ReadingStatus.COUNTED
        if (kw := reading.power_kw) is not None:
            if abs(kw) > track.max_kw:
                track.refused += 1
                status = ReadingStatus.TOO_HIGH
            else:
                # It has to add up to the register, which may know of import alone.
                track.add_power(max(kw, 0.0) if anchor and anchor.export_kwh is None else kw, time)
                track.refused *= register.counter.doubted is not None
        if reading.total_kwh is not None:
            booked = register.add(reading, reading.total_kwh, time)
            track.sampling.clear()
            if kw is None or booked not in (ReadingStatus.COUNTED, ReadingStatus.STALE):
                status = booked
        return status

    def covered_until(self) -> float:
        """How far every meter of the sum has been read."""
        until = math.inf
        for track in self.summed:
            knots = track.curve.knots
            until = min(until, knots[-1][0] if knots else -math.inf)
        return until

    def open_since(self) -> float:
        """The oldest time whose energy may still change."""
        return min(
            (
                min(register.open_since(), curve.revised_from, curve.end)
                for register in self.registers.values()
                if (curve := register.track.curve).knots and not register.track.meter.device
            ),
            default=math.inf,
        )

    def power_kw(self, now: float) -> float | None:
        total_kw = 0.0
        for track in self.summed:
            kw = None if track.is_overdue(now) else track.power_kw()
            if kw is None:
                return None
            total_kw += track.sign * kw
        return total_kw

    def device_power(self, device_id: str, now: float) -> Sample | None:
        kw = age_seconds = 0.0
        for track in (tracks := self._by_device.get(device_id, ())):
            if track.is_overdue(now) or (own_kw := track.power_kw()) is None:
                return None
            mean_seconds = 0.0 if track.sample else POWER_SECONDS
            kw, age_seconds = kw + own_kw, max(age_seconds, now - track.curve.end + mean_seconds)
        return Sample(kw, age_seconds) if tracks else None

    def net(self, start: float, end: float, now: float) -> Energy:
        if len(self.summed) == 1:
            return self.summed[0].energy(start, end, now)
        parts = [track.energy(start, end, now) for track in self.summed]
        return Energy(*map(sum, zip(*parts, strict=True)))

    def imported(self, start: float, end: float, now: float) -> Energy:
        """A minute of export is not subtracted, since the bill follows the import register."""
        kwh, guess, blind = self.net(start, end, now)
        if self._subtracts or kwh < 0 or any(track.exported_at > start for track in self.summed):
            edges = [start + 60 * minute for minute in range(math.ceil((end - start) / 60))]
            kwh = sum(max(self.net(t, min(t + 60, end), now).kwh, 0.0) for t in edges)
        return Energy(kwh, min(guess, kwh) if guess > _NOTHING_KWH else 0.0, blind)

    def sampling_kwh(self, start: float, end: float) -> float:
        return math.hypot(*(track.sampling.kwh(start, end) for track in self.summed))

    def is_suspect(self, start: float, end: float) -> bool:
        """A missing meter may be guessed at nothing, which leaves no estimate to show it."""
        for track in self.summed:
            if not track.curve.knots or (track.curve.end < end and not track.guess_kw()):
                return True
            if any(first < end and last > start for first, last in track.suspect):
                return True
        return False

    def measured_after(self, start: float) -> MeasuredEnergy | None:
        end = self.covered_until()
        if end <= start:
            return None
        for track in self.summed:
            start = max(start, track.measured_since, track.curve.start)
        if self._by_device:
            end = self._wait_for_sub_meters(end)
        if end <= start:
            return None
        kwh = sum(track.sign * _between(track, start, end) for track in self.summed)
        device_kwh = {
            device: sum(_between(track, start, end) for track in tracks)
            for device, tracks in self._by_device.items()
            if all(_covers(track, start, end) for track in tracks)
        }
        return MeasuredEnergy(start, end, kwh, device_kwh)

    def _wait_for_sub_meters(self, end: float) -> float:
        """The newest reading of the site that the sub-meters have passed, except the slow ones."""
        ends = [t.curve.end for tracks in self._by_device.values() for t in tracks if t.curve.knots]
        common = min((e for e in ends if end - _SUB_METER_WAIT_SECONDS <= e < end), default=end)
        if common == end:
            return end
        return min(track.curve.knot_before(common)[0] for track in self.summed)


def _between(track: Track, start: float, end: float) -> float:
    return track.curve.at(end)[1] - track.curve.at(start)[1]


def _covers(track: Track, start: float, end: float) -> bool:
    curve = track.curve
    if not curve.knots:
        return False
    return max(track.measured_since, curve.start) <= start and end <= curve.end
