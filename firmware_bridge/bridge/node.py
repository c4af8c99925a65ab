"""The main loop."""

import binascii
import json
import os
import time

from machine import WDT, Pin

from bridge.config import ConfigError, load
from bridge.counter import Input, Sampler
from bridge.uplink import Uplink

STEP_MS = 50
WATCHDOG_MS = 8_000  # an RP2040 allows little more
QUIET_START_MS = 10_000
"""A watchdog cannot be stopped. Until it starts, the board can be interrupted to change files."""


class Node:
    def __init__(self, config: dict) -> None:
        self._inputs = [Input(settings) for settings in config["inputs"]]
        self._led = None if config["led_pin"] is None else Pin(config["led_pin"], Pin.OUT)
        self._sampler = Sampler(self._inputs)
        self._uplink = Uplink(config)
        self._period_ms = config["publish_seconds"] * 1000
        self._boot = ""
        self._watchdog = None
        self._ticks = time.ticks_ms()
        self._uptime_ms = 0
        self._publish_at_ms = 0

    def step(self) -> None:
        # The ticks wrap every 12 days; their sum does not.
        ticks = time.ticks_ms()
        self._uptime_ms += time.ticks_diff(ticks, self._ticks)
        self._ticks = ticks
        new_pulses = sum(one.collect() for one in self._inputs)
        if self._uptime_ms >= QUIET_START_MS:
            self._watchdog = self._watchdog or WDT(timeout=WATCHDOG_MS)
            # A count that stood still would pass for a factory that draws nothing.
            if self._sampler.take_sign_of_life():
                self._watchdog.feed()
                self._publish()
            self._uplink.step(self._uptime_ms)
        if self._led:
            self._led.value(self._uplink.connected != bool(new_pulses))

    def _publish(self) -> None:
        if not self._uplink.connected:
            self._publish_at_ms = 0
            return
        if self._uptime_ms < self._publish_at_ms or not self._uplink.connection.ready:
            return
        # Drawn this late because an ESP32's randomness is poor until its radio is on.
        self._boot = self._boot or binascii.hexlify(os.urandom(6)).decode()
        for one in self._inputs:
            message = {"boot": self._boot, "pulses": one.pulses, "uptime_ms": self._uptime_ms}
            self._uplink.connection.publish(one.topic, json.dumps(message))
        self._publish_at_ms = (self._uptime_ms // self._period_ms + 1) * self._period_ms


def main(config_path: str) -> None:
    """Returns only if the file is wrong, which leaves the board open for mending."""
    try:
        node = Node(load(config_path))
    except ConfigError as error:
        print(f"{config_path}: {error}")
        return
    except ValueError as error:
        print(f"{config_path}: a pin does not exist on this board: {error}")
        return
    while True:
        node.step()
        time.sleep_ms(STEP_MS)
