"""The answer of a robust solver, and the repair of rows and columns that it left behind."""

import math
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._control import Control
from .._fit import Fit
from .._observed import Observed
from .._types import Array, MatrixLike

_MOST_REPAIRS = 8


@dataclass(frozen=True)
class Split:
    """L, and M − L at the `flagged` gross errors, in the form that `Observed` gives."""

    low_rank: _core.Factors
    errors: MatrixLike
    flagged: int
    noisy: bool = False

    def fit(self, method: str, observed: Observed, control: Control, rank: int | None) -> Fit:
        """Finish a call with this answer."""
        observed.warn_if_undetermined(self.low_rank.rank)
        return control.finish(method, self.low_rank, observed.as_outliers(self.errors), rank=rank)


def error_threshold(
    observed: Observed, low_rank: _core.Factors, tol: float, noise_limit: float = 0.0
) -> float:
    """The weighted residual that neither noise, nor the tolerance, nor rounding explains."""
    m, n = observed.shape
    size = math.hypot(*low_rank.s) / math.sqrt(m * n)
    lengths = (np.einsum("ij,ij->i", f, f).max() for f in (low_rank.U * low_rank.s, low_rank.V))
    rounding = 8 * float(np.finfo(observed.dtype).eps) * math.sqrt(math.prod(lengths))
    return max(noise_limit, 50 * tol * size, rounding) * math.sqrt(observed.kernel.largest_weight)


def plain_split(observed: Observed, low_rank: _core.Factors, threshold: float) -> Split:
    """L as it is, with the residuals above `threshold`."""
    errors, flagged = observed.gross_errors(low_rank, threshold)
    return Split(low_rank, errors, int(flagged[0].sum()))


def repaired_split(observed: Observed, low_rank: _core.Factors, threshold: float) -> Split:
    """Like `plain_split`, but refits the rows and columns that are mostly flagged.

    Such a line is either ruined, or was left behind by the falling threshold. It had no pull on
    the others, so a robust regression on their factor recovers it if anything can.
    """
    counts = observed.kernel.row_counts(), observed.kernel.col_counts()
    errors, flagged = observed.gross_errors(low_rank, threshold)
    for _ in range(_MOST_REPAIRS if low_rank.rank else 0):
        suspects = [_suspects(*pair, low_rank.rank) for pair in zip(counts, flagged, strict=True)]
        if not any(lines.size for lines in suspects):
            break
        factors = [low_rank.U * low_rank.s, low_rank.V]
        for axis, lines in enumerate(suspects):
            if lines.size:
                factors[axis][lines] = observed.robust_lines(axis, lines, factors[1 - axis])
        low_rank = _core.factored_svd(*factors)
        before = flagged[0].sum()
        errors, flagged = observed.gross_errors(low_rank, threshold, errors)
        if flagged[0].sum() >= before:
            break
    return Split(low_rank, errors, int(flagged[0].sum()))


def _suspects(counts: Array, flagged: Array, rank: int) -> Array:
    """Lines that fit far less than is usual, beyond the `rank` entries that any line can fit."""
    spare = np.maximum(counts - rank, 1)
    usual = float(np.median(flagged / spare))
    return np.flatnonzero(flagged > spare * min(0.5 + usual / 2, 0.9))
