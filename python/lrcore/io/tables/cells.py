"""What all formats share: rows of text held compactly, and computed values."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..._support import Array
from .numbers import BRACKETED, FLAG

Cell: TypeAlias = str | float
# For each changed row, its new values by column.
Changes: TypeAlias = Mapping[int, Mapping[int, float]]
# A leading zero, or more digits than a float holds: as a number, this would be another code.
_CODE = re.compile(r"\s*(0\d+|-?\d{16,})\s*")
END = b"\xff"  # Ends each cell of a packed row. UTF-8 has no such byte.
UTF8 = "utf-8", "surrogateescape"
_BATCH = 1 << 16  # Cells.


def packed(row: Iterable[str]) -> bytes:
    """A row as `Rows` takes it."""
    return "\udcff".join([*row, ""]).encode(*UTF8)


class Rows(Sequence[list[str]]):
    """Rows of text in one buffer: the bytes of all cells, and the offset of the END before each."""

    def __init__(self, rows: Iterable[bytes]) -> None:
        data, sizes = bytearray(END), [1]
        for row in rows:
            data += row
            sizes.append(len(data))
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == END[0])
        self._data, self._firsts = data, ends.searchsorted(sizes) - 1
        self._ends, self.lengths = ends.astype(np.min_scalar_type(len(data))), np.diff(self._firsts)

    def __len__(self) -> int:
        return len(self.lengths)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(at := range(len(self))[index], range):
            return [self[row] for row in at]
        return self._text(*self._firsts[at : at + 2]).split("\udcff")[: self.lengths[at]]

    def _text(self, first: int, last: int) -> str:
        return self._data[self._ends[first] + 1 : self._ends[last]].decode(*UTF8)

    def cell(self, row: int, index: int) -> str:
        """Empty outside the row."""
        at = self._firsts[row] + index
        return self._text(at, at + 1) if 0 <= index < self.lengths[row] else ""

    def column(self, rows: Array, index: int | Array) -> list[str]:
        """One cell of each of these rows, empty outside it."""
        is_inside = index < self.lengths[rows]
        at = (self._firsts[rows] + index) * is_inside
        bounds = zip(*self._ends[[at, at + is_inside]].tolist(), strict=True)
        return [self._data[a + 1 : b].decode(*UTF8) for a, b in bounds]

    def batches(self) -> Iterator[bytes]:
        """All cells, row by row, each after an END."""
        bounds = pairwise([*self._ends[:-1:_BATCH], self._ends[-1]])
        return (bytes(self._data[a:b]) for a, b in bounds)


class Body(Protocol):
    """The `rows` of a grid that hold data, with their numbers, and which cells are text."""

    rows: Array
    names: list[str]
    values: Array
    text: Array


def stays_text(cell: str) -> bool:
    """Whether a typed format would lose something by storing this cell's number in its place."""
    return bool(_CODE.fullmatch(cell) or FLAG.search(cell) or BRACKETED.fullmatch(cell.strip()))


def changed(row: Sequence[Cell], changes: Mapping[int, float]) -> list[Cell]:
    """A row with these values, lengthened if need be."""
    cells = [*row, *[""] * (max(changes, default=-1) + 1 - len(row))]
    for column, value in changes.items():
        cells[column] = value
    return cells
