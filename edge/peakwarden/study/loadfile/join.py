"""Joins the loads of several files or tables into one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from peakwarden.errors import InputError
from peakwarden.study.loadfile.cells.stamps import DAY
from peakwarden.study.loadfile.cells.table import Floats, Integers
from peakwarden.study.loadfile.hints import Duplicates, Hints
from peakwarden.study.loadfile.problems import spell_duration, spell_time
from peakwarden.study.loadfile.values.grid import MAX_YEARS, Grid
from peakwarden.wording.counts import counted

# Totals of longer steps are rounded by themselves.
_ROUNDING_SHARE = 0.02


@dataclass(frozen=True)
class Part:
    """What one table measured; NaN in its gaps."""

    title: str
    grid: Grid
    kw: Floats
    kvar: Floats | None
    zone: tzinfo
    is_packed: bool = False


def join_parts(parts: Sequence[Part], hints: Hints, notes: list[str]) -> Part:
    if len(parts) == 1:
        return parts[0]
    grid = _common_grid(parts, hints)
    if any(part.grid.step > grid.step for part in parts):
        notes.append(
            f"The step differs between the files: values of more than {spell_duration(grid.step)} "
            "are held level, which hides any shorter peak in them."
        )
    if hints.duplicates is Duplicates.LAST:
        parts = parts[::-1]
    elif not hints.duplicates:
        parts = sorted(parts, key=lambda part: part.grid.step)
    kw, kvar = np.full((2, grid.count), np.nan)
    owners, repeats = np.zeros(grid.count, np.int32), 0
    for number, part in enumerate(parts):
        ratio, first = part.grid.step // grid.step, (part.grid.start - grid.start) // grid.step
        own = slice(first, first + ratio * part.grid.count)
        values = np.repeat(part.kw, ratio)
        twice = np.flatnonzero(~np.isnan(kw[own] + values))
        if twice.size and not hints.duplicates:
            earlier = parts[owners[own][twice[0]]]
            _check_agreement(earlier, part, kw[own][twice], values[twice], grid, first + twice)
        repeats += twice.size
        owners[own][np.isnan(kw[own])] = number
        _merge(kw[own], values, hints)
        if part.kvar is not None:
            _merge(kvar[own], np.repeat(part.kvar, ratio), hints)
    if repeats:
        action = "Added up" if hints.duplicates is Duplicates.SUM else "Dropped"
        notes.append(f"{action} {counted(repeats, 'step')} that another file has too.")
    return replace(parts[0], grid=grid, kw=kw, kvar=None if np.isnan(kvar).all() else kvar)


def _common_grid(parts: Sequence[Part], hints: Hints) -> Grid:
    first, *later = sorted(parts, key=lambda part: part.grid.start)
    start, end, step = first.grid.start, first.grid.end, first.grid.step
    for part in later:
        if (gap := part.grid.start - end) > hints.max_gap_days * DAY:
            raise InputError(
                f"{part.title}: no file has values for the {spell_duration(gap)} before this one, "
                f"from {spell_time(end, part.zone)}. Add the missing file, or have the gap filled "
                f"with --max-gap {-(-gap // DAY)}"
            )
        end, step = max(end, part.grid.end), math.gcd(step, part.grid.step, part.grid.start - start)
        if end - start > MAX_YEARS * 366 * DAY:
            raise InputError(
                f"{part.title}: the files cover more than the limit of {MAX_YEARS} years"
            )
    return Grid(start, step, (end - start) // step)


def _check_agreement(
    earlier: Part, part: Part, before: Floats, values: Floats, grid: Grid, steps: Integers
) -> None:
    differs = ~np.isclose(before, values)
    if earlier.grid.step != part.grid.step:
        differs &= not math.isclose(before.sum(), values.sum(), rel_tol=_ROUNDING_SHARE)
    if differs.any():
        index = int(differs.argmax())
        alone = "name one with --sheet NAME" if part.is_packed else "give only one of them"
        is_an_hour = len(steps) * grid.step == 3600
        clock = "If the files keep standard time all year, add --clock standard. " * is_an_hour
        raise InputError(
            f"{part.title}: {spell_time(grid.start + steps[index] * grid.step, part.zone)} has "
            f"{values[index]:g} kW here and {before[index]:g} kW in {earlier.title}. "
            f"{clock}Add two meters up with --duplicates sum, let one count with --duplicates "
            f"first or last, or {alone}"
        )


def _merge(known: Floats, values: Floats, hints: Hints) -> None:
    if hints.duplicates is Duplicates.SUM:
        known += np.nan_to_num(values)
    np.copyto(known, values, where=np.isnan(known))
