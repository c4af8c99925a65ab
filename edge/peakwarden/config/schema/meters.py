"""`[meters.*]`: where readings come from and how to read them."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from peakwarden.config.schema.meter_models import CUSTOM, MODEL_NAMES, RegisterMap
from peakwarden.config.schema.modbus import ModbusDevice, WordOrder
from peakwarden.config.schema.section import (
    Identifier,
    KeyProblem,
    Pin,
    Positive,
    Scale,
    Section,
    Topic,
    Whole,
    suggestion,
)

Format = Literal[
    "pulse",
    "tasmota_counter",
    "tasmota_energy",
    "esphome",
    "shelly",
    "shelly_gen1",
    "amsreader",
    "dsmr_reader",
    "generic",
    "modbus",
    "s0",
]
Source = Literal["mqtt", "modbus", "s0"]
KWH_PER_UNIT = {"Wh": 0.001, "kWh": 1.0, "MWh": 1000.0}
KW_PER_UNIT = {"W": 0.001, "kW": 1.0, "MW": 1000.0}
ENERGY_UNITS = ("pulses", *KWH_PER_UNIT)
POWER_UNITS = ("pulses/min", *KW_PER_UNIT)

_FORMATS_OF_KEY = {
    "channel": ("tasmota_counter", "tasmota_energy"),
    "component": ("shelly",),
    "unit": ("esphome", "generic"),
    "path": ("generic",),
    "power": ("esphome", "generic"),
    **dict.fromkeys(
        ("modbus", "model", "registers", "word_order", "invert", "poll_seconds"), ("modbus",)
    ),
    **dict.fromkeys(("pin", "active_low", "debounce_ms"), ("s0",)),
}
_MQTT_KEYS = ("topic", "status_topic", "on_change", "quiet_at_zero")
_NEEDED_KEYS: dict[Source, dict[str, str]] = {
    "mqtt": {"topic": "Add it"},
    "modbus": {
        "model": f"Use one of {', '.join(MODEL_NAMES)}",
        "modbus": 'Write it like { host = "10.0.0.40" } or { serial = "/dev/ttyUSB0", unit = 1 }',
    },
    "s0": {"pin": "Give the GPIO number that the pulses come to"},
}
_TIMEOUT_SECONDS = 150.0
_POLLED_TIMEOUT_SECONDS = 30.0
# These report every five minutes by default.
_SLOW_FORMATS = ("tasmota_counter", "tasmota_energy")
_SLOW_TIMEOUT_SECONDS = 660.0
_COMPONENT = r"(em|em1|pm1|switch):\d{1,3}"


def _unit(text: str) -> str:
    units = (*ENERGY_UNITS, *POWER_UNITS)
    if text in units:
        return text
    meant = [unit for unit in units if unit.lower() == text.strip().lower()]
    if meant and not text.strip().startswith("m"):  # mW is not MW
        return meant[0]
    raise ValueError(
        f"{text!r:.40} is not a unit of energy or power. Use {', '.join(ENERGY_UNITS)} for a "
        f"register or {', '.join(POWER_UNITS)} for a power; `scale` converts any other"
    )


def _path(text: str) -> str:
    text = re.sub(r"\[(\d+)\]", r".\1", text.removeprefix("$")).removeprefix(".")
    if not all(text.split(".")) or len(text) > 256:
        raise ValueError('write the keys that lead to the number, like "data.phases.0.energy"')
    return text


def _component(text: str) -> str:
    text = text.replace("data:", ":")
    if not re.fullmatch(_COMPONENT, text):
        raise ValueError(
            f'{text!r:.40} is not a Shelly meter. Write it like "em:0" (three phases), '
            '"em1:0" (one clamp), "pm1:0" or "switch:0"'
        )
    return text


def _model(name: str) -> str:
    if name not in MODEL_NAMES:
        hint = suggestion(name, MODEL_NAMES)
        raise ValueError(
            f"{name!r:.40} is not a known model. {hint or _NEEDED_KEYS['modbus']['model']}"
        )
    return name


def _invert(value: object) -> object:
    if not isinstance(value, bool) and value != "power":
        raise ValueError('must be true, false or "power"')
    return value


Unit = Annotated[str, AfterValidator(_unit)]
JsonPath = Annotated[str, AfterValidator(_path)]


class PowerSource(Section):
    """A power that fills the time between the readings of a register."""

    unit: Unit
    topic: Topic | None = None
    path: JsonPath | None = None
    scale: Scale = 1.0

    @model_validator(mode="after")
    def _is_a_power(self) -> Self:
        if self.unit not in POWER_UNITS:
            raise KeyProblem("unit", f"{self.unit} is energy. Use {', '.join(POWER_UNITS)}")
        return self


class Meter(Section):
    format: Format = "pulse"
    """What it sends, and how."""
    topic: Topic = ""
    """One MQTT topic, without wildcards."""
    pulses_per_kwh: Annotated[Positive, Field(ge=1e-4, le=1e7)] | None = None
    """The imp/kWh on its label; needed wherever pulses are counted."""
    scale: Scale = 1.0
    """Multiplies all that it sends: a transformer ratio, say. Negative turns a generic power
    round."""

    device: Identifier | None = None
    """Makes it that device's sub-meter. Every other meter is summed into the site."""
    subtract: bool = False
    """Counts against the site: solar production, an export register, a tenant."""

    max_kw: Positive | None = None
    """More is not believed. Left out, ten times the limit or the device's `kw`."""
    timeout_seconds: Annotated[Positive, Field(ge=5, le=86_400)] | None = None
    """How long a reading stays fresh. Left out, 150; Tasmota 660; Modbus and S0 30, or four
    polls."""
    quiet_at_zero: bool = False
    """MQTT: silence means no load. It is then lost only after 24 hours, and never while its status
    is online."""
    on_change: bool = False
    """MQTT: it sends only changes, so its last value, even a retained power, stands while its
    status is online."""
    status_topic: Topic | None = None
    """Carries `online`/`offline`, `true`/`false` or `1`/`0`. Offline loses the meter at once."""
    exports: Literal["by_day", "any_time", "never"] | None = None
    """When the site can feed power back. Left out, export by day is believed but not expected."""

    channel: Annotated[Whole, Field(ge=1, le=32)] | None = None
    """Tasmota's counter or channel."""
    component: Annotated[str, AfterValidator(_component)] | None = None
    """Shelly's component. Left out, `em:0`."""
    unit: Unit | None = None
    """For `esphome` and `generic`: `pulses`, `Wh`, `kWh` or `MWh` for a register; `pulses/min`,
    `W`, `kW` or `MW` for a power."""
    path: JsonPath | None = None
    """For `generic`: the keys that lead to the number, like `data.phases.0.energy`. Left out, the
    payload is the number."""
    power: PowerSource | None = None
    """`{ unit, topic, path, scale }`: for `esphome` and `generic`, a power that fills the time
    between the register's readings."""

    modbus: ModbusDevice | None = None
    """Where a Modbus meter is."""
    model: Annotated[str, AfterValidator(_model)] | None = None
    """Its register map."""
    registers: RegisterMap | None = None
    """The map of `model = "custom"`."""
    word_order: WordOrder | None = None
    """Replaces the model's."""
    invert: Annotated[bool | Literal["power"], BeforeValidator(_invert)] = False
    """`true` for clamps that face the wrong way. `"power"` turns only the sign of the power."""
    poll_seconds: Annotated[Positive, Field(ge=0.2, le=60)] = 2.0
    """How often it is read."""

    pin: Pin | None = None
    """For `s0`: the BCM number of the input. With `active_low` a pulse pulls it to ground."""
    active_low: bool = True
    debounce_ms: Annotated[Positive, Field(ge=0.1, le=100)] = 5.0
    """A pulse, and the pause before it, must last this long."""

    @property
    def source(self) -> Source:
        return self.format if self.format == "modbus" or self.format == "s0" else "mqtt"

    @property
    def place(self) -> str:
        """Where its readings come from."""
        return self.topic or (self.modbus.place if self.modbus else f"GPIO {self.pin}")

    @property
    def value_unit(self) -> str | None:
        """The unit of the meter's main number, where the format leaves that open or counts."""
        return self.unit or ("pulses" if self.pulses_per_kwh else None)

    @property
    def stale_after_seconds(self) -> float:
        """How long a reading stays fresh."""
        if self.source != "mqtt":
            return self.timeout_seconds or max(_POLLED_TIMEOUT_SECONDS, 4 * self.poll_seconds)
        slow = self.format in _SLOW_FORMATS
        return self.timeout_seconds or (_SLOW_TIMEOUT_SECONDS if slow else _TIMEOUT_SECONDS)

    @property
    def kwh_per_count(self) -> float:
        """The energy of one pulse; 0 for a meter that does not count pulses."""
        return abs(self.scale) / self.pulses_per_kwh if self.pulses_per_kwh else 0.0

    @property
    def counts_net(self) -> bool:
        """Whether export may lower its register, also below zero."""
        return self.format == "tasmota_energy"

    @property
    def signature(self) -> str:
        """Changes when a saved register can no longer be compared with a new reading."""
        if self.modbus:
            layout = self.registers and self.registers.model_dump_json(exclude_defaults=True)
            return (
                f"{self.place}|{self.model}|{layout}|{self.word_order}|{self.invert}|{self.scale}"
            )
        keys = (self.format, self.place, self.channel, self.component, self.path, self.value_unit)
        return "|".join(str(key or "") for key in (*keys, self.pulses_per_kwh, self.scale))

    @model_validator(mode="before")
    @classmethod
    def _bus_keys_are_in_their_table(cls, table: object) -> object:
        if isinstance(table, dict) and table.get("format") == "modbus":
            for key in filter(table.__contains__, ModbusDevice.model_fields):
                raise KeyProblem(key, f"belongs inside `modbus`, as in modbus = {{ {key} = ... }}")
        return table

    @model_validator(mode="after")
    def _keys_fit_the_source(self) -> Self:
        given = {key for key in self.model_fields_set if getattr(self, key) is not None}
        for key, formats in _FORMATS_OF_KEY.items():
            if key in given and self.format not in formats:
                names = " or ".join(f'"{name}"' for name in formats)
                raise KeyProblem(key, f"belongs to format = {names}. Set that or remove it")
        for key in _MQTT_KEYS if self.source != "mqtt" else ():
            if getattr(self, key):
                raise KeyProblem(key, "is for meters that send over MQTT. Remove it")
        for key, fix in _NEEDED_KEYS[self.source].items():
            if key not in given:
                raise KeyProblem(key, f"is missing. {fix}")
        if self.registers and self.model != CUSTOM:
            raise KeyProblem("registers", f'belongs to model = "{CUSTOM}". Set that or remove it')
        if self.model == CUSTOM and not self.registers:
            example = 'registers.power = { address = 52, type = "float32", unit = "W" }'
            raise KeyProblem("registers", f"is missing. Write it like {example}")
        if self.invert is True and (own := self.registers) and not (own.power or own.exported):
            raise KeyProblem(
                "invert",
                "takes the import from the export register, so there is nothing to read. "
                "Add `registers.export`, or remove `invert`",
            )
        if self.modbus and self.scale < 0:
            raise KeyProblem("scale", "must be above 0. To turn the meter round, set `invert`")
        if self.modbus and self.stale_after_seconds < 2 * self.poll_seconds:
            raise KeyProblem("timeout_seconds", "must be at least twice `poll_seconds`")
        return self

    @model_validator(mode="after")
    def _keys_fit_the_format(self) -> Self:
        needs_unit = self.format in _FORMATS_OF_KEY["unit"]
        if needs_unit and not self.value_unit:
            raise KeyProblem(
                "unit",
                "is missing, and the payload does not say it. Add one of "
                + ", ".join(f'"{unit}"' for unit in (*ENERGY_UNITS, *POWER_UNITS)),
            )
        units = f"{needs_unit and self.value_unit} {self.power and self.power.unit}"
        counts = self.format in ("pulse", "tasmota_counter", "s0") or "pulses" in units
        if counts and not self.pulses_per_kwh:
            raise KeyProblem(
                "pulses_per_kwh",
                "is missing. Add the imp/kWh on the meter's label, such as pulses_per_kwh = 1000",
            )
        if self.pulses_per_kwh and not counts:
            raise KeyProblem(
                "pulses_per_kwh",
                "has no use, since this meter sends energy or power. Remove it; "
                "a transformer ratio belongs in `scale`",
            )
        return self

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if self.subtract and self.device:
            raise KeyProblem("subtract", "a sub-meter is not summed into the site. Remove it")
        if self.on_change and not self.status_topic:
            raise KeyProblem("status_topic", "is missing. With `on_change` it alone shows life")
        if self.status_topic == self.topic:
            raise KeyProblem("status_topic", "is `topic`. Give the one that says online or offline")
        if self.scale < 0 and self.unit not in POWER_UNITS:
            raise KeyProblem("scale", "a register counts up. To take it off, set subtract = true")
        if self.power and self.unit in POWER_UNITS:
            raise KeyProblem("power", f"`unit` is a power already ({self.unit}). Remove `power`")
        if self.power and self.power.topic in (None, self.topic) and self.power.path == self.path:
            raise KeyProblem("power", "is the register's own number. Give it a `topic` or `path`")
        return self
