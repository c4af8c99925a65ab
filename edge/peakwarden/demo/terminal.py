"""What the demo prints: the live panel, a line for each hour, and the day's result."""

import math
from datetime import datetime

from rich import box
from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from peakwarden.config.schema.site import Site
from peakwarden.config.schema.tariff import Tariff
from peakwarden.integrations.headline import headline
from peakwarden.integrations.state import State, clock
from peakwarden.integrations.web.board import figures
from peakwarden.integrations.web.device_rows import device_label, lamps
from peakwarden.study.outcome import Outcome
from peakwarden.tariff.limits import DemandLimits
from peakwarden.wording.counts import counted
from peakwarden.wording.dates import INTERVAL_WORDS

HOURS_HEADING = Text("Hour    Without control   With control    Device-minutes shed", "bold")

_MAX_PANEL_COLUMNS = 110
_SHED_WORDS = {"adjustable": "withheld", "battery": "given"}
_COLOURS = {"good": "green", "tight": "yellow", "bad": "red", "unknown": "blue"}
_PHASE_STYLES = {"warning": "bold yellow", "awaiting_restart": "bold cyan"} | dict.fromkeys(
    ("stopped", "capped", "discharging"), "yellow"
)


def _line(*parts: str | tuple[str, str] | Text, style: str = "") -> Text:
    return Text.assemble(*parts, style=style, no_wrap=True, overflow="ellipsis")


def live_panel(state: State, url: str | None, columns: int) -> RenderableType:
    """Always of the same height, which fits a terminal of 24 lines."""
    status, (headroom, expected, power, _) = headline(state), figures(state)
    colour = _COLOURS[status.level]
    budget = Table.grid(padding=(0, 1), expand=True)
    budget.add_column()
    budget.add_column(ratio=1)
    budget.add_column(justify="right", min_width=16)
    budget.add_row(
        "Budget",
        ProgressBar(state["budget_kwh"], state["used_kwh"], complete_style=colour),
        f"{state['used_kwh']:.0f} of {state['budget_kwh']:.0f} kWh",
    )
    devices = Table.grid(padding=(0, 1), expand=True)
    devices.add_column(no_wrap=True)
    devices.add_column(no_wrap=True, justify="right")
    devices.add_column(no_wrap=True, min_width=10)
    devices.add_column(no_wrap=True, ratio=1)
    for device in state["devices"].values():
        style = _PHASE_STYLES.get(device["phase"], "")
        devices.add_row(
            Text(device["name"]),
            f"{device['kw']:g} kW",
            Text(device_label(device, state["driving"]), style or "green"),
            Text(device["why"]),
            style=style,
        )
    lamp_texts = (
        Text(f"  {lamp['name']}: {lamp['lamp']}", "dim" if lamp["lamp"] == "off" else "bold yellow")
        for lamp in lamps(state)
    )
    return Panel(
        Group(
            _line((f" {status.headline} ", f"bold reverse {colour}")),
            _line("To do: ", (". ".join(status.actions), "bold") if status.actions else "nothing"),
            budget,
            _line(
                f"Now {power.value} kW, expected {expected.value} kW. ",
                f"{headroom.title}: {headroom.value} {headroom.unit}",
            ),
            _line(*(f"Alarm: {alarm['message']} " for alarm in state["alarms"]), style="red"),
            devices,
            "",
            _line("Lamps", *lamp_texts),
        ),
        box.ROUNDED,
        title=Text(f"{state['site_name']}, {clock(state['time'])}", "bold"),
        subtitle=Text(f"Live page: {url}"),
        border_style=colour,
        # With room for an echoed ^C, which would wrap and leave a line behind.
        width=min(columns - 3, _MAX_PANEL_COLUMNS),
    )


def hour_line(outcome: Outcome) -> Text:
    """Of the highest intervals in the outcome's last hour."""
    hour = outcome.intervals[-60 // outcome.site.limit.interval_minutes :]
    limit_kw = max(interval.limit_kw or math.inf for interval in hour)
    steered = sum(int((one.shed_kw[-60:] > 0).sum()) for one in outcome.steered.values())

    def power(kw: float, width: int) -> tuple[str, str]:
        over = kw > limit_kw
        return f"{kw:.1f} kW {'over' if over else '    '}".rjust(width), "red" if over else ""

    return Text.assemble(
        f"{datetime.fromtimestamp(hour[0].start, outcome.site.zone):%H:%M}",
        power(max(interval.uncontrolled_kw for interval in hour), 16),
        power(max(interval.kw for interval in hour), 18),
        f"{int(outcome.off[-60:].sum()) + steered:6}",
    )


def money_saved(outcome: Outcome) -> float:
    """By control alone: a penalty counts as the higher subscription that would avoid it."""
    tariff = outcome.site.tariff or Tariff()
    charges = tuple(
        c.model_copy(update={"excess_price": c.price}) if c.is_subscription else c
        for c in tariff.demand
    )
    tariff = tariff.model_copy(update={"demand": charges})
    limits = DemandLimits(outcome.site.model_copy(update={"tariff": tariff}))
    for interval in outcome.intervals:
        limits.record(interval.start, interval.kw, interval.uncontrolled_kw)
    return limits.period_peaks(outcome.start).saving


def result(outcome: Outcome) -> RenderableType:
    site = outcome.site
    currency = site.tariff.currency if site.tariff else ""
    held = f"passed in {_intervals(site, outcome.overruns)}" if outcome.overruns else "held"
    whose = "its own limit" if site.limit.is_auto else "the limit"
    period = site.tariff.demand[0].period if site.tariff else "year"
    by_hand = sum(
        device.stops
        for key, device in outcome.devices.items()
        if site.devices[key].kind != "contactor"
    )

    def row(title: str, figure: str, note: str, colour: str = "") -> Text:
        return Text.assemble(f"{title:22}", (f"{figure:12}", f"bold {colour}"), note)

    return Group(
        row(
            "Peak without control",
            f"{outcome.uncontrolled_peak_kw:.1f} kW",
            f"{_intervals(site, outcome.uncontrolled_overruns)} over the limit",
        ),
        row(
            "Peak with control",
            f"{outcome.peak_kw:.1f} kW",
            f"{whose} of {round(outcome.limit_kw, 1):g} kW was {held}",
            "red" if outcome.overruns else "green",
        ),
        row("Stops", str(outcome.stops), f"{by_hand} of them needed a person"),
        *(
            row(site.device_name(key), f"{outcome.devices[key].kwh:.0f} kWh", _SHED_WORDS[one.kind])
            for key, one in site.devices.items()
            if not one.is_switched
        ),
        row(
            "Money saved",
            f"{money_saved(outcome):,.0f} {currency}",
            f"a {period} by control alone, if no day is higher",
        ),
    )


def _intervals(site: Site, count: int) -> str:
    return counted(count, INTERVAL_WORDS[site.limit.interval_minutes])
