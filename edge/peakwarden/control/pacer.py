"""Moves the setpoints at each reading, so that every open window ends just under its budget."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from peakwarden.control.devices.battery import Battery
from peakwarden.control.devices.setpoint_load import SetpointLoad

_CATCH_UP_SECONDS = 45.0
_LEAST_IMPORT = 0.02  # of the limit. Many meters show export as 0, so a battery stays above that


class Shortfall(NamedTuple):
    """What the devices with a setpoint must take out of one window; negative if it has room."""

    seconds: float
    likely_kwh: float
    safe_kwh: float


def pace(
    devices: Sequence[SetpointLoad],
    shortfalls: Sequence[Shortfall],
    planned_kw: Mapping[str, float],
    *,
    site_kw: float | None,
    limit_kw: float,
    blind_seconds: float,
) -> None:
    """`devices` are the cheapest first. `site_kw` is the site's power now, None if unknown."""
    usable = [one for one in devices if one.is_counted_on]
    rates = [(_rate_kw(usable, one, blind_seconds), one.seconds) for one in shortfalls]
    kw, seconds = max(rates, default=(-math.inf, 3600.0))
    shares = _shares_kw(usable, max(kw, 0.0), planned_kw)
    # What the site would draw with every setpoint neutral.
    free_kw = None if site_kw is None else site_kw + sum(d.withheld_kw for d in devices)
    spare_kw = max(-kw, 0.0)
    # Caps go first: a battery makes up for the step that one could not take, or took too many.
    for one in sorted(devices, key=lambda one: isinstance(one, Battery)):
        shed_kw = shares.pop(one.id, 0.0)
        if not isinstance(one, Battery):
            one.ask(shed_kw - spare_kw, seconds, blind_seconds, math.inf)
        elif free_kw is None:
            one.release()
        else:
            # Charging alone never lifts the site's power above the limit.
            room_kw = min(max(-kw, 0.0), max(limit_kw - free_kw, 0.0))
            shed_kw = max(0.0, min(kw - sum(shares.values()), one.most_kw))
            least_kw = _LEAST_IMPORT * limit_kw
            export_room_kw = free_kw - least_kw if (site_kw or 0.0) > least_kw / 2 else 0.0
            one.ask(shed_kw or -room_kw, seconds, blind_seconds, export_room_kw)
        kw -= one.shed_kw
        free_kw = None if free_kw is None else free_kw - one.shed_kw


def _rate_kw(devices: Sequence[SetpointLoad], shortfall: Shortfall, blind_seconds: float) -> float:
    """An even pace, or more where the worst case could not be made up for afterwards."""
    seconds = max(shortfall.seconds, 1.0)
    soon = min(seconds, max(_CATCH_UP_SECONDS, blind_seconds))
    afterwards_kwh = sum(one.kwh_after(soon, seconds) for one in devices)
    kw = max(
        shortfall.likely_kwh * 3600 / seconds, (shortfall.safe_kwh - afterwards_kwh) * 3600 / soon
    )
    # A device goes on as it is until it has responded.
    lag = min(max((one.device.response_seconds for one in devices), default=0.0), seconds / 2)
    return kw + max(0.0, kw - sum(one.shed_kw for one in devices)) * lag / (seconds - lag)


def _shares_kw(
    devices: Sequence[SetpointLoad], kw: float, planned_kw: Mapping[str, float]
) -> dict[str, float]:
    """As planned. More comes from the cheapest, but from a battery last if the plan spares it."""
    shares = dict.fromkeys((one.id for one in devices), 0.0)
    spared_last = sorted(devices, key=lambda one: isinstance(one, Battery) and bool(planned_kw))
    for order, bounds in ((devices, planned_kw), (spared_last, None)):
        for one in order:
            most_kw = one.most_kw if bounds is None else min(one.most_kw, bounds.get(one.id, 0.0))
            more_kw = max(0.0, min(kw, most_kw - shares[one.id]))
            shares[one.id], kw = shares[one.id] + more_kw, kw - more_kw
    return shares
