"""Finds a grid's header and its rows of data, and reads their numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._support import Array, warn
from .grid import Grid
from .numbers import decimal_mark, mixed_units, parse, unit_of

_TOP = 30  # Titles and headers end within this many rows.
_CELLS_READ = 200_000  # To find the decimal mark.
_LEVELS = 4  # Header rows that may hold numbers.
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)


@dataclass
class Layout:
    """`values`, `text` and `locked` cover all columns of the data rows: `rows` of the grid."""

    grid: Grid
    decimal: str
    rows: Array
    names: list[str]
    has_header: bool
    values: Array
    text: Array
    locked: Array

    def column(self, index: int) -> list[str]:
        """A column's cells in the data rows."""
        rows = (self.grid.rows[row] for row in self.rows)
        return [row[index].strip() if index < len(row) else "" for row in rows]

    def cell(self, row: int, index: int) -> str:
        """One cell of a data row."""
        cells = self.grid.rows[int(self.rows[row])]
        return cells[index].strip() if index < len(cells) else ""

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

    def refuse_text(self, index: int) -> None:
        """Report the first word in a column of numbers."""
        if (stray := np.flatnonzero(self.text[:, index])).size:
            word, cells = self.cell(stray[0], index), self.column(index)
            if unit_of(word) or (unit_of(f"{word}%") and any(map(unit_of, cells))):
                raise ValueError(
                    f"{self.where(stray[0], index)}: {word!r} is not in the unit of the rest; "
                    "mend it, or leave the column out with --ignore"
                )
            raise ValueError(
                f"{self.where(stray[0], index)}: {word!r} is not a number; "
                "if it marks a missing value, "
                f"pass --missing={word!r}, or leave the column out with --ignore"
            )


def find_layout(grid: Grid, missing: Sequence[str], decimal: str | None) -> Layout:
    """Parse every cell, and set titles, headers, blank rows, totals and footnotes aside."""
    width = max(map(len, grid.rows), default=0)
    cells = [cell for row in grid.rows for cell in (*row, *[""] * (width - len(row)))]
    decimal = decimal or _decimal_mark(grid, cells[:_CELLS_READ])
    values, text = (a.reshape(len(grid.rows), width) for a in parse(cells, decimal, missing))
    numbers = ~np.isnan(values)
    numeric = numbers.sum(axis=0) > text[_TOP:].sum(axis=0) + text[:_TOP][
        numbers[:_TOP].any(axis=1)
    ].sum(axis=0)
    if not numeric.any():
        raise ValueError(f"{grid.path} has no column of numbers")
    filled = np.array([sum(bool(cell.strip()) for cell in row) for row in grid.rows])
    headers, first = (
        ([0], 1) if grid.named else _top(values[:, numeric], text[:, numeric], filled, width)
    )
    header = max(headers, key=filled.__getitem__, default=None)
    rows = [row for row in range(first, len(filled)) if filled[row] or grid.named]
    # pandas writes the index's name on a line of its own below several headers.
    if len(headers) > 1 and rows and filled[rows[0]] == 1 and text[rows[0], 0] and numeric[0]:
        rows.pop(0)
    # An entity that is called Total has more rows than one.
    if len(rows) > 1 and _is_total(grid.rows[rows[0]]) and not _is_total(grid.rows[rows[1]]):
        rows.pop(0)
    while rows and _is_footnote(
        grid.rows[rows[-1]], numbers[rows[-1]], text[rows[-1]], filled[rows[-1]], numeric
    ):
        rows.pop()
    _check_widths(grid, rows, header)
    is_from_r = (  # R writes no name above its row names.
        header is not None
        and len(grid.rows[header]) + 1 == width
        and all(len(grid.rows[row]) == width for row in rows)
        and text[rows, 0].all()
    )
    levels = [[""] * bool(is_from_r) + grid.rows[row] for row in headers]
    names = _names(levels, 0 if header is None else headers.index(header), width)
    locked = np.zeros(values.shape, bool)
    for place in grid.locked:
        locked[place] = True
    layout = Layout(
        grid,
        decimal,
        np.array(rows, int),
        names,
        bool(headers),
        values[rows],
        text[rows],
        locked[rows],
    )
    for index in range(width):
        mixed = mixed_units(layout.column(index), layout.values[:, index])
        layout.values[mixed, index], layout.text[mixed, index] = np.nan, True
    return layout


