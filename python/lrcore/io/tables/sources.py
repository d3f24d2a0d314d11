"""Opens any file that holds a matrix."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from ..._support import deferred, emit
from .formats import is_array_file, is_parquet
from .forms import read_form
from .grid import Grid, parquet_grid, read_grid
from .grid_source import GridSource
from .keys import times_in
from .layout import find_layout
from .matrices import MatrixFile
from .parquet import Parquet
from .parquet_triplets import ParquetTriplets
from .triplets import Triplets

Source: TypeAlias = GridSource | MatrixFile | ParquetTriplets
_CELLS_READ = 200_000  # To tell the form of a table that is not read whole.


def open_source(
    path: Path,
    *,
    missing: Sequence[str] = (),
    kind: str | None = None,
    variable: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Sequence[str] = (),
    ignore: Sequence[str] = (),
    in_batches: bool = False,
) -> Source:
    """Tell array files by their suffix, and a grid's form by `kind` or by its look.

    With `in_batches`, Parquet triplets are not read whole, and can be written only as Parquet.
    """
    if not (path.is_file() or path.is_dir()):
        raise FileNotFoundError(f"{path} is not a file")
    if is_array_file(path):
        return MatrixFile(path, variable, missing)

    def source_of(grid: Grid) -> GridSource:
        layout, ignored = find_layout(grid, missing, decimal), list(ignore)
        if grid.parquet and not columns and (at := grid.parquet.row_counter()) is not None:
            ignored.append("index" if layout.names.count("index") == 1 else str(at + 1))
        source = read_form(layout, kind, columns, ignored)
        if isinstance(source, Triplets) and not columns and source.columns[2] in grid.labels:
            raise ValueError(
                f"{path} holds column {layout.names[source.columns[2]]} as text, categories "
                "or an index; pass --format triplets --columns ROW,COLUMN,VALUE, or --format table"
            )
        return source

    if in_batches and kind in (None, "triplets") and (path.is_dir() or is_parquet(path)):
        head = None
        # What is wrong with the first rows is reported when the whole is read.
        with deferred() as said, contextlib.suppress(ValueError):
            file = Parquet(path, whole=False)
            head = source_of(parquet_grid(file, _CELLS_READ // max(len(file.schema), 1)))
        if isinstance(head, Triplets) and not _needs_all_rows(head):
            emit(*(warning for warning in said if not warning.kind.endswith("_carried")))
            return ParquetTriplets(file, head, missing)
    return source_of(read_grid(path, variable, encoding))


def _needs_all_rows(head: Triplets) -> bool:
    """Values in text must be parsed, and series are interpolated in time."""
    *keys, value = head.columns
    is_series = any(times_in(head.layout, key) is not None for key in keys)
    return is_series or value in head.layout.grid.labels
