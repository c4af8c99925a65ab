"""Checks and executes commands. They change what is asked of the guard, never an output."""

from collections import deque
from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple

from peakwarden.config.review import require_runnable
from peakwarden.config.schema.section import suggestion
from peakwarden.errors import InputError
from peakwarden.io.inbox import Message
from peakwarden.model.cycle import Phase
from peakwarden.model.limits import PlannedLimit, TemporaryLimit
from peakwarden.runtime.api import commands
from peakwarden.runtime.api.commands import CommandRefused
from peakwarden.runtime.build import Runtime
from peakwarden.wording.dates import in_figures
from peakwarden.wording.phrase import Phrase

STALE_SECONDS = 60.0
MAX_A_MINUTE = 30
LONGEST_TEMPORARY_MINUTES = 1440
_MAX_PLANNED, _PLANNED_DAYS = 20, 7
_REMEMBERED_IDS = 100
_MODES = {
    "control": Phrase("control", "mode"),
    "monitor": Phrase("monitor", "mode"),
    "off": Phrase("off", "mode"),
}


class CommandResult(NamedTuple):
    command: str
    id: str | int | None
    ok: bool
    message: str


class CommandExecutor:
    def __init__(self) -> None:
        self._arrivals: deque[float] = deque(maxlen=MAX_A_MINUTE)
        self._flood_answered = False

    def execute(self, runtime: Runtime, name: str, message: Message) -> CommandResult | None:
        """None in a flood over MQTT, and for the empty message that clears a retained one."""
        if not message.payload:
            return None
        name = "".join(filter(str.isprintable, name[:40]))
        if len(self._arrivals) == MAX_A_MINUTE and message.monotonic - self._arrivals[0] < 60:
            answered, self._flood_answered = self._flood_answered, True
            text = Phrase("More than {count} commands in a minute", count=MAX_A_MINUTE)
            return (
                None if answered and not message.reply else CommandResult(name, None, False, text)
            )
        self._arrivals.append(message.monotonic)
        self._flood_answered = False
        command_id = None
        try:
            fields = commands.read_fields(name, message.payload)
            command_id = fields["id"] if type(fields.get("id")) in (str, int) else None
            if not runtime.site.commands.enabled:
                raise CommandRefused(
                    Phrase("Commands are off. Write `enabled = true` under [commands]")
                )
            command = commands.read_command(name, fields)
            _require_fresh(runtime, command, message)
            done = _HANDLERS[name](runtime, command)
        except CommandRefused as refusal:
            return CommandResult(name, command_id, False, str(refusal))
        if command.id is not None:
            ids = runtime.overrides.done_ids
            ids[:] = [*ids, str(command.id)][-_REMEMBERED_IDS:]
        return CommandResult(name, command_id, True, done)


def _require_fresh(runtime: Runtime, command: commands.Command, message: Message) -> None:
    clock = runtime.host.clock
    if message.retained:
        raise CommandRefused("A retained command is never obeyed. Clear it, and send it unretained")
    age = clock.monotonic - message.monotonic
    if command.time is not None:
        age = clock.now + clock.offset_seconds - command.time
    if abs(age) > STALE_SECONDS:
        raise CommandRefused(f"Stale: its time is {abs(age):.0f} s from this site's clock")
    if command.id is not None and str(command.id) in runtime.overrides.done_ids:
        raise CommandRefused("A command with this id has been carried out already")


def _set_limit(runtime: Runtime, command: commands.SetLimit) -> str:
    if command.kw is not None:
        _require_in_range(command.kw, *runtime.site.command_range_kw)
    runtime.overrides.limit_kw = command.kw
    runtime.peaks.set_limit(command.kw)
    kw = runtime.overrides.base_limit_kw
    return (
        Phrase("The limit is automatic") if kw is None else Phrase("The limit is {kw:g} kW", kw=kw)
    )


def _set_temporary_limit(runtime: Runtime, command: commands.SetTemporaryLimit) -> str:
    clock = runtime.host.clock
    now = clock.now
    start = now if command.start is None else command.start - clock.offset_seconds
    if command.kw is None:
        return _end_temporary_limit(runtime, None if command.start is None else start)
    if not now - 86_400 < start <= now + _PLANNED_DAYS * 86_400:
        raise CommandRefused(
            Phrase("It must start within the next {days} days", days=_PLANNED_DAYS)
        )
    if command.until is not None and command.minutes is None:
        until = command.until - clock.offset_seconds
    elif command.minutes is not None and command.until is None:
        until = start + command.minutes * 60
    else:
        raise CommandRefused("Give its end as either `minutes` or `until`")
    if not max(now, start) < until <= max(now, start) + LONGEST_TEMPORARY_MINUTES * 60:
        if start > now:
            raise CommandRefused(Phrase("It must end within 24 hours after its start"))
        raise CommandRefused(Phrase("It must end within the next 24 hours"))
    lowest_kw, highest_kw = runtime.site.command_range_kw
    usual_kw = max(
        [
            runtime.overrides.base_limit_kw or highest_kw,
            *(window.kw for window in runtime.site.limit.windows),
        ]
    )
    _require_in_range(command.kw, lowest_kw, usual_kw)
    if command.start is not None:
        return _plan_limit(runtime, PlannedLimit(start, until, command.kw))
    runtime.overrides.temporary_limit = TemporaryLimit(command.kw, until)
    time = _wall_time(runtime, until)
    return Phrase("The limit is {kw:g} kW until {time:%H:%M}", kw=command.kw, time=time)


