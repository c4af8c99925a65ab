"""Finds the channels of a file: which rows of which column count, and in what unit."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from peakwarden.study.loadfile.columns import (
    active_columns,
    reactive_columns,
    read_numbers,
    with_units_in_names,
)
from peakwarden.study.loadfile.hints import Hints, Unit
from peakwarden.study.loadfile.labels import (
    NO_UNIT,
    UNITS,
    Labels,
    find_labels,
    named_rows,
    row_units,
    sort_rows,
    split_rows,
)
from peakwarden.study.loadfile.numbers import is_number, unit_beside
from peakwarden.study.loadfile.problems import Ambiguous, Unreadable, counted, quote
from peakwarden.study.loadfile.table import Column, Floats, Integers, Mask, Table
from peakwarden.study.loadfile.times import Times
from peakwarden.study.loadfile.words import Meaning, Word, meaning

_MOST_KILO = 1e10


@dataclass(frozen=True)
class Channel:
    """One series of values. A load may be the sum of several."""

    title: str
    meaning: Meaning
    reactive: bool
    rows: Integers
    values: Floats
    """For each of `rows`, in kW or kWh (kvar or kvarh); NaN where missing."""
    is_energy: Mask
    """For each row of the table."""
    beside_register: bool = False


class Quantities:
    def __init__(self, table: Table, times: Times, hints: Hints, notes: list[str]) -> None:
        self._table, self._times, self._hints, self._notes = table, times, hints, notes
        self._columns = with_units_in_names(
            [c for c in table.columns if c.number not in times.taken and c not in times.columns]
        )
        self._active = active_columns(self._columns, hints)
        rows = self._timed_rows()
        others = [c for c in self._columns if c not in self._active and not _is_measure(c)]
        extras = [column for column in (table.sheets, self._sections()) if column]
        self._labels = find_labels(others + extras, rows)
        rows = self._without_totals(named_rows(self._labels, rows, hints, notes))
        says_import = bool(hints.columns) or self._active[0].meaning.has(Word.IMPORT)
        self._rows, self._reactive_rows = sort_rows(self._labels, rows, says_import, hints, notes)

    def active(self) -> list[Channel]:
        return self._channels(self._active, self._rows, reactive=False)

    def reactive(self) -> list[Channel]:
        if self._reactive_rows.any():
            return self._channels(self._active, self._reactive_rows, reactive=True)
        others = [column for column in self._columns if column not in self._active]
        return self._channels(reactive_columns(others), self._rows, reactive=True)

    def _timed_rows(self) -> Mask:
        """Rows without a time are titles and totals, unless they look like a slip of the pen."""
        table, times = self._table, self._times
        untimed = np.flatnonzero(~times.valid)
        written = []
        for row in untimed.tolist():
            cells = table.cells(row)
            stamp = [column.text(row) for column in times.columns]
            has_value = any(is_number(column.text(row)) for column in self._active)
            if has_value and all(re.search(r"\d", text) for text in stamp):
                if not any(meaning(cell).has(Word.TOTAL) for cell in cells):
                    cause = f"{quote(' '.join(stamp))} is not a date and time like the others"
                    raise Unreadable(cause, table.place(row))
            if any(cells) and (has_value or all(column.number for column in times.columns)):
                written.append(row)
        if written:
            first = " ".join(filter(None, table.cells(written[0])))
            self._notes.append(
                f"Skipped {counted(len(written), 'row')} without a time, "
                f"from {table.place(written[0])}: {quote(first)}."
            )
        return times.valid

    def _without_totals(self, rows: Mask) -> Mask:
        """A total may carry a time, and be marked in another cell."""
        for labels in self._labels:
            marked = rows & labels.rows([t for t in labels.texts if meaning(t).words is Word.TOTAL])
            if 0 < marked.sum() < rows.sum() / 12:
                rows = rows & ~marked
                self._notes.append(f"Skipped {counted(int(marked.sum()), 'row')} of totals.")
        return rows

    def _sections(self) -> Column | None:
        """Headings between the rows, where some of them open a block of export."""
        table = self._table
        headings = {0: self._times.columns[0].name}
        for row in np.flatnonzero(~self._times.valid).tolist():
            text = self._times.columns[0].text(row)
            if not meaning(text).has(Word.IMPORT | Word.EXPORT):
                text = " ".join(filter(None, table.cells(row)))
            says = meaning(text)
            if says.has(Word.IMPORT) != says.has(Word.EXPORT) and not says.has(Word.TOTAL):
                headings[row] = text
        if len(headings) == 1 or not any(meaning(text).is_export for text in headings.values()):
            return None
        codes = np.searchsorted(list(headings), np.arange(len(table)), side="right") - 1
        return Column.of("heading", headings.values(), codes)

    def _channels(self, columns: list[Column], rows: Mask, *, reactive: bool) -> list[Channel]:
        if not columns:
            return []
        table, hints, notes = self._table, self._hints, self._notes
        parts = split_rows(self._labels, rows, self._times.wall, hints, notes)
        rows = np.logical_or.reduce(parts)
        channels = []
        for column in columns:
            values = read_numbers(table, column, rows, hints, notes)
            units = self._units(column, rows & ~np.isnan(values), reactive)
            values *= np.array([unit.to_kilo for unit in UNITS])[units]
            if (huge := np.abs(values) > _MOST_KILO).any():
                cause = f"{quote(column.text(int(huge.argmax())))} is too large to be a reading"
                raise Unreadable(cause, table.place(huge.argmax()))
            is_energy = np.array([unit.is_energy for unit in UNITS])[units]
            for part in parts:
                says = meaning(" ".join([column.name, *_codes_of_rows(self._labels, part)]))
                picked = np.flatnonzero(part)
                channels.append(
                    Channel(column.title, says, reactive, picked, values[picked], is_energy)
                )
        if len(columns) > 1:
            notes.append(f"Added up {' and '.join(column.title for column in columns)}.")
        if sum(_only_rises(channel.values) for channel in channels) and len(channels) > 1:
            channels = [replace(channel, beside_register=True) for channel in channels]
        return channels

    def _units(self, column: Column, rows: Mask, reactive: bool) -> NDArray[np.int8]:
        """Each row's index in UNITS."""
        own = reactive == column.meaning.has(Word.REACTIVE) or column in self._active
        by_row = row_units(self._labels, rows) if column in self._active else None
        unit, source = (column.meaning.unit if own else None), ""
        if by_row is not None:
            unit, source = UNITS[int(np.bincount(by_row[rows & (by_row >= 0)]).argmax())], ""
        elif not unit and (unit := _unit_above(self._table.preamble)):
            source = ", as the rows above the table say"
        if self._hints.unit and (not reactive or not unit):
            overruled = f", though the file says {unit.symbol()}" if unit else ""
            source = ", as --unit says" + (overruled if unit != self._hints.unit else "")
            unit, by_row = self._hints.unit, None
        if not unit:
            raise Ambiguous(
                f"the file does not give the unit of {column.title}. Add --unit kwh or --unit wh "
                "if each value is the energy of its step, or --unit kw or --unit w if it is a power"
            )
        units = np.full(len(rows), UNITS.index(unit), np.int8)
        if by_row is not None:
            units = np.where(by_row == NO_UNIT, units, by_row)
        elif not self._hints.unit:
            units = _typed_units(column, units)
        symbols = " and ".join(
            UNITS[index].symbol(reactive=reactive)
            for index in np.flatnonzero(np.bincount(units[rows]))
        ) or unit.symbol(reactive=reactive)
        kind = "Reactive power" if reactive else "The load"
        self._notes.append(f"{kind} is {column.title}, in {symbols}{source}.")
        return units


