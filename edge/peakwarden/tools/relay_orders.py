"""One-off queries and commands to relays, for commands that run without the service."""

import time
from collections.abc import Callable, Mapping

from peakwarden.config.schema.site import Site
from peakwarden.config.schema.wiring import Relay
from peakwarden.io.mqtt import Link
from peakwarden.io.outputs.relay_protocol import RelayOrder, RelayProtocol, Report, protocol_for

ANSWER_SECONDS = 2.0


def site_relays(site: Site) -> dict[str, Relay]:
    return {device_id: device.relay for device_id, device in site.devices.items() if device.relay}


def relay_topics(relays: Mapping[str, Relay]) -> set[str]:
    return {topic for relay in relays.values() for topic in protocol_for(relay).topics}


def ask_stopped(link: Link, relays: Mapping[str, Relay]) -> dict[str, bool]:
    """By device id, for the relays that answer."""
    reports = _exchange(link, relays, lambda p: p.ask(), lambda _, report: report.on is not None)
    return {key: report.on == relays[key].on_to_stop for key, report in reports.items()}


def ask_settings(link: Link, relay: Relay) -> Report:
    """Its state and its settings, as far as it answers. One relay at a time, since the channels
    of a Tasmota share their answers."""
    known = Report()

    def is_complete(_: Relay, report: Report) -> bool:
        nonlocal known
        news = {key: value for key, value in report._asdict().items() if value is not None}
        by_any_rule_set = known.releases_at_boot or report.releases_at_boot
        known = known._replace(**news)._replace(releases_at_boot=by_any_rule_set)
        return known.on_at_power_up is not None and (known.on is not None or bool(known.refusal))

    _exchange(link, {"": relay}, lambda p: p.ask() + p.ask_settings(), is_complete)
    return known


def release(link: Link, relays: Mapping[str, Relay]) -> set[str]:
    """The devices whose relay confirms that the load may run."""

    def is_released(relay: Relay, report: Report) -> bool:
        return report.on == (not relay.on_to_stop)

    return set(_exchange(link, relays, lambda p: p.release(), is_released))


def try_lease(link: Link, relay: Relay) -> str | None:
    """Stop the load for five seconds. Says what is wrong with the relay's timer, if anything."""
    protocol, relays = protocol_for(relay), {"": relay}
    try:
        for lease_seconds, wait_seconds in ((2, 1), (4, 2)):
            for message in protocol.stop(lease_seconds):
                link.publish(*message)
            time.sleep(wait_seconds)
        renewed = ask_stopped(link, relays).get("")
        time.sleep(3)
        outlasted = ask_stopped(link, relays).get("")
    finally:
        release(link, relays)
    if renewed is None or outlasted is None:
        return "does not answer"
    if outlasted:
        return "does not end a stop when its renewed timer should. Upgrade its firmware"
    return None if renewed else "does not hold a timed stop. Upgrade its firmware"


def _exchange(
    link: Link,
    relays: Mapping[str, Relay],
    request: Callable[[RelayProtocol], list[RelayOrder]],
    is_answer: Callable[[Relay, Report], bool],
) -> dict[str, Report]:
    waiting = {key: protocol_for(relay) for key, relay in relays.items()}
    link.inbox.take()
    for protocol in waiting.values():
        for message in request(protocol):
            link.publish(*message)
    reports = {}
    deadline = time.monotonic() + ANSWER_SECONDS
    while waiting and (left := deadline - time.monotonic()) > 0 and link.inbox.wait(left):
        for answer in link.inbox.take():
            for key, protocol in list(waiting.items()):
                if answer.retained or answer.topic not in protocol.topics:
                    continue
                report = protocol.read(answer.topic, answer.payload)
                if is_answer(relays[key], report):
                    reports[key] = report
                    del waiting[key]
    return reports
