"""A simulated factory: what it draws, given the stops and setpoints that the controller orders."""

import math
import random
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from statistics import median

from peakwarden.config.schema.devices import Device
from peakwarden.config.schema.site import Site
from peakwarden.config.schema.windows import Window
from peakwarden.study.load import Load
from peakwarden.tariff.calendar import Calendar

WORKING_HOURS = (Window.model_validate({"days": "mon-fri", "from": "06:00", "to": "17:00"}),)
_DUTIES = (0.6, 0.85)
USUAL_DUTY = sum(_DUTIES) / 2
_CYCLE_MINUTES = (20, 40)
_IGNORED_LAMP_SHARE = 0.2
_LAMP_DELAY_MINUTES = (0, 3)
_RESTART_DELAY_MINUTES = (1, 8)
_COOLING_MINUTES = 180.0


@dataclass(frozen=True)
class Realism:
    """How the plant departs from the paper's model, in which every device always draws its kW."""

    thermostats: frozenset[str] = frozenset()
    """Devices that cycle on a thermostat, and catch up after a stop."""
    working_hours: frozenset[str] = frozenset()
    """Devices that run on weekdays from 06:00 to 17:00 only."""
    late_people: bool = False
    coarse_meter: bool = False
    """Readings come in steps of 0.1 kWh, once a minute at any phase."""
    forecast_bias: float = 0.0
    """-0.05 puts every forecast 5 % too low."""
    running_shares: bool = False
    """Devices run for their `running_share` of the time."""

    @classmethod
    def of(cls, site: Site) -> "Realism":
        """Everything at once.

        Contactors have thermostats by their preset, or if in the first half of the priorities.
        The other loads keep working hours, unless they have a `running_share`.
        """
        priorities = {d.priority for d in site.devices.values() if d.is_switched} or {1}
        middle, lowest = median(priorities), min(priorities)
        heaters = frozenset(
            key
            for key, device in site.devices.items()
            if device.kind == "contactor"
            and device.preset != "fan"
            and (device.preset or device.priority < middle or device.priority == lowest)
        )
        at_work = {k for k, d in site.devices.items() if d.neutral_kw and not d.running_share}
        return cls(heaters, frozenset(at_work - heaters), True, True, -0.02, True)


IDEAL = Realism()


@dataclass(frozen=True, slots=True)
class PlantStep:
    """Means over one step: a minute, or a part of one."""

    site_kw: float
    device_kw: dict[str, float]
    """A battery's is positive while it charges."""
    restarted: frozenset[str]
    """The `manual_restart` devices that someone restarted as this step ended."""
    shed_kw: dict[str, float] = field(default_factory=dict)
    """What each setpoint took off the site's power. Negative while a battery charges."""


class _Thermostat:
    """Heat is counted in minutes of full power, from the switch-on temperature."""

    def __init__(self, rng: random.Random, duty: float | None) -> None:
        self._duty = duty or rng.uniform(*_DUTIES)
        self._swing = min(0.1, self._duty / 2, 1 - self._duty)
        self._band = rng.uniform(1.5, 4.0)
        self.heat = rng.uniform(0, self._band)
        self._heat_demand = rng.random() < self._duty
        self._loss_phase = rng.uniform(0, math.tau)

    def calls(self, minute: int) -> bool:
        """Whether it wants heat in this minute, whose loss is taken at once."""
        self._heat_demand = self.heat < (self._band if self._heat_demand else 0.0)
        loss = self._duty + self._swing * math.sin(self._loss_phase + minute / 700)
        self.heat -= loss * (1 + self.heat / _COOLING_MINUTES)
        return self._heat_demand