def _is_measure(column: Column) -> bool:
    return column.is_numeric and bool(column.meaning.unit or column.meaning.has(Word.EXPORT))


def _codes_of_rows(labels: list[Labels], rows: Mask) -> list[str]:
    """An OBIS code in a label says whether the rows are a register."""
    only = (texts[0] for column in labels if len(texts := column.within(rows)) == 1)
    return [text for text in only if re.search(r"\d\.8\.\d", text)]


def _only_rises(values: Floats) -> bool:
    changes = np.diff(values[~np.isnan(values)])
    rises, falls = sorted(((changes > 0).sum(), (changes < 0).sum()), reverse=True)
    dwarfed = changes.size and np.nanmin(values) > 100 * np.abs(changes).max()
    return bool(not falls and (rises >= 24 or (rises and dwarfed)))


def _typed_units(column: Column, units: NDArray[np.int8]) -> NDArray[np.int8]:
    """A unit typed beside a number holds for that number."""
    if not any(np.strings.endswith(column.texts, end).any() for end in "hHwWrR"):
        return units

    def index(text: str) -> int:
        unit = meaning(unit_beside(text)).unit
        return UNITS.index(unit) if unit else NO_UNIT

    typed = column.parse(index, np.int8)
    return np.where(typed == NO_UNIT, units, typed)


def _unit_above(preamble: list[list[str]]) -> Unit | None:
    """The one unit named above the table. `Subscribed: 50 kW` is not about the values."""
    units = set()
    for row in preamble:
        for cell, after in zip(row, [*row[1:], ""], strict=True):
            says = meaning(cell)
            is_amount = is_number(after) or re.search(r"\d ?[kM]?W", cell, re.IGNORECASE)
            if says.unit and not is_amount and not says.has(Word.MONEY | Word.REACTIVE):
                units.add(says.unit)
    return units.pop() if len(units) == 1 else None
