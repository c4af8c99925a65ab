"""Finds the channels of a file: which rows of which column count, and in what unit."""

import re
from dataclasses import dataclass, replace

import numpy as np

from peakwarden.study.loadfile.cells.numbers import is_number
from peakwarden.study.loadfile.cells.table import Column, Floats, Integers, Mask, Table
from peakwarden.study.loadfile.cells.words import Meaning, Word, meaning
from peakwarden.study.loadfile.hints import Hints
from peakwarden.study.loadfile.problems import Unreadable, quote
from peakwarden.study.loadfile.times.read import Times
from peakwarden.study.loadfile.values.blocks import choose_block, number_blocks
from peakwarden.study.loadfile.values.columns import (
    active_columns,
    is_quantity,
    reactive_columns,
    read_numbers,
)
from peakwarden.study.loadfile.values.headings import find_headings
from peakwarden.study.loadfile.values.labels import (
    Labels,
    classify_rows,
    find_labels,
    named_rows,
    split_rows,
)
from peakwarden.study.loadfile.values.units import UNITS, find_units, with_units_in_names
from peakwarden.wording.counts import counted

_MAX_KILO = 1e10
_MAX_UNTIMED_ROWS = 100_000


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
        _refuse_many_untimed(table, times)
        self._columns = with_units_in_names(
            [c for c in table.columns if c.number not in times.taken and c not in times.columns]
        )
        self._headings = find_headings(table, times)
        if self._headings and not hints.columns:
            self._columns = _without_direction(self._columns)
        self._active = active_columns(self._columns, hints)
        rows = self._timed_rows()
        others = [c for c in self._columns if c not in self._active and not _is_measure(c)]
        extras = [column for column in (table.sheets, self._headings) if column]
        self._blocks = number_blocks(times.wall, rows)
        if self._blocks and set(hints.rows) & set(self._blocks.texts.tolist()):
            extras, self._blocks = [*extras, self._blocks], None
        self._labels = find_labels(others + extras, rows)
        rows = self._without_totals(named_rows(self._labels, rows, hints, notes))
        self._rows = classify_rows(self._labels, rows, times.wall, hints, notes)

    def active(self) -> list[Channel]:
        return self._channels(self._active, self._rows.active, reactive=False)

    def reactive(self) -> list[Channel]:
        if self._rows.reactive.any():
            return self._channels(self._active, self._rows.reactive, reactive=True)
        others = [column for column in self._columns if column not in self._active]
        return self._channels(reactive_columns(others), self._rows.active, reactive=True)

    def note_unused(self, channels: list[Channel]) -> None:
        """Names every column that may hold energy: a header can be misjudged."""
        used = {channel.title for channel in channels}
        unused = [
            column.title
            for column in self._columns
            if column not in self._active
            and not (column.title in used and column.meaning.has(Word.REACTIVE))
            if is_quantity(column) or _is_measure(column) or _has_varying_numbers(column)
        ]
        if unused:
            self._notes.append(f"Not used: {', '.join(unused)}. Choose others with --column.")

    def _timed_rows(self) -> Mask:
        """Rows without a time are titles and totals, unless they look like a typing error."""
        table, times = self._table, self._times
        if count := int(times.totals.sum()):
            self._notes.append(
                f"Left out {counted(count, 'row')} of totals for a day or another long period, "
                f"from {table.place(times.totals.argmax())}."
            )
        untimed = np.flatnonzero(~times.valid & ~times.totals)
        written, valued = [], []
        for row in untimed.tolist():
            cells = table.cells(row)
            stamp = [column.text(row) for column in times.columns]
            has_value = any(is_number(column.text(row)) for column in self._active)
            among_values = times.valid[max(row - 1, 0) : row + 2].sum() == 2 and all(stamp)
            is_typo = has_value and (among_values or all(re.search(r"\d", t) for t in stamp))
            is_typo = is_typo and not self._is_among_headings(row)
            if is_typo and not any(meaning(cell).has(Word.TOTAL) for cell in cells):
                cause = f"{quote(' '.join(stamp))} is not a date and time like the others"
                raise Unreadable(cause, table.place(row))
            if any(cells) and (has_value or all(column.number for column in times.columns)):
                written.append(row)
                valued += [row] * has_value
        if written:
            row = (valued or written)[0]
            self._notes.append(
                f"Skipped {counted(len(written), 'row')} without a time, such as "
                f"{table.place(row)}: {quote(' '.join(filter(None, table.cells(row))))}."
            )
        return times.valid

    def _is_among_headings(self, row: int) -> bool:
        """Then its numbers are details, such as a meter's."""
        around = [near for near in (row - 1, row + 1) if 0 <= near < len(self._table)]
        return len(around) == 2 and not any(
            self._times.valid[near] or is_number(self._active[0].text(near)) for near in around
        )

    def _without_totals(self, rows: Mask) -> Mask:
        """A total may carry a time, and be marked in another cell."""
        for labels in self._labels:
            marked = rows & labels.rows([t for t in labels.texts if meaning(t).words is Word.TOTAL])
            if 0 < marked.sum() < rows.sum() / 12:
                rows = rows & ~marked
                self._notes.append(f"Skipped {counted(int(marked.sum()), 'row')} of totals.")
        return rows

    def _channels(self, columns: list[Column], rows: Mask, *, reactive: bool) -> list[Channel]:
        if not columns:
            return []
        table, hints, notes = self._table, self._hints, self._notes
        parts = split_rows(self._labels, rows, self._times.wall, hints, notes)
        rows = np.logical_or.reduce(parts)
        channels = []
        for column in columns:
            values = read_numbers(table, column, rows, hints, notes)
            own_parts = [self._one_block(part, values) for part in parts]
            labels = self._labels if column in self._active else []
            units, in_words = find_units(
                column,
                rows & ~np.isnan(values),
                ~self._times.valid,
                labels,
                table.preamble,
                hints.unit,
                reactive,
                next((other.meaning.unit for other in columns if other.meaning.unit), None),
            )
            kind = "Reactive power" if reactive else "The load"
            notes.append(f"{kind} is {column.title}, in {in_words}.")
            values *= np.array([unit.to_kilo for unit in UNITS])[units]
            values = np.where(self._rows.net_export, -np.abs(values), values)
            if (huge := np.abs(values) > _MAX_KILO).any():
                cause = f"{quote(column.text(int(huge.argmax())))} is too large to be a reading"
                raise Unreadable(cause, table.place(huge.argmax()))
            is_energy = np.array([unit.is_energy for unit in UNITS])[units]
            for part in own_parts:
                parsed = meaning(" ".join([column.name, *_codes_of_rows(self._labels, part)]))
                picked = np.flatnonzero(part)
                channels.append(
                    Channel(column.title, parsed, reactive, picked, values[picked], is_energy)
                )
        if not (hints.columns or hints.rows) and (whole := _sum_among(channels)):
            notes.append(
                f"One series in {whole.title} is the sum of the others, and is read alone."
            )
            return [whole]
        if len(columns) > 1:
            notes.append(f"Added up {' and '.join(column.title for column in columns)}.")
        if len(channels) > 1 and any(_only_rises(channel.values) for channel in channels):
            channels = [replace(channel, beside_register=True) for channel in channels]
        return channels

    def _one_block(self, rows: Mask, values: Floats) -> Mask:
        if not self._blocks or self._hints.duplicates:
            return rows
        return choose_block(self._blocks, rows, self._times.wall, values, self._notes)


