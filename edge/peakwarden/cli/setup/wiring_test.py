import signal
from contextlib import AbstractContextManager, ExitStack, closing
from typing import Annotated

import typer

from peakwarden.cli.common import ServiceDirOption, SiteArgument, printable, service_state_dir
from peakwarden.config.file import load_site
from peakwarden.config.schema.section import suggestion
from peakwarden.config.schema.site import Site
from peakwarden.config.schema.wiring import Relay
from peakwarden.errors import InputError
from peakwarden.io.gpio.pins import Pins
from peakwarden.io.lock import locked
from peakwarden.io.modbus.bus import Buses
from peakwarden.io.mqtt import MqttLink, NoLink
from peakwarden.runtime.api.topics import Topics
from peakwarden.tools import hand_control, relay_orders, setpoint_orders

_RETAINED_SECONDS = 0.5
_TRIAL_SHARE = 0.2  # of a battery's power


def command(
    site_path: SiteArgument,
    device: Annotated[
        str | None, typer.Option("--device", metavar="ID", help="Test this device alone.")
    ] = None,
    state_dir: ServiceDirOption = None,
) -> None:
    """Try lamps, contactors, buttons and setpoints, asking before each. Stop the service first."""
    site = load_site(site_path)
    if device is not None and device not in site.devices:
        hint = suggestion(device, site.devices) or "Use the id of a [devices] table"
        raise InputError(f"{site_path}: --device: there is no {device!r}. {hint}")
    relays, steered = relay_orders.site_relays(site), setpoint_orders.site_setpoints(site)
    if not (site.pins() or relays or steered):
        raise InputError(f"{site_path}: it names no pin, relay or setpoint to test")
    device_ids = [device] if device else list(site.devices)
    relays = {key: relay for key, relay in relays.items() if key in device_ids}
    steered = {key: one for key, one in steered.items() if key in device_ids}
    needs_broker = bool(relays) or setpoint_orders.needs_broker(steered)
    if needs_broker and not site.mqtt.enabled:
        raise InputError(f"{site_path}: its devices need a broker, but [mqtt] has enabled = false")
    with ExitStack() as stack:
        stack.enter_context(locked(service_state_dir(site.id, state_dir)))
        # A dropped SSH session must not leave a load off, so these abort like Ctrl-C.
        for number in (signal.SIGHUP, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        link = MqttLink(site.mqtt) if needs_broker else None
        if link:
            _connect(stack.enter_context(link), site, relays)
        print(
            "This stops real machines, one at a time. Warn the people who work at them.\n"
            f"Each output is released at your answer, at Ctrl-C, or after "
            f"{hand_control.HOLD_SECONDS} seconds."
        )
        typer.confirm("Begin?", abort=True)
        pins = stack.enter_context(closing(Pins(site.pins())))
        test = _WiringTest(site, pins, link, stack.enter_context(closing(Buses())))
        test.run(device_ids, whole_site=device is None)
    print(f"\n{test.right} right, {len(test.wrong)} wrong, {test.skipped} skipped.")
    for line in test.wrong:
        print(f"WRONG  {line}.")
    if test.wrong:
        raise typer.Exit(1)


def _connect(link: MqttLink, site: Site, relays: dict[str, Relay]) -> None:
    if not link.wait_connected():
        raise InputError(f"{link.problem}. The site's devices cannot be tested without it")
    # Relays can be reached from any machine, where the state folder's lock says nothing.
    status = Topics(site.id).status
    link.subscribe([status])
    link.inbox.wait(_RETAINED_SECONDS)
    if any(message.payload == b"online" for message in link.inbox.take()):
        raise InputError(
            f"{status} says that the site's service is running. "
            "Stop it first (systemctl stop peakwarden)"
        )
    charges = {one.soc.topic for one in site.devices.values() if one.soc and one.soc.topic}
    link.subscribe(relay_orders.relay_topics(relays) | charges)


class _WiringTest:
    def __init__(self, site: Site, pins: Pins, link: MqttLink | None, buses: Buses) -> None:
        self._site, self._pins, self._link = site, pins, link
        self._orders = setpoint_orders.SetpointOrders(link or NoLink(), buses)
        self._uses = {use.key: use for use in site.pins()}
        self.right = self.skipped = 0
        self.wrong: list[str] = []

    def run(self, device_ids: list[str], *, whole_site: bool) -> None:
        with hand_control.driving(self._pins, {}):
            self._check(
                "\nNothing is held. Is every load free to run, and every lamp dark?",
                "at rest: a load is off or a lamp is lit. Check `active_low`, `stop_when`, and "
                "that the contact is the normally closed one",
            )
        if whole_site:
            self._heartbeat()
            self._lamp("foreman.lamp_pin", "the foreman's lamp")
        for device_id in device_ids:
            key, name = f"devices.{device_id}", printable(self._site.device_name(device_id))
            self._pins.take_edges()
            self._lamp(f"{key}.lamp_pin", f"the lamp at {name}")
            self._stop(device_id, name)
            self._charge(device_id, name)
            self._setpoint(device_id, name)
            self._input(f"{key}.button_pin", f"the restart contact of {name}")
        if whole_site:
            self._pins.take_edges()
            self._input("sync.pin", "the sync contact")

    def _heartbeat(self) -> None:
        key = "heartbeat.pin"
        if key in self._uses and self._confirm_step(f"Start the heartbeat ({self._pin(key)})?"):
            with hand_control.driving(self._pins, {}):
                problem = self._miswired(key, "the relay does not pull in")
                self._check("  Has the heartbeat relay pulled in?", problem)
            problem = f"{key}: the relay stays in. It must need edges, not a level"
            self._check("  The heartbeat has ceased. Has the relay dropped out?", problem)

    def _lamp(self, key: str, what: str) -> None:
        if key in self._uses and self._confirm_step(f"Flash {what} ({self._pin(key)})?"):
            with hand_control.driving(self._pins, {key: "flashing"}):
                problem = self._miswired(key, "the lamp does not flash")
                self._check("  Does it flash, and no other?", problem)

    def _stop(self, device_id: str, name: str) -> None:
        device, key = self._site.devices[device_id], f"devices.{device_id}.pin"
        holding: AbstractContextManager[None]
        if device.relay and self._link:
            key, where = f"devices.{device_id}.relay", f"relay {device.relay.topic}"
            holding = hand_control.stopping(self._link, device.relay)
            problem = f"{key}: the load does not stop. Check `channel` and `stop_when`"
        elif key in self._uses:
            where, holding = self._pin(key), hand_control.driving(self._pins, {key: "on"})
            problem = self._miswired(key, "the load does not stop")
        else:
            return
        if not self._confirm_step(f"Stop {name} ({where})?"):
            return
        with holding:
            self._check("  Has it stopped, and nothing else?", problem)
            if device.relay and self._link:
                print("  Trying the relay's own timer. The load is released in five seconds.")
                fault = relay_orders.try_lease(self._link, device.relay)
                self._record(fault is None, f"{key}: the relay {fault}")
        if device.kind == "manual_restart":
            self._check(
                "  Released. Does it stay off until started by hand, and then run?",
                f"{key}: the contact belongs in series with the starter's stop button",
            )
        else:
            self._check("  Released. Does it run again?", f"{key}: the load stays off")

    def _charge(self, device_id: str, name: str) -> None:
        soc, key = self._site.devices[device_id].soc, f"devices.{device_id}.soc"
        if not soc or not self._confirm_step(f"Read the charge of {name} ({soc.address})?"):
            return
        if (percent := self._orders.read_charge(self._site, device_id)) is None:
            wait = f"{setpoint_orders.CHARGE_SECONDS:g} s"
            self._record(False, f"{key}: no new value from 0 to 100 % came within {wait}")
        else:
            problem = f"{key}: it is not the battery's state of charge. Check its `scale`"
            self._check(f"  Does the battery itself show about {percent:.0f} %?", problem)

    def _setpoint(self, device_id: str, name: str) -> None:
        device, key = self._site.devices[device_id], f"devices.{device_id}.setpoint"
        if not device.setpoint:
            return
        if device.kind == "battery":
            kw = -_TRIAL_SHARE * device.kw
            order, neutral = f"Let {name} give {-kw:.3g} kW", "idle"
            effect = f"Does it give about {-kw:.3g} kW, and not charge?"
        else:
            kw = device.ranges_kw[0][0]
            order, neutral = f"Cap {name} at {kw:g} kW, while it draws more", "at full power"
            effect = f"Has it come down to {kw:g} kW?"
        if not self._confirm_step(f"{order} ({device.address})?"):
            return
        with self._orders.holding(device, kw, hand_control.HOLD_SECONDS, renewed=True) as hold:
            if hold.problem:
                self._record(False, f"{key}: {hold.problem}")
                return
            problem = f"{key}: it is not followed. Check the address, `unit`, `invert`, `zero_as`"
            is_followed = self._check(f"  {effect}", problem)
        self._check(f"  Released. Is it {neutral} again?", f"{key}: it is not {neutral} again")
        question = "Send it once more and then fall silent, as a dead Pi does (up to five minutes)?"
        if not is_followed or not self._confirm_step(question):
            return
        question = f"  Wait until it has followed. Is it then {neutral} again by itself?"
        with self._orders.holding(device, kw, hand_control.LAPSE_SECONDS, renewed=False) as hold:
            lapses = not hold.problem and typer.confirm(question, default=None)
            lapses = lapses and not hold.released.is_set()
        problem = "it was not seen to end by itself, so a dead Pi may leave it in force"
        self._record(lapses, f"{key}: {hold.problem or problem}. Set the device's watchdog")

    def _input(self, key: str, what: str) -> None:
        if key in self._uses and self._confirm_step(f"Try {what} ({self._pin(key)})?"):
            typer.prompt("  Make and break it once, then press Enter", "", show_default=False)
            seen = key in self._pins.take_edges()
            print("  Seen." if seen else "  Not seen.")
            self._record(seen, self._miswired(key, "the contact is not seen"))

    def _confirm_step(self, question: str) -> bool:
        agreed = typer.confirm(f"\n{question}")
        self.skipped += not agreed
        return agreed

    def _check(self, question: str, problem: str) -> bool:
        right = typer.confirm(question, default=None)  # Enter alone is no answer
        self._record(right, problem)
        return right

    def _record(self, right: bool, problem: str) -> None:
        self.right += right
        if not right:
            self.wrong.append(problem)

    def _pin(self, key: str) -> str:
        return f"GPIO {self._uses[key].number}"

    def _miswired(self, key: str, symptom: str) -> str:
        return f"{key}: {symptom}. Check the wire from {self._pin(key)}, and the pin's polarity"
