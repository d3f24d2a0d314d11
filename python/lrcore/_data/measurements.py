"""Data seen through a linear operator: y ≈ Ψ vec(X), where vec(X) is ``X.ravel()``."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias, overload

import numpy as np

from .. import _core
from .._support import Array, MatrixLike, checks, require_memory, warn
from .arrays import as_array, is_sparse, working_dtype
from .in_memory import Observations
from .intake import observe
from .interface import Observed, check_magnitude
from .linear_maps import operand


@dataclass(frozen=True)
class Measurements:
    """Checked measurements. One of weight zero is left out."""

    map: _core.LinearMap
    shape: tuple[int, int]
    values: Array
    weights: Array
    dtype: np.dtype[np.floating]

    @cached_property
    def kernel(self) -> _core.Measurements:
        return _core.Measurements(self.map, *self.shape, self.values, self.weights)

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.weights))

    def warn_if_undetermined(self, rank: int) -> None:
        """Warn if the measurements are fewer than the unknowns."""
        if self.count < (unknowns := rank * (sum(self.shape) - rank)):
            warn(
                "few_observations",
                f"{self.count} measurements cannot fix the {unknowns} unknowns of rank {rank}",
                count=self.count,
                unknowns=unknowns,
            )


Problem: TypeAlias = Observations | Measurements
AnyProblem: TypeAlias = Observed | Measurements  # Its observations may be in blocks.


@overload
def in_memory(data: Observed) -> Observations: ...
@overload
def in_memory(data: AnyProblem) -> Problem: ...
def in_memory(data: AnyProblem) -> Problem:
    """For the solvers that cannot work on blocks."""
    whole = data.gathered() if isinstance(data, Observed) else data
    assert isinstance(whole, Problem)
    return whole


def problem(
    data: MatrixLike, mask: MatrixLike, weights: MatrixLike, operator: MatrixLike, shape: object
) -> Problem:
    """A solver's data: the matrix itself, or what `operator` makes of it."""
    if operator is None:
        if shape is not None:
            raise ValueError("shape is the unknown matrix's, and goes with operator")
        return observe(data, mask, weights)
    if mask is not None:
        raise ValueError("give mask or operator, not both; a NaN or a zero weight hides a value")
    return measure(operator, data, weights, shape)


def measure(operator: MatrixLike, y: MatrixLike, weights: MatrixLike, shape: object) -> Problem:
    """Tell the operator's kind from the shapes, as `lrcore.recover` describes."""
    y = as_array("y", y)
    if y.ndim not in (1, 2):
        raise ValueError(f"y must have one or two dimensions, got shape {y.shape}")
    size = None if shape is None else _checked_shape(shape)
    if not (is_sparse(operator) or hasattr(operator, "matvec")):
        operator = as_array("operator", operator)
        if operator.ndim == 3 and size in (None, operator.shape[1:]):
            size, operator = operator.shape[1:], operator.reshape(len(operator), -1)
        elif operator.dtype == bool and operator.ndim == 2 and size in (None, operator.shape):
            return _masked(operator, y, weights)
    a = operand("operator", operator)
    if size is not None and a.shape == (y.size, size[0] * size[1]):
        whole = a.map
    elif y.ndim == 2 and a.shape[0] == len(y) and size in (None, (a.shape[1], y.shape[1])):
        size, whole = (a.shape[1], y.shape[1]), _core.left_multiplication(a.map, y.shape[1])
    elif size is None and y.ndim == 1:
        raise ValueError("pass shape=(m, n), the unknown matrix's: the operator does not tell it")
    else:
        raise ValueError(
            f"an operator of shape {a.shape} does not take a matrix of shape {size or '(m, n)'} "
            f"to y of shape {y.shape}; it must be (y.size, m·n), or (len(y), m) to multiply X"
        )
    seen = observe(np.atleast_2d(y), weights=weights, name="y")
    check_magnitude("y", seen.kernel.largest, seen.dtype)
    values = seen.values.astype(np.float64).ravel()
    scale = 1.0 if seen.weights is None else seen.weights.ravel()
    known = ~np.isnan(values)
    dtype = np.result_type(a.dtype, working_dtype("y", y.dtype))
    require_memory(
        64 * size[0] * size[1], f"recovering a matrix of shape {size}", "for a mask, use complete()"
    )
    return Measurements(whole, size, np.where(known, values, 0), np.where(known, scale, 0), dtype)


def _checked_shape(shape: object) -> tuple[int, int]:
    if not isinstance(shape, tuple | list) or len(shape) != 2:
        raise TypeError(f"shape must be a pair of integers (m, n), got {shape!r}")
    return checks.integer("shape[0]", shape[0], 1), checks.integer("shape[1]", shape[1], 1)


def _masked(mask: Array, y: Array, weights: MatrixLike) -> Observations:
    if y.shape == mask.shape:
        return observe(y, mask, weights, name="y")
    if y.shape != (count := np.count_nonzero(mask),):
        raise ValueError(
            f"a boolean operator is a mask, so y must have shape ({count},) or {mask.shape}, "
            f"got {y.shape}; to multiply by it, convert it to float"
        )
    seen = observe(y[None], weights=weights, name="y")

    def placed(values: Array) -> Array:
        result = np.full(mask.shape, np.nan, seen.dtype)
        result[mask] = values[0]
        return result

    return Observations(placed(seen.values), None if seen.weights is None else placed(seen.weights))
