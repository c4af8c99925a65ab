"""`peakwarden status`."""

import time
from collections.abc import Iterator
from typing import Any

import typer
from rich.console import JustifyMethod, RenderableType
from rich.table import Column, Table
from rich.text import Text

from peakwarden.cli.common import (
    JsonOption,
    SiteArgument,
    console,
    print_json,
    print_line,
    printable,
)
from peakwarden.config.file import load_site
from peakwarden.config.schema.site import Site
from peakwarden.errors import InputError
from peakwarden.integrations.state import State
from peakwarden.integrations.web.board import board
from peakwarden.runtime.integrations import View
from peakwarden.tools.fleet_monitor import MALFORMED, FleetMonitor, SiteStatus
from peakwarden.tools.page_state import NoState, read_state

_LEVEL_STYLES = {"good": "bold green", "tight": "bold yellow", "bad": "bold red", "unknown": "bold"}
_LIVE_STATE_SECONDS = 7.0


def command(site_path: SiteArgument, as_json: JsonOption = False) -> None:
    """Show what the running service is doing. The exit status is 1 if it is not heard from."""
    site = load_site(site_path)
    try:
        site_status, source, absence = (_ask_broker if site.mqtt.enabled else _ask_page)(site)
    except InputError as error:
        raise InputError(f"{site_path}: {error}") from None
    now = time.time()
    presence, age = site_status.presence(now), site_status.age_seconds(now)
    if as_json:
        head = {"online": presence == "online", "status": presence}
        print_json(head | {"age_seconds": age and round(age), "state": site_status.state})
    elif presence == "online" and site_status.state:
        _print_state(site, site_status.state, source)
    else:
        _print_not_online(site.name, presence, absence or site_status.explanation(now))
    if presence != "online":
        raise typer.Exit(1)


def _ask_broker(site: Site) -> tuple[SiteStatus, str, str]:
    """The status, where it comes from, and why there is none."""
    monitor = FleetMonitor(site.mqtt, site.id)
    with monitor.link:
        monitor.read_retained()
        monitor.wait_for_stale(_LIVE_STATE_SECONDS)
    source = f"broker at {monitor.link.address}"
    if monitor.site_statuses:
        return monitor.site_statuses[0], source, ""
    return (
        SiteStatus(site.id, b"offline"),
        source,
        f"The {source} holds nothing from site {site.id}",
    )


def _ask_page(site: Site) -> tuple[SiteStatus, str, str]:
    if not site.web.enabled or not site.web.port:
        raise InputError(
            "without a broker, `status` asks the page. Enable [web], on a fixed `port`"
        )
    try:
        return (
            SiteStatus(site.id, b"online", state=read_state(site), made_at=time.time()),
            "page",
            "",
        )
    except NoState as error:
        return (
            SiteStatus(site.id, b"online" if error.is_running else b"offline"),
            "page",
            str(error),
        )


def _text(words: str, style: str = "") -> Text:
    return Text(printable(words), style)


def _print_not_online(name: str, presence: str, why: str) -> None:
    """No figure is shown, since an old one would be taken for the present."""
    screen = console()
    screen.print(_text(f"{name}: {presence}", _LEVEL_STYLES["bad"]))
    print_line(printable(f"{why}."))
    screen.print("On the Pi, `systemctl status peakwarden` and `peakwarden doctor` tell why.")


def _print_state(site: Site, state: State, source: str) -> None:
    try:
        page = board(View(site, state, (), (), (), (), time.monotonic()))
        parts = list(_parts(page, state))
    except MALFORMED:
        raise InputError(
            f"The state on the {source} is not one that this version can show. "
            "--json prints it as it is"
        ) from None
    screen = console()
    for part in parts:
        screen.print(part)


def _grid(*justify: JustifyMethod) -> Table:
    return Table.grid(*(Column(justify=side, overflow="fold") for side in justify), padding=(0, 2))


def _parts(page: dict[str, Any], state: State) -> Iterator[RenderableType]:
    headline, interval, version = page["verdict"], page["interval"], state["version"]
    yield _text(
        f"{page['site']}, {page['date']} {page['clock']}. {page['mode']}. Version {version}"
    )
    yield ""
    yield _text(headline["headline"], _LEVEL_STYLES[headline["level"]])
    yield _text(headline["detail"])
    yield from (_text(f"> {action}", "bold") for action in headline["actions"])
    yield ""
    figures = _grid("left", "right", "left")
    for one in page["figures"]:
        value = _text(f"{one['value']} {one['unit']}", "bold")
        figures.add_row(one["title"], value, _text(one["note"]))
    yield figures
    yield from map(_text, filter(None, (interval["used"], interval["limit"], page["period"])))
    if page["devices"]:
        yield ""
        yield _devices(page["devices"], state)
    yield ""
    lit = [f"{one['name']} {one['lamp']}" for one in page["lamps"] if one["lamp"] != "off"]
    yield _text(f"Lamps: {', '.join(lit) or 'all dark'}")
    for alarm in page["alarms"]:
        suffix, style = (", acknowledged", "") if alarm["acknowledged"] else ("", "red")
        yield _text(f"Alarm {alarm['since']}{suffix}: {alarm['message']}", style)
    if not page["alarms"]:
        yield "No alarms"


def _devices(rows: list[dict[str, str]], state: State) -> Table:
    table = _grid("left", "right", "left", "left")
    for row in rows:
        style = "" if row["phase"] in ("running", "resting") else "yellow"
        label = ", ".join(filter(None, (row["label"], row["left"])))
        reason = state["devices"][row["id"]]["reason"]
        if row["phase"] == "awaiting_restart" and row["left"]:
            reason = ""  # it says "now", as the device's own rules allow
        table.add_row(*map(_text, (row["name"], row["kw"], label, reason)), style=style)
    return table
