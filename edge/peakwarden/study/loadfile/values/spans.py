"""Turns the rows of one channel into spans of time with a mean power."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from peakwarden.study.loadfile.cells.stamps import DAY, is_temporal
from peakwarden.study.loadfile.cells.table import Floats, Integers, Table
from peakwarden.study.loadfile.hints import Duplicates, Hints, Stamps
from peakwarden.study.loadfile.problems import Ambiguous, Unreadable, quote
from peakwarden.study.loadfile.times.placement import place_rows
from peakwarden.study.loadfile.times.read import MAX_STEP_SECONDS, Times, usual_step
from peakwarden.study.loadfile.values.quantities import Channel
from peakwarden.study.loadfile.values.registers import is_register, usable_rises
from peakwarden.wording.counts import counted

# So many equal distances in a row are a step of their own, and not a run of gaps.
_MIN_RUN_FOR_A_STEP = 6


@dataclass(frozen=True)
class Spans:
    """In the order of time, and not overlapping."""

    start: Integers
    end: Integers
    kw: Floats
    rows: Integers


def read_spans(
    table: Table, times: Times, channel: Channel, zone: tzinfo, hints: Hints, notes: list[str]
) -> Spans:
    rows, values = _without_day_sums(times, *_without_longer_rows(times, channel, notes), notes)
    if len(rows) < len(channel.rows):
        times = times.judged_by(rows)
    if np.sign(np.diff(times.wall[rows])).sum() < 0:
        rows, values = rows[::-1], values[::-1]
        notes.append("The newest row comes first.")
    in_time_order = values[np.argsort(times.wall[rows], kind="stable")]
    register = is_register(channel, in_time_order, hints)
    if register and times.length is None:
        # A reading belongs to an instant, so it has no start or end.
        times = replace(times, stamps=Stamps.START, reason="readings")
    placed = place_rows(table, times, rows, values, zone, hints, notes)

    kept = np.flatnonzero(~placed.skipped)
    kept = kept[np.argsort(placed.times[kept], kind="stable")]
    instants, rows, values = _merge_duplicates(
        table, placed.times[kept], rows[kept], values[kept], hints, notes
    )
    lengths = _lengths(instants, rows, times, placed.stamps)
    if register:
        if times.length is not None and placed.stamps is Stamps.START:
            instants = instants + lengths
        notes.append(f"{channel.title} is a register: each step is the rise between two readings.")
        return _from_register(instants, rows, values, times.step, notes)
    notes.append(_explain_stamps(times, placed.stamps))
    start = instants - lengths if placed.stamps is Stamps.END else instants
    kw = np.where(channel.is_energy[rows], values * 3600 / lengths, values)
    known = ~np.isnan(kw)
    if known.any() and (empty := int(known.argmax() + known[::-1].argmax())):
        notes.append(f"Left out {counted(empty, 'row')} without a value at the beginning or end.")
    return Spans(start[known], (start + lengths)[known], kw[known], rows[known])


def _without_longer_rows(
    times: Times, channel: Channel, notes: list[str]
) -> tuple[Integers, Floats]:
    """An hour's total may stand among its quarters."""
    rows = channel.rows
    if times.length is None or np.ptp(times.length[rows]) == 0:
        return rows, channel.values
    lengths = times.length[rows]
    _, slots = np.unique(times.wall[rows], return_inverse=True)
    shortest = np.full(slots.max() + 1, MAX_STEP_SECONDS)
    usable = (lengths > 0) & ~np.isnan(channel.values)
    np.minimum.at(shortest, slots[usable], lengths[usable])
    longer = lengths > shortest[slots]
    if longer.any():
        notes.append(f"Left out {counted(int(longer.sum()), 'row')} of totals for shorter rows.")
    return rows[~longer], channel.values[~longer]


