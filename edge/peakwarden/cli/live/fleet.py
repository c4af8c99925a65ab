"""`peakwarden fleet`."""

import getpass
import os
import re
import sys
import time
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError
from rich.cells import cell_len
from rich.text import Text

from peakwarden.cli.common import JsonOption, console, print_json, print_line, printable
from peakwarden.config.schema.service import Mqtt
from peakwarden.errors import InputError
from peakwarden.tools.fleet_monitor import FleetMonitor, SiteStatus
from peakwarden.tools.fleet_rows import counts, needs_attention, site_row

PASSWORD_VARIABLE = "PEAKWARDEN_FLEET_PASSWORD"
_READER_LOGIN = "fleet"
_HEADINGS = ("site", "status", "version", "mode", "power", "limit", "headroom", "alarms", "")
_FIGURES = range(4, 8)
_MAX_LETTERS = 48
_MAX_ALARMS_NAMED = 3


def command(
    host: Annotated[str, typer.Option(help="The central broker.")] = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, show_default="8883 with TLS, else 1883")
    ] = None,
    username: Annotated[
        str | None, typer.Option(show_default=f"{_READER_LOGIN}, if there is a password")
    ] = None,
    password_file: Annotated[Path | None, typer.Option(help="Holds the password.")] = None,
    tls: Annotated[
        bool | None, typer.Option("--tls/--no-tls", show_default="on, except to this computer")
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(help="The authority that signed the broker's certificate.")
    ] = None,
    cert_file: Annotated[Path | None, typer.Option(help="A client certificate.")] = None,
    key_file: Annotated[Path | None, typer.Option(help="Its key.")] = None,
    wait: Annotated[
        int,
        typer.Option(
            min=0,
            max=3600,
            metavar="SECONDS",
            help="Give stale sites this long to send a live state; 10 reveals a wrong clock.",
        ),
    ] = 0,
    attention: Annotated[
        bool, typer.Option("--attention", help="List only the sites that need attention.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """List every site that the central broker knows: online, version, mode, headroom, alarms.

    The password comes from --password-file, from PEAKWARDEN_FLEET_PASSWORD, or, given --username,
    from a prompt.
    """
    password = None if password_file else _password(username)
    settings = _settings(
        host=host,
        port=port,
        username=username or (_READER_LOGIN if password or password_file else None),
        password=password,
        password_file=password_file,
        tls=bool(ca_file or cert_file or not _is_this_computer(host)) if tls is None else tls,
        ca_file=ca_file,
        cert_file=cert_file,
        key_file=key_file,
    )
    site_statuses, now = _read_sites(settings, wait), time.time()
    rows = [site_row(one, now) for one in sorted(site_statuses, key=_natural_sort_key)]
    shown = [row for row in rows if needs_attention(row) or not attention]
    if as_json:
        print_json({"counts": counts(rows), "sites": shown})
    else:
        _print_rows(shown)
        print_line(_totals(counts(rows)))


def _password(username: str | None) -> str | None:
    if password := os.environ.get(PASSWORD_VARIABLE):
        return password
    if username and sys.stdin.isatty():
        return getpass.getpass(f"Password of {printable(username)}: ") or None
    return None


def _is_this_computer(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _settings(**keys: object) -> Mqtt:
    try:
        return Mqtt.model_validate(keys)
    except ValidationError as error:
        problem = error.errors()[0]
        key = problem["loc"][0] if problem["loc"] else problem["ctx"]["error"].key
        text = problem["msg"].removeprefix("Value error, ")
        raise InputError(_keys_as_options(f"`{key}`: {text}")) from None


def _keys_as_options(text: str) -> str:
    """The link's advice names keys of a site file, which this command does not read."""
    text = text.replace(" in [mqtt]", "").replace("`password`", "`password_file`")
    text = text.replace("Write tls = true", "Leave out --no-tls").replace("`tls = true`", "`tls`")
    return re.sub(r"`([a-z_]+)`", lambda key: f"--{key[1].replace('_', '-')}", text)


def _read_sites(settings: Mqtt, wait_seconds: float) -> list[SiteStatus]:
    try:
        monitor = FleetMonitor(settings)
        with monitor.link:
            monitor.read_retained()
            monitor.wait_for_stale(wait_seconds)
    except InputError as error:
        raise InputError(_keys_as_options(str(error))) from None
    return monitor.site_statuses


def _natural_sort_key(site_status: SiteStatus) -> tuple[str, str]:
    padded = re.sub(r"\d+", lambda digits: digits[0].zfill(12), site_status.site_id.lower())
    return padded, site_status.site_id


def _cells(row: dict[str, Any]) -> list[str]:
    alarms, limit_kw, headroom_kw = row["alarms"], row["limit_kw"], row["headroom_kw"]
    powers_kw = (row["power_kw"], limit_kw, headroom_kw)
    figures = ["-" if kw is None else f"{round(kw)} kW" for kw in powers_kw]
    if None not in (limit_kw, headroom_kw) and headroom_kw > limit_kw:
        figures[-1] = f"{limit_kw:.0f}+ kW"  # as on the page
    if row["automatic_limit"]:
        figures[1] = f"auto {figures[1]}"
    cells = [row["id"], row["status"], row["version"] or "-", row["mode"] or "-", *figures]
    keys = [(alarm["key"] or "?")[: 2 * _MAX_LETTERS] for alarm in alarms[:_MAX_ALARMS_NAMED]]
    named = ", ".join(keys + ["..."] * (len(alarms) > len(keys)))
    return [
        *(printable(cell[:_MAX_LETTERS]) for cell in cells),
        str(len(alarms)) if alarms or row["online"] else "-",
        printable(f"{row['message']} [{named}]" if named else row["message"]),
    ]


def _print_rows(rows: list[dict[str, Any]]) -> None:
    """Not a rich table: a site must stay one line for grep, and thousands must print at once."""
    if not rows:
        return
    table = [list(_HEADINGS), *map(_cells, rows)]
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    styles = ["bold", *map(_style, rows)]
    lines = []
    for cells, style in zip(table, styles, strict=True):
        padded = []
        for column, (cell, width) in enumerate(zip(cells, widths, strict=True)):
            gap = " " * (width - cell_len(cell))
            padded.append(gap + cell if column in _FIGURES else cell + gap)
        lines.append(Text("  ".join(padded).rstrip(), style))
    console().print(Text("\n").join(lines), soft_wrap=True, end="\n\n")


def _style(row: dict[str, Any]) -> str:
    if not row["online"]:
        return "red"
    if row["outlook"] == "bad":
        return "bold red"
    return "yellow" if row["alarms"] else ""


def _totals(count: dict[str, int]) -> str:
    sites, flagged = count.pop("sites"), count.pop("need_attention")
    if not sites:
        return "The broker holds no site, or this login may not read peakwarden/+/state."
    parts = ", ".join(f"{number} {status}" for status, number in count.items() if number)
    verb = "needs" if flagged <= 1 else "need"
    return f"{sites} site{'s' * (sites != 1)}: {parts}. {flagged or 'None'} {verb} attention."
