"""What switches one device."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from peakwarden.config.schema.site import Site
from peakwarden.io.gpio.pins import Pins
from peakwarden.io.inbox import Message
from peakwarden.io.modbus.bus import Buses
from peakwarden.model.cycle import Alarm, DeviceDecision

Publish = Callable[[str, bytes], object]
"""Must send at QoS 0 without retain, and drop the message while the broker is away."""


class Wires(NamedTuple):
    """What an actuator may act through."""

    pins: Pins
    publish: Publish
    buses: Buses


class Target(NamedTuple):
    off: bool
    keep_on: bool
    """Without it, an output that the service has not moved is only watched."""
    setpoint_kw: float | None = None
    """None leaves the device alone."""


class Actuator(ABC):
    """No call blocks. Times are on the monotonic clock."""

    address: Hashable
    """Names the physical output. While it stays the same, the actuator outlives a reload."""
    topics: Sequence[str] = ()

    @property
    @abstractmethod
    def fault(self) -> Alarm | None: ...

    @abstractmethod
    def configure(self, site: Site, device_id: str) -> None: ...

    @abstractmethod
    def write(self, target: Target, until: float, now: float) -> None:
        """Called at every tick. A timer in the output must release soon after `until`."""

    def inherit(self, decided: DeviceDecision, age_seconds: float, now: float) -> None:  # noqa: B027
        """What a former process last decided may still be in force at the device."""

    def has_ended_stop(self, now: float) -> bool:
        """Whether the load runs again by the output's own doing."""
        return False

    def holds_over(self, now: float) -> bool:
        """Whether the load may still be off, although it was released."""
        return False

    def on_message(self, message: Message) -> None:  # noqa: B027
        """Gets those on its `topics`."""

    @abstractmethod
    def release(self) -> None:
        """The load runs freely."""
