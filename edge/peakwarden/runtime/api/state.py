"""The JSON that the service publishes. docs/mqtt.md describes every key."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from peakwarden import __version__
from peakwarden.config.schema.devices import Device
from peakwarden.io.outputs.stop_timers import DECISION_LIFE_SECONDS
from peakwarden.model.cycle import STARTING, Decision, DeviceDecision, IntervalUsage, Phase
from peakwarden.model.modes import MODES
from peakwarden.model.records import EventRecord, IntervalRecord
from peakwarden.runtime.build import Runtime
from peakwarden.runtime.peaks import Peaks

SCHEMA = 1
"""Keys may be added within a schema; none is renamed, removed or given another meaning."""

_UNDECIDED = DeviceDecision(Phase.RUNNING, "Running.", 0.0)


def iso(time: float, zone: ZoneInfo) -> str:
    return datetime.fromtimestamp(time, zone).isoformat(timespec="seconds")


def _rounded(value: float | None, digits: int = 2) -> float | None:
    return None if value is None else round(float(value), digits)


def build_state(runtime: Runtime, usage: IntervalUsage, health: dict[str, Any]) -> dict[str, Any]:
    site, decision, zone = runtime.site, runtime.decision, runtime.site.zone
    clock, limit = runtime.host.clock, runtime.limit_in_force(usage.interval_start)

    def stamp(time: float | None) -> str | None:
        return None if time is None else iso(time + clock.offset_seconds, zone)

    driving = decision.driving if decision else bool(MODES[runtime.mode].drives_outputs)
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
            "why": decided.why,
            "until": stamp(decided.until),
            "latest_end": stamp(decided.latest_end),
            "lamp": (decided.lamp if driving else "off") if device.has_lamp else None,
            "setpoint_kw": None if device.is_switched else _setpoint_kw(device, decided),
            "shed_kw": _rounded(decided.shed_kw, 1),
            "charge_percent": decided.charge_percent,
            "starts": decided.starts if device.is_switched else None,
            "keep_running_until": stamp(runtime.overrides.keep_running.get(device_id)),
        }
    hours = (usage.interval_end - usage.interval_start) / 3600
    temporary = runtime.overrides.temporary_between(clock.now, usage.interval_end)
    level = runtime.controller.level
    return {
        "schema": SCHEMA,
        "version": __version__,
        "site_id": site.id,
        "site_name": site.name,
        "timezone": site.site.timezone,
        "time": stamp(clock.now),
        "interval_start": stamp(usage.interval_start),
        "interval_end": stamp(usage.interval_end),
        "mode": runtime.mode,
        "driving": driving,
        "limit_kw": limit and _rounded(limit.limit_kw),
        "base_limit_kw": runtime.overrides.base_limit_kw
        or _rounded(level.kw if level else site.limit.kw),
        "automatic_limit": runtime.overrides.base_limit_kw is None,
        "limit_reason": (decision and decision.level_reason) or None,
        "rolling_minutes": site.limit.rolling_minutes,
        "temporary_limit": temporary and {"kw": temporary.kw, "until": stamp(temporary.until)},
        "planned_limits": [
            {"kw": one.kw, "start": stamp(one.start), "until": stamp(one.until)}
            for one in runtime.overrides.planned_limits
        ],
        "budget_kwh": limit and round(limit.limit_kw * hours, 3),
        "power_kw": _rounded(usage.power_kw),
        "reactive_kvar": _rounded(runtime.reactive.kvar(clock.now)),
        "used_kwh": _rounded(usage.used_kwh, 3),
        "estimated_kwh": _rounded(usage.estimated_kwh, 3),
        "meter_lost": usage.meter_lost,
        **_projection(usage, decision, clock.now),
        "tightest_end": stamp(max(usage.interval_end, (decision and decision.tightest_end) or 0)),
        "decided_at": stamp(decision.time if decision else None),
        "devices": devices,
        "meters": {
            key: {"power_kw": _rounded(runtime.ledger.power_kw(key, clock.now))}
            for key in site.meters
        },
        **_period(runtime.peaks, clock.now, zone),
        "alarms": [
            {
                "key": alarm.key,
                "kind": alarm.key.partition(":")[0],
                "message": alarm.message,
                "since": stamp(alarm.since),
                "acknowledged": alarm.acknowledged,
            }
            for alarm in runtime.host.alarms.active
        ],
        "commands_enabled": site.commands.enabled,
        "health": health,
    }


def _setpoint_kw(device: Device, decided: DeviceDecision) -> float:
    return device.neutral_kw if decided.setpoint_kw is None else decided.setpoint_kw


def _projection(usage: IntervalUsage, decision: Decision | None, now: float) -> dict[str, Any]:
    if (
        decision
        and usage.interval_start <= decision.time <= now < decision.time + DECISION_LIFE_SECONDS
    ):
        totals = decision.projected_kwh, decision.projected_low_kwh, decision.projected_high_kwh
        unstopped_kw = decision.unstopped_kw
    else:  # nothing is decided for this interval yet, so the present power must do
        rest_kwh = (usage.power_kw or 0.0) * (usage.interval_end - now) / 3600
        totals, unstopped_kw = (usage.used_kwh + rest_kwh,) * 3, None
    return {
        "projected_kwh": _rounded(totals[0]),
        "projected_low_kwh": _rounded(totals[1]),
        "projected_high_kwh": _rounded(totals[2]),
        "unstopped_kw": _rounded(unstopped_kw, 1),
        "headroom_kw": _rounded(decision.headroom_kw if decision else None, 1),
        "shed_kw": _rounded(decision.shed_kw if decision else 0.0, 1),
        "base_kw": _rounded(decision.base_kw if decision else None, 1),
        "foreman_lamp": bool(decision and decision.foreman_lamp),
        "manual_kw": _rounded(decision.manual_kw if decision else 0.0, 1),
        "method": decision.method if decision else None,
        "summary": decision.summary if decision else STARTING,
    }


def _period(peaks: Peaks, now: float, zone: ZoneInfo) -> dict[str, Any]:
    period_peaks, peak_limit_kw = peaks.period_peaks(now)
    peak, without = period_peaks.peak, period_peaks.uncontrolled_peak
    start = iso(period_peaks.start, zone)
    return {
        "peak": {
            "kw": _rounded(peak.kw if peak else None),
            "limit_kw": _rounded(peak_limit_kw),
            "interval_start": iso(peak.start, zone) if peak else None,
            "period_start": start,
        },
        "saving": {
            "estimate": True,
            "money": _rounded(period_peaks.saving),
            "currency": period_peaks.currency,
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
