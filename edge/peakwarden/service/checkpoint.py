"""What is stored with each decision, and how the next process goes on from it."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import TypeAdapter

from peakwarden.control.cycle import Alarm, Decision
from peakwarden.errors import InputError
from peakwarden.service.overrides import Overrides
from peakwarden.service.released import released
from peakwarden.service.state import STARTING

if TYPE_CHECKING:
    from peakwarden.service.core import Core

log = logging.getLogger(__name__)

BRIDGED_SECONDS = 75.0
"""Up to this long after a decision, a restarted service goes on with its stops."""
WITHIN_THE_MINUTE = 59.999

_DECISION: TypeAdapter[Decision] = TypeAdapter(Decision)
_OVERRIDES = TypeAdapter(Overrides)
_CURVE = TypeAdapter(tuple[int, list[tuple[float, float]]])
_IDS = TypeAdapter(set[str])

Part = TypeVar("Part")


def export(core: "Core") -> dict[str, Any]:
    decision = core.decision and _DECISION.dump_python(core.decision, mode="json", warnings=False)
    return {
        "clock": core.clock.export(),
        "seconds_since_decision": core.seconds_since_decision,
        "decision": decision,
        "released": core.is_released,
        "ledger": core.ledger.export(),
        "controller": core.controller.export(),
        "overrides": _OVERRIDES.dump_python(core.overrides, mode="json"),
        "alarms": core.alarms.export(),
        "peaks": core.peaks.export(),
        "stops": core.journal.export(),
        "curve": core.curve,
        "announced_devices": sorted(core.announced_devices),
    }


def restore(core: "Core", parts: dict[str, Any], *, was_released: bool) -> None:
    """A part that cannot be read is left as at a first start, and the others are still used."""
    unreadable = []

    def use(name: str, read: Callable[[Any], Part]) -> Part | None:
        try:
            return read(parts[name])
        except Exception:
            log.debug("The stored %s is unreadable", name, exc_info=True)
            unreadable.append(name)
            return None

    away_seconds, step_seconds = use("clock", core.clock.restore) or (None, 0.0)
    now = core.clock.now
    use("alarms", core.alarms.restore)
    use("peaks", core.peaks.restore)
    use("stops", core.journal.restore)
    use("ledger", core.ledger.restore)
    core.curve = use("curve", _CURVE.validate_python) or core.curve
    core.announced_devices |= use("announced_devices", _IDS.validate_python) or set()
    core.overrides = use("overrides", _OVERRIDES.validate_python) or core.overrides
    if step_seconds:
        core.shift_clock(step_seconds)
    _fit_overrides(core)

    decision = use("decision", lambda data: data and _DECISION.validate_python(data))
    since = use("seconds_since_decision", lambda data: None if data is None else float(data))
    since = None if since is None or away_seconds is None else since + away_seconds
    may_drive = core.mode == "control" and not was_released
    goes_on = False
    if decision and since is not None and since < BRIDGED_SECONDS and not use("released", bool):
        goes_on = may_drive or not decision.driving
        since = min(since, WITHIN_THE_MINUTE) if goes_on else since
    # Stops that were released stay released: stopping again would cycle the machine.
    told = None if not goes_on and since is not None and since < 60 else since
    use("controller", lambda data: core.controller.restore(data, now, told))
    core.schedule.go_on_after(since)
    if since is not None:
        core.decided_at = core.clock.monotonic - since % 60
    if not goes_on or "controller" in unreadable:
        last_seen = use("clock", lambda data: float(data["time"]) + step_seconds)
        core.journal.end_stops("The service was down.", last_seen and last_seen + 60)
        core.is_released = True
        if decision:
            drives = decision.driving and core.mode == "control"
            decision = replace(released(decision, core.site, now, STARTING), driving=drives)
    if decision:
        core.decision = decision
        core.outputs.apply(decision, core.decided_at or core.clock.monotonic)
    if unreadable:
        names = ", ".join(sorted(set(unreadable)))
        core.alarms.notice(Alarm("store_damaged", f"Unreadable, and begun afresh: {names}"), now)


def _fit_overrides(core: "Core") -> None:
    core.overrides.fit_to(core.site, core.clock.now)
    if core.overrides.mode == "control":
        try:
            core.set_mode("control")
        except InputError as error:
            log.warning("The commanded mode is dropped: %s", error)
            core.overrides.mode = None
