"""Fits rows, each on its own, to a known basis."""

from . import _core
from ._observations import observe
from ._types import Array, MatrixLike


def robust_coefficients(rows: MatrixLike, basis: Array, weights: MatrixLike = None) -> Array:
    """Return C (N, k) with rows (N, d) ≈ C basisᵀ, despite gaps and gross errors in the rows."""
    observed = observe(rows, weights=weights, name="rows")
    return _core.robust_coefficients(observed.kernel, basis).astype(observed.dtype, order="C")
