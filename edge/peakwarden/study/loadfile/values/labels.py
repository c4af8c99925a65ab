"""Classifies rows by label, in files that mix import with export or one meter with another."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from peakwarden.study.loadfile.cells.table import Column, Integers, Mask
from peakwarden.study.loadfile.cells.words import Meaning, Word, meaning, plain
from peakwarden.study.loadfile.hints import Hints
from peakwarden.study.loadfile.problems import Ambiguous, NoLoad, quote, quote_all
from peakwarden.study.loadfile.values.columns import narrow
from peakwarden.wording.counts import counted

_MAX_LABELS = 500
_AMOUNT = re.compile(r"[-(]*[$€£].*|[-\d., ]+(?:[$€£%]|°.| [a-zA-Z]{2,3})")


@dataclass(frozen=True)
class Labels:
    source: Column
    texts: list[str]
    codes: NDArray[np.int32]

    def rows(self, texts: list[str]) -> Mask:
        return np.array([text in texts for text in self.texts])[self.codes]

    def within(self, rows: Mask) -> list[str]:
        return [self.texts[code] for code in np.flatnonzero(np.bincount(self.codes[rows]))]


def find_labels(columns: list[Column], rows: Mask) -> list[Labels]:
    return [
        found
        for column in columns
        if column.sample and (not column.is_numeric or column.mostly(str.isdecimal))
        if not column.mostly(_AMOUNT.fullmatch)
        if (found := _labels_in(column, rows))
    ]


def _labels_in(column: Column, rows: Mask) -> Labels | None:
    """None where these rows hold too many different texts."""
    indexes: dict[str, int] = {}
    recode = np.zeros(len(column.texts), np.int32)
    for code in np.flatnonzero(np.bincount(column.codes[rows])):
        recode[code] = indexes.setdefault(column.texts[code], len(indexes))
        if len(indexes) > _MAX_LABELS:
            return None
    return Labels(column, list(indexes), recode[column.codes])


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
            raise NoLoad(f"--rows {quote(name)} does not name one of the labels: {known or 'none'}")
        index, text = (exact or partial)[0]
        wanted.setdefault(index, []).append(text)
    for index, texts in wanted.items():
        rows = rows & labels[index].rows(texts)
        notes.append(f"Only rows marked {quote_all(texts)} are read.")
    if not rows.any():
        raise NoLoad("no row has all the labels given with --rows")
    return rows


@dataclass(frozen=True)
class RowClasses:
    active: Mask
    reactive: Mask
    net_export: Mask
    """Active rows that give an export in place of an import."""


def classify_rows(
    labels: list[Labels], rows: Mask, wall: Integers, hints: Hints, notes: list[str]
) -> RowClasses:
    """A keyword counts where it marks a second series. Elsewhere it may be in a remark."""
    reactive, unwanted, net_export = (np.zeros_like(rows) for _ in range(3))
    dropped: list[str] = []
    for column in labels:
        texts = column.within(rows)
        if len(texts) > 1 or len(texts[0].split()) <= 3:
            reactive |= column.rows([text for text in texts if meaning(text).has(Word.REACTIVE)])
        excluded = [t for t in texts if _is_not_import(meaning(t)) and not _is_named(t, hints)]
        if not excluded:
            continue
        marked = rows & column.rows(excluded)
        all_export = all(meaning(text).is_export for text in excluded)
        if len(excluded) == len(texts):
            is_other = all_export or (column.source.meaning.has(Word.UNIT) and not hints.unit)
            if is_other and not any(map(_is_free_text, texts)) and not hints.columns:
                raise NoLoad(
                    f"no row holds imported energy; all are marked {quote_all(texts)}. "
                    "To read them anyway, add --rows LABEL"
                )
        elif _overlap(wall[marked], wall[rows & ~marked]) or not column.source.number:
            unwanted |= marked
            dropped += excluded
        elif all_export and any(meaning(text).has(Word.IMPORT) for text in texts):
            net_export |= marked
    active = rows & ~unwanted & ~reactive
    if not active.any():
        raise NoLoad("no row holds imported active power or energy")
    if count := int(unwanted.sum()):
        notes.append(f"Left out {counted(count, 'row')} marked {quote_all(dropped)}.")
    return RowClasses(active, rows & ~unwanted & reactive, net_export)


def _is_not_import(label: Meaning) -> bool:
    return label.is_export or label.has(Word.OTHER_QUANTITY | Word.CAPACITIVE | Word.MONEY)


def _is_free_text(text: str) -> bool:
    """A name or an address, such as `1 Solar Street`."""
    return len(text.split()) > 4 or bool(re.search(r"^\d+ |,", text))


def _overlap(times: Integers, others: Integers) -> bool:
    return bool(np.isin(times, others).sum() > 0.2 * min(len(times), len(others)))


def _is_named(text: str, hints: Hints) -> bool:
    return any(plain(name) in plain(text) for name in hints.rows)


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
    if adds_up:
        notes.append(f"Added up the rows marked {quote_all(texts)}.")
    elif hints.duplicates:
        return [rows]
    else:
        others, texts = texts, _preferred(column, texts)
        others.remove(texts[0])
        notes.append(f"Only rows marked {quote_all(texts)} are read, not {quote_all(others)}.")
    return [
        part
        for text in texts
        for part in split_rows(labels, rows & column.rows([text]), wall, hints, notes)
    ]


def _preferred(column: Labels, texts: list[str]) -> list[str]:
    """One label among several for the same times: the plain import, and energy before power."""
    chosen = narrow(
        texts,
        lambda text: not meaning(text).has(Word.DERIVED),
        lambda text: meaning(text).has(Word.IMPORT),
        lambda text: meaning(text).has(Word.GRID),
        lambda text: not meaning(text).has(Word.REGISTER),
        lambda text: (unit := meaning(text).unit) and unit.is_energy,
        lambda text: meaning(text).has(Word.TOTAL),
        lambda text: not meaning(text).has(Word.PART),
    )
    if len(chosen) > 1:
        raise Ambiguous(
            f"{column.source.title} has several series for the same times: {quote_all(chosen)}. "
            "Choose with --rows LABEL, or give it twice to add series up"
        )
    return chosen
