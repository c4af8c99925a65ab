"""A load that is either on or off."""

import math

from peakwarden.config.schema.devices import Alternative, Device
from peakwarden.config.schema.site import Site
from peakwarden.control.devices import reasons
from peakwarden.control.devices.cost_table import FREE, Handover, cost_table_of
from peakwarden.control.devices.guard import Guard
from peakwarden.model.cycle import DeviceDecision, MeasuredEnergy, Phase, Snapshot
from peakwarden.model.offers import Candidate, Horizon, Hull, Offer

_ALLOWANCE_STEP_MINUTES = 5
_CARRY, _READINESS = 0.8, 0.3  # see Handover
_LATER_USE = 0.4  # of its allowance over hours: a need comes in bursts, and stops cannot
_RUNNING_SHARE = 0.2  # of the rating: a sub-meter above this says that the device runs
_SOON_SECONDS = 1.5  # what is allowed this soon may be planned for now


class SwitchedLoad:
    def __init__(self, site: Site, device_id: str) -> None:
        self.id, self.device = device_id, (device := site.devices[device_id])
        self.guard = guard = Guard(device, site.zone)
        self.points_per_kwh, self.saving_kw, self.note = device.points_per_kwh, device.kw, ""
        self.memory_minutes = device.min_run.window_minutes if device.min_run else 0
        self._interval_minutes = minutes = site.limit.interval_minutes
        stops, warning = _paced_stops(device), device.warning_minutes
        self._table = cost_table_of(stops, warning, minutes)
        by_allowance = guard.allowance.at_most(86_400) * minutes / 86_400
        # Where the allowance runs out before the time does, the minimum on-time takes nothing away.
        handover = Handover(_CARRY, _READINESS if self._table.max_off[-1] <= by_allowance else 0.0)
        self._carrying = cost_table_of(stops, warning, minutes, handover)
        self._rested = Guard(device, site.zone)
        self.export, self.restore = guard.export, guard.restore

    @property
    def is_active(self) -> bool:
        return self.guard.phase.in_stop

    @property
    def can_shed(self) -> bool:
        return self.saving_kw > 0 and True in self.choices()

    @property
    def off_share(self) -> float:
        return self.guard.phase.is_off

    @property
    def waits(self) -> bool:
        """For a person to restart it."""
        return self.guard.phase is Phase.AWAITING_RESTART

    def advance(self, seconds: float, snapshot: Snapshot, dry_run: bool) -> None:
        self.guard.advance(seconds, snapshot.time, was_held=self.id in snapshot.ended)
        if self.waits and (
            self.id in snapshot.restarted or self._shows_running(snapshot.measured, snapshot.time)
        ):
            self.guard.confirm_restart()

    def choices(self) -> tuple[bool, ...]:
        choices = (False,) if self.waits else self.guard.choices(_SOON_SECONDS)
        return choices[:1] if self.note else choices

    def kwh_within(self, seconds: float, delay: float = 0.0) -> float:
        if self.note:
            return self.saving_kw * min(self.bound_seconds, seconds) / 3600
        return self.saving_kw * self.guard.off_seconds_within(seconds, delay) / 3600

    def rested_kwh(self, seconds: float) -> float:
        return self.saving_kw * self._rested.off_seconds_within(seconds) / 3600

    @property
    def bound_seconds(self) -> float:
        """What its running stop must still last."""
        guard = self.guard
        return guard.earliest_end - guard.seconds if guard.phase is Phase.STOPPED else 0.0

    def offer(self, horizon: Horizon, *, wanted_later: bool) -> Offer:
        """If the device is `wanted_later`, the state in which it ends the interval counts too."""
        guard, (*earlier, minutes) = self.guard, horizon.minutes
        if self.note or self.saving_kw <= 0:
            bound = [{False: min(self.bound_seconds / 60, n)} for n in horizon.minutes]
            hulls = {False: ((bound[-1][False], 0.0),)}
            return Offer(self.saving_kw / 60, hulls, earlier_minutes=bound[:-1])
        table, choices = self._carrying if wanted_later else self._table, self.choices()
        state = table.state(guard.phase, self._whole_minutes(), round(guard.last_stop_seconds / 60))

        def hulls_for(minutes: int) -> dict[bool, Hull]:
            most = self._max_off(minutes)
            return {stop: table.hull(state, minutes, most, stop) for stop in choices}

        later_hull = self._later_hull(horizon.later_minutes)
        shared = guard.allowance.within(60 * (minutes + horizon.later_minutes)) / 60
        offer = Offer(self.saving_kw / 60, hulls_for(minutes), later_hull)
        return offer._replace(
            shared_minutes=shared if shared < offer.max_minutes() + later_hull[-1][0] else None,
            earlier_minutes=[{s: hull[-1][0] for s, hull in hulls_for(n).items()} for n in earlier],
        )

    def candidate(self) -> Candidate:
        since_off = self.guard.allowance.seconds_since_off / 60
        return Candidate(self.saving_kw, self.device.priority, self.choices(), since_off)

    def explain(self, context: reasons.ReasonContext) -> DeviceDecision:
        return reasons.explain(self.guard, context, self.saving_kw, self.note)

    def _whole_minutes(self) -> int:
        """In its phase, for the cost table. It errs towards a device that is bound for longer."""
        guard = self.guard
        minutes = int((guard.seconds + _SOON_SECONDS) // 60)
        return max(minutes, 1) if guard.phase.in_stop else minutes

    def _later_hull(self, minutes: int) -> Hull:
        if minutes == self._interval_minutes:
            return self._table.hull(
                FREE, minutes, int(self.guard.allowance.at_most(60 * minutes) / 60)
            )
        most = _LATER_USE * self._rested.off_seconds_within(60 * minutes) / 60
        cost = most * self.points_per_kwh * self.device.kw / 60
        return ((0, 0.0), (most, cost)) if most > 0 else ((0, 0.0),)

    def _shows_running(self, measured: MeasuredEnergy | None, time: float) -> bool:
        if not measured or self.id not in measured.device_kwh or measured.end <= measured.start:
            return False
        # A late reading may still show the power from before the stop.
        stopped_at = time - self.guard.seconds - self.guard.last_stop_seconds
        kw = measured.device_kwh[self.id] * 3600 / (measured.end - measured.start)
        return measured.start >= stopped_at and kw > _RUNNING_SHARE * self.device.kw

    def _max_off(self, minutes: int) -> int:
        guard, shortest = self.guard, self.device.stops[0].off

        def within(minutes: int) -> int:
            return int((guard.allowance.within(60 * minutes) + _SOON_SECONDS) // 60)

        most = minutes
        if self.device.max_starts_per_hour:
            most = math.ceil(guard.off_seconds_within(60 * minutes) / 60 - 0.1)
        if not guard.allowance.is_limited:
            return most
        most = min(most, within(minutes))
        if within(most) == most and most >= shortest:
            return most
        if guard.phase is not Phase.STOPPED and within(minutes + shortest - 1) < shortest:
            return 0
        # Allowance that comes back late cannot all be used: the device must run between stops.
        for early in range(_ALLOWANCE_STEP_MINUTES, minutes, _ALLOWANCE_STEP_MINUTES):
            later = self._table.max_off[minutes - early]
            if later < most:
                most = min(most, within(early) + later)
        return most


def _paced_stops(device: Device) -> tuple[Alternative, ...]:
    """Where starts are rationed, one that comes sooner than an even pace costs extra."""
    if not device.max_starts_per_hour:
        return device.stops
    cycle = math.ceil(60 / int(device.max_starts_per_hour)) - device.warning_minutes
    extra = max(stop.cost for stop in device.stops)
    stops = []
    for stop in device.stops:
        if stop.off + stop.on < cycle:
            stops.append(stop.model_copy(update={"cost": stop.cost + extra}))
        stops.append(stop.model_copy(update={"on": max(stop.on, cycle - stop.off)}))
    return tuple(stops)
