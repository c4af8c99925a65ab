"""The store's minutes as a plain load file, and its stops as a table."""

import csv
import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, TextIO
from zoneinfo import ZoneInfo

from peakwarden.errors import InputError
from peakwarden.io.store.schema import IS_SOUND, NewerSchema
from peakwarden.io.store.store import open_read_only, stop_from_row
from peakwarden.model.readings import Minute
from peakwarden.model.records import StopRecord


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(open_read_only(path)) as db:
            yield db
    except NewerSchema as error:
        raise InputError(f"{path}: {error}. Export it with that version") from None
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be read: {error}") from None


def read_minutes(
    path: Path, since: float, until: float, *, without_stops: bool
) -> tuple[list[Minute], dict[int, float]]:
    """The minutes, and the kvar of those that have one.

    Read in one go, so that a slow reader of the output holds no lock against the service.
    """
    with _opened(path) as db:
        shed_kw = _shed_kw(db) if without_stops else {}
        minutes = [
            Minute(start, kw + shed_kw.get(start, 0.0), bool(estimated))
            for start, kw, estimated in _rows(db, "minutes", since, until)
        ]
        return minutes, dict(_rows(db, "reactive", since, until))


def read_stops(path: Path, since: float, until: float) -> list[StopRecord]:
    """Those that have ended."""
    with _opened(path) as db:
        return [stop_from_row(row) for row in _rows(db, "stops", since, until) if row[2]]


def write_stops(stops: list[StopRecord], zone: ZoneInfo, file: TextIO) -> None:
    def stamp(time: float) -> str:
        return datetime.fromtimestamp(time, zone).isoformat(timespec="seconds")

    table = csv.writer(file, lineterminator="\n")
    table.writerow(("device", "start", "end", "kw", "kwh", "driven", "reason"))
    for one in stops:
        end = one.end or one.start
        figures = f"{one.kw:.3f}", f"{one.kwh(end):.3f}", int(one.driven)
        table.writerow((one.device, stamp(one.start), stamp(end), *figures, one.reason))


def write_load(minutes: list[Minute], kvar: dict[int, float], zone: ZoneInfo, file: TextIO) -> None:
    file.write("time,kw,kvar\n" if kvar else "time,kw\n")
    for start, kw, _ in minutes:
        reactive = f",{kvar[start]:.3f}" if start in kvar else "," * bool(kvar)
        file.write(f"{datetime.fromtimestamp(start, zone).isoformat()},{kw:.3f}{reactive}\n")


def _rows(
    db: sqlite3.Connection, table: str, since: float = -math.inf, until: float = math.inf
) -> Iterator[Any]:
    # Only the service migrates, so an older file may lack a later table.
    is_later = table in ("reactive", "steered")
    if not is_later or db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [table]).fetchone():
        query = f"SELECT * FROM {table} WHERE start >= ? AND start < ? ORDER BY start"
        yield from filter(IS_SOUND[table], db.execute(query, (since, until)))


def _shed_kw(db: sqlite3.Connection) -> dict[int, float]:
    shed_kw: dict[int, float] = defaultdict(float)
    steered: dict[str, set[int]] = defaultdict(set)
    for minute, device, kw in _rows(db, "steered"):
        shed_kw[minute] += kw
        steered[device].add(minute)
    for device, start, end, kw, _, driven in _rows(db, "stops"):
        minutes = range(int(start // 60) * 60, int(end or 0) + 1, 60)
        # A cap or a discharge has been counted above, minute by minute.
        for minute in minutes if driven and steered[device].isdisjoint(minutes) else ():
            share = (min(end, minute + 60) - max(start, minute)) / 60
            shed_kw[minute] += kw * share
    return shed_kw