def _plan_limit(runtime: Runtime, limit: PlannedLimit) -> str:
    if len(others := _planned_but(runtime, limit.start)) >= _MAX_PLANNED:
        raise CommandRefused(Phrase("{count} limits are planned already", count=_MAX_PLANNED))
    runtime.overrides.planned_limits = sorted([*others, limit])
    return Phrase(
        "The limit is {kw:g} kW from {start} until {until:%H:%M}",
        kw=limit.kw,
        start=in_figures(_wall_time(runtime, limit.start)),
        until=_wall_time(runtime, limit.until),
    )


def _end_temporary_limit(runtime: Runtime, start: float | None) -> str:
    overrides = runtime.overrides
    if start is not None:
        if (others := _planned_but(runtime, start)) == overrides.planned_limits:
            raise CommandRefused(Phrase("No limit is planned with that `start`"))
        overrides.planned_limits = others
        return Phrase("The planned limit is cancelled")
    overrides.end_temporary(runtime.host.clock.now)
    if overrides.planned_limits:
        return Phrase("There is no temporary limit now. Those planned for later still stand")
    return Phrase("There is no temporary limit")


def _planned_but(runtime: Runtime, start: float) -> list[PlannedLimit]:
    """A sync pulse may have moved the clock by some seconds since one was planned."""
    return [one for one in runtime.overrides.planned_limits if abs(one.start - start) >= 60]


def _set_mode(runtime: Runtime, command: commands.SetMode) -> str:
    try:
        require_runnable(runtime.site, command.mode)
        runtime.host.wire(runtime.site, command.mode)
    except InputError as error:
        raise CommandRefused(str(error)) from None
    runtime.overrides.mode = command.mode
    return Phrase("The mode is {mode}", mode=_MODES[command.mode])


def _keep_running(runtime: Runtime, command: commands.KeepRunning) -> str:
    name = _device_name(runtime, command.device)
    if command.minutes > (most := runtime.site.commands.max_keep_running_minutes):
        raise CommandRefused(
            Phrase("At most {most} minutes are allowed (max_keep_running_minutes)", most=most)
        )
    if not command.minutes:
        runtime.overrides.keep_running.pop(command.device, None)
        return Phrase("{name} may be stopped again", name=name)
    until = runtime.host.clock.now + command.minutes * 60
    runtime.overrides.keep_running[command.device] = until
    time = _wall_time(runtime, until)
    if runtime.site.devices[command.device].kind == "battery":
        return Phrase("{name} is left idle until {time:%H:%M}", name=name, time=time)
    if _phase(runtime, command.device).in_stop:
        return Phrase(
            "{name} is kept running until {time:%H:%M}, once its stop has lasted its shortest time",
            name=name,
            time=time,
        )
    return Phrase("{name} is kept running until {time:%H:%M}", name=name, time=time)


def _confirm_restart(runtime: Runtime, command: commands.ConfirmRestart) -> str:
    name = _device_name(runtime, command.device)
    if _phase(runtime, command.device) is not Phase.AWAITING_RESTART:
        raise CommandRefused(Phrase("{name} is not waiting for a restart", name=name))
    runtime.overrides.restarted.add(command.device)
    return Phrase("{name} counts as running again", name=name)


def _acknowledge(runtime: Runtime, command: commands.Acknowledge) -> str:
    if not runtime.host.alarms.acknowledge(command.alarm):
        raise CommandRefused(Phrase("There is no alarm {alarm!r}", alarm=command.alarm))
    return Phrase("Acknowledged: {alarm}", alarm=command.alarm)


def _strike(runtime: Runtime, command: commands.StrikePeak) -> str:
    when = in_figures(datetime.fromtimestamp(command.interval_start, runtime.site.zone))
    if not (records := runtime.peaks.stored_in(round(command.interval_start))):
        raise CommandRefused(Phrase("No finished interval starts at {when}", when=when))
    for record in records:
        runtime.host.journal.add_interval(record._replace(struck=command.struck))
    runtime.peaks.rebuild_days(record.start for record in records)
    if command.struck:
        return Phrase("The interval from {when} is struck", when=when)
    return Phrase("The interval from {when} is no longer struck", when=when)


def _require_in_range(kw: float, lowest_kw: float, highest_kw: float) -> None:
    if not lowest_kw <= kw <= highest_kw:
        raise CommandRefused(
            Phrase(
                "{kw:g} kW is outside the allowed {lowest_kw:g} to {highest_kw:g} kW",
                kw=kw,
                lowest_kw=lowest_kw,
                highest_kw=highest_kw,
            )
        )


def _device_name(runtime: Runtime, device_id: str) -> str:
    site = runtime.site
    if device_id not in site.devices:
        hint = suggestion(device_id, site.devices)
        raise CommandRefused(f"There is no device {device_id!r}. {hint}".strip())
    return site.device_name(device_id)


def _phase(runtime: Runtime, device_id: str) -> Phase:
    device = runtime.decision.devices.get(device_id) if runtime.decision else None
    return device.phase if device else Phase.RUNNING


def _wall_time(runtime: Runtime, time: float) -> datetime:
    """From the interval clock, which a sync pulse may have set apart."""
    return datetime.fromtimestamp(time + runtime.host.clock.offset_seconds, runtime.site.zone)


_HANDLERS: dict[str, Callable[[Runtime, Any], str]] = {
    "limit": _set_limit,
    "temporary_limit": _set_temporary_limit,
    "mode": _set_mode,
    "keep_running": _keep_running,
    "confirm_restart": _confirm_restart,
    "acknowledge": _acknowledge,
    "strike_peak": _strike,
}
