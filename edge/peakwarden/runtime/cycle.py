"""One pass of the control loop.

sources -> ledger -> snapshot -> controller -> decision -> store -> outputs
"""

import logging
from collections.abc import Callable
from dataclasses import replace

from peakwarden.config.schema.site import Site
from peakwarden.io.inbox import Message
from peakwarden.io.store.store import Changes
from peakwarden.model.cycle import Alarm, Decision, DeviceDecision, Phase, Snapshot, Window
from peakwarden.model.readings import MeterReading
from peakwarden.runtime import checkpoint
from peakwarden.runtime.build import Runtime
from peakwarden.runtime.timing import FAR_STEP_SECONDS, HARMLESS_STEP_SECONDS

log = logging.getLogger(__name__)

_LAST_MINUTES_SECONDS = 300
_SHORTEST_ADJUST_SECONDS = 1.0


def read_clock(runtime: Runtime) -> None:
    clock = runtime.host.clock
    shift_clock(runtime, clock.read())
    for monotonic in runtime.host.outputs.take_sync_pulses():
        shift_clock(runtime, clock.pulse(monotonic), by_pulse=True)


def shift_clock(runtime: Runtime, seconds: float, *, by_pulse: bool = False) -> None:
    if not seconds:
        return
    host, now = runtime.host, runtime.host.clock.now
    runtime.ledger.usage(now - seconds)  # brings it up to the former clock's time
    is_far = abs(seconds) > FAR_STEP_SECONDS
    if is_far and seconds < 0:
        runtime.ledger.forget_gaps()
    void_from, void_until = runtime.ledger.shift_clock(seconds)
    # A clock that was right may have gone wrong: then what it has stored must stay.
    if void_from < void_until and not (is_far and seconds > 0 and host.clock.synchronized):
        host.journal.void(void_from, void_until, "intervals", "minutes", "reactive")
    if is_far:  # the history was read, or has grown, under the wrong date
        runtime.peaks.mark_clock_unsure(now, now - max(void_until - void_from, 0) - 3600)
        runtime.controller.forecaster.history.cut(0)
        runtime.load_history()
    if is_far or void_from < void_until:
        runtime.peaks.rebuild(now)
    runtime.overrides.shift_clock(seconds)
    host.journal.shift_clock(seconds)
    if abs(seconds) > HARMLESS_STEP_SECONDS:
        runtime.peaks.mark_clock_unsure(now - seconds)
        runtime.peaks.mark_clock_unsure(now)
    subject, cause = ("sync", "The sync pulse") if by_pulse else ("step", "The clock")
    host.journal.note("clock", subject, f"{cause} moved the intervals by {seconds:+.0f} s")


def on_message(runtime: Runtime, message: Message) -> None:
    """One topic can have many uses."""
    clock = runtime.host.clock
    runtime.host.outputs.on_message(message)
    runtime.charge.on_message(message)
    if message.topic == runtime.site.sync.topic and not message.retained:
        shift_clock(runtime, clock.pulse(message.monotonic), by_pulse=True)
    for source in runtime.sources:
        _book(runtime, source.on_message(message, clock.at(message.monotonic)), message.monotonic)


def poll(runtime: Runtime) -> None:
    runtime.charge.poll(runtime.host.clock.monotonic)
    if not runtime.host.link.connected:
        runtime.ledger.forget_statuses(runtime.host.clock.now)
    for source in runtime.sources:
        _book(runtime, source.poll(runtime.host.clock.now), runtime.host.clock.monotonic)


def _book(runtime: Runtime, readings: list[MeterReading], monotonic: float) -> None:
    host = runtime.host
    known, offset = len(host.last_seen), host.clock.offset_seconds
    for meter_id, reading in readings:
        if offset and reading.meter_time is not None:  # it is stamped by the wall clock
            reading = replace(reading, meter_time=reading.meter_time - offset)
        runtime.reactive.add(meter_id, reading, runtime.ledger.add(meter_id, reading))
        host.last_seen[meter_id], runtime.has_readings = monotonic, True
    if len(host.last_seen) > known:
        save(runtime)  # without a first count, a restart could not make up its gap


def close_intervals(runtime: Runtime) -> None:
    host, now, revised = runtime.host, runtime.host.clock.now, []
    if not host.clock.synchronized:
        runtime.peaks.mark_clock_unsure(now)
    for finished in runtime.ledger.take_finished(now):
        level = runtime.controller.level
        record, before = runtime.peaks.finish(finished, level.kw if level else finished.mean_kw)
        host.journal.add_interval(record)
        runtime.overruns.check(
            record, before, runtime.peaks.books, runtime.ledger.sampling_kwh(record)
        )
        if before and (record.kwh < before.kwh or before.trusted > record.trusted):
            revised.append(record.start)
    if revised:
        runtime.peaks.rebuild_days(revised)
    runtime.overrides.expire(runtime.site, now)


