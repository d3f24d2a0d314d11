"""Finds a grid's header and its rows of data, and reads their numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from ..._support import Array, warn
from .block import Block, count
from .cells import Rows, packed
from .grid import Grid
from .numbers import BRACKETED, Kind, are_debits, decimal_mark, is_number, mixed_units, parse

_CODE = re.compile(r"0\d+")
_CELLS_READ = 200_000  # To find the decimal mark.


@dataclass
class Layout:
    """`values`, `text` and `locked` cover all columns of the data rows: `rows` of the grid.

    `text` is what is neither a number nor a gap. `skipped` numbers the other rows of numbers, and
    `unfitted` any that hold a number among the data. `codes` are the columns with a cell like 007.
    """

    grid: Grid
    cells: Rows
    decimal: str
    rows: Array
    names: list[str]
    has_header: bool
    values: Array
    text: Array
    locked: Array
    skipped: list[int]
    unfitted: list[int]
    codes: set[int]

    def column(self, index: int) -> list[str]:
        """A column's cells in the data rows."""
        return list(map(str.strip, self.cells.column(self.rows, index)))

    def cell(self, row: int, index: int) -> str:
        """One cell of a data row."""
        return self.cells.cell(self.rows[row], index).strip()

    def row_number(self, row: int) -> int:
        """A data row as the file counts it."""
        return self.grid.row_number(int(self.rows[row]))

    def where(self, row: int, index: int) -> str:
        """A cell, for a message."""
        return f"{self.grid.path}, row {self.row_number(row)}, column {self.names[index]}"

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        """How many numbers, and how many cells of text, each column has."""
        return len(self.rows) - count(np.isnan(self.values), 0), count(self.text, 0)

    def used_columns(self) -> list[int]:
        """The columns that hold anything."""
        return list(np.flatnonzero(np.add(*self.counts)).tolist())

    def holds_ids(self, index: int) -> bool:
        """Whether every cell of a column is a word or a whole number."""
        values = self.values[:, index]
        is_word = np.isnan(values) & self.text[:, index].any()  # "NA" is also Namibia.
        return bool((is_word | (values % 1 == 0)).all()) and "" not in self.column(index)

    def numbers(self, columns: Sequence[int]) -> Array:
        """These columns, for a reader that can carry nothing: cameras, tracks or lights."""
        if self.skipped:
            raise ValueError(f"{self.grid.path}, row {self.skipped[0]} is unlike the other rows")
        for row, at in np.argwhere(self.text[:, columns]):
            word = self.cell(row, columns[at])
            raise ValueError(
                f"{self.where(row, columns[at])}: {word!r} is not a number; "
                f"if it marks a missing value, pass --missing={word!r}"
            )
        return self.values[:, columns]


