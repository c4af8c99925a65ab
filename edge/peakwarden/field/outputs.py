"""Turns decisions into stops and lamps, on pins and network relays alike.

One thread calls everything here. `now` is always the monotonic clock, in seconds.
"""

import math
from collections.abc import Callable

from peakwarden.control.cycle import Alarm, Decision, Phase
from peakwarden.field.gpio import Pins, Signal
from peakwarden.field.gpio_driver import PinFactory
from peakwarden.field.holds import Holds, spacing_seconds
from peakwarden.field.relays import Publish, Relays
from peakwarden.site.model import Site

LEAVING_STAGGER_SECONDS = 3.0
SYNC_QUIET_SECONDS = 30.0
"""An edge this soon after another is the same pulse: contacts also bounce when they open."""


class Outputs:
    def __init__(self, site: Site, publish: Publish, pin_factory: PinFactory | None = None) -> None:
        """Claims the pins, all idle. Raises GpioError, an InputError, if they cannot be had."""
        self._site = site
        self._pins = Pins(site, pin_factory)
        self._relays = Relays(site, publish)
        self._holds = Holds(site)
        self._now = 0.0
        self._awaited: set[str] = set()
        self._restarted: set[str] = set()
        self._sync_pulses: list[float] = []
        self._sync_edge_at = -math.inf

    def reconfigure(self, site: Site) -> None:
        """Running stops go on, and whatever left the site is released.

        After a GpioError the former site is still in force.
        """
        self._pins.reconfigure(site)
        self._relays.reconfigure(site)
        self._holds.reconfigure(site)
        self._site = site
        self._drive()

    def apply(self, decision: Decision, now: float) -> None:
        self._read_inputs(now)
        self._awaited = {
            device_id
            for device_id, device in decision.devices.items()
            if device.phase is Phase.AWAITING_RESTART
        }
        self._holds.apply(decision, now)
        self.tick(now)

    def tick(self, now: float) -> None:
        """Call four times a second or more, from the control loop."""
        self._now = now
        self._holds.tick(now)
        self._drive()
        self._read_inputs(now)

    @property
    def topics(self) -> frozenset[str]:
        return self._relays.topics

    def on_message(self, topic: str, payload: bytes, retained: bool, now: float) -> bool:
        """Whether the topic belongs to a relay."""
        return self._relays.on_message(topic, payload, retained, now)

    def take_restarts(self) -> frozenset[str]:
        restarted, self._restarted = frozenset(self._restarted), set()
        return restarted

    def take_sync_pulses(self) -> list[float]:
        """The monotonic times of the ticks that found them."""
        pulses, self._sync_pulses = self._sync_pulses, []
        return pulses

    @property
    def unreachable(self) -> frozenset[str]:
        dead_pins = (id_ for id_ in self._site.devices if f"devices.{id_}.pin" in self._pins.faults)
        return frozenset((*self._relays.faults, *dead_pins))

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        relays = (
            Alarm(f"relay:{device_id}", f"The relay of {self._site.device_name(device_id)} {fault}")
            for device_id, fault in self._relays.faults.items()
        )
        pins = (Alarm(f"gpio:{key}", f"{key}: {text}") for key, text in self._pins.faults.items())
        return (*self._holds.alarms, *relays, *pins)

    def release(self, sleep: Callable[[float], object] | None = None) -> None:
        """Let every load run. Given `sleep`, restarts take turns for up to three seconds."""
        held = list(self._holds.ends_by)
        queue = list(filter(self._holds.starts_by_itself, held))
        try:
            for device_id in queue[:-1] if sleep else ():
                self._holds.let_go(device_id)
                self._drive()
                pause = spacing_seconds(self._site, len(queue), LEAVING_STAGGER_SECONDS)
                if sleep and pause:
                    sleep(pause)
                    self._now += pause
        finally:
            self._holds.drop_decision()
            for device_id in held:
                self._holds.let_go(device_id)
            self._pins.show({}, self._now)
            self._relays.release()

    def close(self) -> None:
        try:
            self.release()
        finally:
            self._pins.close()

    def _drive(self) -> None:
        self._pins.show(self._signals(), self._now)
        driving = self._holds.decision is not None
        self._relays.show(self._holds.ends_by, self._now, driving=driving)

    def _signals(self) -> dict[str, Signal]:
        """A flashing lamp says "stop" or "keep off". A steady one says "start me again"."""
        signals = {}
        if decision := self._holds.decision:
            signals["heartbeat.pin"] = Signal.FLASH
            if decision.foreman_lamp:
                signals["foreman.lamp_pin"] = Signal.FLASH
            for device_id, device in decision.devices.items():
                if device.phase is Phase.WARNING:
                    signals[f"devices.{device_id}.lamp_pin"] = Signal.FLASH
                elif device.phase is Phase.AWAITING_RESTART:
                    signals[f"devices.{device_id}.lamp_pin"] = Signal.ON
        for device_id in self._holds.ends_by:
            signals[f"devices.{device_id}.pin"] = Signal.ON
            signals[f"devices.{device_id}.lamp_pin"] = Signal.FLASH
            # Without it, a heartbeat relay would end the last staggered stops all at once.
            signals["heartbeat.pin"] = Signal.FLASH
        return signals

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
