"""From one table to what it measured: times, channels, spans, steps."""

from dataclasses import replace
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np

from peakwarden.study.loadfile.cells.nem12 import NEM12_NAMES
from peakwarden.study.loadfile.cells.stamps import ABSENT
from peakwarden.study.loadfile.cells.table import Floats, Table
from peakwarden.study.loadfile.cells.words import Word
from peakwarden.study.loadfile.hints import Hints
from peakwarden.study.loadfile.join import Part
from peakwarden.study.loadfile.problems import Ambiguous, NoLoad, Unreadable
from peakwarden.study.loadfile.times.read import Times, read_times
from peakwarden.study.loadfile.values.grid import Grid, refuse_long_gaps
from peakwarden.study.loadfile.values.quantities import Channel, Quantities
from peakwarden.study.loadfile.values.registers import with_stamps_from_register
from peakwarden.study.loadfile.values.spans import Spans, read_spans
from peakwarden.wording.counts import counted

_NEM_TIME = timezone(timedelta(hours=10))


def measure(title: str, table: Table, hints: Hints, notes: list[str]) -> Part:
    times = read_times(table, hints, notes)
    zone = _zone_of_times(table, times, hints, notes)
    quantities = Quantities(table, times, hints, notes)
    channels = quantities.active()
    times = with_stamps_from_register(table, times, channels)

    def spans_of(channels: list[Channel], notes: list[str]) -> list[Spans]:
        found = (read_spans(table, times, channel, zone, hints, notes) for channel in channels)
        return [spans for spans in found if spans.kw.size]

    active = spans_of(channels, notes)
    if not active:
        raise NoLoad(f"{channels[0].title} holds no values")
    shown_zone = hints.timezone or _zone_from_offset(times, zone, int(active[0].start[0]))
    refuse_long_gaps(table, active, hints.max_gap_days, shown_zone)
    grid = Grid.covering(active, notes)
    kw = _add_up(grid, active, notes)
    known = np.flatnonzero(~np.isnan(kw))
    if not known.size:
        raise Unreadable("the rows cover less than a minute")
    kw = _as_import(kw[known[0] : known[-1] + 1], channels[0], notes)
    grid = replace(grid, start=grid.start + int(known[0]) * grid.step, count=len(kw))
    try:
        reactive = quantities.reactive()
        spans = spans_of(reactive, [])
    except Ambiguous as problem:
        reactive, spans = [], []
        notes.append(f"Reactive power is left out: {str(problem).partition('. ')[0]}.")
    quantities.note_unused(reactive)
    return Part(title, grid, kw, _add_up(grid, spans, notes) if spans else None, shown_zone)


def _zone_of_times(table: Table, times: Times, hints: Hints, notes: list[str]) -> tzinfo:
    zone = hints.timezone
    if (times.offset[times.valid] > ABSENT).all():
        notes.append("The file gives the UTC offset of its times.")
        return zone or UTC
    uses_market_time = not zone or (str(zone).startswith("Australia/") and "Perth" not in str(zone))
    if table.columns[0].name == NEM12_NAMES[0] and uses_market_time:
        notes.append(f"Times are in the market's time, {_NEM_TIME} all year.")
        return _NEM_TIME
    if zone:
        notes.append(f"Times are local time in {zone}.")
        return zone
    notes.append(
        "Assumed: times are UTC. If they are local, add --timezone, like Europe/Stockholm."
    )
    return UTC


def _zone_from_offset(times: Times, zone: tzinfo, start: int) -> tzinfo:
    """The file's first offset, if the load begins on a full hour of that clock."""
    offset = int(times.offset[times.valid.argmax()])
    if offset == ABSENT or (start + offset) % 3600:
        return zone
    return timezone(timedelta(seconds=offset))


def _add_up(grid: Grid, channels: list[Spans], notes: list[str]) -> Floats:
    if len(channels) == 1:
        return grid.lay_out(channels[0])
    parts = np.array([grid.lay_out(spans) for spans in channels])
    absent = np.isnan(parts)
    if partial := int((absent.any(axis=0) & ~absent.all(axis=0)).sum()):
        notes.append(
            f"In {counted(partial, 'step')}, a part of the sum is missing and counts as 0."
        )
    return np.where(absent.all(axis=0), np.nan, np.nansum(parts, axis=0))


def _as_import(kw: Floats, channel: Channel, notes: list[str]) -> Floats:
    negative = int((kw < 0).sum())
    if negative and not (kw > 0).any() and channel.meaning.has(Word.IMPORT):
        notes.append("The file writes consumption with a minus sign, which was removed.")
        return np.abs(kw)
    if negative:
        notes.append(f"Negative values, in {counted(negative, 'step')}, are export.")
    return kw
