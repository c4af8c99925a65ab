"""A Modbus meter on loopback, to try a site file with no hardware.

Its load is steady, less what the service's state says is shed, as if every device obeyed at once.
"""

import asyncio
import time
from collections.abc import Callable

from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from peakwarden.config.schema.meter_models import MODELS
from peakwarden.config.schema.site import Site
from peakwarden.errors import InputError
from peakwarden.integrations.state import State
from peakwarden.io.modbus.codec import encode
from peakwarden.tools.page_state import NoState, read_state

HOST = "127.0.0.1"
_FIRST_KWH = 1000.0
_KVAR_PER_KW = 0.3


def load_kw(site: Site, full_kw: float, state: State | None) -> float:
    for key, shown in state["devices"].items() if state and state["driving"] else ():
        if device := site.devices.get(key):
            left_kw = device.kw * (not shown["off"]) if device.is_switched else shown["setpoint_kw"]
            full_kw -= device.neutral_kw - (left_kw or 0.0)
    return max(full_kw, 0.0)


class DemoMeter:
    def __init__(self, site: Site, full_kw: float) -> None:
        """Raises InputError unless the site has a main meter that this can stand in for."""
        self._site, self._full_kw = site, full_kw
        for meter in site.meters.values():
            registers = MODELS.get(str(meter.model))
            if meter.modbus and meter.modbus.host == HOST and registers and not meter.device:
                order = meter.word_order
                self._registers = registers.changed(word_order=order) if order else registers
                self._scale, self._invert, self.device = meter.scale, meter.invert, meter.modbus
                break
        else:
            raise InputError(
                'meters: none can be played. Give the main meter format = "modbus", a maker\'s '
                f'`model`, and modbus = {{ host = "{HOST}", port = 5020 }}'
            )
        self._kw, self._kwh, self._read_at = full_kw, _FIRST_KWH, time.monotonic()

    async def serve(self, show: Callable[[float], None]) -> None:
        """Until it is cancelled. `show` gets each new power."""
        blocks = [
            SimData(register.address, count=register.count, datatype=DataType.REGISTERS)
            for _, register in self._registers
            if register
        ]
        server = ModbusTcpServer(
            SimDevice(self.device.unit, blocks, action=self._fill),
            address=(HOST, self.device.port),
            framer=FramerType.RTU if self.device.framing == "rtu" else FramerType.SOCKET,
        )
        try:
            await server.serve_forever(background=True)
        except RuntimeError:
            raise InputError(
                f"meters: port {self.device.port} is in use, or needs root. Try another above 1023"
            ) from None
        show(self._kw)
        try:
            while True:
                kw = load_kw(self._site, self._full_kw, await asyncio.to_thread(self._state))
                self._count()
                if kw != self._kw:
                    self._kw = kw
                    show(kw)
                await asyncio.sleep(1)
        finally:
            await server.shutdown()  # type: ignore[no-untyped-call]

    def _state(self) -> State | None:
        try:
            return read_state(self._site)
        except NoState:
            return None

    def _count(self) -> None:
        now = time.monotonic()
        self._kwh += self._kw * (now - self._read_at) / 3600
        self._read_at = now

    async def _fill(
        self, _function: int, first: int, _address: int, _count: int, words: list[int], _new: object
    ) -> None:
        self._count()
        kw = -self._kw if self._invert else self._kw
        counted = "exported" if self._invert is True else "imported"
        values = {"power": kw, "reactive": kw * _KVAR_PER_KW, counted: self._kwh}
        for name, register in self._registers:
            if register:
                place = register.address - first
                value = values.get(name, 0.0) / register.to_kilo / self._scale
                words[place : place + register.count] = encode(register, value)
