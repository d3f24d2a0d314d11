"""Finds a grid's header and its rows of data, and reads their numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._support import Array, warn
from .block import Block
from .grid import Grid
from .numbers import BRACKETED, are_debits, decimal_mark, is_number, mixed_units, parse

_CELLS_READ = 200_000  # To find the decimal mark.


@dataclass
class Layout:
    """`values`, `text` and `locked` cover all columns of the data rows: `rows` of the grid.

    `text` is what is neither a number nor a gap. `skipped` numbers the other rows of numbers.
    """

    grid: Grid
    decimal: str
    rows: Array
    names: list[str]
    has_header: bool
    values: Array
    text: Array
    locked: Array
    skipped: list[int]

    def column(self, index: int) -> list[str]:
        """A column's cells in the data rows."""
        rows = map(self.grid.rows.__getitem__, self.rows.tolist())
        return [row[index].strip() if index < len(row) else "" for row in rows]

    def cell(self, row: int, index: int) -> str:
        """One cell of a data row."""
        return self.grid.cell(self.rows[row], index).strip()

    def row_number(self, row: int) -> int:
        """A data row as the file counts it."""
        return self.grid.row_number(int(self.rows[row]))

    def where(self, row: int, index: int) -> str:
        """A cell, for a message."""
        return f"{self.grid.path}, row {self.row_number(row)}, column {self.names[index]}"

    def used_columns(self) -> list[int]:
        """The columns that hold anything."""
        return list(np.flatnonzero((~np.isnan(self.values) | self.text).any(axis=0)).tolist())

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
    width = max(map(len, grid.rows), default=0)
    cells = [cell for row in grid.rows for cell in (*row, *[""] * (width - len(row)))]
    decimal, with_comma = [decimal] * 2 if decimal else _decimal_marks(grid, cells[:_CELLS_READ])
    parsed = parse(cells, decimal, with_comma, missing)
    values, text, words = (a.reshape(len(grid.rows), width) for a in parsed)
    block = Block(grid, values, words)
    rows, headers = _aligned(grid, block), block.headers
    width = max(len(grid.rows[row]) for row in (*rows, *headers[:1]))
    is_from_r = (  # R writes no name above its row names.
        bool(headers)
        and {len(grid.rows[row]) for row in rows} == {len(grid.rows[headers[0]]) + 1}
        and bool(text[rows, 0].all())
    )
    levels = {row: [grid.cell(row, i - is_from_r).strip() for i in range(width)] for row in headers}
    names = levels[headers[0]] if headers else [""] * width
    if len(set(filter(None, names))) < sum(map(bool, names)):
        names = [
            " ".join(filter(None, (levels[r][i] for r in sorted(levels)))) for i in range(width)
        ]
    names = [name or str(i + 1) for i, name in enumerate(names)]
    locked = np.zeros(values.shape, bool)
    for place in grid.locked:
        locked[place] = True
    values, text, locked = (a[rows, :width] for a in (values, text, locked))
    skipped = sorted(map(grid.row_number, {*block.skipped, *block.rows.tolist()} - set(rows)))
    layout = Layout(
        grid, decimal, np.array(rows), names, bool(headers), values, text, locked, skipped
    )
    inside = np.zeros(values.shape, bool)
    for index, column in enumerate(map(layout.column, range(width))):
        mixed = mixed_units(column, values[:, index])
        values[mixed, index], text[mixed, index] = np.nan, True
        if "(" in "".join(column):
            inside[:, index] = [bool(BRACKETED.fullmatch(cell)) for cell in column]
    if (inside := inside & ~np.isnan(values)).any():
        sign = "negative" if are_debits(values, inside) else "positive"
        values[inside] *= -1 if sign == "negative" else 1
        warn("sign_guessed", f"numbers in brackets ({inside.sum()}) are read as {sign}", sign=sign)
    return layout


def _decimal_marks(grid: Grid, cells: list[str]) -> tuple[str, str]:
    """The file's, and that of cells with a comma, which in a workbook are text among numbers."""
    try:
        mark = decimal_mark([c for c in cells if "," in c or not grid.typed], grid.separator)
    except ValueError:
        if not grid.typed:
            raise
        mark = "."
    if grid.typed and any("." in c and "," not in c and is_number(c) for c in cells):
        return ".", mark if grid.workbook else "."
    return mark, mark


def _aligned(grid: Grid, block: Block) -> list[int]:
    """The rows whose cells fit under the names. Spaces cannot show what a short row lacks."""
    named = len(grid.rows[block.headers[0]]) if block.headers else block.width
    least, most = min(block.width, named), max(named, min(block.width, named + 1))
    rows = block.rows.tolist()
    long = {row for row in rows if "".join(grid.rows[row][most:]).strip()}
    if 2 * len(long) > len(rows):
        raise ValueError(
            f"{grid.path}, row {grid.row_number(min(long))} has {len(grid.rows[min(long)])} cells, "
            f"where {named} are expected; does a value hold the separator {grid.separator!r}?"
        )
    short = [row for row in rows if len(grid.rows[row]) < least]
    if grid.separator == " ":
        long.update(short)
    elif at := list(map(grid.row_number, short)):
        message = f"{len(at)} rows are short, from row {at[0]}, and end in missing values"
        warn("short_rows", message, rows=at)
    if not (rows := [row for row in rows if row not in long]):
        raise ValueError(f"{grid.path} has no rows of data")
    return rows
