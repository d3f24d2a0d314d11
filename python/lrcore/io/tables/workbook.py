"""A sheet of an xlsx workbook, and the workbook again with that sheet's new values."""

import datetime
import io
import math
import re
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from ..._support import require, warn
from .cells import Body, Cell, Changes, stays_text
from .compressed import DAMAGE
from .limits import check_cells, check_size
from .numbers import affixes

MOST_ROWS, MOST_COLUMNS = 2**20, 2**14  # Of a sheet in Excel.
_MERGED = re.compile(rb"mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


@dataclass
class Sheet:
    """`raw` is the whole workbook. `uncalculated` names the formulas with no stored value."""

    raw: bytes
    title: str
    rows: list[list[str]]
    locked: set[tuple[int, int]]
    uncalculated: list[str]


def read_sheet(path: Path, raw: bytes, choose: Callable[[list[str]], str]) -> Sheet:
    """A formula is read as its stored value."""
    try:
        _check_unpacked(path, raw)
        book = _load(raw)
    except (*DAMAGE, KeyError, SyntaxError) as error:
        raise ValueError(f"cannot read {path} as a workbook: {error}") from None
    sheet = book[choose([s.title for s in book.worksheets if s.max_row > 1 or s.max_column > 1])]
    height, width = sheet.max_row, sheet.max_column
    check_cells(path, height, width)
    formulas = [cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]
    locked = {(cell.row - 1, cell.column - 1) for cell in formulas}
    # An array formula is stored in the first cell of the range that it fills.
    for area in (cell.value.ref for cell in formulas if hasattr(cell.value, "ref")):
        left, top, right, bottom = _bounds(area)
        rows, cols = range(top - 1, min(bottom, height)), range(left - 1, min(right, width))
        locked.update((row, col) for row in rows for col in cols)
    for merged in sheet.merged_cells.ranges:
        locked.update((row - 1, col - 1) for row, col in list(merged.cells)[1:])
    if formulas:
        sheet = _load(raw, data_only=True)[sheet.title]
    cells = [
        ["" if value is None else str(value) for value in row]
        for row in sheet.iter_rows(max_row=height, max_col=width, values_only=True)
    ]
    stored = (sheet[cell.coordinate] for cell in formulas)
    blank = [cell.coordinate for cell in stored if cell.value is None and cell.data_type == "n"]
    return Sheet(raw, sheet.title, cells, locked, blank)


def _load(raw: bytes, **options: bool) -> Any:
    return require("openpyxl", "cli").load_workbook(io.BytesIO(raw), **options)


def _bounds(area: str) -> Any:
    return require("openpyxl.utils", "cli").range_boundaries(area)


def _check_unpacked(path: Path, raw: bytes) -> None:
    """openpyxl makes an object for every cell of a merged range, as it loads."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_size(path, sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            with archive.open(member) as file:
                for area in _MERGED.findall(file.read(member.file_size)):
                    left, top, right, bottom = _bounds(area.decode())
                    check_cells(path, bottom - top + 1, right - left + 1)


def rewrite_workbook(
    path: Path, sheet: Sheet, changes: Changes, extra: Iterable[Sequence[Cell]], macros: bool
) -> None:
    """Write the workbook again, with these changes and further rows in the one sheet."""
    book = _load(sheet.raw, rich_text=True, keep_vba=macros)
    target = book[sheet.title]
    for row, values in changes.items():
        for column, value in values.items():
            if (row, column) not in sheet.locked:
                _put(target.cell(row + 1, column + 1), value)
    _put_rows(target, ([as_value(cell, ".") for cell in row] for row in extra), len(sheet.rows))
    # Rows are not iterated here, since that would make every empty cell of the other sheets.
    if any(cell.data_type == "f" for s in book.worksheets for cell in s._cells.values()):
        warn(
            "formula_values_lost",
            "formulas are kept without their stored values, "
            "which a spreadsheet program computes when it opens the output",
        )
    book.save(path)


def write_workbook(
    path: Path, rows: Iterable[Sequence[object]], formats: dict[tuple[int, int], str]
) -> None:
    """Write a workbook of one sheet, with number formats for some cells."""
    book = require("openpyxl", "cli").Workbook()
    _put_rows(book.active, rows, 0)
    for (row, column), number_format in formats.items():
        book.active.cell(row + 1, column + 1).number_format = number_format
    book.save(path)


def as_value(cell: Cell, decimal: str) -> Cell:
    """A number, for text that plainly is one."""
    plain = rf"-?(0|[1-9]\d{{0,14}})({re.escape(decimal)}\d+)?([eE][+-]?\d\d?)?"
    if isinstance(cell, str) and re.fullmatch(plain, cell):
        return float(cell.replace(decimal, "."))
    return cell


def with_numbers(rows: list[list[Cell]], body: Body) -> dict[tuple[int, int], str]:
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


def _put_rows(sheet: Any, rows: Iterable[Sequence[object]], first: int) -> None:
    for index, row in enumerate(rows, first):
        if index >= MOST_ROWS:
            raise ValueError(f"a workbook holds {MOST_ROWS:,} rows; write .csv or .parquet")
        for column, value in enumerate(row):
            if value is not None and value != "":
                _put(sheet.cell(index + 1, column + 1), value)


def _put(target: Any, value: object) -> None:
    is_time = isinstance(value, datetime.date | datetime.time)
    if isinstance(value, float | Decimal) and not math.isinf(value):
        target.value = None if math.isnan(value) else float(value)
    elif (isinstance(value, int) and not stays_text(str(value))) or (
        is_time and getattr(value, "tzinfo", None) is None
    ):
        target.value = value
    else:
        target.value = _NOT_IN_XML.sub("\ufffd", str(value))
        target.data_type = "s"  # Even if it begins with "=".
