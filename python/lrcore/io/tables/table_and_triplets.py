"""Tables and triplets: a grid's numbers as a matrix, and the way back."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..._data import Labels
from ..._support import Array, MatrixLike, require, warn
from .grid_output import Cell, write_grid
from .layout import Layout

_MOST_CELLS = 10**7


class Table:
    """The measured columns of a grid."""

    kind = "table"

    def __init__(self, layout: Layout) -> None:
        self._layout, self._columns = layout, layout.measured_columns()
        if not self._columns:
            raise ValueError(f"{layout.grid.path} has no column of measurements")
        self.matrix: MatrixLike = np.ascontiguousarray(layout.values[:, self._columns])
        self.labels: Labels = (layout.rows + 1).tolist(), [layout.names[i] for i in self._columns]
        used = layout.used_columns()
        self.carried = [
            n for i, n in enumerate(layout.names) if i in used and i not in self._columns
        ]

    def gaps(self, listed_only: bool = False) -> tuple[Array, Array]:
        """The cells to fill."""
        rows, cols = np.nonzero(np.isnan(self.matrix))
        return rows, cols

    def label(self, row: int, col: int) -> tuple[str, str]:
        """A cell's row number in the file, and its column's name."""
        return str(self._layout.rows[row] + 1), self._layout.names[self._columns[col]]

    def text(self, row: int, col: int) -> str:
        """A value as the file has it."""
        return self._layout.cell(row, self._columns[col])

    def write(self, path: Path, rows: Array, cols: Array, values: Array) -> None:
        """Write the input again, with new values in these cells."""
        changes: dict[int, dict[int, float]] = defaultdict(dict)
        places = self._layout.rows[rows].tolist(), np.array(self._columns)[cols].tolist()
        for row, col, value in zip(*places, values.tolist(), strict=True):
            changes[row][col] = value
        write_grid(path, self._layout.grid, changes, self._layout.decimal)


class Triplets:
    """Lines of row, column and value. IDs are numbered in order of first appearance."""

    kind = "triplets"

    def __init__(self, layout: Layout) -> None:
        from scipy.sparse import coo_array

        if len(layout.names) < 3:
            raise ValueError(f"{layout.grid.path} needs three columns: row, column and value")
        layout.refuse_text(2)
        self._layout, self.carried = layout, layout.names[3:]
        (self._rows, self._row_ids), (self._cols, self._col_ids) = (
            _numbered(layout, i) for i in (0, 1)
        )
        self.labels: Labels = self._row_ids, self._col_ids
        self._keys = self._rows * len(self._col_ids) + self._cols
        self._order = np.argsort(self._keys, kind="stable")
        if (repeats := np.flatnonzero(np.diff(self._keys[self._order]) == 0)).size:
            first, second = self._order[repeats[0] : repeats[0] + 2]
            raise ValueError(
                f"{layout.grid.path}, rows {layout.rows[first] + 1} and {layout.rows[second] + 1} "
                f"both give the cell {self.label(self._rows[first], self._cols[first])}; "
                "keep one, or pass --format table if these are not triplets"
            )
        self._known = known = ~np.isnan(layout.values[:, 2])
        self.matrix: MatrixLike = coo_array(
            (layout.values[known, 2], (self._rows[known], self._cols[known])),
            shape=(len(self._row_ids), len(self._col_ids)),
        )

    def gaps(self, listed_only: bool = False) -> tuple[Array, Array]:
        """The lines with no value; if there are none, every cell that is not listed, if allowed."""
        if listed_only or not self._known.all():
            return self._rows[~self._known], self._cols[~self._known]
        m, n = self.matrix.shape
        if m * n > _MOST_CELLS:
            raise ValueError(
                f"{m}×{n} cells are too many to write; list those that you want, with no value"
            )
        rows, cols = np.divmod(np.setdiff1d(np.arange(m * n), self._keys), n)
        return rows, cols

    def label(self, row: int, col: int) -> tuple[str, str]:
        """A cell's two IDs."""
        return self._row_ids[row], self._col_ids[col]

    def text(self, row: int, col: int) -> str:
        """A value as the file has it."""
        at = self._keys.searchsorted(row * len(self._col_ids) + col, sorter=self._order)
        return self._layout.cell(self._order[at], 2)

    def write(self, path: Path, rows: Array, cols: Array, values: Array) -> None:
        """Write the input again with these values, adding lines for cells that it lacks."""
        keys = rows * len(self._col_ids) + cols
        lines = self._order[
            np.minimum(self._keys[self._order].searchsorted(keys), len(self._keys) - 1)
        ]
        listed = self._keys[lines] == keys
        places = self._layout.rows[lines[listed]].tolist()
        changes = {
            row: {2: value} for row, value in zip(places, values[listed].tolist(), strict=True)
        }

        def extra() -> Iterator[Sequence[Cell]]:
            for row, col, value in zip(rows[~listed], cols[~listed], values[~listed], strict=True):
                yield (*self.label(row, col), float(value), *[""] * len(self.carried))

        write_grid(path, self._layout.grid, changes, self._layout.decimal, extra())


def looks_like_triplets(layout: Layout) -> bool:
    """Two columns of IDs, then numbers, then at most a time. Warns of IDs in other places."""
    used = layout.used_columns().tolist()
    timed = used == [0, 1, 2, 3] and layout.names[3].lower() in ("timestamp", "time", "date")
    if (used == [0, 1, 2] or timed) and layout.text[:, 2].mean() < 0.5 and _are_ids(layout, 0, 1):
        return True
    for first, second in itertools.combinations(used if len(used) <= 4 else (), 2):
        if _are_ids(layout, first, second):
            warn(
                f"reading a table, though {layout.names[first]} and {layout.names[second]} look "
                "like IDs; for triplets, put row, column, value first and pass --format triplets"
            )
            break
    return False


def _are_ids(layout: Layout, *columns: int) -> bool:
    """Whether two columns each repeat their words or whole numbers, and their pairs hardly do."""
    ids = [layout.column(index) for index in columns]
    whole = (layout.text[:, columns] | (layout.values[:, columns] % 1 == 0)).all()
    repeating = all(2 * len(set(column)) <= len(column) for column in ids)
    return bool(whole and repeating and len(set(zip(*ids, strict=True))) >= 0.9 * len(layout.rows))


def _numbered(layout: Layout, index: int) -> tuple[Array, list[str]]:
    ids = layout.column(index)
    if "" in ids:
        raise ValueError(f"{layout.grid.path}, row {layout.rows[ids.index('')] + 1} lacks an ID")
    numbers, distinct = require("pandas", "cli").factorize(np.array(ids, object))
    return numbers.astype(np.int64), list(distinct)
