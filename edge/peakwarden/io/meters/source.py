"""Where readings come from."""

from collections.abc import Callable, Sequence
from typing import Protocol

from peakwarden.config.schema.meters import Source
from peakwarden.config.schema.site import Site
from peakwarden.io.inbox import Message
from peakwarden.io.meters.modbus import ModbusMeters
from peakwarden.io.meters.mqtt import MqttMeters
from peakwarden.io.meters.ports import Ports
from peakwarden.io.meters.s0 import S0Meters
from peakwarden.model.cycle import Alarm
from peakwarden.model.readings import MeterReading


class MeterSource(Protocol):
    """Neither call blocks. `now` is the time to put on the readings."""

    topics: Sequence[str]

    @property
    def alarms(self) -> Sequence[Alarm]: ...

    def on_message(self, message: Message, now: float) -> list[MeterReading]: ...

    def poll(self, now: float) -> list[MeterReading]: ...


SOURCES: dict[Source, Callable[[Site, Ports], MeterSource]] = {
    "mqtt": lambda site, ports: MqttMeters(site, ports.dropped),
    "modbus": ModbusMeters,
    "s0": S0Meters,
}
"""Each is given the site with its own meters alone."""


def sources_of(site: Site, ports: Ports) -> list[MeterSource]:
    """Opens nothing: a source begins at its first `poll`."""
    return [make(site.with_meters_on(source), ports) for source, make in SOURCES.items()]
