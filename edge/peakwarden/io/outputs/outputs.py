"""Turns decisions into stops, lamps and setpoints, however each is wired.

One thread calls everything here. `now` is always the monotonic clock, in seconds.
"""

import math
from collections.abc import Callable
from itertools import product

from peakwarden.config.schema.devices import Device
from peakwarden.config.schema.site import Site
from peakwarden.io.gpio.driver import PinFactory
from peakwarden.io.gpio.pins import Pins
from peakwarden.io.inbox import Message
from peakwarden.io.modbus.bus import Buses
from peakwarden.io.outputs.actuator import Actuator, Publish, Target, Wires
from peakwarden.io.outputs.pin import PinActuator
from peakwarden.io.outputs.relays import NetworkRelay
from peakwarden.io.outputs.setpoints import SetpointOutput
from peakwarden.io.outputs.stop_timers import StopTimers, spacing_seconds
from peakwarden.model.cycle import Alarm, Decision, DeviceDecision, Phase, Signal
from peakwarden.model.ids import match_ids, rename

LEAVING_STAGGER_SECONDS = 3.0
SYNC_QUIET_SECONDS = 30.0
"""An edge this soon after another is the same pulse: contacts also bounce when they open."""
ACTUATORS: dict[str, Callable[[Device, Wires], Actuator]] = {
    "pin": PinActuator,
    "relay": NetworkRelay,
    "setpoint": SetpointOutput,
}
"""By the device's key that wires it."""