class _Machine:
    def __init__(self, key: str, device: Device, realism: Realism, seed: int) -> None:
        self.device = device
        rng = random.Random(f"{seed}/{key}")
        share = device.running_share if realism.running_shares else None
        self._thermostat = _Thermostat(rng, share) if key in realism.thermostats else None
        self._kw, self._runs = device.kw, [True]
        if share and not self._thermostat and device.is_switched:
            cycle, phase = rng.randint(*_CYCLE_MINUTES), rng.randrange(_CYCLE_MINUTES[1])
            self._runs = [(n + phase) % cycle < round(share * cycle) for n in range(cycle)]
        elif share and not self._thermostat:
            self._kw *= share
        self._rng = rng
        self._working_hours_only = key in realism.working_hours
        self._manually_operated = realism.late_people and device.kind in ("lamp", "manual_restart")
        self._held = self._stopped = False
        self._delay = 0.0
        self.wanted_kw = 0.0

    def begin_minute(self, minute: int, working: bool) -> None:
        calls = (
            self._thermostat.calls(minute)
            if self._thermostat
            else self._runs[minute % len(self._runs)]
        )
        self.wanted_kw = self._kw * (calls and (working or not self._working_hours_only))

    def step(self, held: bool, cap_kw: float, minutes: float) -> tuple[float, bool]:
        """Its kW, and whether a person restarted it at the step's end."""
        was_held, self._held = self._held, held
        if not self._manually_operated:
            self._stopped, restarted = held, was_held and not held
        else:
            if held != was_held:
                self._delay = self._reaction_minutes(held)
            if self._delay <= 0:
                self._stopped = held
            self._delay -= minutes
            restarted = self._stopped and not held and self._delay <= 0
        kw = 0.0 if self._stopped else min(self.wanted_kw, cap_kw)
        if self._thermostat:
            self._thermostat.heat += kw / self.device.kw * minutes
        return kw, restarted and self.device.kind == "manual_restart"

    def _reaction_minutes(self, held: bool) -> float:
        if self.device.kind == "manual_restart":
            return 0 if held else self._rng.randint(*_RESTART_DELAY_MINUTES)
        if held and self._rng.random() < _IGNORED_LAMP_SHARE:
            return math.inf
        return self._rng.randint(*_LAMP_DELAY_MINUTES)


class _Battery:
    """It starts full, and follows any setpoint that its charge allows, even into export."""

    def __init__(self, device: Device) -> None:
        assert device.kwh
        self._device, self._full_kwh, self._kwh = device, device.kwh, device.kwh

    @property
    def percent(self) -> float:
        return 100 * self._kwh / self._full_kwh

    def step(self, setpoint_kw: float, hours: float) -> float:
        device = self._device
        room_kw = (self._full_kwh - self._kwh) / device.efficiency / hours
        kw = min(setpoint_kw, device.charge_kw or device.kw, room_kw)
        kw = max(kw, -device.kw, -self._kwh / hours)
        kwh = self._kwh + kw * hours * (device.efficiency if kw > 0 else 1)
        self._kwh = min(max(kwh, 0.0), self._full_kwh)
        return kw


class Plant:
    def __init__(
        self, site: Site, base_load: Load, realism: Realism = IDEAL, seed: int = 0
    ) -> None:
        """`base_load` is the site without its devices."""
        self._calendar = Calendar(site)
        self._start = base_load.start
        self._base_kw: list[float] = base_load.minute_kw().tolist()
        self._batteries = {k: _Battery(d) for k, d in site.devices.items() if d.kind == "battery"}
        self._machines = {
            key: _Machine(key, device, realism, seed)
            for key, device in site.devices.items()
            if key not in self._batteries
        }
        self._working = False
        self.minute = self._second = 0

    @property
    def charge_percent(self) -> dict[str, float]:
        return {key: battery.percent for key, battery in self._batteries.items()}

    def step(
        self,
        held: Collection[str] = (),
        setpoints_kw: Mapping[str, float] | None = None,
        seconds: int = 60,
    ) -> PlantStep:
        """Run on for `seconds`, which divide a minute. `held` are switched off or asked to stop."""
        if not self._second:
            self._begin_minute()
        device_kw, shed_kw, restarted, setpoints = {}, {}, [], setpoints_kw or {}
        for key, machine in self._machines.items():
            kw, restarts = machine.step(key in held, setpoints.get(key, math.inf), seconds / 60)
            device_kw[key] = kw
            if restarts:
                restarted.append(key)
            if machine.device.kind == "adjustable":
                shed_kw[key] = machine.wanted_kw - kw
        for key, battery in self._batteries.items():
            device_kw[key] = battery.step(setpoints.get(key, 0.0), seconds / 3600)
            shed_kw[key] = -device_kw[key]
        site_kw = self._base_kw[self.minute] + sum(device_kw.values())
        self.minute, self._second = divmod(60 * self.minute + self._second + seconds, 60)
        return PlantStep(site_kw, device_kw, frozenset(restarted), shed_kw)

    def _begin_minute(self) -> None:
        time = self._start + 60 * self.minute
        if self.minute == 0 or time % 900 == 0:
            self._working = self._calendar.holds(WORKING_HOURS, self._calendar.local(time))
        for machine in self._machines.values():
            machine.begin_minute(time // 60, self._working)


def uncontrolled_kw(site: Site, base_load: Load, realism: Realism, seed: int) -> list[float]:
    """Each minute of the same plant with nothing stopped or capped, and its batteries idle."""
    varies = realism.thermostats or realism.working_hours or realism.running_shares
    if not (varies and site.devices):
        devices_kw = sum(device.neutral_kw for device in site.devices.values())
        return list((base_load.minute_kw() + devices_kw).tolist())
    plant = Plant(site, base_load, realism, seed)
    return [plant.step().site_kw for _ in range(base_load.minutes)]
