"""Checked data in memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .. import _core
from .._support import Array, MatrixLike
from .interface import Labels, Observed, T
from .sparse import Pattern


@dataclass(frozen=True)
class Observations(Observed):
    """A dense matrix with NaN in its gaps, or the values on a sparse pattern."""

    values: Array
    weights: Array | None = None
    pattern: Pattern | None = None
    labels: Labels = None
    is_table: bool = False

    @cached_property
    def kernel(self) -> _core.Observations:
        if self.pattern is None:
            return _core.Observations(self.values, self.weights)
        where = self.pattern
        return _core.Observations(
            self.values, self.weights, where.columns, where.offsets, where.shape[1]
        )

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.values, self.weights, self.pattern)

    @property
    def shape(self) -> tuple[int, int]:
        return self.pattern.shape if self.pattern else (self.values.shape[0], self.values.shape[1])

    @property
    def dtype(self) -> np.dtype[np.floating]:
        return self.values.dtype

    @property
    def stored_here(self) -> int:
        return self.values.size

    @property
    def is_weighted(self) -> bool:
        return self.weights is not None

    def checked(self, name: str) -> "Observations":
        """Take the checking pass now, so that its errors can name the argument."""
        try:
            _ = self.kernel
        except ValueError as error:
            raise ValueError(f"in {name}, {error}") from None
        return self

    def mean_weight(self) -> float | None:
        if self.weights is None:
            return None
        return float(self.weights.mean(dtype=float, where=~np.isnan(self.values)))

    def linked_groups(self) -> int:
        return self.kernel.linked_groups()

    def typical_sizes(self) -> tuple[Array, Array]:
        return _core.typical_sizes(self.kernel)

    def linear_map(self) -> _core.LinearMap:
        return _core.as_linear_map(self.kernel)

    def entries(self, numbers: Array) -> tuple[Array, Array, Array, Array]:
        return self.kernel.entries(numbers)

    def map_rows(self, function: Callable[["Observations"], T]) -> list[T]:
        return [function(self)]

    def batches(self, size: int) -> Iterator["Observations"]:
        """So many rows at a time."""
        if size >= self.shape[0]:
            yield self
            return
        for first in range(0, self.shape[0], size):
            pattern, part = self.pattern, slice(first, first + size)
            if pattern is not None:
                pattern, part = pattern.row_range(part)
            weights = None if self.weights is None else np.ascontiguousarray(self.weights[part])
            yield Observations(np.ascontiguousarray(self.values[part]), weights, pattern)

    def without_cells(self, rows: Array, cols: Array) -> Self:
        if self.pattern is None:
            values = self.values.copy(order="K")
            values[rows, cols] = np.nan
            return type(self)(values, self.weights)
        keep = np.ones(self.count, bool)
        keep[self.pattern.find(rows, cols)] = False
        return self.where(keep)

    def where(self, keep: Array) -> Self:
        """Those of the sparse entries for which `keep` is true."""
        if self.pattern is None or keep.all():
            return self
        weights = None if self.weights is None else self.weights[keep]
        return type(self)(self.values[keep], weights, self.pattern.where(keep))

    def scaled(self, rows: Array, cols: Array) -> Self:
        values = self.values.copy(order="K")
        self.scale_entries(values, rows, cols)
        return type(self)(values, self.weights, self.pattern)

    def indicator(self) -> Self:
        return type(self)((~np.isnan(self.values)).astype(np.float32), None, self.pattern)

    def gathered(self) -> Self:
        return self

    def take_as_rows(self, axis: int, indices: Array) -> "Observations":
        pattern, take = self.pattern, indices
        if pattern is not None:
            pattern, take = pattern.take_as_rows(axis, indices)

        def pick(array: Array) -> Array:
            return np.ascontiguousarray((array.T if axis else array)[take])

        weights = None if self.weights is None else pick(self.weights)
        return Observations(pick(self.values), weights, pattern)

    def submatrix(self, rows: Array, cols: Array) -> "Observations":
        return (
            self.take_as_rows(0, rows).take_as_rows(1, cols).take_as_rows(1, np.arange(len(rows)))
        )

    def robust_coefficients(self, axis: int, indices: Array, basis: Array) -> Array:
        return _core.robust_coefficients(self.take_as_rows(axis, indices).kernel, basis)

    def gross_errors(
        self, low_rank: _core.Factors, threshold: float, reuse: Array | None = None
    ) -> tuple[Array, tuple[Array, Array]]:
        """The errors are laid out as `values` is."""
        errors = np.empty_like(self.values) if reuse is None else reuse
        return errors, _core.gross_errors(self.kernel, low_rank, threshold, errors)

    def as_outliers(self, errors: Array) -> MatrixLike:
        if self.pattern is None:
            return errors
        flagged = errors != 0
        return self.pattern.where(flagged).matrix(errors[flagged])

    def outliers_at(self, rows: Array, cols: Array, errors: Array) -> MatrixLike:
        return self.as_outliers(self.laid_out(rows, cols, errors))

    def laid_out(self, rows: Array, cols: Array, errors: Array) -> Array:
        """As `values` is, with zeros elsewhere."""
        laid_out = np.zeros_like(self.values)
        laid_out[self.pattern.find(rows, cols) if self.pattern else (rows, cols)] = errors
        return laid_out

    def scale_entries(self, entries: Array, rows: Array, cols: Array) -> None:
        rows, cols = rows.astype(self.dtype), cols.astype(self.dtype)
        entries *= rows[:, None] if self.pattern is None else rows[self.pattern.rows()]
        entries *= cols if self.pattern is None else cols[self.pattern.columns]


def stacked(parts: Sequence[Observations]) -> Observations:
    """One below the other. All are dense or all sparse, and all have weights or none."""
    values = np.concatenate([part.values for part in parts])
    weights = [part.weights for part in parts if part.weights is not None]
    patterns = [part.pattern for part in parts if part.pattern]
    return Observations(
        values,
        np.concatenate(weights) if weights else None,
        Pattern.stacked(patterns) if patterns else None,
    )
