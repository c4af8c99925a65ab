"""From a file to a load."""

import csv
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from peakwarden.errors import InputError
from peakwarden.study.load import Load
from peakwarden.study.loadfile.hints import Hints
from peakwarden.textfile import read_bytes, unicode_encoding

MOST_BYTES = 500_000_000
_NO_HINTS = Hints()


@dataclass(frozen=True)
class LoadFile:
    load: Load
    measured: NDArray[np.bool_]
    """False for each step that fills a gap."""
    notes: tuple[str, ...]
    """How the file was read."""


def read_load(path: Path, hints: Hints = _NO_HINTS) -> LoadFile:
    data = read_bytes(path, MOST_BYTES)
    try:
        header, *rows = filter(None, csv.reader(data.decode(unicode_encoding(data)).splitlines()))
        times = [datetime.fromisoformat(row[header.index("time")]) for row in rows]
        zone = hints.timezone or UTC
        seconds = [int(time.replace(tzinfo=time.tzinfo or zone).timestamp()) for time in times]
        (step,) = set(np.diff(seconds))
        columns = {
            name: np.array([row[header.index(name)] for row in rows], dtype=np.float64)
            for name in ("kw", "kvar")
            if name in header
        }
        load = Load(seconds[0], int(step) // 60, columns["kw"], columns.get("kvar"))
    except (ValueError, LookupError, csv.Error):
        raise InputError(f"{path}: not a plain load file (time,kw in equal steps)") from None
    return LoadFile(load, np.ones(len(rows), dtype=np.bool_), ("Plain load file.",))
