"""Fits rows, each on its own, to a known basis."""

import numpy as np

from . import _core
from ._observe import observe
from ._types import Array, MatrixLike


def robust_coefficients(rows: MatrixLike, basis: Array, weights: MatrixLike = None) -> Array:
    """Return C (N, k) with rows (N, d) ≈ C basisᵀ, despite gaps and gross errors in the rows."""
    observed = observe(rows, weights=weights, name="rows", may_be_empty=True)
    return _core.robust_coefficients(observed.kernel, basis).astype(observed.dtype, order="C")


def residual_means(rows: MatrixLike, coefficients: Array, basis: Array) -> Array:
    """Each row's mean of |rows − coefficients basisᵀ| over what is observed, if anything is."""
    observed = observe(rows, name="rows", may_be_empty=True)
    residuals = np.empty_like(observed.values)
    _core.gross_errors(
        observed.kernel, _core.Factors(coefficients, np.ones(basis.shape[1]), basis), 0.0, residuals
    )
    totals = abs(observed.as_outliers(residuals)).sum(axis=1)
    return np.asarray(totals / np.maximum(observed.kernel.row_counts(), 1))
