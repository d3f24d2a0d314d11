"""What the writers of all formats share: computed values, and their spelling."""

import re
from collections.abc import Mapping, Sequence
from typing import Protocol, TypeAlias

from ..._support import Array
from .numbers import BRACKETED, FLAG

Cell: TypeAlias = str | float
# For each changed row, its new values by column.
Changes: TypeAlias = Mapping[int, Mapping[int, float]]
# A leading zero, or more digits than a float holds: as a number, this would be another code.
_CODE = re.compile(r"\s*(0\d+|-?\d{16,})\s*")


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
