"""Runs on MicroPython: a fake board around the unchanged firmware. Its sockets are real.

Time is virtual, passes in `sleep_ms`, and wraps as on a 32-bit board, 20 s after boot.
Orders come as JSON lines on standard input, `[name, arguments...]`; see `Board`.
"""

import json
import random
import select
import sys
import time

import micropython

WRAP = 1 << 30
WATCHDOG_EXIT = 3


class Module:
    def __init__(self, name, **members):
        for key, value in members.items():
            setattr(self, key, value)
        sys.modules[name] = self


class Board:
    def __init__(self):
        self.now = 0
        self.pace = 150
        self.hold_at = None
        self.pins = {}
        self.timer = None
        self.watchdog = None
        self.radio = "up"
        self.orders = select.poll()
        self.orders.register(sys.stdin, select.POLLIN)

    def speed(self, times):
        self.pace = times

    def run(self, ms):
        """Let this much time pass, then wait for the next order."""
        self.hold_at = self.now + ms

    def wifi(self, state):
        """`up`, `down`, or `broken`: the driver raises."""
        self.radio = state

    def pulses(self, pin, count, on_ms, off_ms, bounce_ms):
        for _ in range(count):
            for closed, length in ((1, on_ms), (0, off_ms)):
                self.pins[pin].wave += bytes(random.getrandbits(1) for _ in range(bounce_ms))
                self.pins[pin].wave += bytes([closed]) * (length - bounce_ms)

    def stop_timer(self):
        self.timer = None

    def hang(self):
        while True:
            self.pass_time(1000)

    def sleep_ms(self, ms):
        self.pass_time(ms)
        time.sleep_us(ms * 1000 // self.pace)
        if self.held():
            print("board: held")
        while self.held() or self.orders.poll(0):
            line = sys.stdin.readline()
            if not line:
                sys.exit(0)
            order = json.loads(line)
            getattr(self, order[0])(*order[1:])

    def held(self):
        return self.hold_at is not None and self.now >= self.hold_at

    def pass_time(self, ms):
        for _ in range(ms):
            self.now += 1
            for pin in self.pins.values():
                pin.advance()
            if self.timer and self.now % self.timer.period == 0:
                # A hard interrupt may not allocate.
                micropython.heap_lock()
                try:
                    self.timer.callback(self.timer)
                finally:
                    micropython.heap_unlock()
        if self.watchdog and self.now - self.watchdog.fed_at > self.watchdog.timeout:
            print("board: watchdog reset")
            sys.exit(WATCHDOG_EXIT)


class Pin:
    IN, OUT, PULL_UP, PULL_DOWN = range(4)

    def __init__(self, number, mode, pull=None):
        if number != "LED" and number > 28:
            raise ValueError("invalid pin")
        self.number = number
        self.idle = int(pull == Pin.PULL_UP)
        self.wave = bytearray()
        self.position = 0
        self.closed = 0
        board.pins[number] = self

    def advance(self):
        if self.position < len(self.wave):
            self.closed = self.wave[self.position]
            self.position += 1
            if self.position == len(self.wave):
                print(f"board: pin {self.number} is still")

    def value(self, level=None):
        if level is not None and level != self.closed:
            self.closed = level
            print(f"board: {self.number} {'lit' if level else 'dark'}")
        return self.idle ^ self.closed


class Timer:
    PERIODIC = 1

    def __init__(self, number):
        assert number == -1

    def init(self, *, mode, period, callback, hard=False):
        self.period, self.callback = period, callback
        board.timer = self


class WDT:
    def __init__(self, timeout):
        assert timeout <= 8388
        self.timeout = timeout
        self.feed()
        board.watchdog = self

    def feed(self):
        self.fed_at = board.now


class WLAN:
    PM_NONE = 0

    def __init__(self, interface):
        self.on = self.joined = False

    def active(self, on):
        self.on = on

    def config(self, pm):
        assert self.on

    def connect(self, ssid, password):
        if board.radio == "broken":
            raise RuntimeError("Wifi Unknown Error")
        self.joined = self.on and board.radio == "up"

    def disconnect(self):
        self.joined = False

    def isconnected(self):
        self.joined = self.joined and board.radio == "up"
        return self.joined


random.seed(1)
board = Board()
Module("machine", Pin=Pin, Timer=Timer, WDT=WDT, unique_id=lambda: b"\x01\x02\x03\x04")
Module("network", WLAN=WLAN, STA_IF=0, country=lambda code: None)
Module(
    "time",
    sleep_ms=board.sleep_ms,
    ticks_ms=lambda: (board.now - 20_000) % WRAP,
    ticks_diff=lambda later, earlier: (later - earlier + WRAP // 2) % WRAP - WRAP // 2,
)
sys.path.insert(0, sys.argv[1])
__import__("main")
