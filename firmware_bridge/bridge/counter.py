"""Counts pulses by sampling the inputs from a timer.

Edge interrupts would not do: on an ESP32 they run late, without the edge's time or level, and
a noisy line floods their queue.
"""

import sys

from machine import Pin, Timer

SAMPLE_MS = 2
_SMALL_INT = 0x0FFFFFFF  # a larger number would be allocated, which an interrupt must not do


class Input:
    def __init__(self, settings: dict) -> None:
        self.topic = settings["topic"]
        self.pulses = 0
        """Since boot, as of the last `collect`. It never wraps."""
        self._closed_level = 0 if settings["active_low"] else 1
        pull = Pin.PULL_UP if settings["active_low"] else Pin.PULL_DOWN
        self._pin = Pin(settings["pin"], Pin.IN, pull)
        self._full = settings["debounce_ms"] // SAMPLE_MS
        # It starts as closed, so that a contact found closed at boot is no pulse.
        self._score = self._full
        self._closed = True
        self._counted = 0  # written by the interrupt alone
        self._collected = 0

    def sample(self) -> None:
        """The score must travel from end to end, so bounce and spikes never count."""
        if self._pin.value() == self._closed_level:
            if self._score < self._full:
                self._score += 1
            if self._score == self._full and not self._closed:
                self._closed = True
                self._counted = (self._counted + 1) & _SMALL_INT
        elif self._score:
            self._score -= 1
            if not self._score:
                self._closed = False

    def collect(self) -> int:
        """Add the new pulses to the total, and return their number."""
        counted = self._counted
        new = (counted - self._collected) & _SMALL_INT
        self._collected = counted
        self.pulses += new
        return new


class Sampler:
    def __init__(self, inputs: list[Input]) -> None:
        self._inputs = inputs
        self._has_run = False
        # rp2 has virtual timers only, the ESP32 hardware timers.
        self._timer = Timer(0 if sys.platform == "esp32" else -1)
        settings = {"mode": Timer.PERIODIC, "period": SAMPLE_MS, "callback": self._sample}
        try:
            self._timer.init(hard=True, **settings)
        except (TypeError, ValueError, NotImplementedError):
            self._timer.init(**settings)

    def _sample(self, _: Timer) -> None:
        for one in self._inputs:
            one.sample()
        self._has_run = True

    def take_sign_of_life(self) -> bool:
        has_run, self._has_run = self._has_run, False
        return has_run
