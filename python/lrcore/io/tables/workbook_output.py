"""Writes a workbook: the input with new values, or a new one from another format."""

import datetime
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..._support import require
from .cells import Cell, Changes, changed, stays_text
from .grid import Grid
from .layout import Layout
from .numbers import affixes
from .parquet import column_values
from .workbook_patch import NOT_IN_XML, Sheet, patch_workbook

MOST_ROWS, MOST_COLUMNS = 2**20, 2**14  # Of a sheet in Excel.


def rewrite_workbook(
    path: Path, sheet: Sheet, changes: Changes, extra: Iterable[Sequence[Cell]], macros: bool
) -> None:
    """Write the workbook again, with these changes and further rows in the one sheet."""
    cells: dict[int, dict[int, Cell]] = {
        row: {col: value for col, value in values.items() if (row, col) not in sheet.locked}
        for row, values in changes.items()
    }
    for row, values in _numbered_rows(extra, sheet.end):
        cells[row] = {col: _as_value(value, ".") for col, value in values.items()}
    patch_workbook(path, sheet, cells, macros)


def write_workbook(
    path: Path,
    grid: Grid,
    changes: Changes,
    decimal: str,
    extra: Iterable[Sequence[Cell]],
    body: Layout | None,
) -> None:
    """Write a workbook of one sheet."""
    cells: Sequence[Sequence[Cell]] = grid.rows
    if grid.table is not None:
        cells = [cells[0], *zip(*map(column_values, grid.table.columns), strict=True)]
    rows, formats = [changed(row, changes.get(i, {})) for i, row in enumerate(cells)], {}
    texts = set(np.flatnonzero(body.text.all(axis=0)).tolist()) if body else set()

    def typed(row: Sequence[Cell]) -> list[Cell]:
        return [cell if i in texts else _as_value(cell, decimal) for i, cell in enumerate(row)]

    if grid.table is None:
        formats = _with_numbers(rows, body) if body else {}
        rows = list(map(typed, rows))
    book = require("openpyxl", "cli").Workbook()
    for row, values in _numbered_rows(chain(rows, map(typed, extra)), 0):
        for column, value in values.items():
            _put(book.active.cell(row + 1, column + 1), value)
    for (row, column), number_format in formats.items():
        book.active.cell(row + 1, column + 1).number_format = number_format
    book.save(path)


def _as_value(cell: Cell, decimal: str) -> Cell:
    """A number, for text that plainly is one."""
    plain = rf"-?(0|[1-9]\d{{0,14}})({re.escape(decimal)}\d+)?([eE][+-]?\d\d?)?"
    if isinstance(cell, str) and re.fullmatch(plain, cell):
        return float(cell.replace(decimal, "."))
    return cell


def _with_numbers(rows: list[list[Cell]], body: Layout) -> dict[tuple[int, int], str]:
    """Put the body's numbers in place of their text. Returns formats that show their units."""
    formats = {}
    for index, values in zip(body.rows.tolist(), body.values.tolist(), strict=True):
        for column, (cell, value) in enumerate(zip(rows[index], values, strict=False)):
            if not isinstance(cell, str):
                text = getattr(cell, "text", "")
            elif math.isnan(value) or stays_text(cell):
                continue
            else:
                text, rows[index][column] = cell, value
            before, _, after = affixes(text)
            if before or after:
                formats[index, column] = f'"{before}"General"{after}"'.replace('""', "")
    return formats


def _numbered_rows(
    rows: Iterable[Sequence[Any]], first: int
) -> Iterator[tuple[int, dict[int, Any]]]:
    for index, row in enumerate(rows, first):
        if index >= MOST_ROWS:
            raise ValueError(f"a workbook holds {MOST_ROWS:,} rows; write .csv or .parquet")
        yield index, {col: value for col, value in enumerate(row) if value not in (None, "")}


def _put(target: Any, value: object) -> None:
    is_time = isinstance(value, datetime.date | datetime.time)
    if isinstance(value, float | Decimal) and not math.isinf(value):
        target.value = None if math.isnan(value) else float(value)
    elif (isinstance(value, int) and not stays_text(str(value))) or (
        is_time and getattr(value, "tzinfo", None) is None
    ):
        target.value = value
    else:
        target.value = NOT_IN_XML.sub("\ufffd", str(value))
        target.data_type = "s"  # Even if it begins with "=".
