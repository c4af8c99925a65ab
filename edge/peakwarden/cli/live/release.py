from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import typer

from peakwarden.cli.common import ServiceDirOption, SiteArgument, print_line, service_state_dir
from peakwarden.config.file import load_site
from peakwarden.config.schema.site import PinUse, Site
from peakwarden.errors import InputError
from peakwarden.io import lock
from peakwarden.io.gpio import record
from peakwarden.io.gpio.driver import GpioError, open_factory
from peakwarden.io.gpio.pins import release_pin
from peakwarden.io.modbus.bus import Buses
from peakwarden.io.mqtt import Link, MqttLink, NoLink
from peakwarden.tools import relay_orders, setpoint_orders
from peakwarden.tools.fleet_monitor import MALFORMED, FleetMonitor

_CONNECT_SECONDS = 3.0


def command(site_path: SiteArgument, state_dir: ServiceDirOption = None) -> None:
    """End the stops, caps and discharges, and put out the lamps, that a service has left."""
    try:
        site_id = load_site(site_path).id
    except InputError:  # the recorded pins are released all the same
        site_id = "-"
    if lock.is_announced(site_path) or lock.is_locked(service_state_dir(site_id, state_dir)):
        raise InputError(
            f"{site_path}: a service is running, and would lose track of its stops. "
            "Stop it (systemctl stop peakwarden), or set its mode to off"
        )
    recorded = record.read()
    released = _release_pins(recorded)
    site = load_site(site_path)
    done = {use.number for use in recorded}
    released &= _release_pins([u for u in site.pins() if u.is_output and u.number not in done])
    released &= _release_setpoints(site, service_state_dir(site.id, state_dir))
    _release_relays(site)
    if not released:
        raise typer.Exit(1)


def _release_pins(uses: list[PinUse]) -> bool:
    released, problems = [], []
    for use in uses:
        try:
            release_pin(use, open_factory())
            released.append(use.number)
        except GpioError as error:
            problems.append(str(error))
    if released:
        print(f"Released GPIO {', '.join(map(str, sorted(released)))}.")
    for problem in dict.fromkeys(problems):
        print_line(f"Not released: {problem}.", stderr=True)
    return not problems


def _release_setpoints(site: Site, state_dir: Path) -> bool:
    """A site that is only watched gets none: its devices may follow another controller."""
    devices = setpoint_orders.site_setpoints(site)
    if not devices or not (
        site.control.mode == "control" or setpoint_orders.was_driving(state_dir)
    ):
        return True
    with ExitStack() as stack:
        link: Link = NoLink()
        try:
            if site.mqtt.enabled and setpoint_orders.needs_broker(devices):
                link = broker = stack.enter_context(MqttLink(site.mqtt))
                broker.wait_connected(_CONNECT_SECONDS)
        except InputError as error:
            print_line(f"{error}.", stderr=True)
        orders = setpoint_orders.SetpointOrders(link, stack.enter_context(closing(Buses())))
        problems = orders.release(devices)
    if sent := sorted(devices.keys() - problems.keys()):
        print(f"Sent full power, or idle for a battery, to {', '.join(sent)}.")
    for key, problem in problems.items():
        rest = "Only its own watchdog can end its last setpoint"
        print_line(f"Not released: devices.{key}.setpoint: {problem}. {rest}.", stderr=True)
    return not problems


def _stopped_by_the_service(site: Site, device_ids: Iterable[str]) -> list[str]:
    """By its last state on the broker. A load that a person has stopped must stay so."""
    with suppress(InputError, *MALFORMED):
        monitor = FleetMonitor(site.mqtt, site.id)
        with monitor.link:
            monitor.read_retained()
        for status in monitor.site_statuses:
            if state := status.state:
                phases = {key: device["phase"] for key, device in state["devices"].items()}
                return [k for k in device_ids if state["driving"] and phases.get(k) == "stopped"]
    return list(device_ids) if site.control.mode == "control" else []


def _release_relays(site: Site) -> None:
    relays = relay_orders.site_relays(site) if site.mqtt.enabled else {}
    relays = {key: relays[key] for key in _stopped_by_the_service(site, relays)} if relays else {}
    if not relays:
        return
    confirmed: set[str] = set()
    try:
        with MqttLink(site.mqtt, relay_orders.relay_topics(relays)) as link:
            if link.wait_connected(_CONNECT_SECONDS):
                confirmed = relay_orders.release(link, relays)
            else:
                print_line(f"{link.problem}.", stderr=True)
    except InputError as error:
        print_line(f"{error}.", stderr=True)
    if confirmed:
        print(f"Released the relays of {', '.join(sorted(confirmed))}.")
    if silent := sorted(relays.keys() - confirmed):
        print_line(
            f"No confirmation from the relays of {', '.join(silent)}. "
            "Each ends its stop by itself within three minutes.",
            stderr=True,
        )
