"""What all formats share: rows of text held compactly, and computed values."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, pairwise
from typing import Any, TypeAlias

import numpy as np

from ..._support import Array
from .arrow import as_arrow, taken
from .numbers import BRACKETED, FLAG

Cell: TypeAlias = str | float
# For each changed row, its new values by column.
Changes: TypeAlias = Mapping[int, Mapping[int, Cell]]
# A leading zero, or more digits than a float holds: as a number, this would be another code.
_CODE = re.compile(r"\s*(0\d+|-?\d{16,})\s*")
UTF8 = "utf-8", "surrogateescape"
# In packed rows these end a cell, a row's last cell, and a row of none. UTF-8 has no such bytes.
END, LAST, EMPTY = b"\xff", b"\xfe", b"\xfd"
_PIECE = 1 << 18  # Bytes. Temporary arrays then stay in the cache, and need no new pages.


def packed(row: Sequence[str]) -> bytes:
    """A row as `Rows` takes it."""
    return "\udcff".join(row).encode(*UTF8) + (LAST if row else EMPTY)


def _pieces(rows: Iterable[bytes | bytearray]) -> Iterator[bytearray]:
    piece = bytearray()
    for row in rows:
        piece += row
        if len(piece) > _PIECE:
            yield piece
            piece = bytearray()
    yield piece


def find(data: bytes | bytearray, test: Callable[[Array], Array]) -> Array:
    """The places of the bytes that pass a test."""
    codes, starts = np.frombuffer(data, np.uint8), range(0, len(data) + 1, _PIECE)
    return np.concatenate([at + np.flatnonzero(test(codes[at : at + _PIECE])) for at in starts])


class Texts(Sequence[str]):
    """Strings in one buffer, between `offsets`, as Arrow holds them."""

    def __init__(self, data: bytes | bytearray, offsets: Array) -> None:
        self.data, self.offsets = data, offsets

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: Any) -> Any:
        if isinstance(at := range(len(self))[index], range):
            return self.take(np.arange(at.start, at.stop, at.step))
        return self.data[self.offsets[at] : self.offsets[at + 1]].decode(*UTF8)

    def __iter__(self) -> Iterator[str]:
        return (self.data[a:b].decode(*UTF8) for a, b in pairwise(self.offsets.data))

    def take(self, at: Array) -> list[str]:
        """The strings at these places."""
        bounds = zip(self.offsets[at].tolist(), self.offsets[at + 1].tolist(), strict=True)
        return [self.data[a:b].decode(*UTF8) for a, b in bounds]


class Rows(Sequence[list[str]]):
    """Rows of text. `cells` has them row by row, and then an empty one for what is outside."""

    def __init__(self, rows: Iterable[bytes | bytearray]) -> None:
        data, offsets, marks = bytearray(), bytearray(8), bytearray()
        for piece in _pieces(chain(rows, [END])):
            codes = np.frombuffer(piece, np.uint8)
            ends = np.flatnonzero(codes >= EMPTY[0])
            marks += codes.take(ends).data
            offsets += (ends - np.arange(-len(data), len(ends) - len(data))).data
            data += piece.translate(None, END + LAST + EMPTY)
        self.cells = Texts(data, np.frombuffer(offsets, np.int64))
        stops = find(marks, lambda codes: codes < END[0]) + 1
        self.firsts = np.append(0, stops)[:-1]
        self.lengths = (stops - self.firsts) * (np.frombuffer(marks, "u1")[stops - 1] == LAST[0])

    def __len__(self) -> int:
        return len(self.lengths)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(at := range(len(self))[index], range):
            return [self[row] for row in at]
        return self.cells[self.firsts[at] : self.firsts[at] + self.lengths[at]]

    def _places(self, rows: Array, index: int | Array) -> Array:
        return np.where(index < self.lengths[rows], self.firsts[rows] + index, len(self.cells) - 1)

    def cell(self, row: int, index: int) -> str:
        """Empty outside the row."""
        return str(self.cells[self.firsts[row] + index]) if 0 <= index < self.lengths[row] else ""

    def column(self, rows: Array, index: int) -> list[str]:
        """One cell of each of these rows, empty outside it."""
        return self.cells.take(self._places(rows, index))

    def arrow(self, index: int | Array) -> Any:
        """One cell of every row, as Arrow's bytes."""
        cells = as_arrow(self.cells.data, self.cells.offsets)
        return taken(cells, self._places(np.arange(len(self)), index))


def stays_text(cell: str) -> bool:
    """Whether a typed format would lose something by storing this cell's number in its place."""
    return bool(_CODE.fullmatch(cell) or FLAG.search(cell) or BRACKETED.fullmatch(cell.strip()))


def changed(row: Sequence[Cell], changes: Mapping[int, Cell]) -> list[Cell]:
    """A row with these values, lengthened if need be."""
    cells = [*row, *[""] * (max(changes, default=-1) + 1 - len(row))]
    for column, value in changes.items():
        cells[column] = value
    return cells
