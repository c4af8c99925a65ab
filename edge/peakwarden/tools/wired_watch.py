"""The Modbus and S0 meters, for `listen` and `doctor`.

A serial port or a pin serves one program. While the service has it, the service's state is shown.
"""

import time
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import Self

from peakwarden.config.schema.site import Site
from peakwarden.integrations.state import State
from peakwarden.io.gpio.driver import GpioError
from peakwarden.io.gpio.pins import Pins
from peakwarden.io.meters.modbus import ModbusMeters
from peakwarden.io.meters.modbus_reader import Answer
from peakwarden.io.meters.ports import Ports
from peakwarden.io.meters.s0 import S0Meters
from peakwarden.io.modbus.bus import Buses
from peakwarden.tools.meter_watch import CheckStatus, MeterSummary, MeterWatch, ReadingReport
from peakwarden.tools.modbus_probe import ModbusProbe, direction_hint
from peakwarden.tools.page_state import NoState, read_state

POLL_SECONDS = 0.1
_SECONDS_FOR_A_PULSE = 60.0


class WiredWatch:
    def __init__(self, site: Site, watch: MeterWatch) -> None:
        self._site, self._watch, self._began = site, watch, time.monotonic()
        self._service: State = {"meters": {}}
        exclusive = {
            key
            for key, meter in site.meters.items()
            if meter.source == "s0" or (meter.modbus and meter.modbus.serial)
        }
        if exclusive:
            with suppress(NoState):
                self._service = read_state(site)
        self.held = exclusive & set(self._service["meters"])
        """The meters that the service has."""
        meters = {key: meter for key, meter in site.meters.items() if key not in self.held}
        self._free = free = site.model_copy(update={"meters": meters})
        self._ports = ports = Ports(Buses(), Pins([]), time.monotonic, Counter())
        self._pin_problem = ""
        try:
            ports.pins.reconfigure([use for use in free.pins() if use.debounce_seconds])
        except GpioError as error:
            self._pin_problem = str(error)
        self._modbus = ModbusMeters(free.with_meters_on("modbus"), ports)
        self._s0 = S0Meters(free.with_meters_on("s0"), ports)
        self._causes: dict[str, str] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._ports.buses.close()
        self._ports.pins.close()

    @property
    def awaited(self) -> set[str]:
        """The meters, of any source, that more watching could tell more about."""
        awaited = self._watch.awaited - self.held
        for key in self._free.with_meters_on("s0").meters:
            counter = self._ports.pins.counter(f"meters.{key}.pin")
            if not counter:
                awaited.discard(key)
            elif counter.pulses < 2:
                awaited.add(key)
        return awaited - {alarm.key.partition(":")[2] for alarm in self._modbus.alarms}

    def poll(self, now: float) -> list[ReadingReport]:
        """Call it every `POLL_SECONDS`."""
        readings = self._modbus.poll(now) + self._s0.poll(now)
        reports = [report for one in readings for report in self._watch.on_reading(*one)]
        known, self._causes = self._causes, self._modbus.causes
        news = self._causes.items() - known.items()
        return reports + [ReadingReport(key, cause, False) for key, cause in sorted(news)]

    def summaries(self, now: float) -> dict[str, MeterSummary]:
        """Of every meter. The search for a Modbus meter's mistake can take ten seconds."""
        probe = ModbusProbe(self._site, self._ports.buses)
        meters = self._free.with_meters_on("modbus").meters
        results = {key: probe.ask(meter) for key, meter in meters.items()}
        summaries = self._watch.summaries(now)
        for key, result in results.items():
            if isinstance(result, Answer) and not summaries[key].readings:
                self._watch.on_reading(key, replace(result.reading, time=now))
        summaries = self._watch.summaries(now)
        for key, result in results.items():
            summary, meter = summaries[key], meters[key]
            if mistake := probe.mistake(meter, result, self._watch.max_kw(key)):
                summaries[key] = replace(summary, verdict="fail", advice=mistake)
            elif (
                summary.advice and isinstance(result, Answer) and (result.reading.power_kw or 0) < 0
            ):
                advice = f"{summary.advice}. {direction_hint(meter, result.reading)}"
                summaries[key] = replace(summary, advice=advice)
        for key in self._free.with_meters_on("s0").meters:
            if problem := self._pulse_problem(key):
                summaries[key] = replace(summaries[key], verdict=problem[0], advice=problem[1])
        return summaries | {key: self._by_the_service(key) for key in self.held}

    def _pulse_problem(self, key: str) -> tuple[CheckStatus, str] | None:
        meter, counter = self._site.meters[key], self._ports.pins.counter(f"meters.{key}.pin")
        seconds, pin = time.monotonic() - self._began, meter.place
        if not counter:
            return "fail", self._pin_problem
        if counter.pulses:
            return None
        if counter.edges > 1:
            advice = "Lower `debounce_ms`, or look for interference"
            return "fail", f"{pin} changes, but never for {meter.debounce_ms:g} ms. {advice}"
        if counter.active:
            return "fail", f"{pin} stays active. Check `active_low`, and for a short circuit"
        may_idle = meter.device or meter.subtract or seconds < _SECONDS_FOR_A_PULSE
        return "warn" if may_idle else "fail", (
            f"no pulse came on {pin} in {seconds:.0f} s. Check that there is a load, that S0+ and "
            "S0- are not swapped, and that `debounce_ms` is shorter than a pulse"
        )

    def _by_the_service(self, key: str) -> MeterSummary:
        with suppress(NoState):
            self._service = read_state(self._site)
        kw = self._service["meters"].get(key, {}).get("power_kw")
        alarms = {
            alarm["key"]: alarm["message"]
            for alarm in self._service["alarms"]
            if alarm["key"] == f"{alarm['kind']}:{key}" and alarm["kind"].startswith("meter_")
        }
        reads = "has no reading of it" if kw is None else f"reads {kw:,.2f} kW"
        advice = f"the running service has its cable, and {reads}"
        verdict: CheckStatus = "fail" if alarms else "warn" if kw is None else "ok"
        if verdict != "ok":
            advice = ". ".join([advice, *alarms.values(), "Stop the service for a closer look"])
        return MeterSummary(0, 0, None, kw, advice, verdict, list(alarms))
