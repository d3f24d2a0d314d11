"""A plain table: a row for each sample, and a column for each measurement."""

from collections.abc import Sequence

import numpy as np

from ..._support import Array
from .grid_source import GridSource
from .layout import Layout


class Table(GridSource):
    """The measured columns of a grid."""

    kind = "table"

    def __init__(self, layout: Layout, columns: Sequence[int]) -> None:
        super().__init__(layout, columns)
        self.columns = np.array(columns)
        is_all = list(columns) == list(range(len(layout.names)))
        self.matrix = layout.values if is_all else layout.values.take(columns, axis=1)
        numbers = (layout.rows + layout.grid.row_number(0)).tolist()
        self.labels = numbers, [layout.names[i] for i in columns]

    def places(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        return rows, self.columns[cols]
