from collections.abc import Iterator
from typing import Annotated

import typer
from rich import box
from rich.table import Column, Table
from rich.text import Text

from peakwarden.cli.common import SiteArgument, console, print_line, printable
from peakwarden.config.file import load_site
from peakwarden.config.review import cautions, missing_for_run
from peakwarden.config.schema.devices import Device
from peakwarden.config.schema.modbus import ModbusDevice
from peakwarden.config.schema.setpoints import Setpoint, StateOfCharge
from peakwarden.config.schema.site import Site
from peakwarden.errors import InputError

# The 40-pin header's position of GPIO 0, 1, 2, ...
_HEADER_PINS = (
    27, 28, 3, 5, 7, 29, 31, 26, 24, 21, 19, 23, 32, 33,
    8, 10, 36, 11, 12, 35, 38, 40, 15, 16, 18, 22, 37, 13,
)  # fmt: skip


def command(
    site_path: SiteArgument,
    for_run: Annotated[
        bool,
        typer.Option("--for-run", help="Fail if wiring or a meter that `run` needs is missing."),
    ] = False,
) -> None:
    """Validate a site file and print its wiring list."""
    site, screen = load_site(site_path), console()
    missing = list(missing_for_run(site))
    if for_run and missing:
        raise InputError("\n".join(f"{site_path}: {line}" for line in missing))
    screen.print(Text(site.name, style="bold"), _limit(site))
    for table in (_switched(site), _steered(site), _pins(site), _buses(site), _topics(site)):
        if table.row_count:
            screen.print(table)
    for group in site.groups:
        names = ", ".join(map(site.device_name, group.devices))
        print_line(printable(f"At most {group.max_off} off at once: {names}."))
    for line in cautions(site):
        print_line(f"Caution: {line}.", "yellow")
    for line in missing:
        print_line(f"Before `run`: {line}.", "yellow")
    print_line(f"{site_path} is valid.", "green")


def _table(*titles: str) -> Table:
    return Table(*(Column(title, overflow="fold") for title in titles), box=box.SIMPLE_HEAD)


def _limit(site: Site) -> str:
    limit = site.limit
    level = f"holds {limit.kw:g} kW"
    if limit.is_auto:
        bounds = (("at least", limit.min_kw), ("at most", limit.max_kw))
        within = " and ".join(f"{words} {kw:g} kW" for words, kw in bounds if kw)
        level = "chooses its own limit" + f" of {within}" * bool(within)
    rolling = f", of which one begins every {limit.rolling_minutes}" * bool(limit.rolling_minutes)
    kw = sum(d.kw - d.ranges_kw[0][0] * (d.kind == "adjustable") for d in site.devices.values())
    return f"{level} over {limit.interval_minutes} minutes{rolling}, and can shed {kw:g} kW."


def _switched(site: Site) -> Table:
    table = _table("Device", "kW", "Priority", "Kind", "Stop, min", "Then runs", "Starts/h")
    for key, one in site.devices.items():
        if one.is_switched:
            cells = f"{one.kw:g}", str(one.priority), one.kind, *_minutes(one)
            table.add_row(Text(site.device_name(key)), *cells, f"{one.most_starts_an_hour:.2g}")
    return table


def _steered(site: Site) -> Table:
    """The numbers as sent, so that a wrong unit or sign shows before it is tried."""
    table = _table("Device", "Kind", "Setpoint, kW", "Sent as", "Changes")
    for key, one in site.devices.items():
        if one.is_switched:
            continue
        kind, sent = f"battery, {one.kwh:g} kWh" if one.kwh else one.kind, "-"
        if setpoint := one.setpoint:
            sent = f"{_ranges(one, setpoint)} {setpoint.unit}"
        changes = f"every {one.change_seconds:g} s" if one.change_seconds else "at once"
        table.add_row(Text(site.device_name(key)), kind, _ranges(one), sent, changes)
    return table


def _ranges(device: Device, setpoint: Setpoint | None = None) -> str:
    def number(kw: float) -> str:
        return f"{setpoint.number(kw, device.kw) if setpoint else kw:.9g}"

    return ", ".join(" to ".join(dict.fromkeys(map(number, pair))) for pair in device.ranges_kw)


def _endpoints(site: Site) -> Iterator[tuple[Text, Setpoint | StateOfCharge]]:
    for key, device in site.devices.items():
        for what, one in (("setpoint", device.setpoint), ("charge", device.soc)):
            if one:
                yield Text(f"{what} of {site.device_name(key)}"), one


def _minutes(device: Device) -> list[str]:
    lengths = ({stop.off for stop in device.stops}, {stop.on for stop in device.stops})
    return [f"{min(n)} to {max(n)}" if len(n) > 1 else str(min(n)) for n in lengths]


def _pins(site: Site) -> Table:
    table = _table("GPIO", "Header pin", "Direction", "Active", "Purpose")
    for pin in sorted(site.pins()):
        table.add_row(
            str(pin.number),
            str(_HEADER_PINS[pin.number]),
            "out" if pin.is_output else "in",
            "low" if pin.active_low else "high",
            Text(pin.purpose),
        )
    return table


def _meter_name(site: Site, key: str) -> Text:
    device = site.meters[key].device
    return Text(f"sub-meter of {site.device_name(device)}" if device else f"meter {key}")


def _buses(site: Site) -> Table:
    table = _table("Over Modbus", "Model", "Unit", "Bus")
    for key, meter in site.meters.items():
        if meter.modbus:
            table.add_row(_meter_name(site, key), meter.model, *_place(meter.modbus))
    for what, one in _endpoints(site):
        if one.modbus and one.value:
            table.add_row(what, f"{one.value.type} at {one.value.address}", *_place(one.modbus))
    return table


def _place(one: ModbusDevice) -> tuple[str, Text]:
    line = f", {one.baud} 8{one.parity[0].upper()}{one.stop_bits}" if one.serial else ""
    return str(one.unit), Text(one.bus + line)


def _topics(site: Site) -> Table:
    table = _table("Over MQTT", "Format", "Topic")
    for key, meter in site.with_meters_on("mqtt").meters.items():
        table.add_row(_meter_name(site, key), meter.format, Text(meter.topic))
    for key, device in site.devices.items():
        if relay := device.relay:
            what = f"relay {relay.output} stops {site.device_name(key)} when {relay.stop_when}"
            table.add_row(Text(what), relay.type, Text(relay.topic))
    for name, one in _endpoints(site):
        if one.topic:
            table.add_row(name, "number", Text(one.topic))
    return table
