"""Finds a grid's header, its rows of data, and which columns hold measurements."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._support import Array, warn
from .grid import Grid
from .numbers import decimal_mark, parse

_TOP = 30  # Titles and headers end within this many rows.
# A name alone settles nothing: "reaction time" and "body mass index" are measurements.
_CODE_NAME = re.compile(
    r"(?i:(.*[ _.-])?(id|date|timestamp|zip|label)|index|time|unnamed.*|id[ _.-].*)|.*[a-z]I[dD]"
)
_ORDER_NAME = re.compile(r"(.*[ _.-])?(index|date|time|timestamp)|unnamed.*", re.IGNORECASE)
_RESTARTS = 0.1  # Of the steps between rows. Measurements turn back in half of them.
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_WITH_UNIT = re.compile(r"[-+(]?[$€£¥] ?-?[\d.,]+\)?|-?[\d.,]+ ?[%$€£¥]")


@dataclass
class Layout:
    """`values` and `text` cover all columns of the data rows, which are `rows` of the grid."""

    grid: Grid
    decimal: str
    rows: Array
    names: list[str]
    has_header: bool
    values: Array
    text: Array

    def column(self, index: int) -> list[str]:
        """A column's cells in the data rows."""
        rows = (self.grid.rows[row] for row in self.rows)
        return [row[index].strip() if index < len(row) else "" for row in rows]

    def cell(self, row: int, index: int) -> str:
        """One cell of a data row."""
        return self.grid.rows[int(self.rows[row])][index].strip()

    def used_columns(self) -> Array:
        """The columns that hold anything."""
        return np.flatnonzero((~np.isnan(self.values) | self.text).any(axis=0))

    def refuse_text(self, index: int) -> None:
        """Report the first word in a column of numbers."""
        if (stray := np.flatnonzero(self.text[:, index])).size:
            word = self.column(index)[stray[0]]
            raise ValueError(
                f"{self.grid.path}, row {self.rows[stray[0]] + 1}, column {self.names[index]}: "
                f"{word!r} is not a number; if it marks a gap, pass --missing={word!r}"
            )

    def measured_columns(self) -> list[int]:
        """The columns of numbers, less those that name or count the rows."""
        found = []
        for index, (values, text) in enumerate(zip(self.values.T, self.text.T, strict=True)):
            numbers = np.count_nonzero(~np.isnan(values))
            if numbers > text.sum() and not self._is_label(index):
                self.refuse_text(index)
                found.append(index)
            elif text.any() and _WITH_UNIT.fullmatch(cell := self.column(index)[text.argmax()]):
                warn(f"column {self.names[index]} is left as text, as {cell!r} has a unit")
        return found

    def _is_label(self, index: int) -> bool:
        values = self.values[:, index]
        if (np.isnan(values) & ~self.text[:, index]).any():
            return False
        name, known = self.names[index] if self.has_header else "", values[~np.isnan(values)]
        if _CODE_NAME.fullmatch(name) and (known % 1 == 0).all():
            return True
        if _ORDER_NAME.fullmatch(name) and _runs_one_way(known):
            return True
        counts_rows = (
            index == 0 and self.has_header and len(values) > 2 and (np.diff(values) == 1).all()
        )
        return bool(counts_rows) or all(
            re.fullmatch(r"0\d+", cell) for cell in self.column(index)[:1]
        )


def _runs_one_way(values: Array) -> bool:
    """As a clock does, which may start again now and then for another subject."""
    steps = np.diff(values)
    return min(int(np.sum(steps < 0)), int(np.sum(steps > 0))) <= _RESTARTS * len(steps)


def find_layout(grid: Grid, missing: Sequence[str], decimal: str | None) -> Layout:
    """Parse every cell, and set titles, headers, blank rows, totals and footnotes aside."""
    width = max(map(len, grid.rows), default=0)
    cells = [cell for row in grid.rows for cell in (*row, *[""] * (width - len(row)))]
    decimal = decimal or ("." if grid.workbook else decimal_mark(cells[:200_000], grid.separator))
    values, text = (a.reshape(len(grid.rows), width) for a in parse(cells, decimal, missing))
    numbers = ~np.isnan(values)
    numeric = numbers.sum(axis=0) > text[_TOP:].sum(axis=0) + text[:_TOP][
        numbers[:_TOP].any(axis=1)
    ].sum(axis=0)
    if not numeric.any():
        raise ValueError(f"{grid.path} has no column of numbers")
    filled = np.array([sum(bool(cell.strip()) for cell in row) for row in grid.rows])
    header, first = _top(values[:, numeric], text[:, numeric], filled, width)
    rows = [row for row in range(first, len(filled)) if filled[row]]
    while rows and _is_footnote(
        grid.rows[rows[-1]], numbers[rows[-1]], text[rows[-1]], filled[rows[-1]], numeric
    ):
        rows.pop()
    _check_widths(grid, rows, header)
    labels = grid.rows[header] if header is not None else []
    # R writes no name above its row names.
    if (
        labels
        and len(labels) + 1 == width
        and all(len(grid.rows[row]) == width for row in rows)
        and text[rows, 0].all()
    ):
        labels = ["", *labels]
    names = [(labels[i].strip() if i < len(labels) else "") or str(i + 1) for i in range(width)]
    return Layout(
        grid, decimal, np.array(rows, int), names, header is not None, values[rows], text[rows]
    )


def _top(values: Array, text: Array, filled: Array, width: int) -> tuple[int | None, int]:
    """The header's row, and the first row of data."""
    wordy = 2 * text[:_TOP].sum(axis=1) > values.shape[1] - (values.shape[1] > 2)
    wordy &= filled[:_TOP] >= min(2, width)
    full = np.flatnonzero(2 * (~np.isnan(values[:_TOP])).sum(axis=1) > values.shape[1])
    # A title may hold a number or two, but not two rows of them.
    wordy[full[1] if len(full) > 1 else _TOP :] = False
    if wordy.any():
        candidates = np.flatnonzero(wordy)
        return int(candidates[filled[candidates].argmax()]), int(candidates[-1]) + 1
    first = int(np.argmax(~np.isnan(values).all(axis=1)))
    if text[first].any() or _is_scale(values[first], values[first + 1 :]):
        return first, first + 1
    return None, first


def _is_scale(row: Array, rest: Array) -> bool:
    """Whether a first row of numbers is a header: years, positions or wavelengths."""
    steps = np.diff(row[1:] if len(row) > 3 and np.isnan(row[0]) else row)
    if len(steps) < 2 or not (steps > 0).all() or len(rest) < 3:
        return False
    rising = (np.diff(rest, axis=1) <= 0).any(axis=1).mean() < 0.5
    years = (row[1:] % 1 == 0).all() and 1800 < row[1] < row[-1] < 2200 and np.ptp(steps) == 0
    return bool(years or (not rising and (len(steps) > 6 or (steps == 1).all())))


def _is_footnote(row: list[str], numbers: Array, text: Array, filled: int, numeric: Array) -> bool:
    if _TOTAL.fullmatch(row[0].strip()):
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
                f"{grid.path}, row {row + 1} has {len(cells)} cells, where {named} are expected; "
                f"does a value hold the separator {grid.separator!r}?"
            )
    if short := [row + 1 for row in rows if len(grid.rows[row]) < min(usual, named)]:
        if grid.separator == " ":
            raise ValueError(
                f"{grid.path}, row {short[0]} is short, and spaces cannot show its gap"
            )
        warn(f"{len(short)} rows are short, from row {short[0]}, and end in gaps")
