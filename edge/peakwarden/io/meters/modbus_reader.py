"""Asks one Modbus meter for its numbers. It blocks, so it runs on the bus's thread."""

from dataclasses import replace
from typing import NamedTuple

from peakwarden.config.schema.meter_models import MODELS, MeterRegister, RegisterMap
from peakwarden.config.schema.meters import Meter
from peakwarden.io.meters import sunspec
from peakwarden.io.modbus.bus import Read
from peakwarden.io.modbus.codec import Quantity, decode
from peakwarden.io.modbus.errors import ModbusError
from peakwarden.model.readings import Reading
from peakwarden.wording.phrase import Phrase

# No meter shows less or more, in kW or kWh. Words in the wrong order or place mostly do.
_SMALLEST, _LARGEST_POWER, _LARGEST_ENERGY = 1e-9, 1e6, 1e11


class Answer(NamedTuple):
    reading: Reading
    """Its time is still to be set."""
    lack: str
    """Why it has no power or no count, although its map has one."""


class ModbusReader:
    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self._registers: RegisterMap | None = None

    def read(self, read: Read) -> Answer:
        """Raises ModbusError."""
        # Kept only after a success: a SunSpec device may come back with another chain.
        registers, self._registers = self._registers or self._find_registers(read), None
        values: dict[str, Quantity] = {}
        lacks: list[ModbusError] = []
        for name, register in registers:
            if register is None or (name == "reactive" and self._meter.device):
                continue
            is_energy = name in ("imported", "exported")
            try:
                values[name] = self._quantity(read, register, is_energy=is_energy)
            except ModbusError as error:
                if error.kind != "value" and not error.is_unknown_register:
                    raise
                if name in ("power", "imported"):  # a family's cheaper meters lack the other two
                    lacks.append(error)
        if not values.keys() & {"power", "imported"}:
            raise lacks[0]
        self._registers = None if lacks else registers
        return Answer(self._reading(values), str(lacks[0]) if lacks else "")

    def _find_registers(self, read: Read) -> RegisterMap:
        meter = self._meter
        registers = meter.registers or MODELS.get(str(meter.model))
        registers = registers or sunspec.find_meter(read, meter.place)
        if meter.invert is True:
            swapped = {"imported": registers.exported, "exported": registers.imported}
            registers = registers.model_copy(update=swapped)
        return registers.changed(word_order=meter.word_order) if meter.word_order else registers

    def _quantity(self, read: Read, register: MeterRegister, *, is_energy: bool) -> Quantity:
        place = self._meter.place
        found = decode(register, read(register.function, register.span))
        if found is None:
            raise ModbusError(
                "value",
                Phrase(
                    '{place} says "no value" at address {address}. Check its measuring voltage, '
                    "`model` and `word_order`",
                    place=place,
                    address=register.address,
                ),
            )
        factor = register.to_kilo * self._meter.scale
        value = found.value * factor
        fits = _SMALLEST < value < _LARGEST_ENERGY
        if value and not (fits if is_energy else _SMALLEST < abs(value) < _LARGEST_POWER):
            raise ModbusError(
                "value",
                Phrase(
                    "{place} shows {value:.3g} {unit} at address {address}, which cannot be. "
                    "Check `model` and `word_order`",
                    place=place,
                    value=found.value,
                    unit=register.unit,
                    address=register.address,
                ),
            )
        return Quantity(value, found.step * factor)

    def _reading(self, values: dict[str, Quantity]) -> Reading:
        sign = -1 if self._meter.invert else 1
        power, reactive = (values.get(name) for name in ("power", "reactive"))
        reading = Reading(
            0.0,
            power_kw=sign * power.value if power else None,
            reactive_kvar=sign * reactive.value if reactive else None,
        )
        if not (imported := values.get("imported")):
            return reading
        exported = values.get("exported")
        return replace(
            reading,
            total_kwh=imported.value,
            export_kwh=exported.value if exported else None,
            resolution_kwh=imported.step + (exported.step if exported else 0.0),
        )
