"""A file's cells, column by column."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, count, islice, zip_longest
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from peakwarden.study.loadfile.cells.numbers import is_missing, is_number
from peakwarden.study.loadfile.cells.sources import clean_all
from peakwarden.study.loadfile.cells.words import Meaning, meaning
from peakwarden.study.loadfile.formats.series import Row
from peakwarden.study.loadfile.problems import NoLoad, Unreadable, quote

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

_Piece = tuple[NDArray[Any], NDArray[np.int32]]
_TEXT = np.dtypes.StringDType()
_CHUNK_ROWS = 8192
_MAX_CELLS = 150_000_000
_MAX_COLUMNS = 3000


@dataclass(frozen=True, eq=False)
class Column:
    """Cells repeat, so each text is kept and parsed once for many rows."""

    name: str
    number: int
    """Its place in the file, from 1; 0 if the reader made it."""
    texts: np.ndarray[Any, Any]
    codes: NDArray[np.int32]
    """For each row, an index into `texts`."""

    @classmethod
    def of(cls, name: str, texts: Iterable[str], codes: NDArray[Any], number: int = 0) -> "Column":
        return cls(name, number, np.array(list(texts), dtype=_TEXT), codes.astype(np.int32))

    @property
    def meaning(self) -> Meaning:
        return meaning(self.name)

    @property
    def title(self) -> str:
        return quote(self.name) if self.name else f"column {self.number}"

    @property
    def filled(self) -> Mask:
        """The rows whose cell is not empty."""
        return np.asarray((self.texts != "")[self.codes])

    @cached_property
    def sample(self) -> list[str]:
        """Cells that hold something, from all through the column."""
        filled = np.flatnonzero(self.filled)
        # Golden-ratio strides avoid aliasing with rows that alternate.
        picks = (np.arange(120) * 0.6180339887 % 1 * len(filled)).astype(np.int64)
        rows = filled if len(filled) <= 120 else filled[np.sort(picks)]
        return [text for text in self.texts[self.codes[rows]].tolist() if not is_missing(text)]

    @cached_property
    def is_numeric(self) -> bool:
        return self.mostly(is_number)

    def mostly(self, test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(text)) for text in self.sample) >= max(len(self.sample), 1)

    def text(self, row: int) -> str:
        return str(self.texts[self.codes[row]])

    def parse(self, parser: Callable[[str], object], dtype: DTypeLike) -> NDArray[Any]:
        return np.fromiter(map(parser, self._each_text()), dtype, len(self.texts))[self.codes]

    def parse_several(
        self, parser: Callable[[str], tuple[float, ...]], dtype: DTypeLike
    ) -> NDArray[Any]:
        """For a parser that gives several numbers: one line of them for each row."""
        numbers = np.fromiter(chain.from_iterable(map(parser, self._each_text())), dtype)
        return numbers.reshape(len(self.texts), -1)[self.codes]

    def _each_text(self) -> Iterator[str]:
        starts = range(0, len(self.texts), _CHUNK_ROWS)
        return chain.from_iterable(self.texts[n : n + _CHUNK_ROWS].tolist() for n in starts)


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    lines: NDArray[np.int32]
    preamble: list[list[str]] = field(default_factory=list)
    """The rows above the header."""
    separator: str = ""
    sheets: Column | None = None
    row_word: str = "line"
    name: str = ""
    """Where it is one of several in its file."""

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int | np.integer[Any]) -> str:
        if self.sheets is None:
            return f"{self.row_word} {self.lines[row]}"
        return f"sheet {quote(self.sheets.text(int(row)))}, row {self.lines[row]}"

    def cells(self, row: int) -> list[str]:
        return [column.text(row) for column in self.columns]


def collect(names: list[str], rows: Iterator[Row]) -> Table:
    lines: list[NDArray[np.int32]] = []
    pieces: list[list[_Piece]] = []
    height = 0
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        numbers, cells = zip(*chunk, strict=True)
        width = max(len(names), len(pieces), *map(len, cells))
        if width > _MAX_COLUMNS or width * (height + len(chunk)) > _MAX_CELLS:
            limit = f"{_MAX_COLUMNS:,} columns or {_MAX_CELLS:,} cells"
            raise Unreadable(f"more than the limit of {limit}")
        pieces += [[_blank(height)] for _ in range(width - len(pieces))]
        for piece, texts in zip_longest(pieces, zip_longest(*cells, fillvalue="")):
            piece.append(_encode(texts) if texts else _blank(len(chunk)))
        lines.append(np.array(numbers, np.int32))
        height += len(chunk)
    if not lines:
        raise NoLoad("the file holds no values")
    columns = [
        concatenate(name, number, pieces.pop(0))
        for number, name in enumerate(names + [""] * (len(pieces) - len(names)), 1)
    ]
    return Table(columns, np.concatenate(lines))


def concatenate(name: str, number: int, pieces: list[_Piece]) -> Column:
    """One column from pieces (texts and codes) that follow one another."""
    starts = np.cumsum([0, *(len(texts) for texts, _ in pieces)]).tolist()
    codes = [codes + start for (_, codes), start in zip(pieces, starts, strict=False)]
    return Column(name, number, np.concatenate([t for t, _ in pieces]), np.concatenate(codes))


def _encode(cells: tuple[str, ...]) -> _Piece:
    codes = dict(zip(dict.fromkeys(cells), count()))
    texts = np.array(clean_all(list(codes)), dtype=_TEXT)
    return texts, np.fromiter(map(codes.__getitem__, cells), np.int32, len(cells))


def _blank(height: int) -> _Piece:
    return np.array([""], dtype=_TEXT), np.zeros(height, np.int32)
