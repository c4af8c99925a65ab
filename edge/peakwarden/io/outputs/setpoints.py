"""Setpoints, over MQTT or Modbus. Each is renewed, so that the device's watchdog can end it."""

import math
from collections import deque
from concurrent.futures import Future

from peakwarden.config.schema.devices import Device
from peakwarden.config.schema.site import Site
from peakwarden.io.modbus.bus import Buses
from peakwarden.io.modbus.codec import encode
from peakwarden.io.outputs.actuator import Actuator, Publish, Target, Wires
from peakwarden.model.cycle import Alarm, DeviceDecision
from peakwarden.wording.phrase import Phrase

_RETRY_SECONDS = 5.0
_FAULT_SECONDS = 20.0


def send_setpoint(device: Device, kw: float, publish: Publish, buses: Buses) -> Future[None]:
    """For a topic, the result says only that the broker was connected."""
    setpoint = device.setpoint
    assert setpoint
    number = setpoint.number(kw, device.kw)
    if setpoint.modbus and setpoint.value:
        return buses.write(setpoint.modbus, setpoint.value.address, encode(setpoint.value, number))
    sent: Future[None] = Future()
    if publish(str(setpoint.topic), f"{number:.12g}".encode()) is False:
        sent.set_exception(ConnectionError(Phrase("the broker is not connected")))
    else:
        sent.set_result(None)
    return sent


def problem_of(sent: Future[None]) -> str:
    """Empty if it went well. Waits for the outcome."""
    return Phrase("it was called off") if sent.cancelled() else str(sent.exception() or "")


class SetpointOutput(Actuator):
    fault: Alarm | None = None

    def __init__(self, device: Device, wires: Wires) -> None:
        self.address = device.address
        self._device, self._wires = device, wires
        self._kw: float | None = None
        """As last sent."""
        self._sent_at = -math.inf
        self._pending: deque[Future[None]] = deque()
        self.owes_release = False
        """Whether the device may hold another setpoint than its neutral one."""
        self._failing_since: float | None = None

    def configure(self, site: Site, device_id: str) -> None:
        self._device, self._id = site.devices[device_id], device_id
        self._name, self._sent_at = site.device_name(device_id), -math.inf

    def write(self, target: Target, until: float, now: float) -> None:
        device = self._device
        assert device.setpoint
        self._note_outcomes(now)
        kw = device.neutral_kw if target.setpoint_kw is None else target.setpoint_kw
        if not (kw != device.neutral_kw or target.keep_on or self.owes_release):
            self._failing_since = self.fault = None
            return
        retry_seconds = math.inf if self._failing_since is None else _RETRY_SECONDS
        wait = min(retry_seconds, device.setpoint.renew_seconds)
        if kw != self._kw or now - self._sent_at >= wait:
            self.owes_release |= kw != device.neutral_kw
            self._sent_at = now
            self._send(kw)
            self._note_outcomes(now)

    def inherit(self, decided: DeviceDecision, age_seconds: float, now: float) -> None:
        self.owes_release |= decided.setpoint_kw is not None

    def release(self) -> None:
        if self.owes_release:
            self._send(self._device.neutral_kw)

    def _send(self, kw: float) -> None:
        self._kw = kw
        sent = send_setpoint(self._device, kw, self._wires.publish, self._wires.buses)
        if sent not in self._pending:
            self._pending.append(sent)

    def _note_outcomes(self, now: float) -> None:
        """Also of replaced setpoints: a silent device's timeout may outlast every one of them."""
        while self._pending and self._pending[0].done():
            if not (problem := problem_of(self._pending.popleft())):
                self._failing_since = self.fault = None
                if not self._pending and self._kw == self._device.neutral_kw:
                    self.owes_release = False
                continue
            self._failing_since = now if self._failing_since is None else self._failing_since
            if now - self._failing_since >= _FAULT_SECONDS:
                message = Phrase(
                    "The setpoint of {name} cannot be sent: {cause}", name=self._name, cause=problem
                )
                self.fault = Alarm(f"setpoint:{self._id}", message)
