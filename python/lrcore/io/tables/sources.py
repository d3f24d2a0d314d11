"""Opens any file that holds a matrix."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from .grid import read_grid
from .layout import find_layout
from .matrices import SUFFIXES, MatrixFile
from .table_and_triplets import Table, Triplets, looks_like_triplets

Source: TypeAlias = Table | Triplets | MatrixFile


def open_source(
    path: Path,
    *,
    missing: Sequence[str] = (),
    kind: str | None = None,
    variable: str | None = None,
    decimal: str | None = None,
) -> Source:
    """Tell array files by their suffix, and tables from triplets by `kind` or by their look."""
    if not path.is_file():
        raise FileNotFoundError(f"{path} is not a file")
    if path.suffix.lower() in SUFFIXES:
        return MatrixFile(path, variable, missing)
    layout = find_layout(read_grid(path, variable), missing, decimal)
    if kind == "triplets" or (kind is None and looks_like_triplets(layout)):
        return Triplets(layout)
    return Table(layout)


def check_output(source: Path, output: Path) -> None:
    """Refuse an output format that cannot hold what the input has."""
    suffix = output.suffix.lower()
    if source.suffix.lower() in SUFFIXES:
        if suffix not in (*SUFFIXES, ".csv"):
            raise ValueError(
                f"the output {output} must end in .csv or one of {', '.join(SUFFIXES)}"
            )
    elif suffix in (*SUFFIXES, ".xls", ".xlsm", ".ods", ".parquet", ".json", ".gz", ".zip"):
        raise ValueError(f"a table is written as text or as .xlsx, and not as {suffix}")
