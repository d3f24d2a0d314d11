"""Lines of row, column and value."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..._support import Array
from .cells import Cell
from .grid_source import GridSource
from .keys import numbered, refuse_repeats
from .layout import Layout
from .limits import check_unlisted
from .panel import find_keys


class Triplets(GridSource):
    """IDs are numbered in order of first appearance."""

    kind = "triplets"

    def __init__(self, layout: Layout, columns: Sequence[int]) -> None:
        from scipy.sparse import coo_array

        super().__init__(layout, columns, keys=2)
        *keys, self._value = self.columns = list(columns)
        (self._rows, row_ids), (self._cols, col_ids) = (numbered(layout, i) for i in keys)
        self.labels = self._ids = row_ids, col_ids
        self._keys = self._rows * len(col_ids) + self._cols
        refuse_repeats(layout, keys, self._keys, "triplets")
        self._order = np.argsort(self._keys)
        self._sorted = self._keys[self._order]
        values = layout.values[:, self._value]
        known = ~np.isnan(values)
        self._empty = ~known & ~layout.text[:, self._value]
        self.matrix = coo_array(
            (values[known], (self._rows[known], self._cols[known])),
            shape=(len(row_ids), len(col_ids)),
        )
        if panel := find_keys(layout, keys):
            self.time_axis = keys.index(panel.time)
            self.times = np.empty(self.matrix.shape[self.time_axis])
            self.times[(self._rows, self._cols)[self.time_axis]] = panel.times

    def places(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        keys = rows * self.matrix.shape[1] + cols
        at = np.minimum(self._sorted.searchsorted(keys), len(self._sorted) - 1)
        lines = np.where(self._sorted[at] == keys, self._order[at], -1)
        return lines, np.full(len(lines), self._value)

    def gaps(self, listed_only: bool = False) -> tuple[Array, Array]:
        """The lines with no value; if there are none, every cell that is not listed, if allowed."""
        if listed_only or self._empty.any():
            wanted = self._empty & ~self.layout.locked[:, self._value]
            return self._rows[wanted], self._cols[wanted]
        m, n = self.matrix.shape
        check_unlisted(m, n)
        rows, cols = np.divmod(np.setdiff1d(np.arange(m * n), self._keys), n)
        return rows, cols

    def label(self, row: int, col: int) -> tuple[str, str]:
        """A cell's two IDs."""
        return self._ids[0][row], self._ids[1][col]

    def _lines(self, rows: Array, cols: Array, values: Iterable[Cell]) -> Iterator[Sequence[Cell]]:
        for row, col, value in zip(rows, cols, values, strict=True):
            cells = dict(zip(self.columns, (*self.label(row, col), value), strict=True))
            yield [cells.get(column, "") for column in range(len(self.layout.names))]
