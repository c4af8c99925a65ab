"""The live service, as an object that is stepped. It never waits.

`run`, the demo, the tests and the fault campaign all step this same code, each with its own clock.
"""

import logging
import math
import time
from collections.abc import Iterable
from concurrent.futures import Future
from typing import Any

from peakwarden.config.schema.site import Site
from peakwarden.errors import InputError
from peakwarden.io.clock import Clock
from peakwarden.io.gpio.driver import PinFactory
from peakwarden.io.inbox import Message
from peakwarden.io.modbus.bus import Buses
from peakwarden.io.mqtt import Link, MqttLink
from peakwarden.io.store.store import Store
from peakwarden.model.cycle import Alarm
from peakwarden.runtime import cycle, lifecycle
from peakwarden.runtime.api.executor import CommandExecutor, CommandResult
from peakwarden.runtime.api.publisher import Publisher
from peakwarden.runtime.api.state import build_state
from peakwarden.runtime.api.topics import Topics
from peakwarden.runtime.host import Host
from peakwarden.runtime.integrations import Integration, Integrations, View
from peakwarden.wording.phrase import Phrase

log = logging.getLogger(__name__)

STATE_SECONDS = 5.0
_SHORTEST_STATE_SECONDS = 1.0
_FIRST_PRUNING_DECISION = 30
_RESTART_DECISIONS = 5  # by then the cause of each stored alarm has shown itself again
_SIMULATED_SAVE_SECONDS = 1800.0
_FAILURES_TO_FORGET = 3
_FAILURES_TO_EXIT = 6


def service_link(site: Site, clock: Clock, *, try_mqtt5: bool = True) -> MqttLink:
    return MqttLink(
        site.mqtt,
        client_id=f"peakwarden-{site.id}",
        status_topic=Topics(site.id).status,
        monotonic=clock.monotonic,
        try_mqtt5=try_mqtt5,
    )


