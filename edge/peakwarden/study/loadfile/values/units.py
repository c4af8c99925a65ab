"""Finds the unit of the values: in a cell, a column of units, the header or the rows above it."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from peakwarden.study.loadfile.cells.numbers import is_number, unit_beside
from peakwarden.study.loadfile.cells.table import Column, Mask
from peakwarden.study.loadfile.cells.words import Word, meaning
from peakwarden.study.loadfile.hints import Unit
from peakwarden.study.loadfile.problems import Ambiguous
from peakwarden.study.loadfile.values.labels import Labels

UNITS = list(Unit)
_NONE = -1
_AMOUNT = re.compile(r"\d ?[kM]?W", re.IGNORECASE)

UnitCodes = NDArray[np.int8]
"""Each row's index in UNITS."""


def with_units_in_names(columns: list[Column]) -> list[Column]:
    """A unit may be typed beside each number, or stand in a column after each number column."""
    followed = {
        column: after
        for column, after in pairwise(columns)
        if column.is_numeric and len(set(after.sample)) == 1 and len(after.sample[0]) <= 7
        if _unit_in_label(after, after.sample[0])
    }
    if len(followed) < 2:
        followed = {}
    named = []
    for column in columns:
        if column in followed.values():
            continue
        cells = followed[column].sample if column in followed else map(unit_beside, column.sample)
        symbol = next(iter(cells), "")
        has_own = column.meaning.unit or not symbol
        named.append(column if has_own else replace(column, name=f"{column.name} {symbol}".strip()))
    return named


def find_units(
    column: Column,
    rows: Mask,
    untimed: Mask,
    labels: list[Labels],
    preamble: list[list[str]],
    given: Unit | None,
    reactive: bool,
    beside: Unit | None,
) -> tuple[UnitCodes, str]:
    """The units, and a text for the notes that names them and their source.

    `beside` is the unit of another part of the same sum.
    """
    codes, source = _in_cells(column), ""
    if column.meaning.unit:
        labels = [other for other in labels if other.source.meaning.has(Word.UNIT)]
    codes = np.where(codes == _NONE, _in_labels(labels, rows), codes)
    codes = np.where(codes == _NONE, _in_later_headers(column, untimed), codes)
    stated = codes[rows & (codes != _NONE)]
    usual = column.meaning.unit or (UNITS[np.bincount(stated).argmax()] if stated.size else None)
    if not usual and (usual := _in_preamble(preamble)):
        source = ", as the rows above the table say"
    usual = usual or beside
    if given and not (reactive and usual):
        source = ", as --unit says"
        source += f", though the file says {usual.symbol()}" if usual and usual != given else ""
        usual, codes = given, np.full_like(codes, _NONE)
    if not usual:
        raise Ambiguous(
            f"the file does not give the unit of {column.title}. Add --unit kwh or --unit wh "
            "if each value is the energy of its step, or --unit kw or --unit w if it is a power"
        )
    codes[codes == _NONE] = UNITS.index(usual)
    found = [UNITS[code] for code in np.flatnonzero(np.bincount(codes[rows]))] or [usual]
    return codes, " and ".join(unit.symbol(reactive=reactive) for unit in found) + source


def _code(unit: Unit | None) -> int:
    return UNITS.index(unit) if unit else _NONE


def _in_cells(column: Column) -> UnitCodes:
    if not any(np.strings.endswith(column.texts, end).any() for end in "hHwWrR"):
        return np.full(len(column.codes), _NONE, np.int8)
    return column.parse(lambda text: _code(meaning(unit_beside(text)).unit), np.int8)


def _in_later_headers(column: Column, untimed: Mask) -> UnitCodes:
    """A header that comes again may name another unit for the rows below it."""
    units = {-1: _NONE}
    for row in np.flatnonzero(untimed & column.filled).tolist():
        if not _AMOUNT.search(text := column.text(row)) and (unit := meaning(text).unit):
            units[row] = _code(unit)
    latest = np.searchsorted(list(units), np.arange(len(untimed)), side="right") - 1
    return np.array(list(units.values()), np.int8)[latest]


def _in_labels(labels: list[Labels], rows: Mask) -> UnitCodes:
    """From the column that names a unit on most of these rows, preferring the shortest labels."""
    for other in sorted(labels, key=lambda other: max(map(len, other.texts))):
        by_text = [_code(_unit_in_label(other.source, text)) for text in other.texts]
        codes = np.array(by_text, np.int8)[other.codes]
        if 2 * (codes[rows] != _NONE).sum() > rows.sum():
            return codes
    return np.full(len(rows), _NONE, np.int8)


def _unit_in_label(column: Column, text: str) -> Unit | None:
    """`W` is also the German status for a true value, and `Up to 50 kW` may name a tariff."""
    is_ambiguous = len(text) == 1 or _AMOUNT.search(text) or meaning(text).has(Word.MONEY)
    return None if is_ambiguous and not column.meaning.has(Word.UNIT) else meaning(text).unit


def _in_preamble(preamble: list[list[str]]) -> Unit | None:
    """The one unit named above the table. `Subscribed: 50 kW` is not about the values."""
    units = set()
    for row in preamble:
        for cell, after in pairwise([*row, ""]):
            parsed = meaning(cell)
            is_amount = is_number(after) or _AMOUNT.search(cell)
            if parsed.unit and not is_amount and not parsed.has(Word.MONEY | Word.REACTIVE):
                units.add(parsed.unit)
    return units.pop() if len(units) == 1 else None
