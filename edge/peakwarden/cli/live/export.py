"""`peakwarden export`."""

import math
import os
import sys
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from peakwarden.cli.common import SiteArgument, StateDirOption, check_writable
from peakwarden.config.file import load_site
from peakwarden.errors import InputError
from peakwarden.io.lock import SYSTEM_STATE_DIR, default_state_dir
from peakwarden.io.store.store import FILE_NAME
from peakwarden.tools.store_export import read_minutes, read_stops, write_load, write_stops

_day = partial(typer.Option, formats=["%Y-%m-%d"])


def command(
    site_path: SiteArgument,
    state_dir: StateDirOption = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="CSV", help="Write to this file.")
    ] = None,
    first_day: Annotated[datetime | None, _day("--from", help="The first day.")] = None,
    last_day: Annotated[datetime | None, _day("--to", help="The last day.")] = None,
    without_stops: Annotated[
        bool, typer.Option("--without-stops", help="Add back what stops and setpoints saved.")
    ] = False,
    stops: Annotated[
        bool, typer.Option("--stops", help="List each stop, cap and discharge instead.")
    ] = False,
) -> None:
    """Write the site's recorded load, minute by minute, as a plain load file."""
    if stops and without_stops:
        raise InputError("--stops: cannot stand beside --without-stops. Leave one out")
    site = load_site(site_path)
    folders = [state_dir] if state_dir else [default_state_dir(site.id), SYSTEM_STATE_DIR]
    path = next((f / FILE_NAME for f in folders if os.path.exists(f / FILE_NAME)), None)
    if path is None:
        raise InputError(
            f"{folders[0]}: no {FILE_NAME} can be seen here. "
            "Give the service's folder with --state-dir, as a user who may read it"
        )
    since = first_day.replace(tzinfo=site.zone).timestamp() if first_day else -math.inf
    until = math.inf
    if last_day and last_day.year < datetime.max.year:
        until = (last_day.replace(tzinfo=site.zone) + timedelta(days=1)).timestamp()
    if stops:
        records = read_stops(path, since, until)
        write = partial(write_stops, records, site.zone)
        summary = f"{len(records)} stops, caps and discharges"
    else:
        minutes, kvar = read_minutes(path, since, until, without_stops=without_stops)
        if not minutes:
            days = " for those days" if first_day or last_day else " yet"
            raise InputError(f"{path}: no minute has been recorded{days}")
        write = partial(write_load, minutes, kvar, site.zone)
        estimated = sum(minute.estimated for minute in minutes)
        missing = (minutes[-1].start - minutes[0].start) // 60 + 1 - len(minutes)
        summary = f"{len(minutes)} minutes, {estimated} estimated; {missing} missing"
    if output is None:
        write(sys.stdout)
    else:
        check_writable(output, site_path, *path.parent.glob(f"{FILE_NAME}*"))
        try:
            with output.open("w", encoding="utf-8") as file:
                write(file)
        except OSError as error:
            raise InputError(f"{output}: cannot be written: {error.strerror}") from None
    print(summary, file=sys.stderr)