def find_layout(grid: Grid, missing: Sequence[str], decimal: str | None) -> Layout:
    """Parse every cell, and set comments, titles, headers, totals and notes aside."""
    cells = grid.rows if isinstance(grid.rows, Rows) else Rows(map(packed, grid.rows))
    lengths = cells.lengths
    decimal, with_comma = [decimal] * 2 if decimal else _decimal_marks(grid, cells)
    values, kinds = _parsed(cells, decimal, with_comma, missing)
    shape = values.shape
    block = Block(grid, cells, values, kinds)
    rows, headers = _aligned(grid, block, lengths, kinds), block.headers
    width = int(lengths[np.append(rows, headers[:1]).astype(int)].max())
    at = slice(rows[0], rows[-1] + 1) if np.ptp(rows) < len(rows) else rows  # A slice is no copy.
    values, kinds = values[at, :width], kinds[at, :width]
    text = kinds >= Kind.REMARK
    # R writes no name above its row names.
    is_wider = bool(headers) and bool((lengths[rows] == lengths[headers[0]] + 1).all())
    is_from_r = is_wider and bool(text[:, 0].all())
    levels = {row: [grid.cell(row, i - is_from_r).strip() for i in range(width)] for row in headers}
    names = levels[headers[0]] if headers else [""] * width
    if len(set(filter(None, names))) < sum(map(bool, names)):
        names = [
            " ".join(filter(None, (levels[r][i] for r in sorted(levels)))) for i in range(width)
        ]
    names = [name or str(i + 1) for i, name in enumerate(names)]
    locked = np.zeros(shape, bool)
    for place in grid.locked:
        locked[place] = True
    misfits = block.rows[~np.isin(block.rows, rows, kind="table")]
    left = (np.union1d(misfits, more).tolist() for more in (block.skipped, block.unfitted))
    skipped, unfitted = (list(map(grid.row_number, part)) for part in left)
    body = rows, names, bool(headers), values, text, locked[at, :width]
    layout = Layout(grid, cells, decimal, *body, skipped, unfitted, set())
    inside = np.zeros(values.shape, bool)
    for index in np.flatnonzero((kinds == Kind.SPELT).any(axis=0)).tolist():
        column = layout.column(index)
        mixed = mixed_units(column, values[:, index])
        values[mixed, index], text[mixed, index] = np.nan, True
        inside[:, index] = [bool(BRACKETED.fullmatch(cell)) for cell in column]
        inside[:, index] &= ~np.isnan(values[:, index])
        if any(map(_CODE.fullmatch, compress(column, ~np.isnan(values[:, index])))):
            layout.codes.add(index)
    if inside.any():
        sign = "negative" if are_debits(values, inside) else "positive"
        values[inside] *= -1 if sign == "negative" else 1
        warn("sign_guessed", f"numbers in brackets ({inside.sum()}) are read as {sign}", sign=sign)
    return layout


def _parsed(
    rows: Rows, decimal: str, with_comma: str, missing: Sequence[str]
) -> tuple[Array, Array]:
    """Values and kinds, with short rows padded by the blank cell that ends `rows.cells`."""
    flat = parse(rows.cells.data, rows.cells.offsets, decimal, with_comma, missing)
    columns = np.arange(width := rows.lengths.max(initial=1))
    if (rows.lengths == width).all():
        return flat[0][:-1].reshape(-1, width), flat[1][:-1].reshape(-1, width)
    at = rows.firsts.astype(np.int32)[:, None] + columns.astype(np.int32)
    at[columns >= rows.lengths[:, None]] = -1
    return flat[0][at], flat[1][at]


def _decimal_marks(grid: Grid, rows: Rows) -> tuple[str, str]:
    """The file's, and that of cells with a comma, which in a workbook are text among numbers."""
    cells = rows.cells[:_CELLS_READ]
    try:
        mark = decimal_mark([c for c in cells if "," in c] if grid.typed else cells, grid.separator)
    except ValueError:
        if not grid.typed:
            raise
        mark = "."
    if grid.typed and any("." in c and "," not in c and is_number(c) for c in cells):
        return ".", mark if grid.workbook else "."
    return mark, mark


def _aligned(grid: Grid, block: Block, lengths: Array, kinds: Array) -> Array:
    """The rows whose cells fit under the names. Spaces cannot show what a short row lacks."""
    named = len(grid.rows[block.headers[0]]) if block.headers else block.width
    least, most = min(block.width, named), max(named, min(block.width, named + 1))
    rows = block.rows
    is_long, is_short = (kinds[rows, most:] != Kind.BLANK).any(axis=1), lengths[rows] < least
    if 2 * is_long.sum() > len(rows):
        first = rows[is_long.argmax()]
        raise ValueError(
            f"{grid.path}, row {grid.row_number(first)} has {lengths[first]} cells, "
            f"where {named} are expected; does a value hold the separator {grid.separator!r}?"
        )
    if grid.separator == " ":
        is_long |= is_short
    elif at := list(map(grid.row_number, rows[is_short].tolist())):
        message = f"{len(at)} rows are short, from row {at[0]}, and end in missing values"
        warn("short_rows", message, rows=at)
    if is_long.all():
        raise ValueError(f"{grid.path} has no rows of data")
    return np.asarray(rows[~is_long])
