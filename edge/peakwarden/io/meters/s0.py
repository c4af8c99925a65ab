"""Meters whose pulse output is wired to a pin.

Each claim of the pin is a new boot, so the ledger estimates the time in which nothing counted.
"""

import math
from collections.abc import Sequence

from peakwarden.config.schema.site import Site
from peakwarden.io.inbox import Message
from peakwarden.io.meters.ports import Ports
from peakwarden.model.readings import MeterReading, Reading

_READ_SECONDS = 2.0


class S0Meters:
    topics: Sequence[str] = ()
    alarms = ()

    def __init__(self, site: Site, ports: Ports) -> None:
        self._meters, self._ports, self._due = site.meters, ports, -math.inf

    def on_message(self, message: Message, now: float) -> list[MeterReading]:
        return []

    def poll(self, now: float) -> list[MeterReading]:
        if (monotonic := self._ports.monotonic()) < self._due:
            return []
        self._due, readings = monotonic + _READ_SECONDS, []
        for meter_id, meter in self._meters.items():
            if counter := self._ports.pins.counter(f"meters.{meter_id}.pin"):
                if counter.first_read_at is None:
                    counter.first_read_at = monotonic
                kwh = counter.pulses * meter.kwh_per_count
                uptime = monotonic - counter.first_read_at
                readings.append(
                    (meter_id, Reading(now, kwh, boot=counter.boot, uptime_seconds=uptime))
                )
        return readings