def _decimal_mark(grid: Grid, cells: list[str]) -> str:
    """A typed file's numbers have a point. Only where it has none can its text have commas."""
    if grid.typed and any(
        "." in cell and unit_of(f"{cell}%") and "," not in cell for cell in cells
    ):
        return "."
    try:
        return decimal_mark(cells, grid.separator)
    except ValueError:
        if grid.typed:
            return "."
        raise


def _names(levels: list[list[str]], fullest: int, width: int) -> list[str]:
    """The fullest header's names, or all the headers' if those repeat; else numbers from 1."""
    table = [[cell.strip() for cell in (*row, *[""] * (width - len(row)))] for row in levels]
    names = table[fullest] if table else [""] * width
    if len(set(filter(None, names))) < sum(map(bool, names)):
        names = [" ".join(filter(None, parts)) for parts in zip(*table, strict=True)]
    return [name or str(i + 1) for i, name in enumerate(names)]


def _top(values: Array, text: Array, filled: Array, width: int) -> tuple[list[int], int]:
    """The headers' rows, and the first row of data."""
    wordy = 2 * text[:_TOP].sum(axis=1) > values.shape[1] - (values.shape[1] > 2)
    wordy &= filled[:_TOP] >= min(2, width)
    full = np.flatnonzero(2 * (~np.isnan(values[:_TOP])).sum(axis=1) > values.shape[1])
    # A title may hold a number or two, but not two rows of them, unless they number the columns'
    # groups above a row that is all words.
    numbering = ~np.maximum.accumulate((np.nan_to_num(values[:_LEVELS]) % 1 != 0).any(axis=1))
    closing = np.flatnonzero(numbering & text[:_LEVELS].all(axis=1) & (values.shape[1] > 1))
    if len(full) > 1 and closing.size and full[0] < closing[-1]:
        return list(range(min(full[0], wordy.argmax()), closing[-1] + 1)), int(closing[-1]) + 1
    wordy[full[1] if len(full) > 1 else _TOP :] = False
    if headers := np.flatnonzero(wordy).tolist():
        return headers, headers[-1] + 1
    first = int(np.argmax(~np.isnan(values).all(axis=1)))
    if text[first].any() or _is_scale(values[first], values[first + 1 :]):
        return [first], first + 1
    return [], first


def _is_scale(row: Array, rest: Array) -> bool:
    """Whether a first row of numbers is a header: years, positions or wavelengths."""
    steps = np.diff(row[1:] if len(row) > 3 and np.isnan(row[0]) else row)
    if len(steps) < 2 or not (steps > 0).all() or len(rest) < 3:
        return False
    rising = (np.diff(rest, axis=1) <= 0).any(axis=1).mean() < 0.5
    years = (row[1:] % 1 == 0).all() and 1800 < row[1] < row[-1] < 2200 and np.ptp(steps) == 0
    return bool(years or (not rising and (len(steps) > 6 or (steps == 1).all())))


def _is_total(row: list[str]) -> bool:
    return bool(_TOTAL.fullmatch(row[0].strip()))


def _is_footnote(row: list[str], numbers: Array, text: Array, filled: int, numeric: Array) -> bool:
    if _is_total(row):
        return True
    lone_text = filled == 1 and text.any() and not numbers.any()
    return bool(lone_text and (len(row) < len(numeric) or text[numeric].any()))


def _check_widths(grid: Grid, rows: list[int], header: int | None) -> None:
    if not rows:
        raise ValueError(f"{grid.path} has no rows of data")
    usual = Counter(len(grid.rows[row]) for row in rows).most_common(1)[0][0]
    named = usual if header is None else len(grid.rows[header])
    for row in rows:
        cells = grid.rows[row]
        if any(cell.strip() for cell in cells[max(named, min(usual, named + 1)) :]):
            raise ValueError(
                f"{grid.path}, row {grid.row_number(row)} has {len(cells)} cells, "
                f"where {named} are expected; does a value hold the separator {grid.separator!r}?"
            )
    if short := [grid.row_number(row) for row in rows if len(grid.rows[row]) < min(usual, named)]:
        if grid.separator == " ":
            raise ValueError(
                f"{grid.path}, row {short[0]} is short, and spaces cannot show what is missing"
            )
        warn(
            "short_rows",
            f"{len(short)} rows are short, from row {short[0]}, and end in missing values",
            rows=short,
        )
