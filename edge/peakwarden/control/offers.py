"""Looks a device's present state up in its library."""

from peakwarden.control.cycle import Phase
from peakwarden.control.guard import Guard
from peakwarden.control.library import FREE, Handover, library_of
from peakwarden.control.problem import Offer

_ALLOWANCE_STEP_MINUTES = 5
_CARRY, _READINESS = 0.8, 0.3  # see Handover


class Shelf:
    """One device's library, cut to what its guard will allow."""

    def __init__(self, guard: Guard, interval_minutes: int) -> None:
        self._guard = guard
        self._interval_minutes = interval_minutes
        self._library = library_of(guard.device, interval_minutes)
        by_time = self._library.most_off[-1]
        by_allowance = guard.allowance.at_most(1440) * interval_minutes / 1440
        self._lasting_minutes = min(by_time, by_allowance)
        # Where the allowance runs out before the time does, a rest takes nothing away.
        handover = Handover(_CARRY, _READINESS if by_time <= by_allowance else 0.0)
        self._carrying = library_of(guard.device, interval_minutes, handover)
        self._next_hull = self._library.hull(
            FREE, interval_minutes, guard.allowance.at_most(interval_minutes)
        )
        self.points_per_kwh = min(
            stop.cost / (stop.off * guard.device.kw / 60) for stop in guard.device.stops
        )

    def next_kwh(self, saving_kw: float) -> float:
        """What the device can give in interval after interval."""
        return self._lasting_minutes * saving_kw / 60

    def offer(
        self, now: int, minutes: int, choices: tuple[bool, ...], saving_kw: float, wanted_next: bool
    ) -> Offer:
        """If the device is `wanted_next`, the state in which it ends the interval counts too."""
        guard, next_hull = self._guard, self._next_hull
        library = self._carrying if wanted_next else self._library
        state = library.state(guard.phase, guard.minutes, guard.last_stop)
        most_off = self._most_off(now, minutes)
        hulls = {stop: library.hull(state, minutes, most_off, stop) for stop in choices}
        shared = guard.allowance.within(now, minutes + self._interval_minutes)
        can_run_out = shared < max(hull[-1][0] for hull in hulls.values()) + next_hull[-1][0]
        return Offer(saving_kw / 60, hulls, next_hull, shared if can_run_out else None)

    def promised(self, minutes: int, saving_kw: float) -> Offer:
        """For a device that may not be asked for more than its running stop."""
        guard = self._guard
        left = guard.earliest_end - guard.minutes if guard.phase is Phase.STOPPED else 0
        return Offer(saving_kw / 60, {False: ((min(left, minutes), 0.0),)})

    def _most_off(self, now: int, minutes: int) -> int:
        guard, allowance = self._guard, self._guard.allowance
        if not allowance.is_limited:
            return minutes
        most = allowance.within(now, minutes)
        if allowance.within(now, most) == most and most >= guard.device.stops[0].off:
            return most
        shortest = guard.device.stops[0].off
        if guard.phase is not Phase.STOPPED and (
            allowance.within(now, minutes + shortest - 1) < shortest
        ):
            return 0
        # Allowance that comes back late cannot all be used: the device must run between stops.
        for early in range(_ALLOWANCE_STEP_MINUTES, minutes, _ALLOWANCE_STEP_MINUTES):
            later = self._library.most_off[minutes - early]
            if later < most:
                most = min(most, allowance.within(now, early) + later)
        return most
