"""The list of flagged cells, largest first, in little memory."""

import csv
import heapq
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from .._support import Array
from ..io.tables import inert

_CELL = np.dtype([("size", "f8"), ("row", "i8"), ("col", "i8"), ("expected", "f8")])
_READ_AT_ONCE = 1024
_HEADER = ("row", "column", "value", "expected", "standard_deviations", "number")


def refuse_to_replace(path: Path) -> None:
    """Raise if there is a file that is not such a list."""
    if not path.is_file():
        return
    with path.open("rb") as file:
        header = file.readline(200).strip().decode(errors="replace").split(",")
    if tuple(header) != _HEADER[: max(len(header), 4)]:  # Earlier releases wrote 4 or 5 columns.
        raise ValueError(f"{path} exists, and lrcore did not write it; move it, or pass --force")


class FlaggedCells:
    """Each batch is sorted into a temporary file, and they are merged as they are written."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._ends = [0]

    def __len__(self) -> int:
        return self._ends[-1]

    def close(self) -> None:
        self._file.close()

    def add(self, rows: Array, cols: Array, expected: Array, sizes: Array) -> None:
        """`sizes` are in standard deviations, and not negative."""
        cells = np.rec.fromarrays([sizes, rows, cols, expected], dtype=_CELL)
        self._file.write(cells[np.argsort(-sizes, kind="stable")].tobytes())
        self._ends.append(len(self) + len(cells))

    def write(self, path: Path, describe: Callable[[int, int, float], tuple[str, ...]]) -> None:
        """describe(row, col, expected) gives every column but the size."""
        batches = map(self._batch, self._ends[:-1], self._ends[1:])
        with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(_HEADER)
            for size, row, col, expected in heapq.merge(*batches, key=lambda cell: -cell[0]):
                *cells, number = map(inert, describe(row, col, expected))
                writer.writerow([*cells, f"{size:.3g}", number])

    def _batch(self, first: int, last: int) -> Iterator[tuple[float, int, int, float]]:
        for start in range(first, last, _READ_AT_ONCE):
            self._file.seek(start * _CELL.itemsize)
            size = min(_READ_AT_ONCE, last - start) * _CELL.itemsize
            yield from np.frombuffer(self._file.read(size), _CELL).tolist()
