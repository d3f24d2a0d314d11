"""The one place where a matrix, its mask and its weights are checked and joined."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import _core
from ._arrays import as_array, as_matrix, is_sparse
from ._memory import require_memory
from ._sparse import Pattern, compress
from ._types import Array, MatrixLike
from ._warnings import warn


@dataclass(frozen=True)
class Observations:
    """Checked data: a dense matrix with NaN in its gaps, or the values on a sparse pattern."""

    values: Array
    weights: Array | None = None
    pattern: Pattern | None = None

    @cached_property
    def kernel(self) -> _core.Observations:
        """The kernels' view. Making it takes one pass over the data."""
        if self.pattern is None:
            return _core.Observations(self.values, self.weights)
        where = self.pattern
        return _core.Observations(
            self.values, self.weights, where.columns, where.offsets, where.shape[1]
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.pattern.shape if self.pattern else (self.values.shape[0], self.values.shape[1])

    @property
    def dtype(self) -> np.dtype[np.floating]:
        return self.values.dtype

    @property
    def count(self) -> int:
        return self.kernel.observed

    @property
    def density(self) -> float:
        """The share of the matrix that is observed."""
        return self.count / (self.shape[0] * self.shape[1])

    def occupancy(self) -> float:
        """The share that is observed, in the rows and columns that have any observation."""
        counts = self.kernel.row_counts(), self.kernel.col_counts()
        return self.count / math.prod(int(np.count_nonzero(count)) for count in counts)

    def mean_curvature(self) -> float:
        """The mean weight of a cell in those rows and columns, with gaps as zero."""
        if self.weights is None:
            return self.occupancy()
        return self.occupancy() * float(
            self.weights.mean(dtype=float, where=~np.isnan(self.values))
        )

    def checked(self, name: str) -> "Observations":
        """Take the checking pass now, so that its errors can name the argument."""
        try:
            _ = self.kernel
        except ValueError as error:
            raise ValueError(f"in {name}, {error}") from None
        return self

    def require_memory(self, bytes_per_entry: float, rank: int) -> None:
        """Refuse a solver whose work arrays cannot fit."""
        require_memory(
            self.values.size * bytes_per_entry + 80 * sum(self.shape) * rank,
            f"a rank-{rank} fit of a {self.shape[0]}×{self.shape[1]} matrix",
            "lower the rank, pass float32 or a sparse matrix, or fit a part of the data",
        )

    def as_outliers(self, errors: Array) -> MatrixLike:
        """An array laid out as `values` is, as a matrix: sparse, without zeros, if the data is."""
        if self.pattern is None:
            return errors
        flagged = errors != 0
        return self.pattern.where(flagged).matrix(errors[flagged])

    def scale_entries(self, entries: Array, rows: Array, cols: Array) -> None:
        """Scale an array laid out as `values` is, in place, by a factor for each row and column."""
        rows, cols = rows.astype(self.dtype), cols.astype(self.dtype)
        entries *= rows[:, None] if self.pattern is None else rows[self.pattern.rows()]
        entries *= cols if self.pattern is None else cols[self.pattern.columns]

    def lines(self, axis: int, indices: Array) -> "Observations":
        """Some rows (axis 0) or columns (axis 1), as the contiguous rows of a new matrix."""
        pattern, take = self.pattern, indices
        if pattern is not None:
            pattern, take = pattern.lines(axis, indices)

        def pick(array: Array) -> Array:
            return np.ascontiguousarray((array.T if axis else array)[take])

        weights = None if self.weights is None else pick(self.weights)
        return Observations(pick(self.values), weights, pattern)

    def entries(self, numbers: Array) -> tuple[Array, Array, Array, Array]:
        """The rows, columns, values and weights of some observations, numbered row by row."""
        if self.pattern is None:
            cells = np.flatnonzero(~np.isnan(self.values))[numbers]
            where: tuple[Array, ...] = np.unravel_index(cells, self.shape)
            rows, cols = where
        else:
            where = (numbers,)
            rows = self.pattern.offsets.searchsorted(numbers, "right") - 1
            cols = self.pattern.columns[numbers]
        weights = np.ones(len(numbers)) if self.weights is None else self.weights[where]
        return rows, cols, self.values[where], weights

    def without(self, numbers: Array) -> "Observations":
        """All but some observations, numbered row by row."""
        if self.pattern is None:
            cells = self.entries(numbers)[:2]
            values = self.values.copy(order="K")
            values[cells] = np.nan
            return Observations(values, self.weights)
        keep = np.ones(self.count, bool)
        keep[numbers] = False
        return _kept(self.pattern, self.values, self.weights, keep)

    def warn_if_undetermined(self, rank: int) -> None:
        """Name the rows and columns that the observations cannot fix at this rank."""
        if self.density == 1:
            return
        for axis, counts in (
            ("row", self.kernel.row_counts()),
            ("column", self.kernel.col_counts()),
        ):
            if (empty := np.flatnonzero(counts == 0)).size:
                warn(f"{_listed(axis, empty)} no observation; the low-rank part is zero there")
            if (few := np.flatnonzero((counts > 0) & (counts < rank))).size:
                warn(
                    f"{_listed(axis, few)} fewer observations than the rank, {rank}; "
                    "the gaps there are not determined, and hold one of many possible fits"
                )
        if (groups := self.kernel.linked_groups()) > 1:
            warn(
                f"the observations form {groups} groups of rows and columns that nothing links; "
                "the entries between the groups are not determined"
            )


def observe(
    data: MatrixLike,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    *,
    name: str = "X",
    may_be_empty: bool = False,
) -> Observations:
    """Check the data. NaN, a False mask, a zero weight and an absent entry all mean a gap."""
    if is_sparse(data):
        pattern, values = compress(name, data)
        observed = _join_sparse(pattern, values, mask, weights)
    else:
        observed = _join_dense(as_matrix(name, data), mask, weights)
    if observed.checked(name).count == 0 and not may_be_empty:
        raise ValueError(f"{name} has no observed entry: all are NaN, masked or of weight zero")
    return observed


def check_magnitude(name: str, size: float, dtype: np.dtype[np.floating]) -> None:
    """Refuse values whose sums and squares would overflow or vanish."""
    limit = 1e28 if dtype == np.float32 else 1e100
    if size != 0 and not 1 / limit <= size <= limit:
        raise ValueError(
            f"{name} has values of size {size:.1e}; in {dtype} they must be between "
            f"{1 / limit:.0e} and {limit:.0e}, so rescale it"
        )


def _listed(axis: str, indices: Array) -> str:
    if indices.size == 1:
        return f"{axis} {indices[0]} has"
    more = f" and {indices.size - 5} more" if indices.size > 5 else ""
    return f"{axis}s {', '.join(map(str, indices[:5]))}{more} have"


def _per_entry(name: str, value: MatrixLike, shape: tuple[int, int], at: Pattern | None) -> Array:
    """Broadcast a mask or weights to the data: to its shape, or to its sparse entries."""
    if is_sparse(value):
        if value.shape != shape:
            raise ValueError(f"{name} has shape {value.shape}, and the data has shape {shape}")
        own, values = compress(name, value)
        matrix = own.matrix(values)
        return np.asarray(matrix.toarray() if at is None else matrix[at.rows(), at.columns])
    array = as_array(name, value)
    try:
        array = np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, which does not broadcast to the data's {shape}"
        ) from None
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
    require_memory(2.5 * values.nbytes, "applying the mask and weights", "mark gaps with NaN")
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
    return _kept(pattern, values, weights, seen)


def _kept(pattern: Pattern, values: Array, weights: Array | None, keep: Array) -> Observations:
    if keep.all():
        return Observations(values, weights, pattern)
    return Observations(
        values[keep], None if weights is None else weights[keep], pattern.where(keep)
    )
