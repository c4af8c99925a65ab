"""Splits tables that stand side by side, each with its own times."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from peakwarden.study.loadfile.cells.stamps import has_date
from peakwarden.study.loadfile.cells.table import Column, Table
from peakwarden.study.loadfile.cells.words import TIME_WORDS

_DAY_NUMBER = re.compile(r"[3-6]\d{4}(?:[.,]\d+)?")  # of a spreadsheet


def split_tables(table: Table) -> list[Table]:
    columns = table.columns
    dated = [n for n, column in enumerate(columns[:60]) if _is_dated(column)]
    edges = [0]
    first = dated[0] if dated else 0
    for index in dated[1:]:
        if edge := _edge_between(columns, first, index):
            edges.append(edge)
            first = index
    if len(edges) == 1:
        return [table]
    return [
        replace(
            table,
            columns=columns[start:end],
            preamble=[row[start:end] if any(row[start:end]) else row for row in table.preamble],
            name=f"columns {start + 1} to {end}",
        )
        for start, end in pairwise([*edges, len(columns)])
    ]


def _is_dated(column: Column) -> bool:
    if column.is_numeric:
        is_named = column.meaning.has(TIME_WORDS) and not column.meaning.unit
        return is_named and column.mostly(_DAY_NUMBER.fullmatch)
    return column.mostly(has_date)


def _edge_between(columns: list[Column], first: int, second: int) -> int | None:
    """None where the second time is the end of the step, or the time of an update."""
    left, right = (columns[n].texts[columns[n].codes] for n in (first, second))
    # The dates of a step's start and end differ only at midnight.
    if 2 * (left == right).sum() > len(left):
        return None
    between = columns[first + 1 : second]
    has_values = any(c.is_numeric or (c.name and not c.sample) for c in between)
    gaps = [n for n, c in enumerate(between, first + 1) if not c.name and not c.sample]
    is_named_alike = any(c.name == columns[second].name != "" for c in columns[first:second])
    if gaps and (has_values or is_named_alike):
        return gaps[-1] + 1
    shorter, longer = sorted((np.flatnonzero(times != "") for times in (left, right)), key=len)
    ends_early = len(shorter) > 1 and 2 * int(shorter[-1]) < len(longer)
    return second if has_values and (is_named_alike or ends_early) else None
