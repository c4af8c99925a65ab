"""Relays reached over MQTT. Each stop is a lease that the relay ends by itself unless renewed."""

import math

from peakwarden.config.schema.devices import Device
from peakwarden.config.schema.site import Site
from peakwarden.io.inbox import Message
from peakwarden.io.outputs.actuator import Actuator, Target, Wires
from peakwarden.io.outputs.relay_protocol import RelayOrder, protocol_for
from peakwarden.io.outputs.stop_timers import DECISION_LIFE_SECONDS, spacing_seconds
from peakwarden.model.cycle import Alarm, DeviceDecision
from peakwarden.wording.phrase import Phrase

LEASE_SECONDS = 120
RENEW_SECONDS = 30
RETRY_SECONDS = 5
CONFIRM_SECONDS = 20
DISTRUST_SECONDS = 3600
"""How long a relay that would not stop its load is left out."""
_GRACE_SECONDS = 30  # the service ends a stop, unless it is gone


class NetworkRelay(Actuator):
    def __init__(self, device: Device, wires: Wires) -> None:
        assert device.relay
        self.relay, self.protocol = device.relay, protocol_for(device.relay)
        self.address = (device.relay.address, device.relay.stop_when)
        self.topics = self.protocol.topics
        self._publish = wires.publish
        self.stopped: bool | None = None
        """As the relay last reported."""
        self.wanted: bool | None = None
        """Whether it should stop its load; None while it is only watched."""
        self.owes_release = False
        self._sent_at = -math.inf
        self._written_at = self._ordered_until = -math.inf
        self._leased_until: float | None = None
        """The end of this stop's newest lease that the relay has confirmed."""
        self._in_doubt = False
        self._unconfirmed_since: float | None = None
        self._answered = False
        self._fault: str | None = None
        self._refusal: str | None = None
        self._refused_at = -math.inf

    @property
    def fault(self) -> Alarm | None:
        text = self._refusal or self._fault
        return (
            Alarm(
                f"relay:{self._id}",
                Phrase("The relay of {name} {cause}", name=self._name, cause=text),
            )
            if text
            else None
        )

    def configure(self, site: Site, device_id: str) -> None:
        self._id, self._name = device_id, site.device_name(device_id)
        # Leases differ in length, so that restarts are staggered when the controller is lost.
        ids = [key for key, device in site.devices.items() if device.relay]
        self._lease_seconds = LEASE_SECONDS + ids.index(device_id) * spacing_seconds(site, len(ids))

    def write(self, target: Target, until: float, now: float) -> None:
        lease = min(self._lease_seconds, until + _GRACE_SECONDS - now)
        seconds = round(lease) if target.off else None
        self._send(self._orders(now, seconds, target.keep_on))
        self._written_at = now

    def inherit(self, decided: DeviceDecision, age_seconds: float, now: float) -> None:
        if decided.held and age_seconds < DECISION_LIFE_SECONDS + self._lease_seconds:
            self.owes_release, self._ordered_until = True, now + self._lease_seconds

    def has_ended_stop(self, now: float) -> bool:
        until = self._leased_until
        return until is not None and (now >= until or self.stopped is False)

    def holds_over(self, now: float) -> bool:
        since = self._unconfirmed_since
        is_late = self.owes_release and not self.wanted and since is not None and now - since > 1
        return is_late and (bool(self.stopped) or self._written_at < self._ordered_until)

    def release(self) -> None:
        if self.owes_release:
            self._send(self.protocol.release())

    def _send(self, orders: list[RelayOrder]) -> None:
        for order in orders:
            self._publish(*order)

    def _orders(self, now: float, lease_seconds: int | None, keep_on: bool) -> list[RelayOrder]:
        self._update_fault(now)
        stop = lease_seconds is not None
        wanted = stop if stop or keep_on or self.owes_release else None
        # Only a change of the contact must be confirmed afresh.
        changed = stop != bool(self.wanted)
        self.wanted = wanted
        if changed:
            self.stopped = self._unconfirmed_since = self._leased_until = None
        settled = self._unconfirmed_since is None and self._agrees()
        wait = RENEW_SECONDS if settled or (self._fault and not stop) else RETRY_SECONDS
        if not changed and now - self._sent_at < wait:
            return []
        self._sent_at = now
        if self._unconfirmed_since is None:
            self._unconfirmed_since, self._answered = now, False
        else:
            self._in_doubt = True
        if self._in_doubt and self._leased_until is not None:
            return self.protocol.ask()  # its load may have started, and must not be stopped again
        if lease_seconds is not None:
            self.owes_release, self._ordered_until = True, now + lease_seconds
            return self.protocol.stop(lease_seconds)
        if self.owes_release or (keep_on and self.stopped):
            return self.protocol.release()
        return self.protocol.ask()

    def on_message(self, message: Message) -> None:
        report = self.protocol.read(message.topic, message.payload)
        if report.online is False:
            self.stopped, self._fault = None, Phrase("is offline")
        if message.retained:
            return
        self._in_doubt |= report.online is not None
        if report.online:
            # It may have restarted, with its timer gone or with new firmware.
            self._sent_at, self._refusal = -math.inf, None
        # Other clients' mistakes are answered on the same topic, so an order must be open.
        if report.refusal and self._unconfirmed_since is not None:
            self._refusal, self._refused_at = report.refusal, message.monotonic
        if report.on is not None:
            self.stopped, self._answered = report.on == self.relay.on_to_stop, True
            if self._agrees():
                self._unconfirmed_since = self._fault = None
                self.owes_release = bool(self.wanted)
            if self._in_doubt and self._leased_until is not None:
                self._sent_at = -math.inf
            elif self.wanted and self.stopped:
                self._leased_until = self._ordered_until
            self._in_doubt = False

    def _agrees(self) -> bool:
        return self.wanted is None or self.stopped == self.wanted

    def _update_fault(self, now: float) -> None:
        if now - self._refused_at >= DISTRUST_SECONDS:
            self._refusal = None
        if self._unconfirmed_since is None or now - self._unconfirmed_since < CONFIRM_SECONDS:
            return
        if not self._answered:
            self._fault = self._fault or Phrase("does not answer")
        elif self.wanted:
            self._refusal = self._refusal or Phrase("answers, but does not stop its load")
            self._refused_at = now
        else:
            self._fault = Phrase("answers, but keeps its load off. Switch it by hand")
