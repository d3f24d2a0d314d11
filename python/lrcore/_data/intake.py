"""The one place where a matrix, its mask and its weights are checked and joined."""

from dataclasses import replace

import numpy as np

from .._support import Array, MatrixLike, require_memory
from .arrays import as_array, as_matrix, is_sparse
from .in_memory import Observations
from .interface import Labels
from .sparse import Pattern, compress


def observe(
    data: MatrixLike,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    *,
    name: str = "X",
    may_be_empty: bool = False,
    labels: Labels = None,
    is_table: bool = False,
) -> Observations:
    """Check the data. NaN, a False mask, a zero weight and an absent entry all mean a gap."""
    if is_sparse(data):
        pattern, values = compress(name, data)
        observed = _join_sparse(pattern, values, mask, weights)
    else:
        observed = _join_dense(as_matrix(name, data), mask, weights)
    if hasattr(data, "iloc") and hasattr(data, "columns"):
        labels, is_table = (data.index, data.columns), is_table or data.dtypes.nunique() > 1
    observed = replace(observed, labels=labels, is_table=is_table)
    if observed.checked(name).count == 0 and not may_be_empty:
        raise ValueError(f"{name} has no observed entry: all are NaN, masked or of weight zero")
    return observed


def broadcast(name: str, array: MatrixLike, shape: tuple[int, int]) -> MatrixLike:
    """A mask or weights at the data's shape, without a copy."""
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, which does not broadcast to the data's {shape}"
        ) from None


def _per_entry(name: str, value: MatrixLike, shape: tuple[int, int], at: Pattern | None) -> Array:
    """Broadcast a mask or weights to the data: to its shape, or to its sparse entries."""
    if is_sparse(value):
        if value.shape != shape:
            raise ValueError(f"{name} has shape {value.shape}, and the data has shape {shape}")
        own, values = compress(name, value)
        matrix = own.matrix(values)
        return np.asarray(matrix.toarray() if at is None else matrix[at.rows(), at.columns])
    array: Array = broadcast(name, as_array(name, value), shape)
    return array if at is None else array[at.rows(), at.columns]


def _seen_and_weights(
    values: Array, mask: MatrixLike, weights: MatrixLike, at: Pattern | None
) -> tuple[Array, Array | None]:
    shape = at.shape if at else (values.shape[0], values.shape[1])
    seen = ~np.isnan(values)
    if mask is not None:
        mask = _per_entry("mask", mask, shape, at)
        if mask.dtype != bool and (stray := (mask != 0) & (mask != 1)).any():
            raise ValueError(f"mask must hold True and False, or 1 and 0, got {mask[stray][0]}")
        seen &= mask.astype(bool, copy=False)
    if weights is None:
        return seen, None
    given = _per_entry("weights", weights, shape, at)
    with np.errstate(over="ignore"):
        cast = np.empty_like(values)
        cast[...] = given
    if (bad := seen & ~((cast >= 0) & (cast < np.inf))).any():
        raise ValueError(f"weights must be finite and zero or more, got {given[bad][0]}")
    seen &= cast > 0
    return seen, cast if np.any(cast != 1, where=seen) else None


def _join_dense(values: Array, mask: MatrixLike, weights: MatrixLike) -> Observations:
    if mask is None and weights is None:
        return Observations(values)
    require_memory(
        2.5 * values.nbytes, "applying the mask and weights", "mark missing values with NaN"
    )
    seen, weights = _seen_and_weights(values, mask, weights, None)
    if seen.all():
        return Observations(values, weights)
    gapped = values.copy(order="K")
    np.copyto(gapped, np.nan, where=~seen)
    return Observations(gapped, weights)


def _join_sparse(
    pattern: Pattern, values: Array, mask: MatrixLike, weights: MatrixLike
) -> Observations:
    seen, weights = _seen_and_weights(values, mask, weights, pattern)
    return Observations(values, weights, pattern).where(seen)
