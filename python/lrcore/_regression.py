"""Fits rows, each on its own, to a known basis."""

import numpy as np

from . import _core
from ._arrays import as_matrix, is_sparse
from ._observations import observe
from ._types import Array, MatrixLike


def robust_coefficients(rows: MatrixLike, basis: Array, weights: MatrixLike = None) -> Array:
    """Return C (N, k) with rows (N, d) ≈ C basisᵀ, despite gaps and gross errors in the rows."""
    if not is_sparse(rows):
        rows = np.ascontiguousarray(as_matrix("rows", rows))
    observed = observe(rows, weights=weights, name="rows")
    return _core.robust_coefficients(observed.kernel, basis).astype(observed.dtype, order="C")
