"""Where a setpoint goes, and where a battery's state of charge comes from."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from peakwarden.config.schema.meters import JsonPath
from peakwarden.config.schema.modbus import ModbusDevice, Register
from peakwarden.config.schema.section import (
    NOT_A_BOOL,
    KeyProblem,
    Number,
    Positive,
    Scale,
    Section,
    Topic,
)
from peakwarden.wording.phrase import Phrase


class _Endpoint(Section):
    topic: Topic | None = None
    """An MQTT topic."""
    modbus: ModbusDevice | None = None
    """A Modbus device, in place of `topic`."""
    value: Register | None = Field(None, alias="register")
    """The number's place in that device."""

    @property
    def address(self) -> str:
        """Equal for two tables that name the same place."""
        if self.modbus and self.value:
            return Phrase(
                "register {number} of {place}", number=self.value.address, place=self.modbus.place
            )
        return Phrase("topic {topic}", topic=self.topic)

    @model_validator(mode="after")
    def _is_a_topic_or_a_register(self) -> Self:
        if self.topic and (self.modbus or self.value):
            raise KeyProblem("topic", "cannot stand beside `modbus` or `register`. Remove one")
        if not self.topic and not self.modbus:
            raise KeyProblem("topic", "is missing. Give `topic`, or `modbus` and `register`")
        if self.modbus and not self.value:
            raise KeyProblem(
                "register", 'is missing. Write it like { address = 40, type = "int16" }'
            )
        return self


class Setpoint(_Endpoint):
    unit: Literal["W", "kW", "A", "percent"]
    """Of the number that is sent. Percent is of `kw`."""
    phases: Annotated[Literal[1, 2, 3], NOT_A_BOOL] = 3
    """With `volts`, from a phase to neutral, turns kW into amperes."""
    volts: Annotated[Positive, Field(ge=50, le=1000)] = 230.0
    invert: bool = False
    """For a battery that discharges at a positive number."""
    zero_as: Number | None = None
    """Sent in place of 0, for a device that takes 0 to mean "no limit"."""
    renew_seconds: Annotated[Positive, Field(ge=1, le=600)] = 15.0
    """It is sent again this often, for the device's own watchdog."""

    def number(self, kw: float, rated_kw: float) -> float:
        """What is sent for this power."""
        per_kw = {
            "W": 1000,
            "kW": 1,
            "A": 1000 / (self.phases * self.volts),
            "percent": 100 / rated_kw,
        }
        number = round(kw * per_kw[self.unit] * (-1 if self.invert else 1), self._digits) + 0.0
        return self.zero_as if not number and self.zero_as is not None else number

    @property
    def _digits(self) -> int:
        return {"W": 0, "kW": 3, "A": 1, "percent": 1}[self.unit]

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        for key in {"phases", "volts"} & self.model_fields_set if self.unit != "A" else ():
            raise KeyProblem(key, 'belongs to unit = "A". Set that or remove it')
        if self.value and (self.value.function != 3 or self.value.exponent_address is not None):
            raise KeyProblem("register", "must be a holding register with a fixed `scale`")
        return self


class StateOfCharge(_Endpoint):
    """In percent, once multiplied by `scale`."""

    path: JsonPath | None = None
    """The keys that lead to the number in a JSON payload."""
    scale: Scale = 1.0
    """Turns the number into percent."""
    timeout_seconds: Annotated[Positive, Field(ge=5, le=86_400)] = 300.0
    """How long a reading stays fresh."""

    @model_validator(mode="after")
    def _a_path_has_a_message(self) -> Self:
        if self.path and self.modbus:
            raise KeyProblem("path", "is for a `topic` that carries JSON. Remove it")
        return self