def decide(runtime: Runtime) -> None:
    host, before = runtime.host, runtime.decision
    close_intervals(runtime)
    if (wrong_since := runtime.ledger.take_doubt()) is not None:
        runtime.controller.forget_since(wrong_since)
        host.store.void(wrong_since, host.clock.now, "learned")
    snapshot = _snapshot(runtime, for_decision=True)
    decision = runtime.controller.decide(snapshot)
    runtime.decided_at, runtime.is_released = host.clock.monotonic, False
    host.decisions += 1
    runtime.overruns.note_minute(snapshot, decision)
    start, used_kwh = snapshot.usage.interval_start, snapshot.usage.used_kwh
    runtime.curve = (start, _curve(runtime, snapshot))
    log.debug(
        "%s: used %.2f kWh, projected %.2f, shed %.1f kW. %s",
        *(decision.method, used_kwh, decision.projected_kwh, decision.shed_kw, decision.summary),
    )
    _note_shed(runtime, snapshot, _real_shed_kw(decision, snapshot), 60.0)
    is_due = host.clock.monotonic - runtime.saved_at >= host.save_seconds
    _act(runtime, decision, must_save=is_due or _switches(runtime.site, before, decision))
    stopping = any(device.lamp == "flashing" for device in decision.devices.values())
    seconds_left = snapshot.windows[-1].usage.interval_end - decision.time
    if not stopping and seconds_left > _LAST_MINUTES_SECONDS:
        host.schedule.regain_the_minute()


def adjust(runtime: Runtime) -> None:
    """Between decisions: when a reading has come, an output has moved or a rule's time is up."""
    host, before, now = runtime.host, runtime.decision, runtime.host.clock.monotonic
    has_read = runtime.has_readings and now - runtime.adjusted_at >= _SHORTEST_ADJUST_SECONDS
    if has_read and (runtime.ledger.site_kw(host.clock.now) or 0.0) < runtime.controller.calm_kw:
        has_read = runtime.has_readings = False
    if not (has_read or host.outputs.has_news or now >= runtime.controller.due):
        return
    snapshot = _snapshot(runtime, for_decision=False)
    if (decision := runtime.controller.adjust(snapshot)) and before and runtime.decided_at:
        more_kw = _real_shed_kw(decision, snapshot) - _real_shed_kw(before, snapshot)
        _note_shed(runtime, snapshot, more_kw, max(0.0, runtime.decided_at + 60 - now))
        _act(runtime, decision, must_save=_switches(runtime.site, before, decision))


def _snapshot(runtime: Runtime, *, for_decision: bool) -> Snapshot:
    host, overrides, ledger = runtime.host, runtime.overrides, runtime.ledger
    now = host.clock.now
    runtime.has_readings, runtime.adjusted_at = False, host.clock.monotonic
    usages, restarted = ledger.usages(now), frozenset[str]()
    if for_decision:
        restarted, overrides.restarted = host.outputs.take_restarts() | overrides.restarted, set()
    return Snapshot(
        time=now,
        monotonic=host.clock.monotonic,
        windows=[Window(usage, runtime.limit_at(usage.interval_start)) for usage in usages],
        measured=ledger.take_measured() if for_decision else None,
        next_limit=runtime.limit_at(usages[-1].interval_end) if for_decision else None,
        mode=runtime.mode,
        restarted=restarted,
        keep_running=frozenset(overrides.keep_running),
        unreachable=host.outputs.unreachable,
        ended=host.outputs.take_ended(),
        held=host.outputs.held,
        device_kw={
            key: sample
            for key, device in runtime.site.devices.items()
            if not device.is_switched and (sample := ledger.device_power(key, now))
        },
        charge_percent=runtime.charge.percents(host.clock.monotonic),
        wall_offset_seconds=host.clock.offset_seconds,
    )


def _act(runtime: Runtime, decision: Decision, *, must_save: bool) -> None:
    host, runtime.decision = runtime.host, decision
    host.journal.follow(decision)
    # First, so that a process killed in between knows of every stop it may have begun.
    if must_save:
        save(runtime)
    was_held = host.outputs.held
    host.outputs.apply(decision, host.clock.monotonic, runtime.decided_at)
    if runtime.site.groups and was_held - host.outputs.held:  # another of its group may now stop
        runtime.controller.due = host.clock.monotonic


