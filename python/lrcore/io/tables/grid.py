"""The cells of a table in any format, with what is needed to write them back as they came."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..._support import require
from .cells import Rows
from .compressed import ZIP_SIGNATURE, unpack
from .delimited import decode, split
from .formats import OTHER_SPREADSHEETS, is_array_file, is_parquet, is_workbook
from .parquet import Parquet, table_text
from .workbook import read_sheet
from .workbook_patch import Sheet

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"  # Begins .xls files, and workbooks that have a password.


@dataclass
class Grid:
    """Rows of text, and their origin: `source` lines, a `workbook` or an Arrow `table`.

    `locked` holds the cells (row, column) that must be neither filled nor replaced.
    """

    path: Path
    rows: Sequence[list[str]]
    source: Sequence[str] | None = None
    encoding: str = "utf-8"
    mark: bytes = b""
    separator: str = ","
    encoding_is_guess: bool = False
    is_csv: bool = False
    workbook: Sheet | None = None
    table: Any = None
    locked: set[tuple[int, int]] = field(default_factory=set)
    parquet: Parquet | None = None

    @property
    def labels(self) -> set[int]:
        """The columns that the file declares to be no measurements."""
        return self.parquet.labels if self.parquet else set()

    @property
    def typed(self) -> bool:
        """Whether the file holds numbers as such, so that their decimal mark here is a point."""
        return self.workbook is not None or self.table is not None

    @property
    def named(self) -> bool:
        """Whether the first row certainly holds the columns' names."""
        return self.table is not None

    def cell(self, row: int, index: int) -> str:
        """Empty outside the row."""
        if isinstance(self.rows, Rows):
            return self.rows.cell(row, index)
        return self.rows[row][index] if 0 <= index < len(self.rows[row]) else ""

    def row_number(self, index: int) -> int:
        """A row as the user's file counts it. Parquet's names are not a row."""
        return index + 1 - self.named


def read_grid(path: Path, sheet: str | None, encoding: str | None = None) -> Grid:
    """Read text, a workbook or Parquet, compressed or not. `sheet` also picks a file in a zip."""
    if path.is_dir():
        return parquet_grid(Parquet(path))
    _refuse_other_spreadsheets(path)
    raw, name = unpack(
        path, lambda names: chosen(path, "file", names, sheet if len(names) > 1 else None)
    )
    if is_array_file(name):
        raise ValueError(f"{path} holds the array file {name.name}; unpack it first")
    if is_workbook(name):
        wanted = None if sheet == name.as_posix() else sheet
        found = read_sheet(path, raw, lambda names: chosen(path, "sheet", names, wanted))
        return Grid(path, found.rows, workbook=found, locked=found.locked)
    if is_parquet(name) or (raw[:4] == raw[-4:] == b"PAR1" and 0 in raw[-8:]):
        return parquet_grid(Parquet(path, raw))
    text, encoding, mark, is_guess = decode(path, raw, encoding)
    cells, source, separator = split(path, text)
    is_csv = name.suffix.lower() == ".csv"
    return Grid(path, cells, source, encoding, mark, separator, is_guess, is_csv)


def parquet_grid(file: Parquet, most_rows: int | None = None) -> Grid:
    """The whole table, or its first rows."""
    batches, rows = [file.schema.empty_table()], 0
    for batch in file.batches():
        batches.append(batch)
        if most_rows and (rows := rows + len(batch)) >= most_rows:
            break
    table = require("pyarrow", "cli").concat_tables(batches[1:] or batches).slice(0, most_rows)
    return Grid(file.path, table_text(table), table=table, parquet=file)


def _refuse_other_spreadsheets(path: Path) -> None:
    """Instruments often give plain text the name .xls, and that is read."""
    with path.open("rb") as file:
        head = file.read(len(_OLD_OFFICE))
    suffix = path.suffix.lower()
    if suffix in OTHER_SPREADSHEETS and head.startswith((_OLD_OFFICE, ZIP_SIGNATURE, b"<")):
        raise ValueError(f"{path}: {suffix} workbooks are not read; save it as .xlsx or .csv")
    if head == _OLD_OFFICE:
        raise ValueError(
            f"{path} is an .xls workbook or has a password; save it as a plain .xlsx or .csv"
        )


def chosen(path: Path, kind: str, names: Sequence[str], wanted: str | None) -> str:
    """The only candidate in a file, or the one asked for."""
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0]
    if not names:
        raise ValueError(f"{path} holds no {kind} with data")
    raise ValueError(f"choose a {kind} of {path} with --variable: {', '.join(names)}")
