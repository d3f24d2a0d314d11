"""Validation sets, whose pattern imitates that of the missing values."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._data import MOSTLY_EMPTY, AnyProblem, Observed
from ..._fit import Estimate
from ..._support import Array


class Cells(NamedTuple):
    """Observations to hide. For measurements, `rows` are their numbers."""

    rows: Array
    cols: Array
    values: Array
    weights: Array

    def errors(self, estimate: Estimate) -> Array:
        """In magnitude, for an observation of the mean weight."""
        shares = np.sqrt(self.weights / self.weights.mean())
        return np.asarray(abs(estimate.at(self.rows, self.cols) - self.values) * shares)


class Holdout(NamedTuple):
    """Some of the `cells` are `like_gaps`, if any such were found, and some are `scattered`."""

    data: AnyProblem
    cells: Cells
    like_gaps: Cells | None
    scattered: Cells

    def train(self) -> AnyProblem:
        """A copy of the data without the cells."""
        if isinstance(self.data, Observed):
            return self.data.without_cells(self.cells.rows, self.cells.cols)
        weights = self.data.weights.copy()
        weights[self.cells.rows] = 0
        return replace(self.data, weights=weights)

    def error(self, estimate: Estimate) -> float:
        """The weighted root mean square error."""
        return math.sqrt(self._losses(estimate)[:, -1].mean())

    def best_rank(self, estimate: Estimate) -> tuple[int, float]:
        """The lowest truncation within two standard errors of the best, and the best's error."""
        losses = self._losses(estimate)
        means = losses.mean(axis=0)
        best = int(means.argmin())
        excess = (losses[:, : best + 1] - losses[:, [best]]) / (means[0] or 1)
        close = excess.mean(axis=0) <= 2 * excess.std(axis=0) / math.sqrt(len(losses))
        close &= means[: best + 1] <= 1.2 * means[best]  # A few entries have wide standard errors.
        return int(close.argmax()), math.sqrt(means[best])

    def _losses(self, estimate: Estimate) -> Array:
        """A column for each rank from zero."""
        (rows, cols, values, weights), x = self.cells, estimate.low_rank
        if isinstance(self.data, Observed):
            parts = x.U[rows] * x.s * x.V[cols]
        else:
            parts = _core.measure_components(self.data.kernel, x)[rows]
        base = estimate.offsets[0][rows] + estimate.offsets[1][cols] if estimate.offsets else 0
        errors = np.column_stack([base - values, parts]).cumsum(axis=1)
        return np.asarray(errors**2 * (weights / weights.mean())[:, None])


# The share that is held out. Beyond the most, more cells add no precision; below the fewest, they
# show nothing.
_SHARE, _MOST, _FEWEST = 0.1, 20_000, 5
# The errors within one gap are correlated, so structured gaps need more cells.
_STRUCTURED_SHARE, _FEWEST_STRUCTURED = 0.2, 20
_MANY_COLUMNS = 64  # Fewer columns than this are distinct variables, and are not exchangeable.
_SIGNIFICANT = 5.0  # The z-score beyond which gaps are not missing completely at random.


