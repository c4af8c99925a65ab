"""Brings stops forward, or ends them, when a reading no longer fits the minute's plan."""

from collections.abc import Sequence
from typing import NamedTuple

from peakwarden.control.devices.device_set import DeviceSet
from peakwarden.control.devices.resource import Resource
from peakwarden.control.devices.switched import SwitchedLoad

_HOPE = 0.1  # what devices give is not known exactly, so a need a little beyond it is still tried


class Need(NamedTuple):
    """What must be shed in the rest of one window."""

    seconds: float
    likely_kwh: float
    worst_kwh: float


def cover(
    devices: DeviceSet,
    stops: frozenset[str],
    need_kwh: float,
    seconds: float,
    wait: float,
    *,
    last_resort_share: float | None = None,
) -> frozenset[str]:
    """Adds the stops that cannot wait for `wait` seconds if `need_kwh` is to be shed.

    They are those of the cheapest devices that suffice. As a last resort they are of any, and
    only `last_resort_share` is counted on of a stop that has not begun.
    """
    last_resort, counted_on = last_resort_share is not None, last_resort_share or 1.0
    if need_kwh <= 0:
        return stops
    given = [(one, one.kwh_within(seconds)) for one in devices.all]
    given.sort(key=lambda pair: _points_per_kwh(*pair, begun=pair[0].id in stops))
    chosen: list[tuple[Resource, float]] = []
    for one, kwh in devices.within_groups(given, seconds):
        if last_resort or one.id in stops or sum(kwh for _, kwh in chosen) < need_kwh:
            chosen.append((one, kwh))
    missing_kwh = need_kwh - sum(kwh for _, kwh in chosen)
    if last_resort and missing_kwh > _HOPE * need_kwh:
        return stops  # either it is lost, or the load will not stay; the MILP weighs both
    losses = []
    for one, kwh in chosen:
        if isinstance(one, SwitchedLoad) and one.id not in stops:
            later_kwh = min(kwh, one.kwh_within(seconds, wait))
            missing_kwh += kwh - later_kwh * counted_on
            losses.append((one, kwh - later_kwh))
    for one, kwh in losses:
        if missing_kwh > 0 and kwh > 1e-9 and True in one.choices():
            stops, missing_kwh = stops | {one.id}, missing_kwh - kwh
    return stops


def keeping_enough(
    devices: DeviceSet, stops: frozenset[str], worst_kwh: float, seconds: float
) -> frozenset[str]:
    """Goes on with stops whose devices, once running, could not stop again for a late rise."""
    ending = [d for d in devices.switched if d.is_active and d.id not in stops and d.can_shed]
    locked = [d for d in ending if d.guard.on_seconds_after_stop > seconds / 2]
    while locked and devices.kwh_within(seconds, without=locked) < worst_kwh:
        stops |= {locked.pop(0).id}
    return stops


def _points_per_kwh(device: Resource, kwh: float, *, begun: bool) -> float:
    """A shortest stop is paid in full, however little of it falls in the window."""
    if begun or kwh <= 0 or not isinstance(device, SwitchedLoad):
        return device.points_per_kwh
    return max(device.points_per_kwh, device.device.stops[0].cost / kwh)


def without_needless(
    devices: DeviceSet, stops: frozenset[str], needs: Sequence[Need], kept: frozenset[str]
) -> frozenset[str]:
    """Drops stops, the dearest first, that no window is likely to need.

    A device that runs again cannot stop for a while, so the worst case must hold without it too.
    """

    def lasting_kwh(one: SwitchedLoad, seconds: float) -> float:
        guard = one.guard
        return one.saving_kw * min(guard.latest_end - guard.seconds, seconds) / 3600 * one.off_share

    def is_covered(need: Need, others: Sequence[SwitchedLoad]) -> bool:
        if sum(lasting_kwh(one, need.seconds) for one in others) < need.likely_kwh:
            return False
        locked = [one for one in devices.all if one.id in stops and one not in others]
        return devices.kwh_within(need.seconds, without=locked) >= need.worst_kwh

    running = [one for one in devices.switched if one.id in stops and one.is_active]
    ended: set[str] = set()
    for one in reversed(running[:]):
        others = [other for other in running if other is not one]
        if one.id not in kept and all(is_covered(need, others) for need in needs):
            running = others
            ended.add(one.id)
    return stops - ended
