"""Relays reached over MQTT. Each stop is a lease that the relay ends by itself unless renewed."""

import math
from collections.abc import Callable, Iterable, Mapping

from peakwarden.field.holds import spacing_seconds
from peakwarden.field.relays_protocol import Message, Report, protocol_for
from peakwarden.site.model import Site
from peakwarden.site.wiring import Relay

Publish = Callable[[str, bytes], object]
"""Must send at QoS 0 without retain, and drop the message while the broker is away."""

LEASE_SECONDS = 120
RENEW_SECONDS = 30
RETRY_SECONDS = 5
CONFIRM_SECONDS = 20
DISTRUST_SECONDS = 3600
"""How long a relay that would not stop its load is left out."""
_SHORTEST_LEASE_SECONDS = 2


class _Link:
    """The conversation with one relay channel."""

    def __init__(self, relay: Relay) -> None:
        self.relay = relay
        self.wiring = relay.address, relay.stop_when
        self.protocol = protocol_for(relay)
        self.stopped: bool | None = None
        """As the relay last reported."""
        self.wanted: bool | None = None
        """Whether it should stop its load; None while it is only watched."""
        self.owes_release = False
        self._sent_at = -math.inf
        self._unconfirmed_since: float | None = None
        self._answered = False
        self._fault: str | None = None
        self._refusal: str | None = None
        self._refused_at = -math.inf

    @property
    def fault(self) -> str | None:
        return self._refusal or self._fault

    def step(self, now: float, lease_seconds: int | None, driving: bool) -> list[Message]:
        self._judge(now)
        stop = lease_seconds is not None
        wanted = stop if stop or driving or self.owes_release else None
        # Only a change of the contact is news that the relay must confirm afresh.
        changed = stop != bool(self.wanted)
        self.wanted = wanted
        if changed:
            self.stopped, self._unconfirmed_since = None, None
        settled = self._unconfirmed_since is None and self._agrees()
        wait = RENEW_SECONDS if settled or self._fault else RETRY_SECONDS
        if not changed and now - self._sent_at < wait:
            return []
        self._sent_at = now
        if self._unconfirmed_since is None:
            self._unconfirmed_since, self._answered = now, False
        if lease_seconds is not None:
            self.owes_release = True
            return self.protocol.stop(lease_seconds)
        if self.owes_release or (driving and self.stopped):
            return self.protocol.release()
        return self.protocol.ask()

    def hear(self, report: Report, retained: bool, now: float) -> None:
        if report.online is False:
            self.stopped, self._fault = None, "is offline"
        if retained:
            return
        if report.online:
            # It may have restarted, with its timer gone or with new firmware.
            self._sent_at, self._refusal = -math.inf, None
        # Other clients' mistakes are answered on the same topic.
        if report.refusal and self._unconfirmed_since is not None and self._may_be_refused():
            self._refusal, self._refused_at = report.refusal, now
        if report.on is not None:
            self.stopped, self._answered = report.on == self.relay.on_to_stop, True
            if self._agrees():
                self._unconfirmed_since = self._fault = None
                self.owes_release = bool(self.wanted)

    def _may_be_refused(self) -> bool:
        return bool(self.wanted) or self.relay.type == "shelly"

    def _agrees(self) -> bool:
        return self.wanted is None or self.stopped == self.wanted

    def _judge(self, now: float) -> None:
        if now - self._refused_at >= DISTRUST_SECONDS:
            self._refusal = None
        if self._unconfirmed_since is None or now - self._unconfirmed_since < CONFIRM_SECONDS:
            return
        if not self._answered:
            self._fault = self._fault or "does not answer"
        elif self.wanted:
            self._refusal = self._refusal or "answers, but does not stop its load"
            self._refused_at = now
        else:
            self._fault = "answers, but keeps its load off. Switch it by hand"


class Relays:
    def __init__(self, site: Site, publish: Publish) -> None:
        self._publish = publish
        self._links: dict[str, _Link] = {}
        self.reconfigure(site)

    def reconfigure(self, site: Site) -> None:
        """A relay that leaves the site is released; the others notice nothing."""
        former = {link.wiring: link for link in self._links.values()}
        links = {id_: _Link(device.relay) for id_, device in site.devices.items() if device.relay}
        self._links = {id_: former.pop(link.wiring, link) for id_, link in links.items()}
        self._release(former.values())
        self._spacing = spacing_seconds(site, len(self._links))
        self._listeners: dict[str, list[_Link]] = {}
        for link in self._links.values():
            for topic in link.protocol.topics:
                self._listeners.setdefault(topic, []).append(link)

    @property
    def topics(self) -> frozenset[str]:
        return frozenset(self._listeners)

    @property
    def faults(self) -> dict[str, str]:
        """By device id, the end of a sentence that begins "The relay"."""
        return {device_id: link.fault for device_id, link in self._links.items() if link.fault}

    def show(self, ends_by: Mapping[str, float], now: float, *, driving: bool) -> None:
        """Hold these devices off, at most until their times. Unless `driving`, watch the rest."""
        for turn, (device_id, link) in enumerate(self._links.items()):
            # Leases differ in length, so that restarts are staggered when the controller is lost.
            lease = min(LEASE_SECONDS + turn * self._spacing, ends_by.get(device_id, now) - now)
            seconds = round(lease) if lease >= _SHORTEST_LEASE_SECONDS else None
            self._send(link.step(now, seconds, driving))

    def on_message(self, topic: str, payload: bytes, retained: bool, now: float) -> bool:
        """Whether the topic belongs to a relay."""
        for link in self._listeners.get(topic, ()):
            link.hear(link.protocol.read(topic, payload), retained, now)
        return topic in self._listeners

    def release(self) -> None:
        """Say once more to every relay that may hold a lease that its load is to run."""
        self._release(self._links.values())

    def _release(self, links: Iterable[_Link]) -> None:
        for link in links:
            if link.owes_release:
                self._send(link.protocol.release())

    def _send(self, messages: list[Message]) -> None:
        for message in messages:
            self._publish(*message)
