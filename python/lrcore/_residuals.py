"""What the residuals of a least-squares fit say of its assumptions, and of its errors."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ._estimate import Estimate
from ._fit import entry_size
from ._observed import Observed
from ._spread import Spread
from ._types import Array

# The sample is runs of neighbours, so that even a huge matrix has several values in some rows.
_RUNS, _RUN = 500, 16
# A residual under this share of its column's spread is none. Solvers reach 1e-6 and less.
_EXACT = 1e-4
_FEWEST_FOR_A_SPREAD = 5


class Residuals:
    """A sample of them."""

    def __init__(self, data: Observed, estimate: Estimate) -> None:
        self._data, self._estimate = data, estimate
        self._rows, self._cols, self._values, weights = data.sample_in_runs(_RUNS, _RUN)
        self._plain = self._values - estimate.at(self._rows, self._cols)
        self._weighted = abs(self._plain) * np.sqrt(weights)

    @cached_property
    def _kept(self) -> Array:
        """About the share of its noise's variance that each residual keeps: 1 − leverage."""
        data, x = self._data, self._estimate.low_rank
        kept = np.ones(len(self._rows))
        for axis, basis, lines, places in (
            (0, x.V, self._rows, self._cols),
            (1, x.U, self._cols, self._rows),
        ):
            length = np.count_nonzero(data.counts(1 - axis))
            whole = (
                np.square(basis[places]).sum(axis=1) + (self._estimate.offsets is not None) / length
            )
            rest = np.maximum(1 - whole, 0) * data.counts(axis)[lines] / length
            kept *= rest / np.maximum(rest + whole, np.finfo(float).tiny)
        return kept

    @property
    def is_exact(self) -> bool:
        """In every column, on that column's scale."""
        _, cols, counts = np.unique(self._cols, return_inverse=True, return_counts=True)
        values = self._values / (self._data.kernel.largest or 1)
        means = np.bincount(cols, values) / counts
        spreads = np.sqrt(np.bincount(cols, np.square(values - means[cols])) / counts)
        is_known = (counts >= _FEWEST_FOR_A_SPREAD) & (
            spreads > np.finfo(np.float32).eps * abs(means)
        )
        spreads = np.where(is_known, spreads, values.std() or 1)
        errors = np.sqrt(
            np.bincount(cols, np.square(self._plain / (self._data.kernel.largest or 1))) / counts
        )
        return bool(np.all(errors <= _EXACT * spreads))

    @property
    def unevenness(self) -> float:
        """The relative spread of the noise level among the rows, or the columns if that is more."""
        sizes = self._weighted / np.sqrt(np.maximum(self._kept, _EXACT))
        sizes = sizes / (sizes.mean() or 1) - 1
        worst = 0.0
        for lines in (self._rows, self._cols):
            # Two residuals of one line vary together only through that line's level.
            _, groups, counts = np.unique(lines, return_inverse=True, return_counts=True)
            products = np.square(np.bincount(groups, sizes)) - np.bincount(groups, sizes**2)
            if (paired := counts > 1).any():
                worst = max(
                    worst, np.sum(products[paired] / (counts[paired] - 1)) / counts[paired].sum()
                )
        return math.sqrt(worst)

    def with_error_bars(self) -> Estimate:
        """The estimate with one noise level, and error bars as if the gaps were scattered."""
        data, x = self._data, self._estimate.low_rank
        unit = math.hypot(entry_size(x.s, data.shape), self._weighted.max()) or 1.0
        variance = np.square(self._weighted / unit).sum() / max(self._kept.sum(), 1)
        usual = variance / (data.mean_weight() or 1)  # For an observation of the mean weight.
        doubts = [self._doubts(axis, x.s / unit, usual) for axis in (0, 1)]
        rows = np.column_stack([doubts[0], x.U**2, np.full(data.shape[0], usual)])
        cols = np.column_stack([x.V**2, doubts[1], np.ones(data.shape[1])])
        spread = Spread(rows.astype(np.float32), cols.astype(np.float32), np.full(len(cols), unit))
        noise = np.full(len(cols), unit * math.sqrt(variance))
        return replace(self._estimate, noise=noise, spread=spread)

    def _doubts(self, axis: int, s: Array, variance: float) -> Array:
        """The variances of each line's coefficients on the other side's orthonormal basis."""
        counts = self._data.counts(axis)[:, None]
        lines, length = (np.count_nonzero(self._data.counts(side)) for side in (axis, 1 - axis))
        priors = s**2 / lines
        measured = variance * length / np.maximum(counts - len(s), 1)
        undetermined = np.maximum(1 - counts / max(len(s), 1), 0)
        return np.asarray(np.maximum(np.minimum(measured, priors), undetermined * priors))
