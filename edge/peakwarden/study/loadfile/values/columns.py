"""Chooses the columns that hold the load, and reads their numbers."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from peakwarden.study.loadfile.cells.numbers import parse_number
from peakwarden.study.loadfile.cells.table import Column, Floats, Mask, Table
from peakwarden.study.loadfile.cells.words import TIME_WORDS, Word, plain
from peakwarden.study.loadfile.hints import DecimalMark, Hints
from peakwarden.study.loadfile.problems import Ambiguous, NoLoad, Unreadable, quote, quote_all

_T = TypeVar("_T")


def active_columns(columns: list[Column], hints: Hints) -> list[Column]:
    """The column of active import, or its tariff or phase parts."""
    if hints.columns:
        return list(dict.fromkeys(_by_name(columns, name) for name in hints.columns))
    numeric = [column for column in columns if is_quantity(column)]
    active = [column for column in numeric if not column.meaning.has(Word.REACTIVE)]
    imports = [column for column in active if not column.meaning.is_export]
    if not imports:
        found = ", ".join(column.title for column in columns if column.is_numeric)
        if not found:
            raise NoLoad("no column holds numbers")
        raise NoLoad(
            f"no column holds imported power or energy; the numbers are in {found}. "
            "To read one of them, add --column NAME"
        )
    chosen = narrow(
        imports,
        lambda c: c.meaning.unit or c.meaning.has(Word.IMPORT | Word.VALUE),
        lambda c: not c.meaning.has(Word.EXPORT),
        lambda c: not c.meaning.has(Word.DERIVED),
        lambda c: not c.meaning.has(Word.PHASE),
        lambda c: c.meaning.unit or not c.meaning.has(Word.BOOKKEEPING | Word.TIME),
        lambda c: c.meaning.has(Word.IMPORT),
        lambda c: c.meaning.has(Word.GRID),
        lambda c: c.meaning.unit,
        lambda c: c.meaning.unit == hints.unit,
        lambda c: not c.meaning.has(Word.REGISTER),
        lambda c: c.meaning.unit and c.meaning.unit.is_energy,
        lambda c: c.meaning.has(Word.TOTAL),
    )
    if any(column.meaning.has(Word.PART) for column in imports):
        for candidates in (imports, chosen):
            if _take_turns(candidates):
                return candidates
    return _one_or_parts(chosen, "Choose with --column NAME, or give it twice to add columns up")


def _take_turns(columns: list[Column]) -> bool:
    """Tariff registers count at different times, whatever they are called."""
    if not 1 < len(columns) <= 6 or len({column.meaning.unit for column in columns} - {None}) > 1:
        return False
    counting = []
    for column in columns:
        values = column.parse_several(parse_number, np.float64).min(axis=1)
        values = np.where(np.isfinite(values), values, 0)
        changes = np.diff(values, prepend=values[0])
        is_register = values.all() and not changes.min() < 0 < changes.max()
        counting.append((changes if is_register else values) != 0)
    # Two count in the step in which the tariff changes.
    shared = np.sum(counting, axis=0) > 1
    return all(4 * (own & shared).sum() < own.sum() for own in counting)


def reactive_columns(columns: list[Column]) -> list[Column]:
    """The column of inductive import, which is what tariffs bill."""
    chosen = narrow(
        [
            column
            for column in columns
            if is_quantity(column) and column.meaning.has(Word.REACTIVE) and column.meaning.unit
            if not column.meaning.has(Word.CAPACITIVE) and not column.meaning.is_export
        ],
        lambda c: not c.meaning.has(Word.DERIVED),
        lambda c: not c.meaning.has(Word.PHASE),
        lambda c: not c.meaning.has(Word.REGISTER),
        lambda c: c.meaning.unit and c.meaning.unit.is_energy,
        lambda c: c.meaning.has(Word.TOTAL),
    )
    return _one_or_parts(chosen, "Remove all but one from the file")


def is_quantity(column: Column) -> bool:
    header = column.meaning
    if not (column.is_numeric or (header.unit and column.sample)) or header.has(Word.MONEY):
        return False
    if header.unit and header.has(Word.REACTIVE):
        return True
    if header.has(Word.OTHER_QUANTITY) and not (header.unit and "current" in plain(column.name)):
        return False
    is_id = all(text.isdecimal() and len(text) > 9 for text in column.sample)
    is_named = header.unit or header.has(Word.IMPORT | Word.VALUE)
    return bool(is_named or not (is_id or header.has(Word.BOOKKEEPING)))


def narrow(choices: list[_T], *preferences: Callable[[_T], object]) -> list[_T]:
    """Filters by each preference in turn, skipping one that would leave nothing."""
    for prefer in preferences:
        choices = list(filter(prefer, choices)) or choices
    return choices


def _one_or_parts(columns: list[Column], remedy: str) -> list[Column]:
    if all(column.meaning.has(Word.PART | Word.PHASE) for column in columns):
        return columns
    columns = narrow(
        columns,
        lambda c: not c.meaning.has(Word.PART),
        lambda c: c.is_numeric,
        lambda c: c.meaning.unit or len(set(c.sample)) > 1,
        lambda c: c.meaning.unit or not _counts_rows(c),
        # A register's code may also head the column of its rises.
        lambda c: not c.meaning.has(Word.REGISTER) or _rises_and_falls(c),
    )
    first = columns[0]
    if all(
        (column.texts[column.codes] == first.texts[first.codes]).all() for column in columns[1:]
    ):
        return [first]
    names = ", ".join(
        f"{c.number} {quote(c.name)}" if c.name else str(c.number) for c in columns[:8]
    )
    raise Ambiguous(f"several columns can be the load: {names}. {remedy}")


def _rises_and_falls(column: Column) -> bool:
    values = np.array([min(parse_number(text)) for text in column.sample])
    changes = np.diff(values[np.isfinite(values)])
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    return 4 * min(rises, falls) > rises + falls


def _counts_rows(column: Column) -> bool:
    first = [column.text(row) for row in range(min(len(column.codes), 20))]
    return first in ([str(n + start) for n in range(len(first))] for start in (0, 1))


def _by_name(columns: list[Column], name: str) -> Column:
    for matches in (
        [column for column in columns if plain(column.name) == plain(name)],
        [column for column in columns if str(column.number) == name],
        [column for column in columns if plain(name) in plain(column.name)],
    ):
        if len(matches) == 1:
            return matches[0]
    names = quote_all((column.name or str(column.number) for column in columns), max_items=12)
    raise NoLoad(f"--column {quote(name)} does not name one of the columns {names}")


def read_numbers(
    table: Table, column: Column, rows: Mask, hints: Hints, notes: list[str]
) -> Floats:
    """NaN where the value is missing. Only `rows` are checked."""
    both = column.parse_several(parse_number, np.float64)
    both[~rows] = np.nan
    point, comma = both.T
    point_only, comma_only = np.isinf(comma) & ~np.isinf(point), np.isinf(point) & ~np.isinf(comma)
    unclear = np.isfinite(point) & np.isfinite(comma) & (point != comma)
    mark = hints.decimal
    if not mark and point_only.any() != comma_only.any():
        mark = DecimalMark.POINT if point_only.any() else DecimalMark.COMMA
    if not mark and unclear.any():
        row = int(unclear.argmax())
        mark = None if point_only.any() else _mark_from_elsewhere(table, column.text(row))
        if not mark:
            raise Ambiguous(
                f"{quote(column.text(row))} can be {point[row]:g} or {comma[row]:g}. "
                "Say which with --decimal point or --decimal comma",
                table.place(row),
            )
    values: Floats = both.min(axis=1) if not mark else comma if mark is DecimalMark.COMMA else point
    if (bad := np.isinf(values)).any():
        row = int(bad.argmax())
        with_mark = f" with a decimal {mark}" if np.isfinite(both[row]).any() else ""
        raise Unreadable(
            f"{quote(column.text(row))} in {column.title} is not a number{with_mark}. "
            "Correct it, or empty the cell to have it filled as a gap",
            table.place(row),
        )
    if mark is DecimalMark.COMMA or unclear.any():
        notes.append(f"Numbers have a decimal {mark}.")
    return values.copy()


def _mark_from_elsewhere(table: Table, text: str) -> DecimalMark | None:
    """For `1.234`: the mark of the file's other numbers, or else the one its separator implies."""
    marks = {
        DecimalMark.POINT if np.isinf(comma) else DecimalMark.COMMA
        for column in table.columns
        # Day numbers may keep their point among decimal commas.
        if column.is_numeric and (column.meaning.unit or not column.meaning.has(TIME_WORDS))
        for point, comma in map(parse_number, column.sample)
        if np.isinf(point) != np.isinf(comma)
    }
    if len(marks) == 1:
        return marks.pop()
    if "." in text and table.separator == ",":
        return DecimalMark.POINT
    return DecimalMark.COMMA if "," in text and table.separator == ";" else None