def _without_day_sums(
    times: Times, rows: Integers, values: Floats, notes: list[str]
) -> tuple[Integers, Floats]:
    """Where on most days one row is as large as all the others together, it is their total."""
    days = np.unique((times.wall[rows] - times.second[rows]) // DAY, return_inverse=True)[1]
    known = np.nan_to_num(values)
    sums, counts = (np.bincount(days, weights)[days] for weights in (known, known > 0))
    is_sum = (counts > 12) & (np.abs(sums - 2 * known) < 0.1 * known)
    if 2 * is_sum.sum() <= days.max():
        return rows, values
    notes.append(f"Left out {counted(int(is_sum.sum()), 'row')} with the sum of a day's others.")
    return rows[~is_sum], values[~is_sum]


def _explain_stamps(times: Times, stamps: Stamps) -> str:
    if times.reason == "--stamps":
        return f"The times in {times.title} are the {stamps} of each step, as --stamps says."
    reason = times.reason if stamps is times.stamps else "the clock changes show it"
    if not reason:
        return (
            f"Assumed: the times in {times.title} are the start of each step. "
            "If they are the end, add --stamps end."
        )
    return f"The times in {times.title} are the {stamps} of each step: {reason}."


def _merge_duplicates(
    table: Table, instants: Integers, rows: Integers, values: Floats, hints: Hints, notes: list[str]
) -> tuple[Integers, Integers, Floats]:
    if not instants.size:
        raise Unreadable("no row has a time that exists in this zone; check --timezone")
    if (np.diff(instants) > 0).all():
        return instants, rows, values
    order = np.lexsort(
        (-rows if hints.duplicates is Duplicates.LAST else rows, np.isnan(values), instants)
    )
    instants, rows, values = instants[order], rows[order], values[order]
    is_first = np.diff(instants, prepend=instants[0] - 1) > 0
    group = np.cumsum(is_first) - 1
    chosen = values[is_first]
    repeats = ~is_first & ~np.isnan(values)
    differs = repeats & (values != chosen[group])
    if hints.duplicates is Duplicates.SUM:
        chosen = chosen + np.bincount(group[repeats], values[repeats], len(chosen))
    elif differs.any() and not hints.duplicates:
        second = differs.argmax()
        first = np.flatnonzero(is_first)[group[second]]
        zone = "check --timezone" if hints.timezone else "give --timezone, like Europe/Stockholm"
        raise Ambiguous(
            f"the same time as {table.place(rows[first])}, with another value "
            f"({values[second]:g} and {values[first]:g}). If the clocks went back, {zone}. "
            "Otherwise choose with --duplicates first, last or sum"
            + _label_remedy(table, int(rows[first]), int(rows[second])),
            table.place(rows[second]),
        )
    if repeats.any():
        action = "Added up" if hints.duplicates is Duplicates.SUM else "Dropped"
        notes.append(f"{action} {counted(int(repeats.sum()), 'row')} whose time came twice.")
    return instants[is_first], rows[is_first], chosen


def _label_remedy(table: Table, first: int, second: int) -> str:
    """Where one of the two rows is of a rare type, such as a total."""
    for column in table.columns:
        labels = sorted({column.text(first), column.text(second)}, key=column.sample.count)
        is_usual = 2 * column.sample.count(labels[-1]) > len(column.sample)
        if labels[1:] and is_usual and not column.is_numeric and not is_temporal(labels[-1]):
            return f", or read only one type of row with --rows {quote(labels[-1])}"
    return ""


def _lengths(instants: Integers, rows: Integers, times: Times, stamps: Stamps) -> Integers:
    """Seconds that each row covers. The step may change, as when a meter goes over to quarters."""
    step = min(usual_step(instants), MAX_STEP_SECONDS) or times.step
    distances = np.diff(instants)
    if not distances.size:
        return np.array([step])
    ends = stamps is Stamps.END
    room = (
        np.insert(distances, 0, MAX_STEP_SECONDS)
        if ends
        else np.append(distances, MAX_STEP_SECONDS)
    )
    if (distances % min(step, 300) != 0).mean() > 0.2:
        # Samples at uneven times: each holds until the next.
        inferred = np.where(room <= max(3 * step, 900), room, step)
        inferred[0 if ends else -1] = step
    else:
        inferred = _steps_by_run(distances[::-1] if ends else distances, step)[:: -1 if ends else 1]
    if times.length is not None:
        inferred = np.where(times.length[rows] > 0, times.length[rows], inferred)
    return np.asarray(np.minimum(inferred, room))


def _steps_by_run(distances: Integers, step: int) -> Integers:
    """For each row, the distance of the latest long run of equal distances."""
    starts = np.flatnonzero(np.diff(distances, prepend=0))
    sizes = np.diff(starts, append=len(distances))
    steps = distances[starts]
    # Rows at every full or half hour are coarser values; any other spacing is a pattern of gaps.
    settled = (steps == step) | ((sizes >= _MIN_RUN_FOR_A_STEP) & (MAX_STEP_SECONDS % steps == 0))
    if not settled.any():
        return np.full(len(distances) + 1, step)
    source = np.maximum.accumulate(np.where(settled, np.arange(len(starts)), settled.argmax()))
    by_row = np.repeat(steps[source], sizes)
    return np.append(by_row, by_row[-1])


def _from_register(
    instants: Integers, rows: Integers, readings: Floats, step: int, notes: list[str]
) -> Spans:
    known = ~np.isnan(readings)
    instants, rows, readings = instants[known], rows[known], readings[known]
    seconds = np.diff(instants)
    usable = usable_rises(readings)
    if fallen := int((~usable).sum()):
        notes.append(f"Left out {counted(fallen, 'step')} where the register fell or jumped back.")
    if spread := int((usable & (seconds > 1.5 * step)).sum()):
        notes.append(
            f"Readings are missing in {counted(spread, 'place')}; that energy is spread evenly."
        )
    kw = np.diff(readings) * 3600 / seconds
    return Spans(instants[:-1][usable], instants[1:][usable], kw[usable], rows[1:][usable])
