"""Turns tables with a day per row into tables with a step per row."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from peakwarden.study.loadfile.cells.stamps import classify, is_temporal, parse_stamp, split_range
from peakwarden.study.loadfile.cells.table import Column, Table, concatenate
from peakwarden.study.loadfile.cells.words import Word, meaning
from peakwarden.study.loadfile.problems import quote_all

_STEPS_A_DAY = (24, 48, 96, 144, 288, 1440)
_SLOT = re.compile(
    r"(?P<before>.*?)(?P<slot>\d\d?:\d\d(?::\d\d)?(?: ?[AP]M)?(?: ?\S{1,3} ?\d\d?:\d\d(?::\d\d)?)?"
    r"|\d+(?: ?- ?\d+)?)(?P<after>\D*)"
)


def steps_a_day(count: int) -> int | None:
    """The usual number, for a table that may be an hour wider or narrower for a clock change."""
    return next((usual for usual in _STEPS_A_DAY if abs(count - usual) <= usual // 24), None)


def unfold_days(table: Table, notes: list[str]) -> Table | None:
    if len(table.columns) < 24:
        return None
    groups = _groups(table.columns)
    if not groups:
        return None
    slots = max(groups.values(), key=len)
    used = {column for group in groups.values() for _, column in group}
    per_day = len(slots)
    notes.append(f"One row for each day, with {steps_a_day(per_day)} values.")

    def repeated(column: Column) -> Column:
        return replace(column, codes=np.repeat(column.codes, per_day))

    # Other numbers in such a row are about the whole day.
    columns = [
        repeated(column)
        for column in table.columns
        if column not in used
        and not _SLOT.fullmatch(column.name[:80])
        and (not column.is_numeric or column.mostly(is_temporal) or _names_the_row(column))
    ]
    order = np.tile(np.arange(per_day), len(table))
    columns.append(Column.of("time of day", (slot for slot, _ in slots), order))
    for name, group in groups.items():
        if len(group) == per_day:
            pieces = [(column.texts, column.codes) for _, column in group]
            values = concatenate(name or "value", 0, pieces)
            columns.append(replace(values, codes=values.codes.reshape(per_day, -1).T.ravel()))
    kept = {column.number for column in columns}
    kept |= {
        column.number for group in groups.values() if len(group) == per_day for _, column in group
    }
    if unused := [
        c.name for c in table.columns if c.number not in kept and c.name and c.is_numeric
    ]:
        notes.append(f"Not used, since they are not a value for each step: {quote_all(unused)}.")
    sheets = repeated(table.sheets) if table.sheets else None
    return replace(table, columns=columns, lines=np.repeat(table.lines, per_day), sheets=sheets)


def _names_the_row(column: Column) -> bool:
    words = Word.BOOKKEEPING | Word.TIME | Word.YEAR | Word.MONTH | Word.DAY
    is_named = column.meaning.has(words) and not column.meaning.unit
    return is_named or column.mostly(re.compile(r"\d{8,}").fullmatch)


def _groups(columns: list[Column]) -> dict[str, list[tuple[str, Column]]]:
    """For each quantity, its columns and the time of day or number that heads each."""
    if not any(column.name for column in columns):
        dates = [column.number for column in columns if column.mostly(is_temporal)]
        values = [column for column in columns[max(dates, default=0) :] if column.is_numeric]
        numbered = [(str(number), column) for number, column in enumerate(values, 1)]
        return {"": numbered} if steps_a_day(len(values)) else {}
    groups: dict[str, list[tuple[str, Column]]] = defaultdict(list)
    for column in columns:
        if (match := _SLOT.fullmatch(column.name[:80])) and (
            column.is_numeric or not column.sample
        ):
            name = (match["before"] + match["after"]).strip(" _-")
            known = meaning(name)
            groups[name if known.words & ~Word.TIME or known.unit else ""].append(
                (match["slot"], column)
            )
    groups = {name: group for name, group in groups.items() if steps_a_day(len(group))}
    if any(_has_times_of_day(column) for column in columns):
        return {}
    for group in groups.values():
        _continue_past_header(group, columns)
    return groups


def _has_times_of_day(column: Column) -> bool:
    """Then the many columns are meters or machines, and not the hours of a day."""
    return len({parse_stamp(text)[3] for text in column.sample if classify(text)}) > 2


def _continue_past_header(group: list[tuple[str, Column]], columns: list[Column]) -> None:
    """The day of the autumn clock change may be longer than the header."""
    usual = steps_a_day(len(group)) or 0
    for column in columns[group[-1][1].number :][: usual + usual // 24 - len(group)]:
        if column.name or not column.is_numeric:
            return
        last, step = group[-1][0], 1440 // usual
        if last.isdecimal():
            group.append((str(int(last) + 1), column))
            continue
        first = parse_stamp((split_range(group[0][0]) or group[0])[0])[3] // 60
        start, end = (
            f"{minute // 60}:{minute % 60:02}"
            for minute in (first + len(group) * step, first + (len(group) + 1) * step)
        )
        group.append((f"{start}-{end}" if split_range(last) else start, column))
