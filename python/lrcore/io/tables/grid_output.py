"""Writes a grid back, changed only in the cells that were computed."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ..._support import require, warn
from .cells import Cell, Changes, changed
from .compressed import packing
from .delimited import quoted, spliced
from .formats import is_parquet, is_workbook, unpacked_name
from .grid import Grid
from .layout import Layout
from .numbers import affixes
from .parquet_output import write_parquet
from .workbook_output import MOST_COLUMNS, MOST_ROWS, rewrite_workbook, write_workbook

_FORMULA = re.compile(r"[\t\r]|\s*[=@+-]")
# Western words have an accent or two in a row; another script read as cp1252 has little else.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[\udc80-\udcff]")
_SIGNED_NUMBER = re.compile(r"[+-][\d.,'’ \xa0\u202f]*([eE][+-]?\d+)?")


class Written(float):
    """A number with its spelling: text files get the text, and typed files the number."""

    __slots__ = ("text",)
    text: str

    def __new__(cls, value: float, text: str) -> "Written":
        number = super().__new__(cls, value)
        number.text = text
        return number


def as_text(cell: Cell, decimal: str = ".") -> str:
    """A computed number has eight significant digits, unless it brings its own spelling."""
    if isinstance(cell, Written):
        return cell.text
    return cell if isinstance(cell, str) else f"{cell:.8g}".replace(".", decimal)


def inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    is_safe = not _FORMULA.match(text) or (
        text[0] not in "\t\r" and _SIGNED_NUMBER.fullmatch(affixes(text)[1])
    )
    return text if is_safe else f"'{text}"


def check_writable_as(grid: Grid, output: Path) -> None:
    """Refuse, before the work, an output that cannot hold this grid."""
    if not (is_workbook(output) or is_parquet(output)):
        return
    require("openpyxl" if is_workbook(output) else "pyarrow", "cli")
    lines = (grid.source or ()) if grid.encoding_is_guess else ()
    for row in (i for i, line in enumerate(lines) if _NOT_WESTERN.search(line)):
        raise ValueError(
            f"{grid.path}, row {grid.row_number(row)} is not UTF-8, and {output.suffix} needs its "
            "true characters; pass --encoding, such as cp1252 (Western) or cp1251 (Cyrillic)"
        )
    height, width = len(grid.rows), max(map(len, grid.rows), default=0)
    if is_workbook(output) and (height > MOST_ROWS or width > MOST_COLUMNS):
        raise ValueError(
            f"{height:,}×{width:,} cells do not fit in a workbook; write .csv or .parquet"
        )


def write_grid(
    path: Path,
    grid: Grid,
    changes: Changes,
    decimal: str,
    extra: Iterable[Sequence[Cell]] = (),
    *,
    body: Layout | None = None,
    name: Path | None = None,
) -> None:
    """Write the grid with these changes and further rows, in the format that its name says.

    `name` is what the file will be called, if `path` is a temporary one. `body` gives the types
    of the cells, when text goes to a typed format.
    """
    name = name or path
    check_writable_as(grid, name)
    if grid.encoding_is_guess and (is_workbook(name) or is_parquet(name)):
        warn(
            "encoding_guessed",
            f"{grid.path} is not UTF-8, and was read as cp1252; if it is not, pass --encoding",
            path=grid.path,
        )
    if grid.workbook and is_workbook(name):
        rewrite_workbook(path, grid.workbook, changes, extra, name.suffix.lower() == ".xlsm")
        return
    if grid.workbook and (blank := grid.workbook.uncalculated):
        warn(
            "formulas_lost",
            f"formulas with no stored value ({len(blank)}, from cell {blank[0]}) are written "
            "empty; write .xlsx to keep them, or save the input from a spreadsheet program",
            cells=blank,
        )
    if is_workbook(name):
        write_workbook(path, grid, changes, decimal, extra, body)
    elif is_parquet(name):
        write_parquet(path, grid, changes, list(extra), body)
    else:
        with packing(path, name) as raw:
            raw.write(grid.mark)
            with io.TextIOWrapper(raw, grid.encoding, "surrogateescape", "") as file:
                file.writelines(_lines(grid, changes, decimal, extra, _separator(grid, name)))


def _separator(grid: Grid, name: Path) -> str:
    """The input's, unless the output's name promises another."""
    suffix = unpacked_name(name).suffix.lower()
    if suffix in (".tsv", ".tab"):
        return "\t"
    return "," if suffix == ".csv" and not grid.is_csv and grid.separator != ";" else grid.separator


def _lines(
    grid: Grid, changes: Changes, decimal: str, extra: Iterable[Sequence[Cell]], separator: str
) -> Iterator[str]:
    """The input's own lines if the separator stays, and otherwise new ones with inert text."""
    source = grid.source or ["\n"]
    first = re.search(r"\r\n|\r|\n", source[0])
    ending, is_same = first[0] if first else "\n", not grid.typed and separator == grid.separator

    def spelled(cell: Cell) -> str:
        return inert(cell) if isinstance(cell, str) and not is_same else as_text(cell, decimal)

    def line(row: Sequence[Cell]) -> str:
        return separator.join(quoted(spelled(cell), separator) for cell in row)

    is_ended = source[-1].endswith(("\r", "\n"))
    for index, given in enumerate(source if is_same else grid.rows):
        values = changes.get(index, {})
        if not isinstance(given, str):
            yield line(changed(given, values)) + ending * (is_ended or index < len(grid.rows) - 1)
        else:
            new = {column: as_text(value, decimal) for column, value in values.items()}
            yield spliced(given, separator, new) if new else given
    for more in extra:
        yield line(more) + ending if is_ended else ending + line(more)
