"""Fills in the report's template."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from peakwarden import __version__
from peakwarden.study.advise import tables
from peakwarden.study.advise.assumptions import assumptions
from peakwarden.study.advise.words import Words
from peakwarden.study.billing import figure, line_sum, percent
from peakwarden.study.report import charts
from peakwarden.tariff.bill import Item, Line
from peakwarden.wording.counts import counted


@dataclass(frozen=True)
class _Bar:
    title: str
    detail: str
    total: float
    peak_fees: float
    penalties: float


def render(words: Words, source: str) -> str:
    environment = Environment(
        loader=PackageLoader("peakwarden.study.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    advice, premises = words.advice, words.advice.premises
    site, timeline = premises.site, advice.metered.timeline
    above_kw = (advice.metered.interval_kw - advice.advised.limits_kw).clip(0)
    environment.filters.update(
        level=words.level,
        count=counted,
        figure=figure,
        percent=percent,
        whole=lambda amount: f"{round(amount):,}".replace("-", "\u2212"),
        arithmetic=lambda line: line_sum(line).replace(" x ", " \u00d7 ").replace("-", "\u2212"),
    )
    page = environment.get_template("report.html").render(
        advice=advice,
        words=words,
        site=site,
        source=source,
        version=__version__,
        above_kwh=above_kw @ timeline.hours,
        total_kwh=advice.metered.interval_kw @ timeline.hours,
        bars=_bars(words),
        tables=tables,
        paired=_paired,
        assumptions=assumptions(words),
        worst_day=advice.worst and timeline.calendar.local(timeline.starts[premises.peak_index]),
        charts={name: Markup(svg) for name, svg in charts.draw(words).items()},
    )
    return re.sub(r"(?<=\d) %", "\u00a0%", page)


def _paired(*items: Item) -> Iterator[tuple[str, tuple[Line | None, ...]]]:
    """By label. A lower peak can take a block's line away."""
    for label in dict.fromkeys(line.label for item in items for line in item.lines):
        own = ([line for line in item.lines if line.label == label] for item in items)
        yield from ((label, lines) for lines in zip_longest(*own))


def _bars(words: Words) -> list[_Bar]:
    advice = words.advice
    levels = [("Today" if advice.premises.knows_subscription else "No control", advice.today)]
    if advice.uncontrolled.contract != advice.today.contract:
        levels.append(("New subscription alone", advice.uncontrolled))
    if advice.control_pays:
        levels.append(("With control", advice.advised))
    bars = []
    for title, level in levels:
        subscribed = f"{text} subscribed, " if (text := words.contract(level.contract)) else ""
        detail, items = f"{subscribed}peak {words.level(level.peak_kw)}", level.bill.items
        peak_fees = sum(item.amount for item in items if item.kind in ("subscription", "demand"))
        penalties = sum(item.amount for item in items if item.kind in ("excess", "reactive"))
        bars.append(_Bar(title, detail, level.bill.total, peak_fees, penalties))
    return bars
