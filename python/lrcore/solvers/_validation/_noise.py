"""Tells dense noise from sparse errors, and signal from both."""

import math

import numpy as np

from ... import _core
from ..._data import Observed
from ..._fit import leading
from ..._support import Array

# Of the magnitude of normal noise: 1 / its median, its lower quartile, and its root mean square
# below three standard deviations.
SIGMAS_PER_MEDIAN = 1.4826
_QUARTILE = 0.31864
_TRUNCATED = 0.98658
_EDGE_MARGIN = 1.15
INLIER_SIGMAS = 3.5  # All but one in 2,000 values of normal noise lie within.


def fitted_share(observed: Observed, rank: int) -> float:
    """A rank's degrees of freedom over the number of observations."""
    return min(rank * (sum(observed.shape) - rank) / observed.count, 1.0)


def noise_floor(residuals: Array, fitted: float) -> float:
    """The noise's standard deviation, from the lower quartile; too high where errors are many.

    An ℓ1 fit makes the `fitted` share of the residuals zero, noise or not, so those are skipped.
    """
    at = min(int((fitted + (1 - fitted) / 4) * len(residuals)), len(residuals) - 1)
    return float(np.partition(residuals, at)[at]) / _QUARTILE


def inlier_noise(residuals: Array, fitted: float) -> float:
    """The noise's standard deviation, from the residuals within three times it of zero."""
    ordered = np.sort(residuals)
    sigma = noise_floor(ordered, fitted)
    if sigma == 0:
        return 0.0
    squares = np.cumsum(np.square(np.minimum(ordered, 1e6 * sigma) / sigma))
    unit, free = sigma, fitted * len(ordered)
    for _ in range(10):
        count = max(int(ordered.searchsorted(3 * sigma)), 1)
        sigma = unit * math.sqrt(squares[count - 1] / max(count - free, count / 10)) / _TRUNCATED
    return sigma


def flag_level(count: int) -> float:
    """The standard deviations that normal noise rarely exceeds anywhere among `count` entries."""
    return max(math.sqrt(2 * math.log(count)) + 0.3, 4.0)


def significant_rank(observed: Observed, low_rank: _core.Factors) -> int:
    """The rank of a convex fit, less the many weak components that it spends on dense noise."""
    m, n = observed.shape
    s, sweep = low_rank.s, _core.AdmSweep(observed.kernel, 0)
    rank = len(s)
    for _ in range(10):
        sweep.set_estimate(leading(low_rank, rank))
        sigma = SIGMAS_PER_MEDIAN * float(np.median(sweep.residual_sample()))
        edge = _EDGE_MARGIN * sigma * (math.sqrt(m) + math.sqrt(n)) / math.sqrt(observed.density)
        if rank == (rank := int(np.sum(s[:rank] > edge))):
            break
    return rank


class RankTest:
    """Counts the singular values of Z = L + E that E cannot have made."""

    def __init__(self, observed: Observed) -> None:
        self._observed = observed
        self._row_reach = int(observed.kernel.row_counts().max())
        self._col_reach = int(observed.kernel.col_counts().max())
        self._spike = math.sqrt(max(self._row_reach, self._col_reach)) / observed.occupancy()

    def __call__(self, s: Array, rank: int, correction: float, threshold: float) -> int:
        """`s` are Z's leading singular values, `rank` is L's, and `correction` is ‖E‖.

        One row or column of errors clipped at ζ reaches ζ√n, so every value must exceed that,
        with a margin for gaps. A
        new one must also exceed σ(√m + √n), which independent entries reach if they share the
        energy that is left.
        """
        m, n = self._observed.shape
        spike = threshold * self._spike
        values = s[s > spike].tolist()
        found = min(rank, len(values))
        left = correction**2
        for k, value in enumerate(values[rank : min(m, n) - 1], rank + 1):
            left = max(left - value**2, 0.0)
            sigma = math.sqrt(left / ((m - k) * (n - k) * self._observed.density))
            reach = math.sqrt(self._row_reach * (1 - k / n)) + math.sqrt(
                self._col_reach * (1 - k / m)
            )
            if value > _EDGE_MARGIN * sigma * reach:
                found = k
        return found
