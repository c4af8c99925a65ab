"""What a broker holds about one site or many, and whether it is still true."""

import json
import math
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from peakwarden.config.schema.service import Mqtt
from peakwarden.errors import InputError
from peakwarden.integrations.state import State, seconds
from peakwarden.io.inbox import Message
from peakwarden.io.mqtt import MAX_PACKET_BYTES, MqttLink
from peakwarden.runtime.api.topics import Topics

STALE_SECONDS = 30.0
"""Several state messages, with room for two clocks that differ a little."""
MALFORMED = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
"""What reading a state of another shape can raise."""
EVERY_SITE = "+"
_QUIET_SECONDS = 0.3
_EMPTY_SECONDS = 2.0
_STALLED_SECONDS = 20.0

Presence = Literal["unreachable", "offline", "stale", "online"]


@dataclass
class SiteStatus:
    site_id: str
    status: bytes = b""
    link: bytes = b""
    """From the site's bridge. Turns `0` when the link fails, while `status` stays `online`."""
    state: State | None = None
    """A JSON object from any version of the service, or from something else."""
    made_at: float | None = None
    """When the state came, if it came live; else what the site's clock said."""

    def age_seconds(self, now: float) -> float | None:
        """Negative if the site's clock is ahead."""
        return None if self.made_at is None else now - self.made_at

    def presence(self, now: float) -> Presence:
        if self.link == b"0":
            return "unreachable"
        if self.status == b"offline":
            return "offline"
        age = self.age_seconds(now)
        return "online" if age is not None and abs(age) <= STALE_SECONDS else "stale"

    def explanation(self, now: float) -> str:
        """Why it is not online."""
        age, presence = self.age_seconds(now), self.presence(now)
        if age is None:
            last = "no readable state"
        elif age < -STALE_SECONDS:
            last = f"the last state is dated {duration(-age)} ahead"
        else:
            last = f"the last state is {duration(max(age, 0))} old"
        causes = {"unreachable": "Its link is down", "offline": "The service has stopped"}
        cause = causes.get(presence, "No live state")
        return "" if presence == "online" else f"{cause}; {last}"


def duration(length_seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if length_seconds >= 2 * size:
            return f"{length_seconds // size:.0f} {unit}"
    return f"{length_seconds:.0f} s"


class FleetMonitor:
    """Only reads, so a read-only login will do and a running service is not disturbed."""

    def __init__(self, settings: Mqtt, site_id: str = EVERY_SITE) -> None:
        self._site_statuses: dict[str, SiteStatus] = {}
        topics = Topics(site_id)
        self._filters = [topics.part("link"), topics.status, topics.state]
        # At QoS 1 a broker sends a few messages each round trip, and a fleet has thousands.
        self.link = MqttLink(
            settings, self._filters, max_payload_bytes=MAX_PACKET_BYTES, subscription_qos=0
        )

    @property
    def site_statuses(self) -> list[SiteStatus]:
        return [one for one in self._site_statuses.values() if one.status or one.link or one.state]

    def read_retained(self) -> None:
        """MQTT marks no end to them, so one is asked for again: its replay comes after the rest."""
        if not self.link.wait_connected():
            raise InputError(self.link.problem)
        if first := self._next_retained(_EMPTY_SECONDS):
            marker = min(first, key=lambda message: len(message.payload)).topic
            self.link.subscribe(set(self._filters) - {marker})
            self.link.subscribe([*self._filters, marker])
            while batch := self._next_retained(_STALLED_SECONDS):
                if any(message.topic == marker for message in batch):
                    break
            else:
                raise InputError(f"The broker at {self.link.address} stopped in mid-list")
            while self._next_retained(_QUIET_SECONDS):  # not every broker keeps the order
                pass
        if self.link.problem:
            raise InputError(self.link.problem)

    def wait_for_stale(self, max_seconds: float) -> None:
        """A state that is not retained shows that a site is online, even if its clock is wrong."""
        deadline = time.monotonic() + max_seconds
        while (left := deadline - time.monotonic()) > 0:
            now = time.time()
            if all(one.presence(now) != "stale" for one in self.site_statuses):
                return
            self._take(left)

    def _next_retained(self, max_seconds: float) -> list[Message]:
        deadline = time.monotonic() + max_seconds
        while (left := deadline - time.monotonic()) > 0:
            if retained := [message for message in self._take(left) if message.retained]:
                return retained
        return []

    def _take(self, max_seconds: float) -> list[Message]:
        self.link.inbox.wait(min(max_seconds, _STALLED_SECONDS))
        messages = self.link.inbox.take()
        for message in messages:
            self._on_message(message)
        return messages

    def _on_message(self, message: Message) -> None:
        match message.topic.split("/"):
            case ["peakwarden", site_id, "status"]:
                self._site_status(site_id).status = message.payload
            case ["peakwarden", site_id, "link"]:
                self._site_status(site_id).link = message.payload
            case ["peakwarden", site_id, "state"]:
                one = self._site_status(site_id)
                one.state, one.made_at = _read_state(message)

    def _site_status(self, site_id: str) -> SiteStatus:
        return self._site_statuses.setdefault(site_id, SiteStatus(site_id))


def _finite(text: str) -> float | None:
    return value if math.isfinite(value := float(text)) else None


def _read_state(message: Message) -> tuple[State | None, float | None]:
    with suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
        state = json.loads(message.payload, parse_float=_finite, parse_constant=_finite)
        dated = seconds(state["time"])
        return state, dated if message.retained else time.time()
    return None, None
