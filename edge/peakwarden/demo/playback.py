"""Plays the day at a pace that people can follow."""

import logging
import signal
import time
from contextlib import ExitStack, nullcontext
from datetime import datetime

from rich.console import Console
from rich.live import Live
from rich.text import Text

from peakwarden.demo import terminal
from peakwarden.demo.rig import DAY_MINUTES, Rig, running_rig
from peakwarden.integrations.state import State, clock

_FRAME_SECONDS = 0.08
_MAX_LAG_SECONDS = 3.0
# Real seconds for a simulated minute. Playback slows down while there is something to read.
_QUIET, _STOPPING, _PEOPLE_NEEDED = 0.02, 0.05, 0.25
_KEPT_WORKING, _KEPT_CLOSED = 1.0, 0.02


def _day_pace(state: State) -> float:
    kinds = {d["kind"] for d in state["devices"].values() if d["off"] or d["phase"] == "warning"}
    if state["foreman_lamp"] or kinds - {"contactor"}:
        return _PEOPLE_NEEDED
    return _STOPPING if kinds else _QUIET


def _kept_pace(state: State) -> float:
    now = datetime.fromisoformat(state["time"])
    return _KEPT_WORKING if now.weekday() < 5 and 7 <= now.hour < 16 else _KEPT_CLOSED


class Playback:
    def __init__(self, screen: Console, speed: float | None) -> None:
        self._screen = screen
        self._speed = speed
        self._stop_wanted = False
        self._due = self._drawn_at = 0.0

    def run(self, web_port: int, keep: bool, example: str) -> bool:
        """Whether the day was played to its end."""
        with ExitStack() as stack:
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, number, signal.signal(number, self._on_signal))
            service_log = logging.getLogger("peakwarden")  # its alarms would garble the live panel
            stack.callback(service_log.setLevel, service_log.level)
            service_log.setLevel(logging.ERROR)
            rig = stack.enter_context(running_rig(web_port, example))
            self._print_header(rig)
            self._play(rig, DAY_MINUTES)
            finished = rig.minutes == DAY_MINUTES
            if finished:
                self._screen.print("", terminal.result(rig.outcome()), sep="\n")
            if finished and keep:
                self._screen.print(f"\nThe factory works on at {rig.page.url} until Ctrl-C.")
                self._play(rig, None)
        if self._stop_wanted:
            at = clock(rig.service.view.state["time"])
            self._screen.print(f"\nStopped at {at}, with every load released.")
        return finished

    def _on_signal(self, *_: object) -> None:
        self._stop_wanted = True

    def _print_header(self, rig: Rig) -> None:
        site, say = rig.site, self._screen.print
        about = ": a generated winter day, simulated meters and pins"
        say(Text.assemble((site.name, "bold"), about))
        say(Text.assemble("Live page: ", (str(rig.page.url), "bold underline")), soft_wrap=True)
        say(f"MQTT:      {site.mqtt.host}:{site.mqtt.port}, topics peakwarden/{site.id}/#\n")
        say(terminal.HOURS_HEADING)

    def _play(self, rig: Rig, minutes: int | None) -> None:
        live = Live(console=self._screen, auto_refresh=False, transient=True)
        pace = _day_pace if minutes else _kept_pace
        self._due = time.monotonic()
        with live if self._screen.is_interactive else nullcontext():
            while rig.minutes != minutes and not self._stop_wanted:
                rig.play_minute()
                state = rig.service.view.state
                if minutes and rig.minutes % 60 == 0:
                    self._screen.print(terminal.hour_line(rig.outcome()))
                if live.is_started and time.monotonic() - self._drawn_at >= _FRAME_SECONDS:
                    panel = terminal.live_panel(state, rig.page.url, self._screen.width)
                    live.update(panel, refresh=True)
                    self._drawn_at = time.monotonic()
                self._wait(60 / self._speed if self._speed else pace(state))

    def _wait(self, seconds: float) -> None:
        """Time lost to a busy computer is made up, but not a long pause such as Ctrl-Z."""
        self._due = max(self._due, time.monotonic() - _MAX_LAG_SECONDS) + seconds
        while not self._stop_wanted and (left := self._due - time.monotonic()) > 0:
            time.sleep(min(left, 0.1))