def _switches(site: Site, before: Decision | None, decision: Decision) -> bool:
    """Whether a device's timer has been started."""

    def timed(one: Decision | None) -> dict[str, object]:
        return {
            key: (d.phase, d.setpoint_kw)
            for key, d in (one.devices if one else {}).items()
            if d.phase.in_stop or d.off or (d.is_steered and site.devices[key].change_seconds)
        }

    return timed(before) != timed(decision)


def _real_shed_kw(decision: Decision, snapshot: Snapshot) -> float:
    """A machine that may be restarted may be running, and a failed output has shed nothing."""
    return decision.driving * sum(
        device.shed_kw * (decision.kept_share if device.held else not device.off)
        for key, device in decision.devices.items()
        if key not in snapshot.unreachable
    )


def _note_shed(runtime: Runtime, snapshot: Snapshot, kw: float, seconds: float) -> None:
    for usage, _ in snapshot.windows:
        limit = runtime.limit_in_force(usage.interval_start)
        kwh = kw * min(seconds, usage.interval_end - snapshot.time) / 3600
        runtime.peaks.note(usage.interval_start, limit and limit.limit_kw, kwh)


def _curve(runtime: Runtime, snapshot: Snapshot) -> list[tuple[float, float]]:
    """A rolling window takes over the points that it shares with the one before."""
    usage, (former_start, points) = snapshot.usage, runtime.curve
    seconds = round(snapshot.time - usage.interval_start, 1)
    moved = usage.interval_start - former_start
    points = [(at - moved, kwh) for at, kwh in points if 0 <= at - moved < seconds]
    if moved and points:
        # From the newest point: an error in the oldest would be handed on for ever.
        since_kwh = (usage.power_kw or 0.0) * (seconds - points[-1][0]) / 3600
        before_kwh = points[-1][1] + since_kwh - usage.used_kwh
        points = [(at, round(kwh - before_kwh, 3) if at else 0.0) for at, kwh in points]
    return [*points, (seconds, round(usage.used_kwh, 3))]


def save(runtime: Runtime) -> None:
    runtime.saved_at = runtime.host.clock.monotonic
    minutes = runtime.ledger.take_minutes(runtime.host.clock.now)
    learned = runtime.controller.take_learned()
    reactive = runtime.reactive.take_minutes(runtime.host.clock.now)
    parts = checkpoint.to_json(runtime.export())
    runtime.host.store.save(Changes(parts, minutes, learned, reactive=reactive))


def release(runtime: Runtime, why: str, sleep: Callable[[float], None] | None = None) -> None:
    """Given `sleep`, restarts are staggered."""
    host = runtime.host
    host.outputs.release(sleep)
    if runtime.decision:
        runtime.decision = released(runtime.decision, runtime.site, host.clock.now, why)
    runtime.is_released = True
    host.journal.end_stops(why)


def alarms(runtime: Runtime) -> list[Alarm]:
    host = runtime.host
    if host.store.damage:
        host.alarms.notice(host.store.damage, host.clock.now)
        host.store.damage = None
    return [
        *runtime.ledger.alarms(host.clock.now),
        # After the ledger's, whose words they replace: a source knows the cause.
        *(alarm for source in runtime.sources for alarm in source.alarms),
        *runtime.interval_kvar.alarms(),
        *(runtime.decision.alarms if runtime.decision else ()),
        *host.outputs.alarms,
        *host.clock.alarms,
        *filter(None, [host.store.alarm]),
    ]


def released(decision: Decision, site: Site, now: float, why: str) -> Decision:
    """It applies until the next decision, and holds nothing off."""
    devices = {}
    for key in decision.devices.keys() & site.devices.keys():
        was = decision.devices[key]
        if was.off and decision.driving and site.devices[key].kind == "manual_restart":
            phase, reason = Phase.AWAITING_RESTART, "May be restarted."
        elif was.held:
            phase, reason = Phase.MIN_ON, "Running: its stop was ended early."
        elif was.phase is Phase.MIN_ON and (was.until is None or was.until > now):
            phase, reason = was.phase, was.reason
        else:
            is_battery = site.devices[key].kind == "battery"
            phase, reason = Phase.RUNNING, "Idle." if is_battery else "Running."
        until = was.until if reason == was.reason else None
        devices[key] = DeviceDecision(
            phase,
            reason,
            was.saving_kw,
            until,
            charge_percent=was.charge_percent,
            starts=was.starts + (was.held and decision.driving),
        )
    return replace(
        decision,
        devices=devices,
        method="release",
        summary=why,
        headroom_kw=None,
        shed_kw=sum(device.saving_kw for device in devices.values() if device.off),
        foreman_lamp=False,
        manual_kw=0.0,
        alarms=(),
    )
