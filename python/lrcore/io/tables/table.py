"""A plain table: a row for each sample, and a column for each measurement."""

from collections.abc import Sequence

import numpy as np

from ..._support import Array
from .grid_source import GridSource
from .layout import Layout

_DISTINCT = 0.9  # A few subjects come twice.


class Table(GridSource):
    """The measured columns of a grid."""

    kind = "table"

    def __init__(self, layout: Layout, columns: Sequence[int]) -> None:
        super().__init__(layout, columns)
        self._columns = np.array(columns)
        is_all = list(columns) == list(range(len(layout.names)))
        self.matrix = layout.values if is_all else layout.values.take(columns, axis=1)
        numbers = (layout.rows + layout.grid.row_number(0)).tolist()
        self.labels = numbers, [layout.names[i] for i in columns]

    def places(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        return rows, self._columns[cols]

    def may_be_ids(self, col: int) -> bool:
        """Whether this is a nameless first column of whole numbers that hardly repeat, and that
        are all above every other value."""
        if self._columns[col] != 0 or self.layout.has_header:
            return False
        values, others = self.matrix[:, col], np.nan_to_num(self.matrix[:, 1:])
        is_distinct = len(np.unique(values)) >= _DISTINCT * len(values)
        return bool(is_distinct and (values % 1 == 0).all() and (others < values.min()).all())
