"""Judges and carries out commands. They change what is asked of the guard, never an output."""

from collections import deque
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

from peakwarden.control.cycle import Phase
from peakwarden.errors import InputError
from peakwarden.field.inbox import Message
from peakwarden.service import orders
from peakwarden.service.orders import Refused
from peakwarden.service.state import TemporaryLimit
from peakwarden.site.section import suggestion

if TYPE_CHECKING:
    from peakwarden.service.core import Core

STALE_SECONDS = 60.0
MOST_A_MINUTE = 30
LONGEST_TEMPORARY_MINUTES = 1440
_REMEMBERED_IDS = 100


class Answer(NamedTuple):
    command: str
    id: str | int | None
    ok: bool
    message: str


class Commands:
    def __init__(self, core: "Core") -> None:
        self._core = core
        self._arrivals: deque[float] = deque(maxlen=MOST_A_MINUTE)
        self._flood_answered = False

    def obey(self, name: str, message: Message) -> Answer | None:
        """None in a flood, and for the empty message that clears a retained one."""
        if not message.payload:
            return None
        name = "".join(filter(str.isprintable, name[:40]))
        if len(self._arrivals) == MOST_A_MINUTE and message.monotonic - self._arrivals[0] < 60:
            answered, self._flood_answered = self._flood_answered, True
            text = f"More than {MOST_A_MINUTE} commands in a minute"
            return None if answered else Answer(name, None, False, text)
        self._arrivals.append(message.monotonic)
        self._flood_answered = False
        order_id = None
        try:
            fields = orders.read_fields(name, message.payload)
            order_id = fields["id"] if type(fields.get("id")) in (str, int) else None
            if not self._core.site.commands.enabled:
                raise Refused("Commands are off. Write `enabled = true` under [commands]")
            order = orders.read_order(name, fields)
            self._require_fresh(order, message)
            done = self._carry_out(order)
        except Refused as refusal:
            return Answer(name, order_id, False, str(refusal))
        if order.id is not None:
            ids = self._core.overrides.done_ids
            ids[:] = [*ids, str(order.id)][-_REMEMBERED_IDS:]
        return Answer(name, order_id, True, done)

    def _require_fresh(self, order: orders.Order, message: Message) -> None:
        clock = self._core.clock
        if message.retained:
            raise Refused("A retained command is never obeyed. Clear it, and send it unretained")
        age = clock.monotonic - message.monotonic
        if order.time is not None:
            age = clock.now + clock.offset_seconds - order.time
        if abs(age) > STALE_SECONDS:
            raise Refused(f"Stale: its time is {abs(age):.0f} s from this site's clock")
        if order.id is not None and str(order.id) in self._core.overrides.done_ids:
            raise Refused("A command with this id has been carried out already")

    def _carry_out(self, order: orders.Order) -> str:
        match order:
            case orders.SetLimit():
                return self._set_limit(order)
            case orders.SetTemporaryLimit():
                return self._set_temporary_limit(order)
            case orders.SetMode():
                return self._set_mode(order)
            case orders.KeepRunning():
                return self._keep_running(order)
            case orders.ConfirmRestart():
                return self._confirm_restart(order)
            case orders.Acknowledge():
                return self._acknowledge(order)
        assert isinstance(order, orders.StrikePeak)
        return self._strike(order)

    def _set_limit(self, order: orders.SetLimit) -> str:
        core = self._core
        if order.kw is not None:
            self._require_in_range(order.kw, *core.site.commands.limit_range_kw(core.site.limit.kw))
        core.overrides.limit_kw = order.kw
        core.rebuild_peaks()
        return f"The limit is {core.base_limit_kw:g} kW"

    def _set_temporary_limit(self, order: orders.SetTemporaryLimit) -> str:
        core, now = self._core, self._core.clock.now
        if order.kw is None:
            core.overrides.temporary_limit = None
            return "There is no temporary limit"
        if order.until is not None and order.minutes is None:
            until = order.until - core.clock.offset_seconds
        elif order.minutes is not None and order.until is None:
            until = now + order.minutes * 60
        else:
            raise Refused("Give its end as either `minutes` or `until`")
        if not now < until <= now + LONGEST_TEMPORARY_MINUTES * 60:
            raise Refused("It must end within the next 24 hours")
        lowest_kw, _ = core.site.commands.limit_range_kw(core.site.limit.kw)
        usual_kw = max([core.base_limit_kw, *(window.kw for window in core.site.limit.windows)])
        self._require_in_range(order.kw, lowest_kw, usual_kw)
        core.overrides.temporary_limit = TemporaryLimit(order.kw, until)
        return f"The limit is {order.kw:g} kW until {self._local(until):%H:%M}"

    def _set_mode(self, order: orders.SetMode) -> str:
        try:
            self._core.set_mode(order.mode)
        except InputError as error:
            raise Refused(str(error)) from None
        return f"The mode is {order.mode}"

    def _keep_running(self, order: orders.KeepRunning) -> str:
        core, name = self._core, self._device_name(order.device)
        if order.minutes > (most := core.site.commands.max_keep_running_minutes):
            raise Refused(f"At most {most} minutes are allowed (max_keep_running_minutes)")
        if not order.minutes:
            core.overrides.keep_running.pop(order.device, None)
            return f"{name} may be stopped again"
        until = core.overrides.keep_running[order.device] = core.clock.now + order.minutes * 60
        begun = self._phase(order.device) in (Phase.WARNING, Phase.STOPPED)
        first = ", once its stop has lasted its shortest time" if begun else ""
        return f"{name} is kept running until {self._local(until):%H:%M}{first}"

    def _confirm_restart(self, order: orders.ConfirmRestart) -> str:
        name = self._device_name(order.device)
        if self._phase(order.device) is not Phase.AWAITING_RESTART:
            raise Refused(f"{name} is not waiting for a restart")
        self._core.overrides.restarted.add(order.device)
        return f"{name} counts as running again"

    def _acknowledge(self, order: orders.Acknowledge) -> str:
        if not self._core.alarms.acknowledge(order.alarm):
            raise Refused(f"There is no alarm {order.alarm!r}")
        return f"Acknowledged: {order.alarm}"

    def _strike(self, order: orders.StrikePeak) -> str:
        when = f"{self._local(order.interval_start):%Y-%m-%d %H:%M}"
        if not self._core.strike(round(order.interval_start), order.struck):
            raise Refused(f"No finished interval starts at {when}")
        return f"The interval from {when} {'is struck' if order.struck else 'is no longer struck'}"

    def _require_in_range(self, kw: float, lowest_kw: float, highest_kw: float) -> None:
        if not lowest_kw <= kw <= highest_kw:
            raise Refused(f"{kw:g} kW is outside the allowed {lowest_kw:g} to {highest_kw:g} kW")

    def _device_name(self, device_id: str) -> str:
        site = self._core.site
        if device_id not in site.devices:
            hint = suggestion(device_id, site.devices)
            raise Refused(f"There is no device {device_id!r}. {hint}".strip())
        return site.device_name(device_id)

    def _phase(self, device_id: str) -> Phase | None:
        decision = self._core.decision
        device = decision.devices.get(device_id) if decision else None
        return device.phase if device else None

    def _local(self, time: float) -> datetime:
        return datetime.fromtimestamp(time, self._core.site.zone)