def hold_out(data: AnyProblem, rng: np.random.Generator) -> Holdout | None:
    """A tenth of the observations, up to 20000, in the shape of the gaps; None if too few.

    Gaps are copied between rows, or between columns if those are many and gaps run along them.
    Scattered cells make up half the number at least, so that every column is validated.
    """
    size = min(int(_SHARE * data.count), _MOST)
    if size < _FEWEST or min(data.shape) == 1:
        return None
    if not isinstance(data, Observed):
        hidden = np.sort(rng.choice(np.flatnonzero(data.weights), size, replace=False))
        cells = Cells(hidden, hidden, data.values[hidden], data.weights[hidden])
        return Holdout(data, cells, cells, cells)

    def scattered(count: int) -> Cells:
        return Cells(*data.entries(np.sort(rng.choice(data.count, count, replace=False))))

    if not _has_structured_gaps(data):
        return Holdout(data, cells := scattered(size), cells, cells)
    along_rows, along_columns = _gap_autocorrelation(data)
    by_columns = data.shape[1] >= _MANY_COLUMNS and along_columns > max(along_rows, _SIGNIFICANT)
    structured = _transplant_gaps(data, int(by_columns), rng)
    if len(structured.rows) < min(_FEWEST_STRUCTURED, size / 2):
        # A transplant hides up to half as many cells as there are gaps. If so, they are just few.
        cells, gaps = scattered(size), math.prod(data.shape) - data.count
        return Holdout(data, cells, cells if 10 * len(structured.rows) >= gaps else None, cells)
    more = scattered(max(size - len(structured.rows), size // 2))
    cells = Cells(*map(np.concatenate, zip(structured, more, strict=True)))
    once = np.unique(cells.rows.astype(np.int64) * data.shape[1] + cells.cols, return_index=True)[1]
    return Holdout(data, Cells(*(part[once] for part in cells)), structured, more)


_ENOUGH_CELLS = 1000  # These estimate an error to within a few percent.


def hold_out_runs(table: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """For rows in order of time: the cells under some of each column's runs of gaps, moved in time.

    Scattered cells make up the number, so that a table with few gaps is validated too.
    """
    gaps = np.isnan(table)
    starts = gaps & ~np.roll(gaps, 1, axis=0)
    runs = np.cumsum(starts.T).reshape(starts.T.shape).T
    is_copied = rng.random(runs.max() + 1) * gaps.mean() < _STRUCTURED_SHARE
    # Gaps often begin at one time of day, say. The shift that best matches their starts keeps that.
    matches = np.fft.irfft(abs(np.fft.rfft(starts.sum(axis=1))) ** 2, len(table))
    least = len(table) // 8 + 1
    hidden = np.roll(gaps & is_copied[runs], least + matches[least:-least].argmax(), axis=0) & ~gaps
    hidden |= rng.random(table.shape) < min(_SHARE, _ENOUGH_CELLS / table.size) - hidden.mean()
    rows, cols = np.nonzero(hidden & ~gaps)
    return rows, cols


def _has_structured_gaps(data: Observed) -> bool:
    """Whether gaps gather in some rows or columns, or beside one another, more than by chance.

    In a mostly empty matrix, the cells of interest are like the observed ones, and not the gaps.
    """
    share = data.density
    if share == 1 or data.occupancy() < MOSTLY_EMPTY:
        return False
    for axis in (0, 1):
        counts, length = data.counts(axis), data.shape[1 - axis]
        dispersion = counts.var() / (length * share * (1 - share))
        if dispersion > 1 + _SIGNIFICANT * math.sqrt(2 / len(counts)):
            return True
    return max(_gap_autocorrelation(data)) > _SIGNIFICANT


_MOST_CELLS_READ = 1 << 17  # At a time, since the mask of gaps is dense even for sparse data.


def _gap_autocorrelation(data: Observed) -> tuple[float, float]:
    """The z-scores of the gaps' lag-one autocorrelation, along the rows and along the columns."""
    found = []
    for axis in (0, 1):
        size, length = data.shape[axis], data.shape[1 - axis]
        indices = np.unique(
            np.linspace(0, size - 1, max(_MOST_CELLS_READ // length, 1)).astype(int)
        )
        gaps = _gaps_in(data, axis, indices)
        centred = gaps - gaps.mean()
        products = centred[:, 1:] * centred[:, :-1]
        found.append(products.sum() / (math.sqrt(products.size) * centred.var() or 1))
    return found[0], found[1]


# Gaps are copied in this many stretches of rows or columns, so that blocks keep their shape. The
# tries are bounded, since a stretch may hide nothing.
_STRETCHES, _MOST_TRIES = 8, 64


def sample_of_gaps(data: Observed, rng: np.random.Generator) -> tuple[Array, Array]:
    """The rows and columns of gaps, each as likely as any other."""
    (m, n), missing = data.shape, data.shape[1] - data.counts(0)
    size = max(min(_STRETCHES * _MOST_CELLS_READ // n, _MOST // _STRETCHES), 1)
    rows, picks = np.unique(rng.choice(m, size, p=missing / missing.sum()), return_inverse=True)
    starts = np.cumsum(missing[rows]) - missing[rows]
    cols = np.nonzero(_gaps_in(data, 0, rows))[1]
    return rows[picks], cols[starts[picks] + rng.integers(missing[rows][picks])]


def _gaps_in(data: Observed, axis: int, indices: Array) -> Array:
    found = data.take_as_rows(axis, indices)
    gaps = np.ones(found.shape, bool)
    gaps[found.entries(np.arange(found.count))[:2]] = False
    return gaps


def _transplant_gaps(data: Observed, axis: int, rng: np.random.Generator) -> Cells:
    """Lay the gaps of one stretch of rows (or columns) over another, until enough is hidden."""
    size, length, counts = data.shape[axis], data.shape[1 - axis], data.counts(axis)
    missing = length - counts
    # A stretch hides the gaps' share of its values. At least half of the rows are untouched.
    stretch = int(size * min(_STRUCTURED_SHARE / (1 - data.density), 0.5) / _STRETCHES)
    steps = np.arange(max(min(stretch, _MOST_CELLS_READ // length), 1))
    donors, hidden = np.full(size, -1), 0.0
    for tries, middle in enumerate(rng.choice(size, _MOST_TRIES, p=missing / missing.sum()), 1):
        given, own = (
            (first + steps) % size for first in (middle - len(steps) // 2, rng.integers(size))
        )
        donors[own] = np.where(given == own, -1, given)
        hidden += counts[own] @ missing[given] / length
        if (
            hidden >= min(_STRUCTURED_SHARE * data.count, _MOST) and tries >= _STRETCHES
        ) or np.mean(donors < 0) < 0.5:
            break
    own = np.flatnonzero(donors >= 0)
    if not own.size:
        return Cells(own, own, np.empty(0), np.empty(0))
    given, which = np.unique(donors[own], return_inverse=True)
    found = data.take_as_rows(axis, own)
    indices, minor, values, weights = found.entries(np.arange(found.count))
    is_under = _gaps_in(data, axis, given)[which[indices], minor]
    # A row that would keep far fewer values than its donor has is unlike any real one.
    kept = np.bincount(indices[~is_under], minlength=len(own))
    is_under &= (3 * kept >= counts[donors[own]])[indices]
    cells = (own[indices[is_under]], minor[is_under])[:: -1 if axis else 1]
    return Cells(cells[0], cells[1], values[is_under], weights[is_under])
