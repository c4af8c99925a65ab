"""From files to a load: unpack, find the tables, measure each, join them, fill the gaps."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from peakwarden.errors import InputError
from peakwarden.study.load import Load
from peakwarden.study.loadfile.cells import sources
from peakwarden.study.loadfile.cells.archive import File, read_files
from peakwarden.study.loadfile.cells.layout import find_tables
from peakwarden.study.loadfile.cells.table import Floats, Mask
from peakwarden.study.loadfile.hints import Hints
from peakwarden.study.loadfile.join import Part, join_parts
from peakwarden.study.loadfile.measure import measure
from peakwarden.study.loadfile.problems import NoLoad, Unreadable, quote, quote_all, spell_time
from peakwarden.study.loadfile.values.grid import Grid, describe_gaps, fill_gaps
from peakwarden.wording.counts import counted

_NO_HINTS = Hints()


@dataclass(frozen=True)
class LoadFile:
    load: Load
    measured: Mask
    """False for each step that fills a gap."""
    notes: tuple[str, ...]
    """How the file was read."""
    zone: tzinfo = UTC
    """The zone to show times in, where no site gives one."""


@dataclass(frozen=True)
class _Attempt:
    """One table, or a file without any."""

    title: str
    name: str
    notes: list[str]
    result: Part | NoLoad


def read_load(paths: Path | Sequence[Path], hints: Hints = _NO_HINTS) -> LoadFile:
    files = read_files([paths] if isinstance(paths, Path) else paths, sources.MAX_BYTES)
    _check_total(files[-1], sum(sources.count_lines(file.data) for file in files), "lines")
    if named := [f for f in files if hints.sheet and hints.sheet.casefold() in f.member.casefold()]:
        files, hints = [f for f in files if f in named or not f.member], replace(hints, sheet=None)
    attempts: list[_Attempt] = []
    for path in dict.fromkeys(file.path for file in files):
        first = len(attempts)
        for file in (file for file in files if file.path == path):
            attempts += _attempts(file, hints)
            _check_total(file, sum(len(part.kw) for part in _parts(attempts)), "steps")
        if not _parts(attempts[first:]):
            raise InputError("; ".join(_message(a.title, a.result) for a in attempts[first:][:6]))
    notes = _notes_of(attempts)
    return _filled(join_parts(_parts(attempts), hints, notes), notes)


def _check_total(file: File, count: int, noun: str) -> None:
    if count > sources.MAX_LINES:
        raise InputError(f"{file.title}: more than the limit of {sources.MAX_LINES:,} {noun}")


def _attempts(file: File, hints: Hints) -> Iterator[_Attempt]:
    name, notes = file.member or file.path.name, list[str]()
    try:
        tables = find_tables(sources.read_sheets(file.data, hints, notes), notes)
        for table in tables:
            title, own = ", ".join(filter(None, (file.title, table.name))), list(notes)
            try:
                part = replace(measure(title, table, hints, own), is_packed=bool(file.member))
                yield _Attempt(title, table.name or name, own, part)
            except NoLoad as problem:
                yield _Attempt(title, table.name or name, own, problem)
    except NoLoad as problem:
        yield _Attempt(file.title, name, notes, problem)
    except Unreadable as problem:
        raise InputError(_message(file.title, problem)) from None


def _parts(attempts: list[_Attempt]) -> list[Part]:
    return [attempt.result for attempt in attempts if isinstance(attempt.result, Part)]


def _message(title: str, problem: object) -> str:
    place = problem.place if isinstance(problem, Unreadable) else ""
    return f"{title}, {place}: {problem}" if place else f"{title}: {problem}"


def _notes_of(attempts: list[_Attempt]) -> list[str]:
    """A note that does not hold for every table names its own."""
    read = [attempt for attempt in attempts if isinstance(attempt.result, Part)]
    names: dict[str, list[str]] = defaultdict(list)
    for attempt in read:
        for note in dict.fromkeys(attempt.notes):
            names[note].append(attempt.name)
    notes = [f"Read {quote_all(attempt.name for attempt in read)}."] if attempts[1:] else []
    notes += [
        note if len(own) == len(read) else f"{quote_all(own, 3)}: {note}"
        for note, own in names.items()
    ]
    return notes + [
        f"Left out {quote(attempt.name)}: {str(attempt.result).partition('. ')[0]}."
        for attempt in attempts
        if isinstance(attempt.result, NoLoad)
    ]


def _filled(part: Part, notes: list[str]) -> LoadFile:
    grid, kw, kvar = part.grid, part.kw, part.kvar
    if np.isnan(kw).any():
        notes.append(describe_gaps(kw, grid, part.zone))
    _note_spike(kw, grid, part.zone, notes)
    if kvar is None or np.isnan(kvar).all():
        kvar = None
    else:
        if missing := int((np.isnan(kvar) & ~np.isnan(kw)).sum()):
            notes.append(
                f"Reactive power is missing in {counted(missing, 'step')} and was filled in."
            )
        kvar = fill_gaps(kvar, grid.step)
    load = Load(grid.start, grid.step // 60, fill_gaps(kw, grid.step), kvar)
    return LoadFile(load, ~np.isnan(kw), tuple(notes), part.zone)


def _note_spike(kw: Floats, grid: Grid, zone: tzinfo, notes: list[str]) -> None:
    """One false value, such as a meter's 99999 for an error, would decide the whole study."""
    peak = int(np.nanargmax(kw))
    if 0 < 20 * np.nanpercentile(kw, 99) < kw[peak]:
        notes.append(
            f"Check the {kw[peak]:,.0f} kW at {spell_time(grid.start + peak * grid.step, zone)}: "
            "it is over 20 times what 99 % of the steps reach, and was kept."
        )
