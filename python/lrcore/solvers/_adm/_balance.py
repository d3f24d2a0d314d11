"""Equilibration: scales down the rows and columns that are far larger than the rest.

One threshold serves all entries. Without this, a large row would look like gross errors from end
to end, and would dominate the subspace once it was fitted.
"""

from dataclasses import dataclass, replace

from ... import _core
from ..._data import Observed
from ..._support import Array
from ._split import Split


@dataclass(frozen=True)
class Balance:
    """M = diag(rows) · balanced · diag(cols), with powers of two, so that no bit is lost."""

    rows: Array
    cols: Array

    @classmethod
    def of(cls, observed: Observed) -> "Balance | None":
        """None if the data is even enough, or if its weights already set the scales."""
        if observed.is_weighted:
            return None
        rows, cols = map(_core.balancing_scales, observed.typical_sizes())
        return cls(rows, cols) if max(rows.max(), cols.max()) > 1 else None

    def scaled(self, low_rank: _core.Factors, power: int) -> _core.Factors:
        """Factors taken to the balanced data's units (power −1), or back (+1)."""
        left = low_rank.U * low_rank.s * self.rows[:, None] ** power
        return _core.factored_svd(left, low_rank.V * self.cols[:, None] ** power)

    def undo(self, observed: Observed, split: Split) -> Split:
        """The answer in the data's own units."""
        observed.scale_entries(split.errors, self.rows, self.cols)
        return replace(split, low_rank=self.scaled(split.low_rank, 1))
