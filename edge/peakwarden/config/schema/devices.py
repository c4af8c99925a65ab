"""`[devices.*]`: what may be stopped, for how long and at what cost."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from peakwarden.config.schema.presets import PRESETS, Preset
from peakwarden.config.schema.section import (
    KeyProblem,
    MinuteOfDay,
    Name,
    NotNegative,
    Pin,
    Positive,
    Section,
    Share,
    Whole,
    clock_text,
)
from peakwarden.config.schema.setpoints import Setpoint, StateOfCharge
from peakwarden.config.schema.wiring import Relay

Kind = Literal["contactor", "manual_restart", "lamp", "adjustable", "battery"]
Minutes = Annotated[Whole, Field(ge=1, le=240)]

# (shortest stop, longest stop, run afterwards): people need longer than a contactor does.
_DEFAULT_MINUTES = {"contactor": (2, 10, 5), "manual_restart": (5, 20, 15), "lamp": (5, 20, 15)}
_POINTS_PER_KWH_AND_PRIORITY = 5.0
_START_SHARE_OF_COST = 0.4
_SWITCHED = tuple(_DEFAULT_MINUTES)
_SWITCHED_KEYS = (
    "pin active_low relay lamp_pin lamp_active_low button_pin button_active_low warn_minutes "
    "preset off_minutes on_minutes alternatives min_run min_energy max_starts_per_hour"
)
_KINDS_OF_KEY: dict[str, tuple[str, ...]] = {
    key: kinds
    for keys, kinds in (
        (_SWITCHED_KEYS, _SWITCHED),
        ("setpoint min_change_seconds response_seconds", ("adjustable", "battery")),
        ("running_share", (*_SWITCHED, "adjustable")),
        ("min_kw steps_kw off_below_min", ("adjustable",)),
        ("kwh charge_kw efficiency reserve_percent soc", ("battery",)),
    )
    for key in keys.split()
}


class Alternative(Section):
    """Stop for `off` minutes, then run for at least `on`, at `cost` points."""

    off: Minutes
    on: Minutes
    cost: NotNegative


class Cost(Section):
    start: NotNegative = 0.0
    per_minute: NotNegative = 0.0
    per_kwh: NotNegative | None = None


class MinRun(Section):
    share: Share
    window_minutes: Annotated[Whole, Field(ge=2, le=1440)]

    @property
    def max_off_minutes(self) -> int:
        return math.floor((1 - self.share) * self.window_minutes + 1e-9)


class TimeSet(Section):
    """At least `kwh` between two local times of each day; it may pass midnight."""

    start: MinuteOfDay = Field(alias="from")
    end: MinuteOfDay = Field(alias="to")
    kwh: NotNegative

    @property
    def minutes(self) -> int:
        return (self.end - self.start) % 1440 or 1440

    def run_minutes(self, kw: float) -> int:
        """How long a device of this power must run to take the energy."""
        return math.ceil(self.kwh / kw * 60 - 1e-9)


class Device(Section):
    name: Name = ""
    """What people see. Left out, the id."""
    kw: Positive
    """The rated power; for a battery, of discharge. What a stop really saves is learned."""
    priority: Annotated[Whole, Field(ge=1, le=100)] = 1
    """1 is shed first. Beside `cost`, it orders the trend rule only."""
    kind: Kind = "contactor"
    """How it is shed."""

    pin: Pin | None = None
    """The BCM number of the output that stops it, which is high for a stop unless `active_low`."""
    active_low: bool = False
    relay: Relay | None = None
    """A Tasmota or Shelly relay, reached over MQTT, in place of `pin`."""
    lamp_pin: Pin | None = None
    """Its yellow lamp, with `lamp_active_low`."""
    lamp_active_low: bool = False
    button_pin: Pin | None = None
    """The button that confirms a manual restart. With `button_active_low` it closes to ground."""
    button_active_low: bool = True

    warn_minutes: Annotated[Whole, Field(ge=0, le=15)] | None = None
    """Minutes of lamp before a `manual_restart` device is stopped. Left out, 1."""
    off_minutes: tuple[Minutes, Minutes] | None = None
    """`[a, b]`: a stop lasts a to b minutes, at most 240. Left out, `[2, 10]`, or `[5, 20]` where
    people act."""
    on_minutes: Minutes | None = None
    """The shortest run after a stop. Left out, 5, or 15 where people act."""
    cost: Cost | None = None
    """`{ start, per_minute }`: a stop of n minutes costs `start + n * per_minute` points. With a
    setpoint, `{ per_kwh }`. Left out, it follows from `priority`."""
    alternatives: tuple[Alternative, ...] | None = Field(None, min_length=1, max_length=240)
    """`[{ off, on, cost }]`: a list of stops, in place of the three keys above."""
    min_run: MinRun | None = None
    """`{ share, window_minutes }`: off for at most `1 - share` of any window of that length, up to
    1440 minutes."""
    min_energy: tuple[TimeSet, ...] = Field((), max_length=48)
    """`[{ from, to, kwh }]`: at least this energy, at the rated kW, between two local times of each
    day. It may pass midnight."""
    max_starts_per_hour: Annotated[Positive, Field(ge=1, le=60)] | None = None
    """No 60 minutes hold more restarts."""
    preset: Preset | None = None
    """A starting point for its rules, which any key overrides."""
    running_share: Annotated[Share, Field(gt=0)] | None = None
    """How much of the busy hours it really runs; for an adjustable load, how much of `kw` it then
    wants. For `advise` and `simulate --realistic`."""

    setpoint: Setpoint | None = None
    """Where an adjustable load's cap, or a battery's power, is sent."""
    min_change_seconds: Annotated[NotNegative, Field(le=3600)] | None = None
    """The shortest time between changes. Left out, 60 with `steps_kw` or `off_below_min`, else
    0."""
    response_seconds: Annotated[NotNegative, Field(le=300)] = 5.0
    """How long it takes to follow a new setpoint."""
    min_kw: NotNegative = 0.0
    """An adjustable load's lowest cap."""
    off_below_min: bool = False
    """It may also be capped at 0, as a charger may."""
    steps_kw: tuple[NotNegative, ...] | None = Field(None, min_length=2, max_length=100)
    """The only levels that it takes, in place of a range."""

    kwh: Positive | None = None
    """A battery's usable capacity."""
    charge_kw: Positive | None = None
    """Its highest charging power. Left out, `kw`."""
    efficiency: Annotated[Share, Field(ge=0.3)] = 0.9
    """Of the round trip."""
    reserve_percent: Annotated[NotNegative, Field(lt=100)] = 0.0
    """It is not discharged below this."""
    soc: StateOfCharge | None = None
    """Where its state of charge comes from."""

    @property
    def is_switched(self) -> bool:
        """On or off, as against taking a setpoint."""
        return self.kind in _SWITCHED

    @property
    def has_lamp(self) -> bool:
        """Wired or not."""
        return self.kind in ("manual_restart", "lamp") or self.lamp_pin is not None

    @property
    def neutral_kw(self) -> float:
        """The setpoint that leaves it alone: full power, or an idle battery."""
        return 0.0 if self.kind == "battery" else self.kw

    @cached_property
    def ranges_kw(self) -> tuple[tuple[float, float], ...]:
        """The setpoints that it takes, the lowest first."""
        if self.kind == "battery":
            return ((-self.kw, self.charge_kw or self.kw),)
        if self.steps_kw:
            return tuple((kw, kw) for kw in sorted(self.steps_kw))
        return (*[(0.0, 0.0)] * self.off_below_min, (self.min_kw, self.kw))

    def takes(self, setpoint_kw: float) -> bool:
        return any(low <= setpoint_kw <= high for low, high in self.ranges_kw)

    @property
    def change_seconds(self) -> float:
        """The shortest time between two setpoints. Steps and pauses work contactors."""
        if self.min_change_seconds is not None:
            return self.min_change_seconds
        return 60.0 if len(self.ranges_kw) > 1 else 0.0

    @property
    def points_per_kwh(self) -> float:
        """Its lowest cost for shed energy."""
        if self.is_switched:
            return min(stop.cost / (stop.off * self.kw / 60) for stop in self.stops)
        given = self.cost.per_kwh if self.cost else None
        return _POINTS_PER_KWH_AND_PRIORITY * self.priority if given is None else given

    @property
    def most_starts_an_hour(self) -> float:
        """That its rules allow."""
        cycles = [stop.off + stop.on + self.warning_minutes for stop in self.stops]
        return min(60 / min(cycles), int(self.max_starts_per_hour or 60)) if cycles else 0.0

    @property
    def address(self) -> str:
        """Names its physical output, to which its timers belong. Empty without one."""
        if self.setpoint:
            return self.setpoint.address
        if self.relay:
            return f"relay {self.relay.address}"
        pin = self.lamp_pin if self.pin is None else self.pin
        return "" if pin is None else f"pin {pin}"

    @property
    def warning_minutes(self) -> int:
        """Minutes of lamp before the contactor drops."""
        if self.warn_minutes is not None:
            return self.warn_minutes
        return 1 if self.kind == "manual_restart" else 0

    @cached_property
    def stops(self) -> tuple[Alternative, ...]:
        """Every alternative, shortest first, however the site file spelled them."""
        if not self.is_switched:
            return ()
        if self.alternatives:
            return tuple(sorted(self.alternatives, key=lambda a: (a.off, a.on)))
        shortest, longest, on = _DEFAULT_MINUTES[self.kind]
        shortest, longest = self.off_minutes or (shortest, longest)
        cost = self.cost or self._cost_from_priority(longest)
        return tuple(
            Alternative(off=n, on=self.on_minutes or on, cost=cost.start + n * cost.per_minute)
            for n in range(shortest, longest + 1)
        )

    def _cost_from_priority(self, longest: int) -> Cost:
        # Priced per kWh of the longest stop, so that priority alone sets the order.
        per_minute = _POINTS_PER_KWH_AND_PRIORITY * self.priority * self.kw / 60
        return Cost(
            start=per_minute * longest * _START_SHARE_OF_COST,
            per_minute=per_minute * (1 - _START_SHARE_OF_COST),
        )

    @model_validator(mode="before")
    @classmethod
    def _preset_fills_in(cls, table: object) -> object:
        if not isinstance(table, dict) or table.get("kind", "contactor") not in _SWITCHED:
            return table
        rules = next((one for name, one in PRESETS.items() if name == table.get("preset")), {})
        replaced = ("off_minutes", "on_minutes") if "alternatives" in table else ()
        return {key: rule for key, rule in rules.items() if key not in replaced} | table

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        for key in sorted(self.model_fields_set & _KINDS_OF_KEY.keys()):
            if self.kind not in (kinds := _KINDS_OF_KEY[key]):
                names = " or ".join(f'"{kind}"' for kind in kinds)
                raise KeyProblem(key, f"belongs to kind = {names}. Set that or remove it")
        wrong = {"per_kwh"} if self.is_switched else {"start", "per_minute"}
        for key in sorted(wrong & self.cost.model_fields_set) if self.cost else ():
            right = "`start` and `per_minute`" if self.is_switched else "`per_kwh`"
            raise KeyProblem(f"cost.{key}", f'is not for kind = "{self.kind}". Use {right}')
        return self

    @model_validator(mode="after")
    def _setpoints_are_possible(self) -> Self:
        if self.kind == "battery" and self.kwh is None:
            raise KeyProblem("kwh", "is missing. Give the battery's usable capacity")
        if self.kwh and self.kwh > 100 * self.kw:
            raise KeyProblem("kwh", f"is over 100 hours at `kw`. For Wh, write {self.kwh / 1000:g}")
        if self.min_kw >= self.kw:
            raise KeyProblem("min_kw", f"leaves nothing to adjust. Write less than {self.kw:g}")
        if self.steps_kw and (self.min_kw or self.off_below_min):
            raise KeyProblem("steps_kw", "replaces `min_kw` and `off_below_min`. Remove those")
        if self.steps_kw and (max(self.steps_kw) != self.kw or min(self.steps_kw) == self.kw):
            raise KeyProblem("steps_kw", f"must go from a lower level up to `kw`, {self.kw:g}")
        if self.off_below_min and not self.min_kw:
            raise KeyProblem("min_kw", "is missing. For 6 A on three phases, write 4.14")
        if self.setpoint and (register := self.setpoint.value):
            size = 2 ** (16 * register.count)
            low, high = (0, size) if register.type[0] == "u" else (-size / 2, size / 2)
            for kw in (self.ranges_kw[-1][1], self.ranges_kw[0][0], self.neutral_kw):
                raw = self.setpoint.number(kw, self.kw) / register.scale
                if "int" in register.type and not low <= round(raw) < high:
                    raise KeyProblem(
                        "setpoint.register", f"a {register.type} cannot hold {raw:g}, for {kw:g} kW"
                    )
                if "int" in register.type and kw and not round(raw):
                    fix = "Use a smaller `scale` or `unit`"
                    raise KeyProblem("setpoint.register", f"would get 0 for {kw:g} kW. {fix}")
        return self

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        for key in ("off_minutes", "on_minutes", "cost"):
            if self.alternatives and getattr(self, key) is not None:
                raise KeyProblem(key, "cannot stand beside `alternatives`. Remove one of them")
        if self.off_minutes and self.off_minutes[0] > self.off_minutes[1]:
            fix = sorted(self.off_minutes)
            raise KeyProblem("off_minutes", f"the shortest stop comes first. Write {fix}")
        if self.pin is not None and self.relay:
            raise KeyProblem("relay", "a device has a `pin` or a `relay`. Remove one of them")
        if self.relay and self.active_low:
            raise KeyProblem("active_low", "is for a pin. A relay's polarity is its `stop_when`")
        if self.kind == "lamp" and (self.pin is not None or self.relay):
            key = "relay" if self.relay else "pin"
            raise KeyProblem(key, "a lamp device is never switched. Give it `lamp_pin` alone")
        for key, given in (("button_pin", self.button_pin), ("warn_minutes", self.warn_minutes)):
            if self.kind != "manual_restart" and given not in (None, 0):
                raise KeyProblem(key, 'belongs to kind = "manual_restart". Set that or remove it')
        return self

    @model_validator(mode="after")
    def _guarantees_are_possible(self) -> Self:
        shortest = self.stops[0].off if self.stops else 0
        if self.min_run and self.min_run.max_off_minutes < shortest:
            raise KeyProblem(
                "min_run",
                f"allows {self.min_run.max_off_minutes} minutes off in "
                f"{self.min_run.window_minutes}, but the shortest stop is {shortest}, so the "
                "device could never stop. Lower `share` or lengthen `window_minutes`",
            )
        for number, span in enumerate(self.min_energy):
            if span.run_minutes(self.kw) > span.minutes:
                raise KeyProblem(
                    f"min_energy[{number}].kwh",
                    f"{self.kw:g} kW gives at most {self.kw * span.minutes / 60:.4g} kWh from "
                    f"{clock_text(span.start)} to {clock_text(span.end)}, not {span.kwh:g}. "
                    "Lower it (the unit is kWh) or widen the times",
                )
        return self


class Group(Section):
    """Of these devices, at most `max_off` are off at once."""

    devices: tuple[str, ...] = Field(min_length=2, max_length=200)
    """The ids of switched devices, of which at most `max_off` are off at once."""
    max_off: Annotated[Whole, Field(ge=1)] = 1

    @model_validator(mode="after")
    def _restricts_something(self) -> Self:
        if len(set(self.devices)) < len(self.devices):
            raise KeyProblem("devices", "names a device twice. Remove one")
        if self.max_off >= len(self.devices):
            raise KeyProblem("max_off", f"lets all be off. Write less than {len(self.devices)}")
        return self
