"""What all formats share: rows of text held compactly, and computed values."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..._support import Array
from .arrow import as_arrow, taken
from .numbers import BRACKETED, FLAG

Cell: TypeAlias = str | float
# For each changed row, its new values by column.
Changes: TypeAlias = Mapping[int, Mapping[int, float]]
# A leading zero, or more digits than a float holds: as a number, this would be another code.
_CODE = re.compile(r"\s*(0\d+|-?\d{16,})\s*")
UTF8 = "utf-8", "surrogateescape"
# In packed rows these end a cell, a row's last cell, and a row of none. UTF-8 has no such bytes.
END, LAST, EMPTY = b"\xff", b"\xfe", b"\xfd"


def packed(row: Sequence[str]) -> bytes:
    """A row as `Rows` takes it."""
    return "\udcff".join(row).encode(*UTF8) + (LAST if row else EMPTY)


class Texts(Sequence[str]):
    """Strings in one buffer, between `offsets`, as Arrow holds them."""

    def __init__(self, data: bytes, offsets: Array) -> None:
        self.data, self.offsets = data, offsets

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: Any) -> Any:
        if isinstance(at := range(len(self))[index], range):
            return self.take(np.arange(at.start, at.stop, at.step))
        return self.data[self.offsets[at] : self.offsets[at + 1]].decode(*UTF8)

    def take(self, at: Array) -> list[str]:
        """The strings at these places."""
        bounds = zip(self.offsets[at].tolist(), self.offsets[at + 1].tolist(), strict=True)
        return [self.data[a:b].decode(*UTF8) for a, b in bounds]


class Rows(Sequence[list[str]]):
    """Rows of text. `cells` has them row by row, and then an empty one for what is outside."""

    def __init__(self, rows: Iterable[bytes]) -> None:
        data = b"".join([END, *rows, END])
        codes = np.frombuffer(data, np.uint8)
        offsets = np.flatnonzero(codes >= EMPTY[0])
        marks = codes[offsets]
        ends = np.flatnonzero(marks < END[0])
        self.firsts = np.append(0, ends)[:-1]
        self.lengths = (ends - self.firsts) * (marks[ends] == LAST[0])
        offsets -= np.arange(len(offsets), dtype=np.int32)
        self.cells = Texts(data.translate(None, END + LAST + EMPTY), offsets)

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
