"""Decides in the control loop what is due, and sends it from a thread for each request."""

import logging
import threading
import zlib
from collections import Counter
from contextlib import suppress
from dataclasses import asdict

from pydantic import TypeAdapter, ValidationError

from peakwarden.config.schema.alerts import Alert
from peakwarden.config.schema.site import Site
from peakwarden.integrations.alerts.conditions import Condition, conditions
from peakwarden.integrations.alerts.delivery import address, deliver
from peakwarden.integrations.alerts.messages import Message, compose, language_of
from peakwarden.integrations.alerts.outbox import Outbox
from peakwarden.integrations.state import seconds
from peakwarden.io.mqtt import Link
from peakwarden.io.store.store import Changes, Store
from peakwarden.model.cycle import Alarm
from peakwarden.runtime.integrations import Integration, View
from peakwarden.tariff.calendar import Calendar
from peakwarden.wording.phrase import Phrase

log = logging.getLogger(__name__)

_PART = "alerts"
_RETRY_SECONDS = (10, 30, 60, 120, 300)
_FAILURES_TO_ALARM = 2
_CLOSE_SECONDS = 3.0


class _Request(threading.Thread):
    def __init__(self, alert: Alert, message: Message | None) -> None:
        super().__init__(name="alert", daemon=True)
        self._alert, self.message = alert, message
        self.problem: str | None = None
        self.start()

    def run(self) -> None:
        self.problem = deliver(self._alert, self.message)


class _Receiver:
    def __init__(self, alert: Alert, outbox: Outbox) -> None:
        self.alert, self.outbox, self.number = alert, outbox, 0
        self.request: _Request | None = None
        self.wait_seconds = 0.0
        self._failures, self._problem, self._lacks_address = 0, "", ""

    @property
    def alarm(self) -> Alarm | None:
        if not (self._lacks_address or self._failures >= _FAILURES_TO_ALARM):
            return None
        text = Phrase(
            "Nothing reaches the {type} address in alerts[{number}]: {why}",
            number=self.number,
            type=self.alert.type,
            why=self._lacks_address or self._problem,
        )
        return Alarm(f"alerts:{self.number}", text)

    def configure(self, alert: Alert, number: int) -> None:
        self.alert, self.number, self.wait_seconds, self._lacks_address = alert, number, 0.0, ""
        self.outbox.keep_only(alert.events)
        try:  # now, and not only when the first alert is due
            address(alert)
        except ValueError as error:
            self._lacks_address = str(error)

    def collect(self) -> bool:
        """Whether a message has been delivered since the last call."""
        if not (request := self.request) or request.is_alive():
            return False
        self.request = None
        if request.problem:
            self.wait_seconds = _RETRY_SECONDS[min(self._failures, len(_RETRY_SECONDS) - 1)]
            self._failures, self._problem = self._failures + 1, request.problem
            return False
        self._failures, self._lacks_address = 0, ""
        if request.message:
            self.outbox.delivered(list(request.message.news))
            log.info("Sent to alerts[%d]: %s", self.number, request.message.title)
        return bool(request.message)

    def step(self, view: View, found: list[Condition], passed: float) -> None:
        alert, time = self.alert, view.state["time"]
        self.wait_seconds -= passed
        is_ready = self.request is None and self.wait_seconds <= 0
        if alert.type == "ping":
            if is_ready:
                self.request, self.wait_seconds = _Request(alert, None), alert.every_minutes * 60
            return
        say, own = language_of(alert, view.site), f"alarm:alerts:{self.number}"
        wanted = (one for one in found if one.event in alert.events and one.key != own)
        self.outbox.follow(wanted, say, time, passed)
        calendar = Calendar(view.site)
        is_quiet = alert.quiet and calendar.holds(alert.quiet, calendar.local(seconds(time)))
        if is_ready and not is_quiet and (news := self.outbox.news(alert.max_per_hour)):
            self.request = _Request(alert, compose(news, view.site, say, time))


class Alerts(Integration):
    name = "alerts"

    def __init__(self) -> None:
        self._receivers: dict[str, _Receiver] = {}
        self._saved: dict[str, Outbox] = {}
        self._uptime_seconds = 0.0

    @property
    def alarms(self) -> list[Alarm]:
        return [alarm for one in self._receivers.values() if (alarm := one.alarm)]

    def open(self, store: Store) -> None:
        self._store, self._receivers, self._saved, self._uptime_seconds = store, {}, {}, 0.0
        if stored := store.checkpoint().get(_PART):
            with suppress(ValidationError):  # what stands is then told once more
                self._saved = TypeAdapter(dict[str, Outbox]).validate_python(stored)
        for outbox in self._saved.values():
            outbox.note_restart()

    def configure(self, site: Site, link: Link) -> None:
        former, self._receivers, seen = self._receivers, {}, Counter[str]()
        for number, alert in enumerate(site.alerts):
            seen[digest := _digest(alert)] += 1
            key = f"{digest}-{seen[digest]}"
            receiver = former.get(key) or _Receiver(alert, self._saved.get(key, Outbox()))
            receiver.configure(alert, number)
            language_of(alert, site)  # read now, not when the first alert is due
            self._receivers[key] = receiver
        if former or self._saved:
            self._store.add(self._changes())
        self._saved = {}

    def publish(self, view: View) -> None:
        health = view.state["health"]
        passed = health["uptime_seconds"] - self._uptime_seconds
        self._uptime_seconds = health["uptime_seconds"]
        if not self._receivers:
            return
        found, has_delivered = list(conditions(view)), False
        for receiver in self._receivers.values():
            has_delivered |= receiver.collect()
            receiver.step(view, found, passed)
        # At once after a message, so that a service which keeps crashing does not repeat it.
        (self._store.save if has_delivered else self._store.add)(self._changes())

    def wait(self, seconds: float) -> None:
        """Until no request is under way, or for at most this long for them all."""
        requests = [one.request for one in self._receivers.values() if one.request]
        for request in requests:
            request.join(seconds / len(requests))

    def close(self) -> None:
        self.wait(_CLOSE_SECONDS)
        for receiver in self._receivers.values():
            receiver.collect()
        if self._receivers:
            self._store.save(self._changes())

    def _changes(self) -> Changes:
        return Changes({_PART: {key: asdict(one.outbox) for key, one in self._receivers.items()}})


def _digest(alert: Alert) -> str:
    """Tells a site's addresses apart, and is too short to find one by."""
    place = alert.url.get_secret_value() if alert.url else alert.url_file
    return f"{alert.type}-{zlib.crc32(f'{place}'.encode(errors='replace')) >> 12:x}"
