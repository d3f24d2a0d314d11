"""How far a new observation may lie from a fit, for every cell, in little memory."""

from typing import NamedTuple

import numpy as np

from .._support import Array


class Spread(NamedTuple):
    """Cell (i, j) has the variance scales[j]² · rows[i]·cols[j].

    If `cols` has no columns, `rows` has one for each of the matrix's, and holds those products.
    """

    rows: Array
    cols: Array
    scales: Array

    def at(self, rows: Array, cols: Array) -> Array:
        """The standard deviations in these cells."""
        if self.cols.shape[1]:
            variances = np.einsum("ik,ik->i", self.rows[rows], self.cols[cols], dtype=float)
        else:
            variances = self.rows[rows, cols]
        return np.asarray(self.scales[cols] * np.sqrt(np.maximum(variances, 0)))

    def times(self, factor: float) -> "Spread":
        return self._replace(scales=factor * self.scales)
