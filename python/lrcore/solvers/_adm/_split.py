"""The answer of a robust solver, and the refit of rows and columns that it mostly flagged."""

from dataclasses import dataclass

import numpy as np

from ... import _core
from ..._data import Observed
from ..._fit import Control, Estimate, Fit, finished, mostly_flagged
from ..._support import Array, MatrixLike
from .._validation import Residuals


@dataclass(frozen=True)
class Split:
    """L, and M − L at the gross errors. `flagged` counts those in each row and each column."""

    low_rank: _core.Factors
    errors: MatrixLike
    flagged: tuple[Array, Array]
    noisy: bool = False
    penalty: float = 0.0  # On the nuclear norm, if the answer is a convex solver's.

    def mostly_flagged(self, observed: Observed, axis: int) -> Array:
        """The rows or columns that are mostly flagged."""
        return mostly_flagged(observed, axis, self.flagged[axis], self.low_rank.rank)

    def estimate(self, observed: Observed, noise: float | None = None) -> Estimate:
        """With error bars, if there is noise: that of the inliers, unless it is given."""
        estimate = Estimate(
            self.low_rank,
            penalty=self.penalty,
            outliers=observed.as_outliers(self.errors),
            flagged=self.flagged,
            is_structureless=self.noisy and self.low_rank.rank == 0,
        )
        if not self.noisy:
            return estimate
        residuals = Residuals(observed, estimate)
        return residuals.with_error_bars(noise or residuals.inlier_noise)

    def fit(self, method: str, observed: Observed, control: Control, rank: int | None) -> Fit:
        """Finish a call with this answer."""
        return finished(method, observed, self.estimate(observed), control, rank)


def error_threshold(
    observed: Observed, low_rank: _core.Factors, tol: float, noise_limit: float = 0.0
) -> float:
    """The weighted residual that neither noise, nor the tolerance, nor rounding explains."""
    rounding = float(np.finfo(observed.dtype).eps)
    return _core.error_threshold(observed.kernel.census, low_rank, tol, rounding, noise_limit)


def plain_split(observed: Observed, low_rank: _core.Factors, threshold: float) -> Split:
    """L as it is, with the residuals above `threshold`."""
    return Split(low_rank, *observed.gross_errors(low_rank, threshold))


def repaired_split(observed: Observed, low_rank: _core.Factors, threshold: float) -> Split:
    """Like `plain_split`, but refits the rows and columns that are mostly flagged.

    Such a row is either corrupt, or converged more slowly than the threshold fell. It had no
    influence on the others, so a robust regression on their factor recovers it if anything can.
    """
    split = plain_split(observed, low_rank, threshold)
    for _ in range(_core.MOST_REPAIRS if low_rank.rank else 0):
        before = split.flagged[0].sum()
        for axis in (0, 1):
            split = _repaired(observed, split, axis, threshold)
        if split.flagged[0].sum() >= before:
            break
    return split


def _repaired(observed: Observed, split: Split, axis: int, threshold: float) -> Split:
    """A regression that fails can be as wrong as the errors are large, and is then undone."""
    indices, low_rank = split.mostly_flagged(observed, axis), split.low_rank
    if not indices.size:
        return split
    factors = [low_rank.U * low_rank.s, low_rank.V.copy()]
    old = factors[axis][indices]

    def with_coefficients(coefficients: Array) -> Split:
        factors[axis][indices] = coefficients
        result = _core.factored_svd(*factors)
        return Split(result, *observed.gross_errors(result, threshold, split.errors))

    new = observed.robust_coefficients(axis, indices, factors[1 - axis])
    trial = with_coefficients(new)
    residual_dof = observed.counts(axis)[indices] - low_rank.rank
    # At least one observation must confirm the fit, beyond the `rank` that any row can fit.
    failed = trial.flagged[axis][indices] > np.minimum(0.8 * residual_dof, residual_dof - 1)
    return with_coefficients(np.where(failed[:, None], old, new)) if failed.any() else trial
