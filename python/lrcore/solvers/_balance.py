"""Scales down the rows and columns that are far larger than the rest.

One threshold serves all entries. Without this, a large row would look like gross errors from end
to end, and would dominate the subspace once it was fitted.
"""

from dataclasses import dataclass

import numpy as np

from .. import _core
from .._observations import Observations
from .._types import Array
from ._split import Split

_TOLERATED = 4.0


@dataclass(frozen=True)
class Balance:
    """M = diag(rows) · balanced · diag(cols), with powers of two, so that no bit is lost."""

    rows: Array
    cols: Array

    @classmethod
    def of(cls, observed: Observations) -> "Balance | None":
        """None if the data is even enough, or if its weights say how lines compare."""
        if observed.weights is not None:
            return None
        rows, cols = map(_excess, _core.typical_sizes(observed.kernel))
        return cls(rows, cols) if max(rows.max(), cols.max()) > 1 else None

    def apply(self, observed: Observations) -> Observations:
        """The balanced data."""
        values = observed.values.copy(order="K")
        observed.scale_entries(values, 1 / self.rows, 1 / self.cols)
        return Observations(values, None, observed.pattern)

    def scaled(self, low_rank: _core.Factors, power: int) -> _core.Factors:
        """Factors taken to the balanced data's units (power −1), or back (+1)."""
        left = low_rank.U * low_rank.s * self.rows[:, None] ** power
        return _core.factored_svd(left, low_rank.V * self.cols[:, None] ** power)

    def undo(self, observed: Observations, split: Split) -> Split:
        """The answer in the data's own units."""
        observed.scale_entries(split.errors, self.rows, self.cols)
        return Split(self.scaled(split.low_rank, 1), split.errors, split.noisy)


def _excess(sizes: Array) -> Array:
    present = sizes[sizes > 0]
    ratios = sizes / np.median(present) if present.size else sizes
    if ratios.max() <= _TOLERATED:
        return np.ones_like(sizes)
    return np.asarray(np.exp2(np.floor(np.log2(np.clip(ratios, 1, 2.0**60)))))