def _refuse_many_untimed(table: Table, times: Times) -> None:
    """Each is looked at by itself, which is slow."""
    written = np.any([column.filled for column in table.columns], axis=0)
    untimed = written & ~times.valid & ~times.totals
    if untimed.sum() > _MAX_UNTIMED_ROWS:
        cause = f"this row and more than {_MAX_UNTIMED_ROWS:,} others have no date and time"
        raise Unreadable(cause, table.place(untimed.argmax()))


def _without_direction(columns: list[Column]) -> list[Column]:
    """Where blocks take turns in one column, its name is only that of the first."""
    measures = [column for column in columns if is_quantity(column)]
    if len(measures) != 1:
        return columns
    unit = measures[0].meaning.unit
    name = f"value ({unit.symbol()})" if unit else "value"
    return [replace(column, name=name) if column in measures else column for column in columns]


def _is_measure(column: Column) -> bool:
    return column.is_numeric and bool(column.meaning.unit or column.meaning.has(Word.EXPORT))


def _has_varying_numbers(column: Column) -> bool:
    return column.is_numeric and len(set(column.sample)) > 2


def _codes_of_rows(labels: list[Labels], rows: Mask) -> list[str]:
    """An OBIS code in a label says whether the rows are a register."""
    only = (texts[0] for column in labels if len(texts := column.within(rows)) == 1)
    return [text for text in only if re.search(r"\d\.8\.\d", text)]


def _sum_among(channels: list[Channel]) -> Channel | None:
    """A single tariff may stand beside its high and low parts. Registers differ by a constant."""
    if len(channels) < 3 or len({len(channel.values) for channel in channels}) > 1:
        return None
    changes = np.nan_to_num(np.diff([channel.values for channel in channels]))
    for channel, own in zip(channels, changes, strict=True):
        fits = np.abs(2 * own - changes.sum(axis=0)).sum() < 0.02 * np.abs(own).sum()
        if fits and not channel.meaning.has(Word.PHASE):
            return channel
    return None


def _only_rises(values: Floats) -> bool:
    changes = np.diff(values[~np.isnan(values)])
    rises, falls = sorted(((changes > 0).sum(), (changes < 0).sum()), reverse=True)
    far_above_changes = changes.size and np.nanmin(values) > 100 * np.abs(changes).max()
    return bool(not falls and (rises >= 24 or (rises and far_above_changes)))
