"""What the residuals of a fit with one noise level say of its assumptions, and of its errors."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._data import Observed
from ..._fit import Estimate, Spread, entry_size, leading
from ..._support import Array
from ._noise import INLIER_SIGMAS, inlier_noise

# The sample is runs of neighbours, so that even a huge matrix has several values in some rows.
_RUNS, _RUN = 400, 16
# A residual under this share of its column's spread is none. Solvers reach 1e-6 and less.
_EXACT = 1e-4
_FEWEST_FOR_A_SPREAD = 5
_LEAST_KEPT = 0.1  # Below this, a leverage is too roughly known to correct for.
_COMMON = 0.1  # The share of its column that makes a value a tie.
# Unevenness counts beyond this many standard errors, given the relative variance of |normal noise|.
_SIGNIFICANT, _NORMAL_SPREAD = 2.0, math.pi / 2 - 1


class Residuals:
    """A sample of them."""

    def __init__(self, data: Observed, estimate: Estimate) -> None:
        self.data, self.estimate = data, estimate
        self._rows, self._cols, self._values, weights = data.sample_in_runs(_RUNS, _RUN)
        self._fitted = estimate.at(self._rows, self._cols)
        self._plain = self._values - self._fitted
        self._weighted = abs(self._plain) * np.sqrt(weights)

    @cached_property
    def _kept(self) -> Array:
        """About the share of its noise's variance that each residual keeps: 1 − leverage."""
        data, x = self.data, self.estimate.low_rank
        kept = np.ones(len(self._rows))
        for axis, basis, lines, places in (
            (0, x.V, self._rows, self._cols),
            (1, x.U, self._cols, self._rows),
        ):
            length = np.count_nonzero(data.counts(1 - axis))
            whole = (
                np.square(basis[places]).sum(axis=1) + (self.estimate.offsets is not None) / length
            )
            rest = np.maximum(1 - whole, 0) * data.counts(axis)[lines] / length
            kept *= rest / np.maximum(rest + whole, np.finfo(float).tiny)
        return kept

    @cached_property
    def _columns(self) -> tuple[Array, Array]:
        """Each residual's column, numbered within the sample, and those columns' counts."""
        return np.unique(self._cols, return_inverse=True, return_counts=True)[1:]

    @cached_property
    def are_ties(self) -> Array:
        """Which values are common in their columns, as zeros and the levels of a survey are."""
        cols, counts = self._columns
        order = np.lexsort((self._values, cols))
        is_new = np.diff(cols[order], prepend=-1).astype(bool)
        is_new[1:] |= self._values[order][1:] != self._values[order][:-1]
        runs, repeats = np.cumsum(is_new) - 1, np.empty(len(order), int)
        repeats[order] = np.bincount(runs)[runs]
        return np.asarray(repeats > np.maximum(_COMMON * counts[cols], 1))

    @cached_property
    def _relative(self) -> Array:
        """Each residual's size, over the spread of the fit in its column."""
        cols, counts = self._columns
        unit = abs(self._fitted).max() or 1.0
        fitted = self._fitted / unit
        means = np.bincount(cols, fitted) / counts
        spreads = np.sqrt(np.bincount(cols, np.square(fitted - means[cols])) / counts)
        spreads = np.where(counts >= _FEWEST_FOR_A_SPREAD, spreads, fitted.std())[cols]
        # A constant column has no spread to go by.
        if np.any(spreads <= _EXACT):
            spreads = np.where(self.are_ties & (spreads <= _EXACT), 1, spreads)
        with np.errstate(over="ignore"):
            return np.asarray(abs(self._plain) / unit / np.maximum(spreads, np.finfo(float).eps))

    @property
    def are_exact(self) -> Array:
        return self._relative <= _EXACT

    @cached_property
    def inlier_noise(self) -> float:
        """The noise's standard deviation, despite outliers."""
        return inlier_noise(self._weighted, 1 - float(self._kept.mean()))

    @property
    def are_inliers(self) -> Array:
        return self._weighted <= INLIER_SIGMAS * self.inlier_noise

    def unevenness(self, robust: bool) -> float:
        """The relative spread of the noise level among the rows or the columns, or its bias."""
        used = self.are_inliers if robust else np.ones(len(self._weighted), bool)
        sizes = self._weighted[used]
        if not sizes.any():
            return 0.0
        signed = np.sign(self._plain[used]) * sizes / sizes.mean()
        worst = abs(signed.mean()) - _SIGNIFICANT * signed.std() / math.sqrt(len(signed))
        # Leverage shrinks residuals, but by less than `_kept` says where a ridge holds the fit.
        readings = sizes, sizes / np.sqrt(np.maximum(self._kept[used], _LEAST_KEPT))
        for lines in (self._rows[used], self._cols[used]):
            groups = np.unique(lines, return_inverse=True)[1]
            worst = max(worst, min(_spread_among(groups, reading) for reading in readings))
        return float(worst)

    def with_error_bars(self, noise: float | None = None) -> Estimate:
        """The estimate with one noise level, and error bars as if the gaps were scattered.

        Unless it is given, the noise is that of all the residuals.
        """
        data, x = self.data, self.estimate.low_rank
        if noise is None:
            noise = math.hypot(*self._weighted) / math.sqrt(max(self._kept.sum(), 1))
        unit = math.hypot(entry_size(x.s, data.shape), noise) or 1.0
        usual = (noise / unit) ** 2 / (data.mean_weight() or 1)  # At the mean weight.
        # A convex fit's noise is measured on held-out cells, and so includes its own error.
        x = leading(x, 0) if self.estimate.penalty else x
        doubts = [self._doubts(axis, x.s / unit, usual) for axis in (0, 1)]
        rows = np.column_stack([doubts[0], x.U**2, np.full(data.shape[0], usual)])
        cols = np.column_stack([x.V**2, doubts[1], np.ones(data.shape[1])])
        spread = Spread(rows.astype(np.float32), cols.astype(np.float32), np.full(len(cols), unit))
        return replace(self.estimate, noise=np.full(len(cols), noise), spread=spread)

    def _doubts(self, axis: int, s: Array, variance: float) -> Array:
        """The variances of each line's coefficients on the other side's orthonormal basis."""
        counts = self.data.counts(axis)[:, None]
        lines, length = (np.count_nonzero(self.data.counts(side)) for side in (axis, 1 - axis))
        priors = s**2 / lines
        measured = variance * length / np.maximum(counts - len(s), 1)
        undetermined = np.maximum(1 - counts / max(len(s), 1), 0)
        return np.asarray(np.maximum(np.minimum(measured, priors), undetermined * priors))


def _spread_among(groups: Array, sizes: Array) -> float:
    """Two sizes in one group vary together only through that group's level."""
    away, counts = sizes / sizes.mean() - 1, np.bincount(groups)
    products = np.square(np.bincount(groups, away)) - np.bincount(groups, away**2)
    others = counts[counts > 1] - 1
    chance = _SIGNIFICANT * _NORMAL_SPREAD * math.sqrt(2 * np.sum(1 + 1 / others))
    excess = float(np.sum(products[counts > 1] / others)) - chance
    return math.sqrt(max(excess, 0) / max(int(np.sum(others + 1)), 1))
