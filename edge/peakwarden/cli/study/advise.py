"""`peakwarden advise`."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.table import Column, Table

from peakwarden.cli.common import (
    JsonOption,
    ServiceDirOption,
    check_writable,
    console,
    print_json,
    print_line,
    progress_bar,
    service_state_dir,
)
from peakwarden.cli.load_options import read_and_explain, with_load_options
from peakwarden.config.examples import example_site
from peakwarden.config.file import load_site
from peakwarden.config.schema.site import Site
from peakwarden.errors import InputError, require_extra
from peakwarden.io.store.store import FILE_NAME
from peakwarden.study.advise import tables
from peakwarden.study.advise.assumptions import assumptions
from peakwarden.study.advise.example import example_year
from peakwarden.study.advise.premises import Premises
from peakwarden.study.advise.record import recorded_shares
from peakwarden.study.advise.search import advise
from peakwarden.study.advise.summary import advice_json
from peakwarden.study.advise.words import Words
from peakwarden.study.loadfile import Hints


@with_load_options
def command(
    site_path: Annotated[Path | None, typer.Argument(metavar="SITE", help="The site file.")] = None,
    file: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE...", help="The whole site's meter, best for a year."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="HTML", help="Write a page to take to a meeting.")
    ] = None,
    cost: Annotated[
        float | None, typer.Option(metavar="MONEY", help="Of the installation, for its payback.")
    ] = None,
    device_share: Annotated[
        float,
        typer.Option(
            metavar="SHARE",
            help="The share of their rated power that the devices draw while they run.",
        ),
    ] = 1.0,
    example: Annotated[
        bool, typer.Option("--example", help="Use a generated year for FILE; SITE is optional.")
    ] = False,
    state_dir: ServiceDirOption = None,
    as_json: JsonOption = False,
    *,
    hints: Hints,
) -> None:
    """Find the level to subscribe, and what it will save."""
    if example == bool(file):
        raise InputError("advise takes SITE and FILE or, for a generated year, --example")
    if not 0 < device_share <= 1:
        raise InputError(f"--device-share: {device_share:g} is not a fraction like 0.8")
    if cost is not None and not 0 < cost < math.inf:
        raise InputError(f"--cost: {cost:g} is not an amount of money above 0")
    if report:
        for module in ("jinja2", "matplotlib"):
            require_extra(module, "report", "--report")
        check_writable(report, *filter(None, (site_path, *(file or ()))))
    site = load_site(site_path, needs_no_limit=True) if site_path else example_site("morlunda")
    recorded = _recorded(site, state_dir) if file or state_dir else {}
    load = read_and_explain(file, hints, site.zone) if file else example_year(site)
    if example:
        console(stderr=True).print(*load.notes)
    premises = Premises(site, load, device_share, recorded)
    if premises.peak_kw <= 0:
        raise InputError(
            f"{file and file[0]}: no power is drawn at any time when {site_path} bills demand"
        )

    with progress_bar("Replaying the hardest hours") as on_progress:
        words = Words(advise(premises, on_progress), cost)
    if not as_json:
        _print(words)
    if report:
        source = ", ".join(path.name for path in file or ()) or "a generated example year"
        _write_report(report, words, source)
        print_line(f"The report is in {report}", stderr=True)
    if as_json:
        print_json(advice_json(words))


def _recorded(site: Site, state_dir: Path | None) -> dict[str, float]:
    path = service_state_dir(site.id, state_dir) / FILE_NAME
    if not os.access(path, os.R_OK):
        if state_dir:
            raise InputError(f"{path}: cannot be read. Give the service's state folder")
        return {}
    if not (shares := recorded_shares(site, path)):
        print_line(f"{path} has too few stops to tell how much the devices run.", stderr=True)
    return shares


def _write_report(path: Path, words: Words, source: str) -> None:
    from peakwarden.study.report.page import render

    try:
        path.write_text(render(words, source), encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _print(words: Words) -> None:
    advice, screen = words.advice, console()
    screen.print(f"{advice.premises.site.name}, {advice.metered.span_text}\n")
    screen.print(f"{words.headline}.", style="bold green")
    screen.print(_list(words.findings()))
    screen.print(_table(tables.levels_table(words)))
    if advice.auto:
        screen.print(_table(tables.months_table(words)))
    if advice.control_pays:
        screen.print(_table(tables.devices_table(words)))
    screen.print("Assumed", style="bold")
    screen.print(_list(assumptions(words)))
    if advice.control_pays and not words.cost:
        screen.print("\nFor the payback time, give the installation's price with --cost.")


def _list(sentences: Iterable[str]) -> Table:
    grid = Table.grid(padding=(0, 1))
    for sentence in sentences:
        grid.add_row("-", sentence)
    return grid


def _table(cells: tables.Table) -> Table:
    first, *titles = cells.titles
    figures = (Column(title, justify="right", no_wrap=True) for title in titles)
    table = Table(first, *figures, box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 0, 0, 1))
    for number, row in enumerate(cells.rows):
        table.add_row(*row, style="bold" if number == cells.advised else None)
    return table
