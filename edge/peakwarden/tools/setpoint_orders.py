"""Setpoints and states of charge, for commands that run without the service."""

import json
import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import wait
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from peakwarden.config.schema.devices import Device
from peakwarden.config.schema.site import Site
from peakwarden.io.meters.charge import ChargeReader
from peakwarden.io.modbus.bus import Buses
from peakwarden.io.mqtt import Link
from peakwarden.io.outputs.setpoints import problem_of, send_setpoint
from peakwarden.io.store.schema import NewerSchema
from peakwarden.io.store.store import FILE_NAME, open_read_only

ANSWER_SECONDS = 5.0
CHARGE_SECONDS = 30.0


def site_setpoints(site: Site) -> dict[str, Device]:
    return {key: device for key, device in site.devices.items() if device.setpoint}


def needs_broker(devices: Mapping[str, Device]) -> bool:
    return any(end and end.topic for one in devices.values() for end in (one.setpoint, one.soc))


def was_driving(state_dir: Path) -> bool:
    """By the service's last decision: a command may have changed the site file's mode."""
    unreadable = (sqlite3.Error, NewerSchema, OSError, LookupError, TypeError, ValueError)
    with suppress(*unreadable), closing(open_read_only(state_dir / FILE_NAME)) as db:
        row = db.execute("SELECT json FROM checkpoint WHERE part = 'decision'").fetchone()
        return bool(json.loads(row[0])["driving"])
    return False


class Hold(NamedTuple):
    problem: str
    """Why it could not be sent; else empty."""
    released: threading.Event


class SetpointOrders:
    """Every call blocks."""

    def __init__(self, link: Link, buses: Buses) -> None:
        self._link, self._buses = link, buses

    def release(self, devices: Mapping[str, Device]) -> dict[str, str]:
        """What went wrong, by device id."""
        return self._send({key: (one, one.neutral_kw) for key, one in devices.items()})

    @contextmanager
    def holding(
        self, device: Device, kw: float, seconds: float, *, renewed: bool
    ) -> Iterator[Hold]:
        """Sends the setpoint, and releases it at the end or after `seconds`."""
        assert device.setpoint
        done, released, deadline = threading.Event(), threading.Event(), time.monotonic() + seconds
        pause = device.setpoint.renew_seconds if renewed else seconds

        def hold() -> None:
            while (left := deadline - time.monotonic()) > 0 and not done.wait(min(pause, left)):
                if pause < left:
                    self._send({"": (device, kw)})
            released.set()
            self.release({"": device})

        thread = threading.Thread(target=hold, name="wiring-test")
        try:
            problem = self._send({"": (device, kw)}).get("", "")
            thread.start()
            yield Hold(problem, released)
        finally:
            done.set()
            if thread.ident:
                thread.join()
            else:
                hold()  # only releases, now that `done` is set

    def read_charge(self, site: Site, device_id: str) -> float | None:
        reader, deadline = ChargeReader(site, self._buses), time.monotonic() + CHARGE_SECONDS
        self._link.inbox.take()
        while (now := time.monotonic()) < deadline:
            reader.poll(now)
            for message in self._link.inbox.take():
                reader.on_message(message)
            if sample := reader.percents(time.monotonic()).get(device_id):
                return sample.value
            self._link.inbox.wait(0.05)
        return None

    def _send(self, orders: Mapping[str, tuple[Device, float]]) -> dict[str, str]:
        sent = {
            key: send_setpoint(device, kw, self._link.publish, self._buses)
            for key, (device, kw) in orders.items()
        }
        wait(sent.values(), ANSWER_SECONDS)
        problems = {k: problem_of(f) if f.done() else "no answer in time" for k, f in sent.items()}
        return {key: problem for key, problem in problems.items() if problem}
