"""What tables, triplets and panels share: a matrix whose cells are cells of a grid."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from ..._data import Labels
from ..._support import Array, MatrixLike
from .columns import warn_of_carried
from .grid_output import Cell, Written, write_grid
from .layout import Layout
from .spelling import Spelling


class GridSource(ABC):
    """`times` holds the time of each step along `time_axis`, if the matrix has one."""

    kind: str
    matrix: MatrixLike
    labels: Labels
    times: Array | None = None
    time_axis = 1

    def __init__(self, layout: Layout, read: Sequence[int], keys: int = 0) -> None:
        warn_of_carried(layout, read[keys:])
        self.layout = layout
        self.carried = [layout.names[i] for i in layout.used_columns() if i not in read]
        self._spelling = cache(lambda column: Spelling.of(layout, column))

    @abstractmethod
    def places(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """Where cells are among the layout's rows and columns; the row is -1 if there is none."""

    def gaps(self, listed_only: bool = False) -> tuple[Array, Array]:
        """The cells to fill."""
        rows, cols = np.nonzero(np.isnan(self.matrix))
        wanted = self.is_writable(rows, cols)
        return rows[wanted], cols[wanted]

    def is_writable(self, rows: Array, cols: Array) -> Array:
        """Whether the file has these cells, and holds no formula or text in them."""
        lines, columns = self.places(rows, cols)
        is_kept = self.layout.locked[lines, columns] | self.layout.text[lines, columns]
        return np.asarray((lines >= 0) & ~is_kept)

    def label(self, row: int, col: int) -> tuple[str, str]:
        """A cell's row number in the file, and its column's name."""
        line, column = self._place(row, col)
        return str(self.layout.row_number(line)), self.layout.names[column]

    def text(self, row: int, col: int) -> str:
        """A value as the file has it."""
        return self.layout.cell(*self._place(row, col))

    def digits(self, row: int, col: int, value: float) -> str:
        """A computed value as a plain number, with the digits that its column needs."""
        return self._spelling(self._place(row, col)[1]).digits(value)

    def write(
        self, path: Path, rows: Array, cols: Array, values: Array, name: Path, exact: bool = False
    ) -> None:
        """Write the input again, with new values in these cells, for a file that will be `name`.

        They are spelt as their columns are, but with every digit that they need if `exact`.
        """
        lines, columns = self.places(rows, cols)

        def written(column: int, value: float) -> Written:
            return Written(value, self._spelling(column).spell(value, exact))

        changes: dict[int, dict[int, float]] = defaultdict(dict)
        at = self.is_writable(rows, cols)
        places = self.layout.rows[lines[at]].tolist(), columns[at].tolist(), values[at].tolist()
        for row, column, value in zip(*places, strict=True):
            changes[row][column] = written(column, value)
        new = lines < 0
        added = map(written, columns[new].tolist(), values[new].tolist())
        extra = self._lines(rows[new], cols[new], added)
        write_grid(
            path, self.layout.grid, changes, self.layout.decimal, extra, body=self.layout, name=name
        )

    def _lines(self, rows: Array, cols: Array, values: Iterable[Cell]) -> Iterable[Sequence[Cell]]:
        """New lines for cells that the file lacks."""
        return ()

    def _place(self, row: int, col: int) -> tuple[int, int]:
        lines, columns = self.places(np.array([row]), np.array([col]))
        return int(lines[0]), int(columns[0])
