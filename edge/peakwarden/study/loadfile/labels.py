"""Sorts rows by their labels, in files that mix import with export or one meter with another."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from peakwarden.study.loadfile.hints import Hints, Unit
from peakwarden.study.loadfile.problems import Ambiguous, Unreadable, counted, quote, quote_all
from peakwarden.study.loadfile.table import Column, Integers, Mask
from peakwarden.study.loadfile.words import Meaning, Word, meaning, plain

UNITS = list(Unit)
NO_UNIT = -1
_AMOUNT = re.compile(r"[-(]*[$€£].*|[-\d., ]+(?:[$€£%]|°.| [a-zA-Z]{2,3})")


@dataclass(frozen=True)
class Labels:
    column: Column
    texts: list[str]
    codes: NDArray[np.int32]

    def rows(self, texts: list[str]) -> Mask:
        return np.array([text in texts for text in self.texts])[self.codes]

    def within(self, rows: Mask) -> list[str]:
        return [self.texts[code] for code in np.flatnonzero(np.bincount(self.codes[rows]))]


def find_labels(columns: list[Column], rows: Mask) -> list[Labels]:
    return [
        Labels(column, *found)
        for column in columns
        if column.sample and (not column.is_numeric or column.mostly(str.isdecimal))
        if not column.mostly(_AMOUNT.fullmatch)
        if (found := column.labels(rows))
    ]


def named_rows(labels: list[Labels], rows: Mask, hints: Hints, notes: list[str]) -> Mask:
    """`--rows`: labels of one column are alternatives, and those of two columns must both hold."""
    wanted: dict[int, list[str]] = {}
    for name in hints.rows:
        exact, partial = (
            [
                (index, text)
                for index, column in enumerate(labels)
                for text in column.texts
                if matches(plain(text), plain(name))
            ]
            for matches in (str.__eq__, str.__contains__)
        )
        if not exact and len(partial) != 1:
            known = quote_all((text for column in labels for text in column.texts if text), 12)
            raise Unreadable(
                f"--rows {quote(name)} does not name one of the labels: {known or 'none'}"
            )
        index, text = (exact or partial)[0]
        wanted.setdefault(index, []).append(text)
    for index, texts in wanted.items():
        rows = rows & labels[index].rows(texts)
        notes.append(f"Only rows marked {quote_all(texts)} are read.")
    if not rows.any():
        raise Unreadable("no row has all the labels given with --rows")
    return rows


def sort_rows(
    labels: list[Labels], rows: Mask, says_import: bool, hints: Hints, notes: list[str]
) -> tuple[Mask, Mask]:
    """The rows of active import and those of inductive import."""
    reactive = np.zeros_like(rows)
    unwanted = np.zeros_like(rows)
    dropped: list[str] = []
    for column in labels:
        texts = column.within(rows)
        foreign = [
            text for text in texts if _is_foreign(meaning(text)) and not _is_named(text, hints)
        ]
        # A label that is the same on every row may be a name or an address.
        if len(texts) == 1 and (says_import or not _is_direction(texts[0])):
            foreign = []
        unwanted |= column.rows(foreign)
        dropped += foreign
        reactive |= column.rows([text for text in texts if meaning(text).has(Word.REACTIVE)])
    active = rows & ~unwanted & ~reactive
    if not active.any():
        marked = f"; they are marked {quote_all(dropped)}. To read them, add --rows LABEL"
        raise Ambiguous(
            "no row holds imported active power or energy" + (marked if dropped else "")
        )
    if count := int((rows & unwanted).sum()):
        notes.append(f"Left out {counted(count, 'row')} marked {quote_all(dropped)}.")
    return active, rows & ~unwanted & reactive


def _is_foreign(says: Meaning) -> bool:
    other = says.has(Word.OTHER_QUANTITY | Word.CAPACITIVE | Word.MONEY)
    return says.is_export or other


def _is_direction(text: str) -> bool:
    return len(text.split()) <= 4 and not meaning(text).has(Word.MONEY)


def _is_named(text: str, hints: Hints) -> bool:
    return any(plain(name) in plain(text) for name in hints.rows)


def row_units(labels: list[Labels], rows: Mask) -> NDArray[np.int8] | None:
    """Each row's index in UNITS, from a column that names a unit on most of these rows."""
    for column in sorted(labels, key=lambda column: max(map(len, column.texts))):
        units = [meaning(text).unit for text in column.texts]
        codes = np.array([UNITS.index(unit) if unit else NO_UNIT for unit in units], np.int8)
        if 2 * (codes[column.codes[rows]] != NO_UNIT).sum() > rows.sum():
            return codes[column.codes]
    return None


def split_rows(
    labels: list[Labels], rows: Mask, wall: Integers, hints: Hints, notes: list[str]
) -> list[Mask]:
    """Sets of rows that cover the same times and are to be added up."""
    _, slots = np.unique(wall[rows], return_inverse=True)
    times = int(slots.max()) + 1
    if times == len(slots):
        return [rows]
    overlapping = []
    for column in labels:
        texts = column.within(rows)
        if not 1 < len(texts) <= len(slots) / 2:
            continue
        overlap = len(np.unique(slots * len(column.texts) + column.codes[rows])) - times
        adds_up = all(meaning(t).has(Word.PART | Word.PHASE) or _is_named(t, hints) for t in texts)
        # A few repeated times are a clock change or a correction, whatever their labels.
        if overlap > (0 if adds_up else 0.3 * times):
            overlapping.append((overlap, adds_up, -len(texts), column, texts))
    if not overlapping:
        return [rows]
    _, adds_up, _, column, texts = max(overlapping, key=lambda found: found[:3])
    if adds_up or hints.duplicates:
        if not adds_up:
            return [rows]
        notes.append(f"Added up the rows marked {quote_all(texts)}.")
    else:
        texts = _preferred(column, texts)
        notes.append(f"Only rows marked {quote_all(texts)} are read.")
    return [
        part
        for text in texts
        for part in split_rows(labels, rows & column.rows([text]), wall, hints, notes)
    ]


def _preferred(column: Labels, texts: list[str]) -> list[str]:
    """One label among several for the same times: the plain import, as energy if there is a choice."""
    chosen = texts
    for kept in (
        [text for text in texts if not meaning(text).has(Word.DERIVED)],
        [text for text in texts if meaning(text).has(Word.IMPORT)],
        [text for text in texts if (unit := meaning(text).unit) and unit.is_energy],
        [text for text in texts if meaning(text).has(Word.TOTAL)],
    ):
        chosen = [text for text in chosen if text in kept] or chosen
    if len(chosen) > 1:
        raise Ambiguous(
            f"{column.column.title} has several series for the same times: {quote_all(chosen)}. "
            "Choose with --rows LABEL, or give it twice to add series up"
        )
    return chosen
