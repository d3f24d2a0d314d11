"""What a fill must respect: bounds, sums, and a column that only rises or only falls."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._data import ColumnLimits
from .._support import Array
from .interpolation import neighbours

# The variance of a sum, over that of its terms. Shares in whole percents stay well below it.
_NULL = 0.01


class Bounds(NamedTuple):
    """The user's: scalars or one for each column, and infinite where none is stated."""

    low: Array | float = -np.inf
    high: Array | float = np.inf

    def over(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Bounds that were learnt from the data, which give way to these."""
        return (
            np.where(np.isfinite(self.low), self.low, np.minimum(low, self.high)),
            np.where(np.isfinite(self.high), self.high, np.maximum(high, self.low)),
        )


def learnt_bounds(limits: ColumnLimits, rows: Array) -> tuple[Array, Array]:
    """For each cell. A row whose own values mostly break them, as a frosty day's do, has none."""
    low, high = limits.bounds()
    is_bounded = ~np.isnan(rows) & (np.isfinite(low) | np.isfinite(high))
    is_free = (2 * np.sum((rows < low) | (rows > high), axis=1) > is_bounded.sum(axis=1))[:, None]
    return np.where(is_free, -np.inf, low), np.where(is_free, np.inf, high)


def keep_monotone(table: Array, values: Array) -> None:
    """In a column that only rises or only falls, as a meter does, make the `values` do so too."""
    for column, fills in zip(table.T, values.T, strict=True):
        steps = np.sign(np.diff(column[~np.isnan(column)]))
        # Even a random walk goes one way for so many steps only once in 2000 times.
        if np.count_nonzero(steps) == abs(total := steps.sum()) >= 12:
            rising = np.sign(total) * column
            highest = np.fmin.accumulate(rising[::-1])[::-1]
            wanted = np.fmin(np.where(np.isnan(column), np.sign(total) * fills, rising), highest)
            fills[:] = np.sign(total) * np.maximum.accumulate(wanted)


def long_runs(gaps: Array, longest: int) -> Array:
    """The gaps that are in a run of more than `longest` along the first axis."""
    before, after = neighbours(~gaps)
    return np.asarray(after - before - 1 > longest)


@dataclass(frozen=True)
class Sums:
    """In every full row, signs @ row is `totals`, to within the `tolerances` of its rounding.

    Estimators pickle it, so its place and its fields are kept.
    """

    signs: Array
    totals: Array
    tolerances: Array

    @classmethod
    def none(cls, cols: int) -> "Sums":
        return cls(np.empty((0, cols)), np.empty(0), np.empty(0))

    @classmethod
    def of(cls, table: Array, is_number: Array) -> "Sums":
        """The directions with next to no variance, where their coefficients are −1, 0 or 1."""
        cols, full = _full_part(table, is_number)
        if len(cols) < 2:
            return cls.none(table.shape[1])
        scales = full.std(axis=0)
        variances, vectors = np.linalg.eigh(np.corrcoef(full.T))
        if not len(null := vectors[:, variances < _NULL].T):
            return cls.none(table.shape[1])
        rounded = np.rint(_row_echelon(null, scales))
        rounded = rounded[(abs(rounded).max(axis=1) == 1) & (abs(rounded).sum(axis=1) > 1)]
        rounded = rounded[np.var(full @ rounded.T, axis=0) < _NULL * abs(rounded) @ scales**2]
        signs = np.zeros((len(rounded), table.shape[1]))
        signs[:, cols] = rounded
        errors = _rounding(full, float(np.finfo(table.dtype).eps))
        totals = np.median(full @ rounded.T, axis=0)
        return cls(signs, totals, abs(rounded) @ errors).holding_in(table)

    def holding_in(self, table: Array) -> "Sums":
        """Those that no row breaks."""
        if not len(self.signs):
            return self
        is_full = np.isnan(table) @ abs(self.signs.T) == 0
        misses = abs(np.nan_to_num(table) @ self.signs.T - self.totals) * is_full
        kept = (misses <= self.tolerances).all(axis=0)
        return Sums(self.signs[kept], self.totals[kept], self.tolerances[kept])

    def imposed(self, values: Array, variances: Array, low: Array, high: Array) -> Array:
        """The nearest values within the bounds that have these sums, by an active-set projection.

        A cell moves in proportion to its variance, so one of zero stays.
        """
        cols = np.flatnonzero(self.signs.any(axis=0))
        signs, values, variances = self.signs[:, cols], values.copy(), variances[:, cols]
        rows = np.flatnonzero(variances.any(axis=1))
        while rows.size:  # Each pass fixes a further cell of the row at its bound.
            at = np.ix_(rows, cols)
            roots = np.sqrt(variances[rows])
            misses = self.totals - values[at] @ signs.T
            moves = np.linalg.pinv(signs * roots[:, None], rcond=1e-10) @ misses[..., None]
            moved = values[at] + roots * moves[..., 0]
            values[at] = np.where(roots > 0, moved.clip(low[at], high[at]), moved)
            is_clipped = (values[at] != moved) & np.isfinite(moved)
            variances[rows] *= ~is_clipped
            rows = rows[is_clipped.any(axis=1)]
        return values


def _full_part(table: Array, is_number: Array) -> tuple[Array, Array]:
    """The most columns that vary in their full rows, with five more of those than columns."""
    cols = np.flatnonzero(is_number)
    cols = cols[np.argsort(np.isnan(table).sum(axis=0)[cols], kind="stable")]
    is_full = np.logical_and.accumulate(~np.isnan(table[:, cols]), axis=1)
    if not (count := int(np.sum(is_full.sum(axis=0) > np.arange(len(cols)) + 5))):
        return cols[:0], table[:0]
    full = table[np.ix_(is_full[:, count - 1], cols[:count])].astype(float)
    varies = np.ptp(full, axis=0) > 0
    return cols[:count][varies], full[:, varies]


def _row_echelon(vectors: Array, scales: Array) -> Array:
    """Gauss–Jordan elimination, which separates sums that the eigenvectors mix. The pivots are
    chosen among standardised columns, and come out as one in the columns' own units."""
    vectors, pivots = vectors.copy(), []
    for row in vectors:
        pivots.append(pivot := int(abs(row).argmax()))
        unit = row / row[pivot]
        vectors -= np.outer(vectors[:, pivot], unit)
        row[:] = unit
    return np.asarray(vectors / scales * scales[pivots, None])


def _rounding(full: Array, epsilon: float) -> Array:
    """For each column, half its last decimal place; or a few units of a float's last place."""
    errors = 8 * epsilon * abs(full).max(axis=0)
    steps = np.zeros(len(errors))
    for step in 10.0 ** np.arange(-9, 1):
        steps[(abs(full - step * np.rint(full / step)) <= errors).all(axis=0)] = step
    return np.asarray(errors + steps / 2)