class Service:
    view: View
    """The latest state. Other threads may read this attribute, and nothing else."""

    def __init__(
        self,
        site: Site,
        *,
        clock: Clock,
        link: Link,
        store: Store,
        pin_factory: PinFactory | None = None,
        buses: Buses | None = None,
        integrations: Iterable[Integration] = (),
        was_released: bool = False,
        simulated: bool = False,
    ) -> None:
        """Raises InputError if the site cannot be run. The link and the store stay the caller's.

        A `simulated` service makes its state only when asked, and stores calm minutes in batches.
        """
        self._is_simulated = simulated
        self._clock = clock
        self.host = host = Host(site, clock, link, store, pin_factory, buses or Buses())
        host.save_seconds = _SIMULATED_SAVE_SECONDS * simulated
        try:
            self.runtime = lifecycle.start(site, host, was_released=was_released)
        except BaseException:
            host.outputs.close()
            raise
        self._executor = CommandExecutor()
        self._replies: list[tuple[Future[CommandResult], CommandResult]] = []
        self._integrations = Integrations(integrations, store)
        self._started_at = self._published_at = self._publish_at = clock.monotonic()
        self._decision_ms: float | None = None
        self._connections = self._failures = 0
        self._bad_site_file: Alarm | None = None
        self._closed = False
        try:
            host.journal.note("service", "start", f"Started in {self.runtime.mode} mode")
            self._attach()
            self._publish()
        except BaseException:
            self.close()
            raise

    @property
    def site(self) -> Site:
        return self.runtime.site

    @property
    def next_decision(self) -> float:
        """On the monotonic clock."""
        return self.host.schedule.due

    def step(self, *, publish: bool = False) -> None:
        """Do what is due. Call four times a second or more. `publish` renews the state at once."""
        host, messages = self.host, self.host.link.inbox.take()
        meters_seen = len(host.last_seen)
        try:
            cycle.read_clock(self.runtime)
            if host.link.connections != self._connections:
                self._on_connect()
            for message in messages:
                self._on_message(message)
            cycle.poll(self.runtime)
            host.outputs.tick(host.clock.monotonic)
            if host.schedule.take():
                self._decide()
            shown = self.runtime.decision
            cycle.adjust(self.runtime)
            if self.runtime.decision is not shown:
                self._publish_soon()
        except Exception as error:
            self._recover(error)
        if len(host.last_seen) > meters_seen:
            self._publish_soon()
        if publish or host.clock.monotonic >= self._publish_at:
            try:
                self._publish(asked=publish)
            except Exception as error:
                self._report(error, Phrase("publishing the state"))
        while self._replies:  # only now does the state show what they tell of
            reply, result = self._replies.pop()
            reply.set_result(result)

    def reload(self, site: Site, link: Link | None = None) -> None:
        """Go on under another site file, perhaps over another link. InputError changes nothing."""
        cycle.read_clock(self.runtime)
        self.runtime = lifecycle.reload(self.runtime, site)
        if link:
            self.host.link = link
        self._bad_site_file, self._publish_at = None, -math.inf
        self.host.journal.note("service", "reload", "The site file was reloaded")
        self._attach()

    def refuse_reload(self, error: InputError) -> None:
        self._bad_site_file = Alarm(
            "site_file", Phrase("The former site file stays in force. {error}", error=error)
        )
        self._publish_at = -math.inf

    def close(self) -> None:
        """Let every load run, store the state, and say so."""
        if self._closed:
            return
        self._closed, why = True, Phrase("The service has stopped, and every load is released.")
        try:
            cycle.release(self.runtime, why, self._clock.sleep)
            cycle.read_clock(self.runtime)
            self.host.journal.note("service", "exit", "Stopped, with every load released")
            cycle.save(self.runtime)
            self._publish()
        finally:
            self.host.outputs.close()
            self.host.buses.close()
            self._integrations.close()

    def _attach(self) -> None:
        link = self.host.link
        self._publisher = Publisher(self.site, link)
        self._command_prefix = Topics(self.site.id).command("")
        self._integrations.configure(self.site, link)
        self._connections = link.connections if link.connected else 0
        self._subscribe()

    def _subscribe(self) -> None:
        topics = {topic for source in self.runtime.sources for topic in source.topics}
        topics.update(
            self.host.outputs.topics, self._integrations.topics, self.runtime.charge.topics
        )
        topics.update(filter(None, [self.site.sync.topic]))
        self.host.link.subscribe(topics, as_published=[f"{self._command_prefix}+"])

    def _on_connect(self) -> None:
        self._connections, self._publish_at = self.host.link.connections, -math.inf
        self._publisher.on_connect()
        self._integrations.each(lambda one: one.on_connect())

    def _on_message(self, message: Message) -> None:
        try:
            if message.topic.startswith(self._command_prefix):
                self._execute(message.topic.removeprefix(self._command_prefix), message)
            else:
                cycle.on_message(self.runtime, message)
        except Exception as error:  # no message may cost the decision
            self._report(error, Phrase("reading a message on {topic}", topic=message.topic))
        if message.topic in self._integrations.topics:
            self._integrations.each(lambda one: one.on_message(message), message.topic)
            self._publish_soon()

    def _execute(self, name: str, message: Message) -> None:
        if reply := message.reply:
            if not reply.set_running_or_notify_cancel():
                return  # the page has said that nothing was done
            message = message._replace(monotonic=self.host.clock.monotonic)
        if result := self._executor.execute(self.runtime, name, message):
            kind = "command" if result.ok else "command_refused"
            source = " (from the page)" if reply else ""
            self.host.journal.note(kind, result.command, result.message + source)
            if reply:
                self._replies.append((reply, result))
            if result.ok:
                cycle.save(self.runtime)
                self._publish_at = -math.inf
            self._publisher.answer(result, self.host.clock.now + self.host.clock.offset_seconds)

    def _decide(self) -> None:
        host, began = self.host, time.perf_counter()
        cycle.decide(self.runtime)
        self._decision_ms = round((time.perf_counter() - began) * 1000, 2)
        self._failures, self._publish_at = 0, -math.inf
        # Slow work waits until the outputs are written.
        host.clock.check_synchronized()
        if host.decisions % 1440 == _FIRST_PRUNING_DECISION:
            days, intervals = self.site.storage.retention_days, self.runtime.peaks.kept_intervals
            host.store.prune(days, intervals, host.clock.now)
        if self.runtime.present_size_kw != self.runtime.size_kw:
            self.runtime = lifecycle.reload(self.runtime, self.site)
        if host.decisions == _RESTART_DECISIONS:
            host.alarms.end_restart()
        if self._integrations.alarms:
            self._integrations.configure(self.site, host.link, only_failed=True)
            self._subscribe()

    def _recover(self, error: Exception) -> None:
        self._failures += 1
        if self._failures >= _FAILURES_TO_EXIT:
            raise error  # a new process may do better, and systemd reports one that does not
        self._report(error, Phrase("deciding, so every load was released"))
        keep = self._failures < _FAILURES_TO_FORGET
        try:
            self.runtime = lifecycle.recover(self.runtime, with_ledger=keep)
        except Exception as another:  # as when the ledger itself cannot be exported
            self._recover(another)
        self._publish_soon()

    def _report(self, error: Exception, doing: str) -> None:
        alarm = Alarm(
            "internal",
            Phrase(
                "A software error ({error}) while {cause}", error=type(error).__name__, cause=doing
            ),
        )
        if self.host.alarms.notice(alarm, self.host.clock.now):
            log.error("%s", alarm.message, exc_info=error)

    def _publish_soon(self) -> None:
        self._publish_at = min(self._publish_at, self._published_at + _SHORTEST_STATE_SECONDS)

    def _publish(self, *, asked: bool = True) -> None:
        runtime, host, link = self.runtime, self.host, self.host.link
        self._published_at = host.clock.monotonic
        self._publish_at = self._published_at + (60 if self._is_simulated else STATE_SECONDS)
        cycle.close_intervals(runtime)
        now = host.clock.now
        broker = Alarm("broker", link.problem) if link.problem else None
        own = [*filter(None, (broker, self._bad_site_file)), *self._integrations.alarms]
        host.alarms.update([*cycle.alarms(runtime), *own], now)
        if self._is_simulated and not asked:
            host.journal.unpublished.clear()
            return
        usage = runtime.ledger.usage(now)
        start, points = usage.interval_start, runtime.curve[1]
        curve = [*(points if runtime.curve[0] == start else ()), (now - start, usage.used_kwh)]
        view = self.view = View(
            site=self.site,
            state=build_state(runtime, usage, self._health()),
            curve=tuple(curve),
            intervals=host.journal.intervals,
            stops=host.journal.stops,
            events=tuple(host.journal.events),
            monotonic=time.monotonic(),
            departed_devices=frozenset(host.announced_devices - self.site.devices.keys()),
        )
        if link.connected:
            self._publisher.state(view.state)
            newest_start = view.intervals[-1].start if view.intervals else 0
            self._publisher.records(host.journal.unpublished, newest_start)
            cleared = {key for key in view.departed_devices if self._publisher.clear_device(key)}
            host.announced_devices -= cleared
        self._integrations.each(lambda one: one.publish(view))

    def _health(self) -> dict[str, Any]:
        host, link, now = self.host, self.host.link, self.host.clock.monotonic
        meters = [key for key, meter in self.site.meters.items() if meter.device is None]
        seen = [host.last_seen[key] for key in meters if key in host.last_seen]
        return {
            "uptime_seconds": round(now - self._started_at),
            "decisions": host.decisions,
            "decision_ms": self._decision_ms,
            "late_decisions": host.schedule.late,
            "messages_received": link.inbox.received,
            "messages_dropped": link.inbox.dropped,
            "readings_rejected": host.dropped_readings.total(),
            "meter_age_seconds": round(now - min(seen)) if len(seen) == len(meters) else None,
            "broker_connected": link.connected if self.site.mqtt.enabled else None,
            "broker_connections": link.connections,
            "clock_synchronized": host.clock.synchronized,
            "sync_offset_seconds": round(host.clock.offset_seconds, 1),
            "store_ok": host.store.alarm is None,
        }
