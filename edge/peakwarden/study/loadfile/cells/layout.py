"""Finds the table in a file: where its values begin and what its columns are called."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, groupby, islice

import numpy as np

from peakwarden.study.loadfile.cells.dayrows import unfold_days
from peakwarden.study.loadfile.cells.nem12 import NEM12_NAMES, is_nem12, nem12_rows
from peakwarden.study.loadfile.cells.numbers import is_number
from peakwarden.study.loadfile.cells.sidebyside import split_tables
from peakwarden.study.loadfile.cells.sources import HEAD_ROWS, Sheet, clean
from peakwarden.study.loadfile.cells.stamps import has_date, is_temporal
from peakwarden.study.loadfile.cells.table import Column, Table, collect
from peakwarden.study.loadfile.cells.words import Word, meaning
from peakwarden.study.loadfile.formats.series import Row
from peakwarden.study.loadfile.problems import Ambiguous, NoLoad, Unreadable, quote_all
from peakwarden.wording.counts import counted

_MAX_CELLS_INSPECTED = 16


@dataclass(frozen=True)
class _SheetTable:
    sheet: Sheet
    preamble: list[list[str]]
    names: list[str]
    body: Iterator[Row]


def find_tables(sheets: list[Sheet], notes: list[str]) -> list[Table]:
    parts = _choose_sheets([found for sheet in sheets if (found := _find(sheet, notes))])
    heights = [0] * len(parts)

    def rows() -> Iterator[Row]:
        for index, part in enumerate(parts):
            for row in part.body:
                heights[index] += 1
                yield row

    first = parts[0]
    table = collect(first.names, rows() if first.sheet.name else first.body)
    table = replace(
        table,
        preamble=first.preamble,
        separator=first.sheet.separator,
        row_word=first.sheet.row_word,
    )
    if first.sheet.name:
        names = [part.sheet.name or "" for part in parts]
        notes.append(f"Workbook, {'sheets' if names[1:] else 'sheet'} {quote_all(names)}.")
        if others := [sheet.name or "" for sheet in sheets if sheet.name not in names]:
            notes.append(f"Sheets not used: {quote_all(others)}. Choose one with --sheet.")
        codes = np.repeat(np.arange(len(parts)), heights)
        table = replace(table, sheets=Column.of("sheet", names, codes))
    if first.preamble:
        notes.append(f"Skipped {counted(len(first.preamble), 'row')} above the table.")
    if unfolded := unfold_days(table, notes):
        return [unfolded]
    _refuse_split_numbers(table)
    return split_tables(table)


def _choose_sheets(found: list[_SheetTable]) -> list[_SheetTable]:
    """Sheets with the same header continue one another. Much shorter ones are summaries."""
    if not found:
        raise NoLoad(
            "no rows with a time and a value were found. The simplest load file has the header "
            "time,kw and rows like 2026-01-31T08:00:00+01:00,152.5"
        )
    longest = max(found, key=lambda part: part.sheet.height)
    alike = [part for part in found if part.names == longest.names]
    conflicting = [
        part
        for part in found
        if part.names != longest.names
        and 10 * part.sheet.height > longest.sheet.height
        and not meaning(part.sheet.name or "").is_export
    ]
    if conflicting:
        names = quote_all(part.sheet.name or "" for part in alike + conflicting)
        raise Ambiguous(f"several sheets hold values: {names}. Choose one with --sheet NAME")
    return alike


def _find(sheet: Sheet, notes: list[str]) -> _SheetTable | None:
    rest = iter(sheet.rows)
    if sheet.names:
        return _SheetTable(sheet, [], sheet.names, rest)
    cleaned = ((line, [clean(cell) for cell in row]) for line, row in islice(rest, HEAD_ROWS))
    head = [(line, row) for line, row in cleaned if any(row)]
    rows, cells = chain(head, rest), [row for _, row in head]
    if is_nem12(cells):
        notes.append("NEM12 records, one for each day and channel.")
        return _SheetTable(sheet, [], NEM12_NAMES, nem12_rows(rows))
    start = _first_timed_row(cells)
    if start is None:
        start = _first_numeric_row(cells)
    if start is None:
        return None
    header_rows = _header_height(cells[:start], cells[start])
    names = _names(cells[start - header_rows : start])
    return _SheetTable(sheet, cells[: start - header_rows], names, islice(rows, start, None))


def _first_timed_row(rows: list[list[str]]) -> int | None:
    """The values are the rows that have times in the same columns; titles have them elsewhere."""
    shapes = [
        frozenset(n for n, cell in enumerate(row[:_MAX_CELLS_INSPECTED]) if is_temporal(cell))
        for row in rows
    ]
    counts = Counter(shape for shape in reversed(shapes) if shape)
    if not counts:
        return None
    usual, count = counts.most_common(1)[0]
    if count < len(rows) / 3 > 20:
        return None

    def fits(index: int) -> bool:
        return bool(shapes[index]) and (shapes[index] >= usual or min(usual) in shapes[index])

    runs = [list(run) for fit, run in groupby(range(len(rows)), fits) if fit]
    for run in runs:
        # The header of a table with a day per row is full of times, but has no date.
        while run and not any(map(has_date, rows[run[0]][:_MAX_CELLS_INSPECTED])):
            del run[0]
        has_values = any(is_number(cell) for index in run for cell in rows[index])
        ends_file = bool(run) and not any(shapes[run[-1] + 1 :])
        if len(run) == 1 and _first_numeric_row(rows[run[0] + 1 :]) is not None and ends_file:
            break
        if len(run) >= 8 or (has_values and (len(run) > 1 or ends_file)):
            return _with_mistyped_rows(rows, run[0], min(usual))
    return None


def _with_mistyped_rows(rows: list[list[str]], start: int, time_cell: int) -> int:
    """An early row with a mistake in its time must not be taken for the header."""

    def is_alike(index: int) -> bool:
        return index >= 0 and [*map(is_number, rows[index])] == [*map(is_number, rows[start])]

    def has_time(index: int) -> bool:
        return is_alike(index) and rows[index][time_cell][:1].isdigit()

    def has_fraction(index: int) -> bool:
        cells = rows[index] if is_alike(index) and len(rows[index]) < 24 else []
        return any(is_number(cell) and ("." in cell or "," in cell) for cell in cells)

    while (
        has_time(start - 1)
        or has_fraction(start - 1)
        or (is_alike(start - 1) and has_time(start - 2))
    ):
        start -= 1
    return start


def _first_numeric_row(rows: list[list[str]]) -> int | None:
    """For times that are written as numbers."""
    numeric = [sum(map(is_number, row[:_MAX_CELLS_INSPECTED])) > 1 for row in rows]
    return next((n for n in range(len(rows) - 1) if numeric[n] and numeric[n + 1]), None)


def _header_height(above: list[list[str]], first: list[str]) -> int:
    """A header may have group names above it, or units below it."""
    if not above or (sum(map(bool, above[-1])) < 2 and not _is_units(above[-1], first)):
        return 0
    if above[-1][0].startswith("#") and len(above[-1]) != len(first):
        return 0
    height = 1
    while height < min(len(above), 4) and _is_upper_header(above[-height - 1], above[-height:]):
        height += 1
    return height


def _is_units(row: list[str], first: list[str]) -> bool:
    """Whether the one cell of this row is above a number, and so is no title."""
    return any(cell and is_number(value) for cell, value in zip(row[1:], first[1:], strict=False))


def _is_upper_header(row: list[str], below: list[list[str]]) -> bool:
    if len(row) != len(below[0]) or not any(row[1:]) or any(map(is_temporal, row)):
        return False
    if any(is_number(cell) for cell in row) or row[0].endswith(":"):
        return False
    units_only = all(not cell or len(cell) <= 7 or meaning(cell).unit for cell in below[0][1:])
    has_units = any(meaning(cell).unit for lower in below for cell in lower)
    # With a single value column, `Name;Value` details look just like a header.
    return (units_only and has_units and not meaning(below[0][0]).has(Word.TIME)) or (
        len(row) > 2 and (not row[0] or sum(map(bool, row)) > 2)
    )


def _names(header: list[list[str]]) -> list[str]:
    names = header[-1] if header else []
    for upper in reversed(header[:-1]):
        merged, group = [], ""
        for own, lower in zip(upper, names, strict=True):
            group = own or group
            merged.append(f"{group if lower else own} {lower}".strip())
        names = merged
    return [" ".join(name.split()) for name in names]


def _refuse_split_numbers(table: Table) -> None:
    """`12,5` without quotes in a comma-separated file would be read as 12."""
    named = max((column.number for column in table.columns if column.name), default=0)
    if not named or table.separator not in (",", " ") or named == len(table.columns):
        return
    surplus = table.columns[named].parse(is_number, np.bool_)
    if surplus.any():
        raise Unreadable(
            f"more cells than the header's {named}. If the numbers have commas in them, "
            "put them in quotes or separate the cells with semicolons",
            table.place(surplus.argmax()),
        )
