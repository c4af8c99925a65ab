"""Drives one output at a time while a person looks at it, for the wiring test."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from peakwarden.config.schema.wiring import Relay
from peakwarden.io.gpio.pins import Pins
from peakwarden.io.mqtt import Link
from peakwarden.io.outputs.relay_protocol import protocol_for
from peakwarden.model.cycle import Signal
from peakwarden.tools.relay_orders import release

HOLD_SECONDS = 60
"""An output is released after this long, also if the person has walked away."""
LAPSE_SECONDS = 300
"""A setpoint that is no longer renewed must have ended by then."""
_TICK_SECONDS = 0.1


@contextmanager
def driving(pins: Pins, signals: dict[str, Signal]) -> Iterator[None]:
    """The heartbeat runs meanwhile: its relay may feed the others."""
    done = threading.Event()
    deadline = time.monotonic() + HOLD_SECONDS

    def write() -> None:
        pins.write_all({"heartbeat.pin": "flashing", **signals}, time.monotonic())

    def keep_writing() -> None:
        while not done.wait(_TICK_SECONDS) and time.monotonic() < deadline:
            write()
        pins.write_all({}, time.monotonic())

    thread = threading.Thread(target=keep_writing, name="wiring-test")
    try:
        write()
        thread.start()
        yield
    finally:
        done.set()
        if thread.ident:
            thread.join()


@contextmanager
def stopping(link: Link, relay: Relay) -> Iterator[None]:
    try:
        for message in protocol_for(relay).stop(HOLD_SECONDS):
            link.publish(*message)
        yield
    finally:
        release(link, {"": relay})
