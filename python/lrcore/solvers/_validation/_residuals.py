"""Residual diagnostics and error bars, for a fit that assumes one noise level."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ... import _core
from ..._data import Observed
from ..._fit import EXACT, Estimate, Spread, entry_size, leading
from ..._support import Array
from ._noise import inlier_noise

# The sample is runs of neighbours, so that even a huge matrix has several values in some rows.
_RUNS, _RUN = 400, 16
_FEWEST_FOR_A_SPREAD = 5  # A column with fewer sampled values takes the matrix's spread.
_LEAST_VARIANCE = 0.1  # Below this, 1 − leverage is too roughly known to divide by.
_TIED = 0.1  # A value is a tie if it makes up this share of its column.
_SIGNIFICANT = 2.0  # Standard errors, within which a bias or a difference in level is chance.


class Residuals:
    """A sample of a fit's residuals."""

    def __init__(self, data: Observed, estimate: Estimate) -> None:
        self.data, self.estimate = data, estimate
        self._rows, self._cols, self._values, weights = data.sample_in_runs(_RUNS, _RUN)
        self._fitted = estimate.at(self._rows, self._cols)
        self._raw = self._values - self._fitted
        self._weighted = abs(self._raw) * np.sqrt(weights)

    @cached_property
    def _one_minus_leverage(self) -> Array:
        """About the share of its noise's variance that each residual keeps: 1 − leverage."""
        data, x = self.data, self.estimate.low_rank
        share = np.ones(len(self._rows))
        for axis, basis, major, minor in (
            (0, x.V, self._rows, self._cols),
            (1, x.U, self._cols, self._rows),
        ):
            length = np.count_nonzero(data.counts(1 - axis))
            leverage = (
                np.square(basis[minor]).sum(axis=1) + (self.estimate.offsets is not None) / length
            )
            rest = np.maximum(1 - leverage, 0) * data.counts(axis)[major] / length
            share *= rest / np.maximum(rest + leverage, np.finfo(float).tiny)
        return share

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
        return np.asarray(repeats > np.maximum(_TIED * counts[cols], 1))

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
        if np.any(spreads <= EXACT):
            spreads = np.where(self.are_ties & (spreads <= EXACT), 1, spreads)
        with np.errstate(over="ignore"):
            return np.asarray(abs(self._raw) / unit / np.maximum(spreads, np.finfo(float).eps))

    @property
    def are_exact(self) -> Array:
        return self._relative <= EXACT

    @cached_property
    def inlier_noise(self) -> float:
        """The noise's standard deviation, despite outliers."""
        return inlier_noise(self._weighted, 1 - float(self._one_minus_leverage.mean()))

    @property
    def are_inliers(self) -> Array:
        return self._weighted <= _core.INLIER_SIGMAS * self.inlier_noise

    def heteroscedasticity(self, robust: bool) -> float:
        """The relative spread of the noise level among the rows or the columns, or its bias."""
        used = self.are_inliers if robust else np.ones(len(self._weighted), bool)
        sizes = self._weighted[used]
        if not sizes.any():
            return 0.0
        signed = np.sign(self._raw[used]) * sizes / sizes.mean()
        worst = abs(signed.mean()) - _SIGNIFICANT * signed.std() / math.sqrt(len(signed))
        # Raw and studentised: under a ridge, the true leverage lies between the two.
        versions = (
            sizes,
            sizes / np.sqrt(np.maximum(self._one_minus_leverage[used], _LEAST_VARIANCE)),
        )
        for indices in (self._rows[used], self._cols[used]):
            groups = np.unique(indices, return_inverse=True)[1]
            worst = max(worst, min(_between_group_spread(groups, version) for version in versions))
        return float(worst)

    def with_error_bars(self, noise: float | None = None) -> Estimate:
        """The estimate with one noise level, and error bars as if the gaps were scattered.

        Unless it is given, the noise is that of all the residuals.
        """
        data, x = self.data, self.estimate.low_rank
        if noise is None:
            noise = math.hypot(*self._weighted) / math.sqrt(max(self._one_minus_leverage.sum(), 1))
        unit = math.hypot(entry_size(x.s, data.shape), noise) or 1.0
        usual = (noise / unit) ** 2 / (data.mean_weight() or 1)  # At the mean weight.
        # A convex fit's noise is measured on held-out cells, and so includes its own error.
        x = leading(x, 0) if self.estimate.penalty else x
        variances = [self._coefficient_variances(axis, x.s / unit, usual) for axis in (0, 1)]
        rows = np.column_stack([variances[0], x.U**2, np.full(data.shape[0], usual)])
        cols = np.column_stack([x.V**2, variances[1], np.ones(data.shape[1])])
        spread = Spread(rows.astype(np.float32), cols.astype(np.float32), np.full(len(cols), unit))
        return replace(self.estimate, noise=np.full(len(cols), noise), spread=spread)

    def _coefficient_variances(self, axis: int, s: Array, variance: float) -> Array:
        """Posterior variances of each row's or column's coefficients on the other side's basis."""
        counts = self.data.counts(axis)[:, None]
        size, length = (np.count_nonzero(self.data.counts(side)) for side in (axis, 1 - axis))
        priors = s**2 / size
        measured = variance * length / np.maximum(counts - len(s), 1)
        undetermined = np.maximum(1 - counts / max(len(s), 1), 0)
        return np.asarray(np.maximum(np.minimum(measured, priors), undetermined * priors))


def _between_group_spread(groups: Array, sizes: Array) -> float:
    """The groups' relative standard deviation in a one-way random-effects model, less chance.

    Two sizes in one group covary only through that group's level.
    """
    deviations, counts = sizes / sizes.mean() - 1, np.bincount(groups)
    products = np.square(np.bincount(groups, deviations)) - np.bincount(groups, deviations**2)
    others = counts[counts > 1] - 1
    half_normal_variance = math.pi / 2 - 1  # Relative to its squared mean.
    chance = _SIGNIFICANT * half_normal_variance * math.sqrt(2 * np.sum(1 + 1 / others))
    excess = float(np.sum(products[counts > 1] / others)) - chance
    return math.sqrt(max(excess, 0) / max(int(np.sum(others + 1)), 1))
