"""Fits rows, each on its own, to a known basis."""

import numpy as np

from .. import _core
from .._data import Observations, observe
from .._support import Array, MatrixLike


def robust_coefficients(rows: MatrixLike, basis: Array, weights: MatrixLike = None) -> Array:
    """Return C (N, k) with rows (N, d) ≈ C basisᵀ, despite gaps and gross errors in the rows."""
    observed = observe(rows, weights=weights, name="rows", may_be_empty=True)
    return _core.robust_coefficients(observed.kernel, basis).astype(observed.dtype, order="C")


def residuals_of(rows: MatrixLike, coefficients: Array, basis: Array) -> tuple[Observations, Array]:
    """The checked rows, and rows − coefficients basisᵀ laid out as their values are; 0 in gaps."""
    observed = observe(rows, name="rows", may_be_empty=True)
    fitted = _core.Factors(coefficients, np.ones(basis.shape[1]), basis)
    return observed, observed.gross_errors(fitted, 0.0)[0]
