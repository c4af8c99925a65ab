"""Start, reload and recovery. Each builds a runtime, wires the outputs, and returns it."""

import logging
from dataclasses import replace

from peakwarden.config.schema.site import Site
from peakwarden.errors import InputError
from peakwarden.model.cycle import STARTING, Alarm
from peakwarden.model.modes import MODES
from peakwarden.runtime import checkpoint, cycle
from peakwarden.runtime.build import Runtime
from peakwarden.runtime.checkpoint import SavedState
from peakwarden.runtime.host import Host
from peakwarden.wording.phrase import Phrase

log = logging.getLogger(__name__)


def start(site: Site, host: Host, *, was_released: bool) -> Runtime:
    """`was_released` says that a stop hook has freed whatever the process before left driven."""
    parts = host.store.checkpoint()
    saved, unreadable = checkpoint.from_json(parts)
    away_seconds, step_seconds = host.restore(saved)
    since = saved.seconds_since_decision
    since = None if since is None or away_seconds is None else since + away_seconds
    saved.seconds_since_decision = since
    saved.released |= bool(was_released and saved.decision and saved.decision.driving)
    try:
        runtime = _install(site, saved, host)
    except InputError as error:
        if not (saved.overrides and saved.overrides.mode):
            raise
        log.warning("The commanded mode is dropped: %s", error)
        saved.overrides.mode = None
        runtime = _install(site, saved, host)
    cycle.shift_clock(runtime, step_seconds)
    if parts:
        host.schedule.go_on_after(runtime.decided_at)
    if runtime.is_released:
        last_minute_end = saved.clock and saved.clock["time"] + step_seconds + 60
        host.journal.end_stops("The service was down.", last_minute_end or None)
    if decision := runtime.decision:
        now = host.clock.monotonic
        host.outputs.inherit(decision, since or 0.0, now)
        if runtime.is_released:
            drives = decision.driving and MODES[runtime.mode].drives_outputs is not False
            decision = replace(
                cycle.released(decision, site, host.clock.now, STARTING), driving=drives
            )
        runtime.decision = decision
        host.journal.follow(decision)
        host.outputs.apply(decision, now, now if runtime.is_released else now - (since or 0.0))
    if unreadable:
        message = Phrase("Unreadable, and begun afresh: {parts}", parts=", ".join(unreadable))
        host.alarms.notice(Alarm("store_damaged", message), host.clock.now)
    return runtime


def reload(runtime: Runtime, site: Site) -> Runtime:
    """After an InputError, the former runtime goes on."""
    cycle.save(runtime)
    runtime = _install(site, runtime.export(), runtime.host, runtime)
    cycle.save(runtime)
    return runtime


def recover(runtime: Runtime, *, with_ledger: bool) -> Runtime:
    """After a software error: release all, and go on from the timers as last stored."""
    cycle.release(runtime, Phrase("Every load is released after a software error."))
    stored, _ = checkpoint.from_json(runtime.host.store.checkpoint())
    saved = replace(runtime.export(with_ledger=with_ledger), controller=stored.controller)
    return Runtime(runtime.site, saved, runtime.host)


def _install(site: Site, saved: SavedState, host: Host, former: Runtime | None = None) -> Runtime:
    runtime = Runtime(site, saved, host, former)
    host.wire(site, runtime.mode)
    host.clock.configure(site)
    host.announced_devices |= site.devices.keys()
    return runtime