class Outputs:
    def __init__(
        self,
        site: Site,
        publish: Publish,
        pin_factory: PinFactory | None = None,
        buses: Buses | None = None,
    ) -> None:
        """Nothing is claimed or driven before `reconfigure`."""
        self._site = site
        self._pins = Pins([], pin_factory)
        self._wires = Wires(self._pins, publish, buses or Buses())
        self._actuators: dict[str, Actuator] = {}
        self._leaving: list[SetpointOutput] = []
        """Out of the site file, and not yet given back their neutral setpoint."""
        self._timers = StopTimers(site)
        self._now: float | None = None
        self.keeps_loads_on = True
        """Whether it also starts a load that someone else has stopped at its relay."""
        self._ended: set[str] = set()
        self._with_lamps: list[str] = []
        self._awaited: set[str] = set()
        self._restarted: set[str] = set()
        self._sync_pulses: list[float] = []
        self._sync_edge_at = -math.inf
        self._listeners: dict[str, list[Actuator]] = {}

    def reconfigure(self, site: Site, *, with_pins: bool = True) -> None:
        """Running stops go on, and whatever left the site is released.

        After a GpioError the former site is still in force.
        """
        self._pins.reconfigure(site.pins() if with_pins else [])
        self._make_actuators(site)
        ids = match_ids(site.addresses, self._site.addresses)
        self._timers.reconfigure(site, ids)
        self._awaited, self._restarted = rename(self._awaited, ids), rename(self._restarted, ids)
        self._with_lamps = [key for key, one in site.devices.items() if one.lamp_pin is not None]
        self._site, self._ended = site, rename(self._ended, ids)
        self._drive()

    def apply(self, decision: Decision, now: float, decided_at: float | None = None) -> None:
        """`decided_at` is the monotonic time of `decision.time`, if that is not now."""
        self._read_inputs(now)
        self._awaited = {
            device_id for device_id, device in decision.devices.items() if device.awaits_restart
        }
        self._timers.apply(decision, now, now if decided_at is None else decided_at)
        self.tick(now)

    def inherit(self, decision: Decision, age_seconds: float, now: float) -> None:
        """What a dead process has left in force is released, whatever the mode now is."""
        for key, one in decision.devices.items() if decision.driving else ():
            if actuator := self._actuators.get(key):
                actuator.inherit(one, age_seconds, now)

    def tick(self, now: float) -> None:
        """Call four times a second or more, from the control loop."""
        self._now = now
        self._ended |= self._timers.tick(now)
        for key, actuator in self._actuators.items():
            if actuator.has_ended_stop(now) and key in self._timers.ends_by:
                self._timers.release(key)
                self._ended.add(key)
            elif actuator.holds_over(now):
                self._ended.add(key)
        self._drive()
        self._read_inputs(now)

    @property
    def pins(self) -> Pins:
        """For the meters that count on a pin."""
        return self._pins

    @property
    def driving(self) -> bool:
        return self._timers.decision is not None

    @property
    def topics(self) -> set[str]:
        return set(self._listeners)

    def on_message(self, message: Message) -> None:
        for actuator in self._listeners.get(message.topic, ()):
            actuator.on_message(message)

    def take_restarts(self) -> frozenset[str]:
        restarted, self._restarted = frozenset(self._restarted), set()
        return restarted

    @property
    def held(self) -> frozenset[str]:
        return frozenset(self._timers.ends_by)

    @property
    def has_news(self) -> bool:
        """Whether the controller should hear of an ended stop before its next decision."""
        return bool(self._ended)

    def take_ended(self) -> frozenset[str]:
        ended, self._ended = frozenset(self._ended), set()
        return ended

    def take_sync_pulses(self) -> list[float]:
        """The monotonic times of the ticks that found them."""
        pulses, self._sync_pulses = self._sync_pulses, []
        return pulses

    @property
    def unreachable(self) -> frozenset[str]:
        return frozenset(key for key, actuator in self._actuators.items() if actuator.fault)

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        actuators = (*self._actuators.values(), *self._leaving)
        faults = [*(one.fault for one in actuators), *self._pins.faults.values()]
        return (*self._timers.alarms, *dict.fromkeys(filter(None, faults)))

    def release(self, sleep: Callable[[float], object] | None = None) -> None:
        """Let every load run. Given `sleep`, restarts take turns for up to three seconds."""
        queue = list(filter(self._timers.starts_by_itself, self._timers.ends_by))
        try:
            for device_id in queue[:-1] if sleep else ():
                self._timers.release(device_id)
                self._drive()
                pause = spacing_seconds(self._site, len(queue), LEAVING_STAGGER_SECONDS)
                if sleep and pause and self._now is not None:
                    sleep(pause)
                    self._now += pause
        finally:
            self._timers.release_all()
            self._pins.write_all({}, self._now or 0.0)
            for actuator in (*self._actuators.values(), *self._leaving):
                actuator.release()

    def close(self) -> None:
        try:
            self.release()
        finally:
            self._pins.close()

    def _make_actuators(self, site: Site) -> None:
        known = (*self._leaving, *self._actuators.values())
        former = {(type(one), one.address): one for one in known}
        self._actuators, self._listeners = {}, {}
        for (device_id, device), key in product(site.devices.items(), ACTUATORS):
            if getattr(device, key) is not None:
                new = ACTUATORS[key](device, self._wires)
                actuator = self._actuators[device_id] = former.pop((type(new), new.address), new)
                actuator.configure(site, device_id)
                for topic in actuator.topics:
                    self._listeners.setdefault(topic, []).append(actuator)
        for actuator in former.values():
            actuator.release()
        self._leaving = [one for one in former.values() if isinstance(one, SetpointOutput)]

    def _drive(self) -> None:
        decision, held, now = self._timers.decision, self._timers.ends_by, self._now
        if now is None:
            return
        decided = decision.devices if decision else {}
        keep_on = self.driving and self.keeps_loads_on
        for key, actuator in self._actuators.items():
            kw = _setpoint_kw(self._site.devices[key], decided.get(key)) if keep_on else None
            actuator.write(Target(key in held, keep_on, kw), held.get(key, now), now)
        self._leaving = [one for one in self._leaving if one.owes_release]
        for actuator in self._leaving:
            actuator.write(Target(off=False, keep_on=False), now, now)
        # For a stop the timers count, since they know when it really ends.
        for key in self._with_lamps:
            is_shown = key in decided and not decided[key].held
            lamp: Signal = "flashing" if key in held else decided[key].lamp if is_shown else "off"
            self._pins.write(f"devices.{key}.lamp_pin", lamp, now)
        # The heartbeat goes on through the last staggered stops, or its relay would end them.
        for key, active in (
            ("foreman.lamp_pin", decision and decision.foreman_lamp),
            ("heartbeat.pin", decision or held),
        ):
            self._pins.write(key, "flashing" if active else "off", now)

    def _read_inputs(self, now: float) -> None:
        edges = self._pins.take_edges()
        # A press during the stop says nothing. A contact that stays made is the starter's own.
        for device_id in self._awaited:
            key = f"devices.{device_id}.button_pin"
            if key in edges or self._pins.is_active(key):
                self._restarted.add(device_id)
        if "sync.pin" in edges:
            if now - self._sync_edge_at >= SYNC_QUIET_SECONDS:
                self._sync_pulses.append(now)
            self._sync_edge_at = now


def _setpoint_kw(device: Device, decided: DeviceDecision | None) -> float | None:
    """The decision may have been made under a former site file."""
    if not decided or decided.setpoint_kw is None or not decided.is_steered:
        return None
    is_for_its_kind = (decided.phase is Phase.CAPPED) == (device.kind == "adjustable")
    return decided.setpoint_kw if is_for_its_kind and device.takes(decided.setpoint_kw) else None
