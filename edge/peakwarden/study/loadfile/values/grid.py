"""Lays spans out on equal steps, and fills the gaps."""

import math
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from peakwarden.study.loadfile.cells.stamps import DAY
from peakwarden.study.loadfile.cells.table import Floats, Integers, Table
from peakwarden.study.loadfile.problems import Unreadable, spell_duration, spell_time
from peakwarden.study.loadfile.values.spans import Spans
from peakwarden.wording.counts import counted

MAX_YEARS = 20
_STEP_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)
_PERIODS_AROUND = 5  # days, and then weeks


@dataclass(frozen=True)
class Grid:
    start: int
    step: int
    count: int

    @property
    def end(self) -> int:
        return self.start + self.step * self.count

    @classmethod
    def covering(cls, channels: list[Spans], notes: list[str]) -> "Grid":
        """The longest step on which all the rows begin and end."""
        lengths = np.concatenate([spans.end - spans.start for spans in channels])
        first = min(int(spans.start[0]) for spans in channels)
        last = max(int(spans.end[-1]) for spans in channels)
        if last - first > MAX_YEARS * 366 * DAY:
            raise Unreadable(f"the rows cover more than the limit of {MAX_YEARS} years")
        step = 3600
        for spans in channels:
            for edges in (spans.start, spans.end):
                step = math.gcd(step, int(np.gcd.reduce(edges - first)))
        usual = int(np.median(lengths))
        if step % 60 or first % 60 or (step < usual and (lengths == step).sum() < 4):
            step = 60 * max(minutes for minutes in _STEP_MINUTES if minutes <= max(usual / 57, 1))
            first -= first % step
            notes.append(
                f"The rows are about {spell_duration(usual)} apart and were averaged over "
                f"steps of {spell_duration(step)}."
            )
        elif coarse := int(((lengths > step) & (lengths <= 3600)).sum()):
            notes.append(
                f"The step changes within the file: {counted(coarse, 'row')} of more than "
                f"{spell_duration(step)} are held level, which hides any shorter peak in them."
            )
        return cls(first, step, -((first - last) // step))

    def lay_out(self, spans: Spans) -> Floats:
        """Mean power in each step; NaN where less than half of it is covered."""
        lengths = spans.end - spans.start
        index, rest = np.divmod(spans.start - self.start, self.step)
        if not rest.any() and (lengths == self.step).all():
            kw = np.full(self.count, np.nan)
            inside = (index >= 0) & (index < self.count)
            kw[index[inside]] = spans.kw[inside]
            return kw
        edges = self.start + self.step * np.arange(self.count + 1)
        current = np.maximum(np.searchsorted(spans.start, edges, side="right") - 1, 0)
        into = np.clip(edges - spans.start[current], 0, lengths[current])

        def per_step(rate: Floats) -> Floats:
            before = np.cumsum(rate * lengths) - rate * lengths
            return np.asarray(np.diff(before[current] + rate[current] * into))

        covered = per_step(np.ones(len(lengths)))
        mean = np.round(per_step(spans.kw) / np.maximum(covered, 1), 6)
        return np.where(2 * covered >= self.step, mean, np.nan)


def refuse_long_gaps(table: Table, channels: list[Spans], max_days: float, zone: tzinfo) -> None:
    """This comes before the layout, so that a mistyped year costs no memory."""
    start, end, rows = (
        np.concatenate([getattr(spans, name) for spans in channels])
        for name in ("start", "end", "rows")
    )
    order = np.argsort(start, kind="stable")
    reached = np.maximum.accumulate(end[order])[:-1]
    gaps = start[order][1:] - reached
    if gaps.size and gaps.max() > max_days * DAY:
        index = gaps.argmax()
        since, until = (spell_time(reached[index] + after, zone) for after in (0, gaps[index]))
        raise Unreadable(
            f"no values for {spell_duration(gaps[index])} before this row, {since} to {until}. "
            f"Check the dates, or have the gap filled with --max-gap {-(-gaps[index] // DAY)}",
            table.place(rows[order[index + 1]]),
        )


def fill_gaps(values: Floats, step: int) -> Floats:
    """Neither a line between neighbours nor a mean of other weeks is above the measured peak."""
    missing = np.flatnonzero(np.isnan(values))
    if not missing.size:
        return values
    known = np.flatnonzero(~np.isnan(values))
    filled = values.copy()
    filled[missing] = np.interp(missing, known, values[known])
    _, sizes = _runs(missing)
    long = missing[np.repeat(sizes * step > 3600, sizes)]
    for period in (DAY // step, 7 * DAY // step):
        total, count = np.zeros(len(long)), np.zeros(len(long))
        for shift in range(-_PERIODS_AROUND, _PERIODS_AROUND + 1):
            source = long + shift * period
            inside = (source >= 0) & (source < len(values))
            other = np.where(inside, values.take(source, mode="clip"), np.nan)
            total += np.nan_to_num(other)
            count += ~np.isnan(other)
        filled[long] = np.where(count > 0, total / np.maximum(count, 1), filled[long])
    return filled


def describe_gaps(values: Floats, grid: Grid, zone: tzinfo) -> str:
    missing = np.flatnonzero(np.isnan(values))
    starts, sizes = _runs(missing)
    longest = int(sizes.max()) * grid.step
    since = spell_time(grid.start + int(starts[sizes.argmax()]) * grid.step, zone)
    method = "a straight line between its neighbours"
    if longest > 3600:
        method = (
            f"the mean of the same time in nearby weeks or days, or up to an hour with {method}"
        )
    return (
        f"Filled {counted(len(sizes), 'gap')}, {counted(len(missing), 'step')} in all "
        f"({len(missing) / len(values):.2%}), each with {method}. "
        f"The longest is {spell_duration(longest)} from {since}."
    )


def _runs(indexes: Integers) -> tuple[Integers, Integers]:
    firsts = np.flatnonzero(np.diff(indexes, prepend=-2) > 1)
    return indexes[firsts], np.diff(firsts, append=len(indexes))
