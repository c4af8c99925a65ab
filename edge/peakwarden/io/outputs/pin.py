"""A contactor on a GPIO pin."""

from peakwarden.config.schema.devices import Device
from peakwarden.config.schema.site import Site
from peakwarden.io.outputs.actuator import Actuator, Target, Wires
from peakwarden.model.cycle import Alarm


class PinActuator(Actuator):
    def __init__(self, device: Device, wires: Wires) -> None:
        self.address = device.pin
        self._pins = wires.pins

    @property
    def fault(self) -> Alarm | None:
        return self._pins.faults.get(self._key)

    def configure(self, site: Site, device_id: str) -> None:
        self._key = f"devices.{device_id}.pin"

    def write(self, target: Target, until: float, now: float) -> None:
        self._pins.write(self._key, "on" if target.off else "off", now)

    def release(self) -> None:
        """`Pins` releases all of them at once, and any that leaves the site."""
