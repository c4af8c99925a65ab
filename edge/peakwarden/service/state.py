"""The JSON that the service publishes. docs/mqtt.md describes every key."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from peakwarden import __version__
from peakwarden.control.cycle import Account, Decision, DeviceDecision, Phase
from peakwarden.field.records import EventRecord, IntervalRecord
from peakwarden.site.devices import Device
from peakwarden.site.model import Mode, Site
from peakwarden.tariff.ceiling import Standing

SCHEMA = 1
"""Keys may be added within a schema; none is renamed, removed or given another meaning."""

STARTING = "Starting. The first decision comes within a minute."
_UNDECIDED = DeviceDecision(Phase.RUNNING, "Running.", 0.0)


class ActiveAlarm(NamedTuple):
    key: str
    message: str
    since: float
    acknowledged: bool = False


class TemporaryLimit(NamedTuple):
    kw: float
    until: float


@dataclass(frozen=True, slots=True)
class Situation:
    """All that a state message tells. Times are those of the interval clock."""

    site: Site
    time: float
    sync_offset_seconds: float
    """Added to a time of the interval clock, it gives the wall clock's."""
    mode: Mode
    account: Account
    limit_kw: float | None
    base_limit_kw: float
    temporary_limit: TemporaryLimit | None
    decision: Decision | None
    keep_running: Mapping[str, float]
    standing: Standing
    alarms: Sequence[ActiveAlarm]
    health: Mapping[str, Any]


def iso(time: float, zone: ZoneInfo) -> str:
    return datetime.fromtimestamp(time, zone).isoformat(timespec="seconds")


def _rounded(value: float | None, digits: int = 2) -> float | None:
    return None if value is None else round(float(value), digits)


def build_state(now: Situation) -> dict[str, Any]:
    site, account, decision, zone = now.site, now.account, now.decision, now.site.zone

    def stamp(time: float | None) -> str | None:
        return None if time is None else iso(time + now.sync_offset_seconds, zone)

    driving = decision.driving if decision else now.mode == "control"
    devices = {}
    for device_id, device in site.devices.items():
        decided = decision.devices.get(device_id, _UNDECIDED) if decision else _UNDECIDED
        devices[device_id] = {
            "name": site.device_name(device_id),
            "kind": device.kind,
            "kw": device.kw,
            "priority": device.priority,
            "off": decided.off,
            "phase": decided.phase.value,
            "reason": decided.reason,
            "until": stamp(decided.until),
            "latest_end": stamp(decided.latest_end),
            "lamp": _lamp(device, decided.phase, driving),
            "keep_running_until": stamp(now.keep_running.get(device_id)),
        }
    hours = (account.interval_end - account.interval_start) / 3600
    temporary = now.temporary_limit
    return {
        "schema": SCHEMA,
        "version": __version__,
        "site_id": site.id,
        "site_name": site.name,
        "timezone": site.site.timezone,
        "time": stamp(now.time),
        "interval_start": stamp(account.interval_start),
        "interval_end": stamp(account.interval_end),
        "mode": now.mode,
        "driving": driving,
        "limit_kw": _rounded(now.limit_kw),
        "base_limit_kw": now.base_limit_kw,
        "temporary_limit": temporary and {"kw": temporary.kw, "until": stamp(temporary.until)},
        "budget_kwh": None if now.limit_kw is None else round(now.limit_kw * hours, 3),
        "power_kw": _rounded(account.power_kw),
        "used_kwh": _rounded(account.used_kwh, 3),
        "estimated_kwh": _rounded(account.estimated_kwh, 3),
        "meter_lost": account.meter_lost,
        **_outlook(now),
        "decided_at": stamp(decision.time if decision else None),
        "devices": devices,
        **_period(now.standing, zone),
        "alarms": [
            {
                "key": alarm.key,
                "kind": alarm.key.partition(":")[0],
                "message": alarm.message,
                "since": stamp(alarm.since),
                "acknowledged": alarm.acknowledged,
            }
            for alarm in now.alarms
        ],
        "commands_enabled": site.commands.enabled,
        "health": dict(now.health),
    }


def _outlook(now: Situation) -> dict[str, Any]:
    account, decision = now.account, now.decision
    if decision and account.interval_start <= decision.time <= now.time < decision.time + 150:
        totals = decision.projected_kwh, decision.projected_low_kwh, decision.projected_high_kwh
    else:  # nothing is decided for this interval yet, so the present power must do
        rest_kwh = (account.power_kw or 0.0) * (account.interval_end - now.time) / 3600
        totals = (account.used_kwh + rest_kwh,) * 3
    return {
        "projected_kwh": _rounded(totals[0]),
        "projected_low_kwh": _rounded(totals[1]),
        "projected_high_kwh": _rounded(totals[2]),
        "headroom_kw": _rounded(decision.headroom_kw if decision else None, 1),
        "shed_kw": _rounded(decision.shed_kw if decision else 0.0, 1),
        "base_kw": _rounded(decision.base_kw if decision else None, 1),
        "foreman_lamp": bool(decision and decision.foreman_lamp),
        "manual_kw": _rounded(decision.manual_kw if decision else 0.0, 1),
        "method": decision.method if decision else None,
        "summary": decision.summary if decision else STARTING,
    }


def _lamp(device: Device, phase: Phase, driving: bool) -> str | None:
    if device.kind == "contactor" and device.lamp_pin is None:
        return None
    if driving and phase in (Phase.WARNING, Phase.STOPPED):
        return "flashing"
    return "on" if driving and phase is Phase.AWAITING_RESTART else "off"


def _period(standing: Standing, zone: ZoneInfo) -> dict[str, Any]:
    peak, without, start = standing.peak, standing.uncontrolled_peak, iso(standing.start, zone)
    return {
        "peak": {
            "kw": _rounded(peak.kw if peak else None),
            "interval_start": iso(peak.start, zone) if peak else None,
            "period_start": start,
        },
        "saving": {
            "estimate": True,
            "money": _rounded(standing.saving),
            "currency": standing.currency,
            "uncontrolled_peak_kw": _rounded(without.kw if without else None),
            "period_start": start,
        },
    }


def interval_json(record: IntervalRecord, zone: ZoneInfo) -> dict[str, Any]:
    return {
        "schema": SCHEMA,
        "start": iso(record.start, zone),
        "end": iso(record.end, zone),
        "kwh": _rounded(record.kwh, 3),
        "mean_kw": _rounded(record.mean_kw),
        "limit_kw": _rounded(record.limit_kw),
        "estimated_kwh": _rounded(record.estimated_kwh, 3),
        "shed_kwh": _rounded(record.shed_kwh, 3),
        "suspect": record.suspect,
        "clock_unsure": record.clock_unsure,
        "struck": record.struck,
        "trusted": record.trusted,
    }


def event_json(event: EventRecord, zone: ZoneInfo) -> dict[str, Any]:
    return {"schema": SCHEMA, **event._asdict(), "time": iso(event.time, zone)}
