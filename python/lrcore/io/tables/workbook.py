"""Reads a sheet of an xlsx workbook."""

import contextlib
import io
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import iterparse

from ..._support import require
from .compressed import DAMAGE
from .limits import check_cells, check_size
from .workbook_patch import Sheet

_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_FILLING = ("array", "dataTable")  # Formulas that are stored in the first cell of their range.


def read_sheet(path: Path, raw: bytes, choose: Callable[[list[str]], str]) -> Sheet:
    """A formula is read as its stored value."""
    # openpyxl's own loading makes an object for each cell of every range, on every sheet.
    with _reporting_damage(path):
        book = require("openpyxl.reader.excel", "cli").ExcelReader(
            io.BytesIO(raw), keep_links=False
        )
    check_size(path, sum(member.file_size for member in book.archive.infolist()))
    with _reporting_damage(path):
        if damaged := book.archive.testzip():
            raise ValueError(f"{damaged} is damaged")
        book.read_manifest()
        book.read_strings()
        book.read_workbook()
        require("openpyxl.styles.stylesheet", "cli").apply_stylesheet(book.archive, book.wb)
        parts = {
            sheet.name: link.target
            for sheet, link in book.parser.find_sheets()
            if link.target in book.valid_files
            and any(place != (0, 0) for place, *_ in _cells(book, link.target, []))
        }
    part, areas = parts[choose(list(parts))], list[tuple[range, range, bool]]()
    texts, locked, blank = dict[int, dict[int, str]](), set[tuple[int, int]](), list[str]()
    with _reporting_damage(path):
        letter = require("openpyxl.utils", "cli").get_column_letter
        for (row, col), cell, is_formula in _cells(book, part, areas):
            texts.setdefault(row, {})[col] = "" if cell["value"] is None else str(cell["value"])
            if is_formula:
                locked.add((row, col))
                if cell["value"] is None and cell["data_type"] == "n":
                    blank.append(f"{letter(col + 1)}{row + 1}")
    height, width = max(texts) + 1, max(map(max, texts.values())) + 1
    check_cells(path, height, width)
    end = max([height, *(rows.stop for rows, _, _ in areas)])
    areas = [(r[: max(height - r.start, 0)], c[: max(width - c.start, 0)], m) for r, c, m in areas]
    check_cells(path, sum(len(rows) * len(cols) for rows, cols, _ in areas), 1)
    cells = [[""] * width for _ in range(height)]
    while texts:
        row, found = texts.popitem()
        cells[row] = [found.get(col, "") for col in range(width)]
    for rows, cols, is_merged in areas:
        for row, col in list(product(rows, cols))[1:] if rows and cols else ():
            locked.add((row, col))
            cells[row][col] = "" if is_merged else cells[row][col]
    return Sheet(raw, book.parser.workbook_part_name, part, cells, locked, blank, end)


@contextlib.contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (*DAMAGE, LookupError, SyntaxError, TypeError, ValueError) as error:
        raise ValueError(f"cannot read {path} as a workbook: {error}") from None


def _cells(
    book: Any, part: str, areas: list[tuple[range, range, bool]]
) -> Iterator[tuple[tuple[int, int], dict[str, Any], bool]]:
    """Each cell's place, its stored value and type, and whether it is a formula.

    `areas` gets the ranges that their first cell fills: merged (True), or by an array formula.
    """
    bounds, seen = require("openpyxl.utils", "cli").range_boundaries, {0}
    dates = book.wb.epoch, book.wb._date_formats, book.wb._timedelta_formats
    parser = require("openpyxl.worksheet._reader", "cli").WorkSheetParser(
        None, book.shared_strings, True, *dates
    )
    with book.archive.open(part) as file:
        for _, element in iterparse(file):
            is_merged = element.tag == f"{_MAIN}mergeCell"
            if is_merged or (element.tag == f"{_MAIN}f" and element.get("t", "") in _FILLING):
                left, top, right, bottom = bounds(element.get("ref", "A1"))
                areas.append((range(max(top, 1) - 1, bottom), range(left - 1, right), is_merged))
            elif element.tag == f"{_MAIN}row":
                element[:] = element.findall(f"{_MAIN}c")
                row, cells = parser.parse_row(element)
                if row in seen or row < 0 or any(cell["row"] != row for cell in cells):
                    raise ValueError(f"row {row} is repeated, or holds another row's cells")
                seen.add(row)
                for cell, xml in zip(cells, element, strict=True):
                    yield (row - 1, cell["column"] - 1), cell, xml.find(f"{_MAIN}f") is not None
                element.clear()
