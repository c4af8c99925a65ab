"""Finds the date and time columns, and parses them without converting the time zone."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from peakwarden.study.loadfile.cells.dayrows import steps_a_day
from peakwarden.study.loadfile.cells.numbers import parse_number
from peakwarden.study.loadfile.cells.stamps import ABSENT, DAY, classify, parse_stamp, split_range
from peakwarden.study.loadfile.cells.table import Column, Floats, Integers, Mask, Table
from peakwarden.study.loadfile.cells.words import TIME_WORDS, Word
from peakwarden.study.loadfile.hints import DateOrder, Hints
from peakwarden.study.loadfile.problems import Ambiguous, quote

_SPREADSHEET_EPOCH_DAYS = 25569
_NOT_HOURS = re.compile("period|interval|slot|position|quarter", re.IGNORECASE)
_DATE_PARTS = {"d": "day", "m": "month", "y": "year"}


@dataclass(frozen=True, eq=False)
class Moment:
    """A time for each row. Where a row does not give a part, that part is ABSENT."""

    columns: tuple[Column, ...]
    day: NDArray[np.int32]
    second: NDArray[np.int32]
    offset: NDArray[np.int32]
    numbered_step: int = 0
    """Seconds in a step, if the steps of the day are numbered; `second` is then their start."""
    whole_days: Mask | None = None
    """Rows with a date alone, where others write out midnight."""

    @property
    def valid(self) -> Mask:
        return (self.day > ABSENT) & (self.second > ABSENT)

    @property
    def wall(self) -> Integers:
        return self.day.astype(np.int64) * DAY + self.second

    @cached_property
    def distinct_times(self) -> int:
        return len(np.unique(self.wall[self.valid][:20_000]))

    @property
    def title(self) -> str:
        return " and ".join(dict.fromkeys(column.title for column in self.columns))

    def header_has(self, word: Word) -> bool:
        return any(column.meaning.has(word) for column in self.columns)


def find_moments(table: Table, hints: Hints, notes: list[str]) -> list[Moment]:
    """Every time that a row gives, from left to right."""
    parts = [
        part
        for column in table.columns
        for half in _split_range_column(column)
        if (part := _parse_moment(half, table, hints, notes))
    ]
    parts = [part for part in parts if not part.header_has(Word.OTHER_TIME)] or parts
    taken = {column.number for part in parts for column in part.columns} - {0}
    others = [column for column in table.columns if column.number not in taken and column.sample]
    if not any((part.day > ABSENT).any() for part in parts):
        parts += _numeric(others, notes)
    # By their usual cells, since details between the rows may put a date among times of day.
    clocks = [p for p in parts if 4 * (p.day > ABSENT).sum() <= (p.second > ABSENT).sum()]
    dated = [part for part in parts if part not in clocks]
    dates = [p for p in dated if 20 * (p.second > 0).sum() < (p.day > ABSENT).sum()]
    moments = [_default_to_midnight(part) for part in dated if part not in dates]
    if dates and not clocks and not moments:
        clocks = _numbered_steps([c for c in others if all(c not in d.columns for d in dates)])
    if dates := [d for d in dates if 2 * _days_in(d) >= max(map(_days_in, dates))]:
        moments += [_combine(_date_for(clock, dates), clock) for clock in clocks]
    elif moments:
        moments += [_combine(moments[0], clock) for clock in clocks]
    return [_in_utc_if_named(moment) for moment in moments or map(_default_to_midnight, dates)]


def _split_range_column(column: Column) -> list[Column]:
    """A column of ranges as two columns."""
    ranges = (bool(split_range(text)) for text in column.sample)
    if column.is_numeric or 10 * sum(ranges) <= 6 * len(column.sample):
        return [column]
    halves = [split_range(text) or (text, "") for text in column.texts]
    return [
        Column.of(column.name, (pair[side] for pair in halves), column.codes, column.number)
        for side in (0, 1)
    ]


def _parse_moment(column: Column, table: Table, hints: Hints, notes: list[str]) -> Moment | None:
    if column.meaning.has(Word.DURATION) or not column.mostly(classify):
        return None
    if column.is_numeric and (column.meaning.unit or column.meaning.has(Word.BOOKKEEPING)):
        return None
    parsed = column.parse_several(parse_stamp, np.int32)
    order = _date_order(column, parsed[:, :3], table, hints, notes)
    day, second, offset = (parsed[:, index].copy() for index in (order, 3, 4))
    return Moment((column,), day, second, offset)


def _date_order(
    column: Column, days: NDArray[np.int32], table: Table, hints: Hints, notes: list[str]
) -> int:
    """The order that gives the most valid dates and, among equals, the shortest span."""
    orders = list(DateOrder)
    differs = (days != days[:, :1]).any(axis=1)
    if not differs.any():
        return 0
    row = int(differs.argmax())
    valid = (days > ABSENT).sum(axis=0)
    fitting = [index for index in range(3) if valid[index] == valid.max()]
    spans = {index: int(np.ptp(days[days[:, index] > ABSENT, index])) for index in fitting}
    fitting = [index for index in fitting if spans[index] <= 2 * min(spans.values())]
    if hints.dates:
        fitting = [orders.index(hints.dates)]
    elif 0 in fitting and re.search(r"\d\. ?\d+\.", column.text(row)):
        fitting = [0]
    elif any((days[:, index] != days[:, fitting[0]]).any() for index in fitting):
        if column.meaning.has(Word.OTHER_TIME) or _is_beside_other_dates(column, table):
            return fitting[0]
        readings = " or ".join(str(np.datetime64(int(days[row, n]), "D")) for n in fitting)
        options = " or ".join(f"--dates {orders[index]}" for index in fitting)
        raise Ambiguous(
            f"{quote(column.text(row))} can be {readings}. Say which with {options}",
            table.place(row),
        )
    notes.append(f"Dates are {', '.join(_DATE_PARTS[letter] for letter in orders[fitting[0]])}.")
    return fitting[0]


def _is_beside_other_dates(column: Column, table: Table) -> bool:
    """A column with one date all through, such as the day of the export, is not used."""

    def dates_in(other: Column) -> int:
        return len({days for text in other.sample if max(days := parse_stamp(text)[:3]) > ABSENT})

    return dates_in(column) == 1 and max(map(dates_in, table.columns)) > 2


def _days_in(date: Moment) -> int:
    return len(np.unique(date.day[date.day > ABSENT]))


def _default_to_midnight(moment: Moment) -> Moment:
    """Spreadsheets leave out the time at midnight."""
    is_timed = moment.second > ABSENT
    whole_days = ~is_timed & (moment.day > ABSENT) & (moment.second == 0).any()
    return replace(moment, second=np.where(is_timed, moment.second, 0), whole_days=whole_days)


def _in_utc_if_named(moment: Moment) -> Moment:
    if not moment.header_has(Word.UTC):
        return moment
    return replace(moment, offset=np.where(moment.offset > ABSENT, moment.offset, 0))


def _date_for(clock: Moment, dates: list[Moment]) -> Moment:
    """The date with the same word as the clock (from, until), or else the nearest before it."""
    for word in (Word.START, Word.END):
        if clock.header_has(word) and (alike := [date for date in dates if date.header_has(word)]):
            return alike[0]
    before = [date for date in dates if date.columns[0].number < clock.columns[0].number]
    return before[-1] if before else dates[0]


def _combine(date: Moment, clock: Moment) -> Moment:
    """A date that is written once holds for the empty cells below it."""
    column = date.columns[0]
    # The clock of a table with a day per row is on every row, also on that of the totals.
    written = column.filled | (clock.columns[0].number == 0)
    source = np.maximum.accumulate(np.where(written, np.arange(len(written)), 0))
    return replace(clock, columns=date.columns + clock.columns, day=date.day[source])


def _numbers(column: Column) -> Floats:
    values: Floats = column.parse_several(parse_number, np.float64).min(axis=1)
    return np.where(np.abs(values) < 1e15, values, np.nan)


def _whole(values: Floats) -> NDArray[np.int32]:
    return np.where(np.abs(values) < -ABSENT, np.round(values), ABSENT).astype(np.int32)


def _numeric(columns: list[Column], notes: list[str]) -> list[Moment]:
    """Times as Unix time, as a spreadsheet's day numbers, or in columns for year, month and day."""
    columns = [column for column in columns if column.is_numeric and not column.meaning.unit]
    calendar = [
        next((column for column in columns if column.meaning.has(word)), None)
        for word in (Word.YEAR, Word.MONTH, Word.DAY)
    ]
    if len(given := [column for column in calendar if column]) == 3:
        dates, codes = np.unique([_whole(_numbers(c)) for c in given], axis=1, return_inverse=True)
        days = np.array([parse_stamp("{}-{}-{}".format(*date))[2] for date in dates.T], np.int32)
        absent = np.full(codes.size, ABSENT, np.int32)
        return [Moment(tuple(given), days[codes.ravel()], absent, absent)]
    found = []
    for column in columns:
        values = _numbers(column)
        if column.meaning.has(Word.BOOKKEEPING) or np.isnan(values).all():
            continue
        typical = np.nanmedian(values)
        offset = np.zeros(len(values), np.int32)
        if 3e8 < typical < 4e9 or 3e11 < typical < 4e12:
            seconds, kind = values / (1000 if typical > 4e9 else 1), "Unix times"
        elif 30_000 < typical < 70_000 and (column.meaning.has(TIME_WORDS) or column.number == 1):
            # Day numbers are often cut to five decimals, which is nearly a second.
            seconds = np.round((values - _SPREADSHEET_EPOCH_DAYS) * DAY / 10) * 10
            offset, kind = offset + ABSENT, "a spreadsheet's day numbers"
        else:
            continue
        seconds = np.where((seconds > 0) & (seconds < 7e9), np.round(seconds), np.nan)
        found.append(Moment((column,), _whole(seconds // DAY), _whole(seconds % DAY), offset))
        notes.append(f"The times in {column.title} are {kind}.")
    return found


def _numbered_steps(columns: list[Column]) -> list[Moment]:
    """A time of day given as the number of the hour or quarter, as `13-14`, or as 1330 or 13.30."""
    minutes = next((column for column in columns if column.meaning.has(Word.MINUTE)), None)
    for column in sorted(columns, key=lambda column: not column.meaning.has(Word.TIME)):
        named = column.meaning.has(Word.TIME) and not column.meaning.has(Word.DURATION)
        if column.meaning.unit or (column.name and not named):
            continue
        absent = np.full(len(column.codes), ABSENT, np.int32)
        is_range = column.mostly(re.compile(r"\d\d? ?[-\u2013] ?\d\d?").fullmatch)
        leading = (re.sub(r"(?<=\d) ?([-\u2013].*|[ABabh*])$", "", text) for text in column.texts)
        values = _numbers(Column.of(column.name, leading, column.codes))
        if not (values >= 0).any():
            continue
        # A total row may have added up this column too.
        different = np.unique(values[values >= 0])
        if len(different) > 3 and different[-1] > 2 * different[-2]:
            values[values == different[-1]] = np.nan
        low, high = np.nanmin(values), np.nanmax(values)
        whole = not (values % 1 > 0).any()
        per_day = 24 if is_range else steps_a_day(int(high - low) + 1) if whole else None
        if named and whole and not per_day and high <= 24 and not _NOT_HOURS.search(column.name):
            per_day = 24
        if named and minutes:
            seconds = values * 3600 + _numbers(minutes) * 60
            return [Moment((column, minutes), absent, _whole(seconds), absent)]
        if per_day and low >= 0:
            first = 0 if is_range or low == 0 else 1
            seconds = (values - first) * (DAY // per_day)
            return [Moment((column,), absent, _whole(seconds), absent, DAY // per_day)]
        if named and high <= 1 and not whole:
            return [Moment((column,), absent, _whole(np.round(values * 1440) * 60), absent)]
        digits = np.round(values * 100) if not whole else values
        is_clock = not (digits % 100 >= 60).any() and 20 * (digits >= 100).sum() > len(digits)
        if named and is_clock and np.nanmax(digits) <= 2500:
            seconds = digits // 100 * 3600 + digits % 100 * 60
            return [Moment((column,), absent, _whole(seconds), absent)]
    return []
