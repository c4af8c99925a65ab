"""The real service, a broker and the simulated factory, in lock-step on a simulated clock.

The clock moves on only when the service has each reading, so a busy computer gives the same result.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from peakwarden.config.examples import example_text
from peakwarden.config.file import parse_site
from peakwarden.config.schema.service import Mqtt, Web
from peakwarden.config.schema.site import Site
from peakwarden.demo.broker import HOST, embedded_broker
from peakwarden.demo.factory import Factory, earlier_weeks
from peakwarden.errors import InputError
from peakwarden.integrations.web.page import Page
from peakwarden.io.clock import ManualClock
from peakwarden.io.mqtt import MqttLink
from peakwarden.io.store.store import Changes, Store
from peakwarden.runtime.service import Service, service_link
from peakwarden.study.outcome import Outcome, Steered
from peakwarden.study.plant import PlantStep

FIRST_MINUTE = datetime(2026, 1, 20, 6, 0)
"""A winter Tuesday, in the site's zone."""
DAY_MINUTES = 11 * 60
SEED = 0

_TIMEOUT_SECONDS = 60.0
_SUB_METER = """
[meters.chipper]
format = "pulse"
topic = "peakwarden/morlunda/meter/chipper"
pulses_per_kwh = 1000
device = "chipper"
"""


class _Play(NamedTuple):
    """The factory runs in steps of `seconds`, and the other two times lie within each step."""

    more_tables: str
    seconds: int
    pins_settled_second: int
    """Staggered restarts are over by then."""
    reading_second: int


PLAYS = {"morlunda": _Play(_SUB_METER, 60, 25, 55), "depot": _Play("", 15, 0, 15)}


class _Minute(NamedTuple):
    held: list[bool]
    site_kw: float
    uncontrolled_kw: float
    level_kw: float
    steered: list[tuple[float, float, float]]


class Rig:
    def __init__(self, stack: ExitStack, web_port: int, example: str) -> None:
        mqtt = Mqtt(host=HOST, port=stack.enter_context(embedded_broker()))
        self._play = PLAYS[example]
        self.site: Site = parse_site(example_text(example) + self._play.more_tables).model_copy(
            update={"mqtt": mqtt, "web": Web(port=web_port)}
        )
        self.start = int(FIRST_MINUTE.replace(tzinfo=self.site.zone).timestamp())
        self.minutes = 0
        self._run: deque[_Minute] = deque(maxlen=DAY_MINUTES)
        self._clock = ManualClock(self.start, uptime=3600.0)
        self._factory = Factory(self.site, self.start, SEED)
        folder = Path(stack.enter_context(TemporaryDirectory()))  # the page looks back in it
        store = stack.enter_context(Store(folder, durable=False))
        store.save(Changes(learned=earlier_weeks(self.site, self.start, SEED)))
        topics = self._factory.setpoint_topics
        self._meters = stack.enter_context(MqttLink(mqtt, topics, try_mqtt5=False))
        self._link = stack.enter_context(
            closing(service_link(self.site, self._clock, try_mqtt5=False))
        )
        self.page = Page()
        try:  # here a busy port is an error, where the service would only raise an alarm
            self.page.configure(self.site, self._link)
        except InputError:
            raise InputError(
                f"--port: {web_port} is taken, or for root alone. Try another"
            ) from None
        stack.callback(self.page.close)
        self.service = Service(
            self.site,
            clock=self._clock,
            link=self._link,
            store=store,
            pin_factory=self._factory.pins,
            integrations=[self.page],
        )
        stack.callback(self.service.close)
        for link in (self._meters, self._link.start()):
            if not link.wait_connected(_TIMEOUT_SECONDS):
                raise InputError(f"The demo cannot use its own broker. {link.problem}")
        self._deliver_readings(0)

    def play_minute(self) -> None:
        """From one decision to the next."""
        level = self.service.runtime.controller.level
        steps = [self._play_step() for _ in range(60 // self._play.seconds)]
        drawn, percents = [one for _, one, _ in steps], self._factory.charge_percent
        self._run.append(
            _Minute(
                [key in steps[0][0] for key in self.site.devices],
                fmean(one.site_kw for one in drawn),
                fmean(kw for _, _, kw in steps),
                level.kw if level else math.inf,
                [
                    (
                        fmean(one.device_kw[key] for one in drawn),
                        fmean(max(one.shed_kw[key], 0.0) for one in drawn),
                        percents.get(key, 0.0),
                    )
                    for key in self._factory.setpoints_kw
                ],
            )
        )
        self.minutes += 1

    def outcome(self) -> Outcome:
        """The latest `DAY_MINUTES` as simulated, not as the service measured them."""
        held, site_kw, uncontrolled_kw, level_kw, rows = (
            np.array(column) for column in zip(*self._run, strict=True)
        )
        start = self.start + 60 * (self.minutes - len(self._run))
        steered = {k: Steered(*rows[:, n].T) for n, k in enumerate(self._factory.setpoints_kw)}
        return Outcome(
            self.site, start, held, site_kw, uncontrolled_kw, steered=steered, level_kw=level_kw
        )

    def _play_step(self) -> tuple[set[str], PlantStep, float]:
        factory, play = self._factory, self._play
        factory.sample_lamps()
        self._wait(play.pins_settled_second)
        _wait_until(self._setpoints_have_arrived)
        ran = factory.run(play.seconds)
        self._clock.advance(play.reading_second - play.pins_settled_second)
        factory.press_buttons()
        self._deliver_readings(play.seconds - play.reading_second)
        self._wait(play.seconds - play.reading_second)
        return ran

    def _wait(self, seconds: int) -> None:
        if seconds:
            self._clock.advance(seconds)
            self.service.step()

    def _setpoints_have_arrived(self) -> bool:
        for message in self._meters.inbox.take():
            self._factory.hear(message.topic, message.payload)
        decision = self.service.runtime.decision
        return not decision or all(
            decision.devices[key].setpoint_kw == kw
            for key, kw in self._factory.setpoints_kw.items()
        )

    def _deliver_readings(self, seconds_ago: float) -> None:
        expected = self._link.inbox.received
        for topic, payload in self._factory.readings(seconds_ago):
            self._meters.publish(topic, payload)
            expected += 1
        _wait_until(lambda: self._link.inbox.received >= expected)
        self.service.step()


def _wait_until(has_arrived: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _TIMEOUT_SECONDS
    while not has_arrived():
        if time.monotonic() > deadline:
            raise InputError("The demo's own broker has stopped passing messages on")
        time.sleep(0.0002)


@contextmanager
def running_rig(web_port: int = 0, example: str = "morlunda") -> Iterator[Rig]:
    if example not in PLAYS:
        raise InputError(f"--example: the demo plays {' or '.join(PLAYS)}, not {example!r:.40}")
    with ExitStack() as stack:
        yield Rig(stack, web_port, example)
