"""The simulated factory. It follows the service's pins and setpoints, and its meters report."""

import json
from collections.abc import Iterator
from itertools import count

from gpiozero.pins.mock import MockFactory

from peakwarden.config.schema.site import Site
from peakwarden.study.example_load import example_load
from peakwarden.study.plant import Plant, PlantStep, Realism, uncontrolled_kw

_DAYS_AT_A_TIME = 7
_EARLIER_DAYS = 21


def earlier_weeks(site: Site, start: int, seed: int) -> list[tuple[int, float]]:
    """What a service that had been running would have learned: (minute start, kW)."""
    other_seed = seed + 1_000_000  # the forecast must not have seen the day itself
    load = example_load(start - _EARLIER_DAYS * 86_400, _EARLIER_DAYS, other_seed, site.zone)
    # Chargers and batteries have meters of their own, and are no part of the forecast.
    switched = {key: device for key, device in site.devices.items() if device.is_switched}
    site = site.model_copy(update={"devices": switched})
    minutes_kw = uncontrolled_kw(site, load, Realism.of(site), other_seed)
    return [(load.start + 60 * minute, kw) for minute, kw in enumerate(minutes_kw)]


def _plants(site: Site, start: int, seed: int) -> Iterator[tuple[Plant, Plant]]:
    """For each minute without end: the plant, and a copy in which nothing is ever stopped."""
    for block in count():
        block_start = start + block * _DAYS_AT_A_TIME * 86_400
        load = example_load(block_start, _DAYS_AT_A_TIME, seed + block, site.zone)
        plant, uncontrolled = (Plant(site, load, Realism.of(site), seed + block) for _ in range(2))
        for _ in range(load.minutes):
            yield plant, uncontrolled


class Factory:
    def __init__(self, site: Site, start: int, seed: int) -> None:
        self.pins = MockFactory()
        self._site = site
        self._plants = _plants(site, start, seed)
        self._plant, self._twin = next(self._plants)
        self._drawn = PlantStep(0.0, dict.fromkeys(site.devices, 0.0), frozenset())
        self._kwh = dict.fromkeys(site.meters, 0.0)
        self._lit: set[str] = set()
        self._seconds = 0
        self.setpoint_topics = {
            str(one.setpoint.topic): key for key, one in site.devices.items() if one.setpoint
        }
        self.setpoints_kw = {k: site.devices[k].neutral_kw for k in self.setpoint_topics.values()}

    @property
    def charge_percent(self) -> dict[str, float]:
        return self._plant.charge_percent

    def hear(self, topic: str, payload: bytes) -> None:
        self.setpoints_kw[self.setpoint_topics[topic]] = float(payload)

    def sample_lamps(self) -> None:
        """A flashing lamp is dark at every other step, so it is sampled twice a minute."""
        self._lit |= {
            key
            for key, device in self._site.devices.items()
            if device.kind == "lamp" and self._is_active(device.lamp_pin, device.lamp_active_low)
        }

    def run(self, seconds: int) -> tuple[set[str], PlantStep, float]:
        """The stopped devices, what is drawn, and the site's kW if there were no control."""
        self.sample_lamps()
        devices = self._site.devices
        held = self._lit | {k for k, d in devices.items() if self._is_active(d.pin, d.active_low)}
        self._lit = set()
        for pin in self.pins.pins.values():
            pin.clear_states()  # a mock pin stores every change
        if self._seconds and not self._seconds % 60:
            self._plant, self._twin = next(self._plants)
        self._drawn = self._plant.step(held, self.setpoints_kw, seconds)
        self._seconds += seconds
        for key in self._kwh:
            self._kwh[key] += self._meter_kw(key) * seconds / 3600
        return held, self._drawn, self._twin.step(seconds=seconds).site_kw

    def readings(self, seconds_ago: float) -> Iterator[tuple[str, str]]:
        """Each meter's topic and payload, so long before the end of what has been run."""
        for key, meter in self._site.meters.items():
            kwh = self._kwh[key] - self._meter_kw(key) * seconds_ago / 3600
            message: dict[str, object] = {"kw": round(self._meter_kw(key), 3)}
            if meter.pulses_per_kwh:
                pulses, uptime_ms = kwh * meter.pulses_per_kwh, (self._seconds - seconds_ago) * 1000
                message = {"boot": "demo", "pulses": int(pulses), "uptime_ms": round(uptime_ms)}
            elif (percent := self._plant.charge_percent.get(str(meter.device))) is not None:
                message["percent"] = round(percent, 1)
            yield meter.topic, json.dumps(message)

    def press_buttons(self) -> None:
        for key in self._drawn.restarted:
            if (number := self._site.devices[key].button_pin) is not None:
                self.pins.pin(number).drive_low()
                self.pins.pin(number).drive_high()

    def _meter_kw(self, key: str) -> float:
        device = self._site.meters[key].device
        return self._drawn.device_kw[device] if device else self._drawn.site_kw

    def _is_active(self, number: int | None, active_low: bool) -> bool:
        return number is not None and bool(self.pins.pin(number).state) != active_low
