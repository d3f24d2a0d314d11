"""Panels: a blend of low-rank fits and of interpolation in time, weighted on held-out cells."""

from typing import NamedTuple

import numpy as np

from .._data import ColumnLimits, Observations
from .._fit import Control
from .._support import Array
from ..solvers._bayes import factor_estimate
from ..solvers._validation import calibration
from .blend import HeldOut, pooled_means, stacking_weights
from .constraints import Sums, learnt_bounds
from .interpolation import Interpolation

_HIDDEN = 0.1  # Of the values, in each fold.


class PanelFills(NamedTuple):
    """`error` is the RMS to expect in the gaps, in each value's standard deviations."""

    values: Array
    deviations: Array
    error: float


def panel_fills(
    matrix: Array, times: Array, gaps: tuple[Array, ...], rank: int | None, control: Control
) -> PanelFills | None:
    """`matrix` has a row for each entity, and for each value a column for each of `times`.

    None if there is too little to judge the guesses on.
    """
    order, wanted = np.argsort(times), np.zeros(matrix.shape, bool)
    wanted[gaps] = True
    # The axes are time, entity and value.
    cube, wanted = (
        each.reshape(len(matrix), -1, len(times)).transpose(2, 0, 1)[order]
        for each in (matrix, wanted)
    )
    times, count, rows = times[order], cube.shape[2], cube.reshape(-1, cube.shape[2])
    scales = np.ma.masked_invalid(rows).std(axis=0).filled(0)
    scales[scales == 0] = 1

    folds = []
    for hidden in _held_out(~np.isnan(cube), wanted, control.rng):
        guesses, classes = _guesses(np.where(hidden, np.nan, cube), times, rank, control)
        errors = np.stack([((guess - cube) / scales)[hidden] for guess in guesses])
        folds.append(HeldOut(errors, classes[hidden], np.nonzero(hidden)[2]))
    if sum(len(fold.cols) for fold in folds) < 10:  # Too few to weigh a few guesses.
        return None
    cells = HeldOut(*map(np.hstack, zip(*folds, strict=True)))
    weights = _least_absolute_weights(cells, count)
    errors = cells.blended(weights)
    spreads = np.sqrt(pooled_means(errors[:, None, None] ** 2, cells, count)[..., 0, 0])
    stated = spreads[cells.classes, cells.cols]
    factor = calibration(abs(errors[stated > 0]) / stated[stated > 0])

    guesses, classes = _guesses(cube, times, rank, control)
    at = classes, np.arange(count)
    values = np.einsum("g...,...g->...", np.array(guesses), weights[at])
    deviations = factor * spreads[at] * scales
    values = Sums.of(rows, np.ones(count, bool)).imposed(
        np.where(np.isnan(rows), values.reshape(rows.shape), rows),
        np.isnan(rows) * deviations.reshape(rows.shape) ** 2,
        *learnt_bounds(ColumnLimits.of(rows), rows),
    )
    values, deviations = (
        each.reshape(cube.shape)[np.argsort(order)].transpose(1, 2, 0).reshape(matrix.shape)
        for each in (values, deviations)
    )
    return PanelFills(values, deviations, float(np.sqrt(np.mean(spreads[at][wanted] ** 2))))


def _held_out(seen: Array, gaps: Array, rng: np.random.Generator) -> list[Array]:
    """Up to five folds, for about 1000 cells. Other entities' gaps are laid over each one, so that
    long gaps are judged too."""
    folds = []
    for _ in range(min(int(1000 / (_HIDDEN * seen.sum() + 1)) + 1, 5)):
        hidden = rng.permutation(gaps, axis=1) & (rng.random(seen.shape[1:]) < 0.5)
        folds.append(seen & (hidden | (rng.random(seen.shape) < _HIDDEN - hidden[seen].mean())))
    return [hidden for hidden in folds if hidden.any() and (seen & ~hidden).any()]


def _guesses(
    cube: Array, times: Array, rank: int | None, control: Control
) -> tuple[list[Array], Array]:
    """Guesses at every cell, and its class: beside a value, farther in, or beyond the last."""
    length, entities, count = cube.shape

    def low_rank(table: Array, centre_rows: bool) -> Array:
        most, data = rank and min(rank, *table.shape), Observations(np.ascontiguousarray(table))
        estimate = factor_estimate(data, most, (centre_rows, True), control)
        factors, offsets = estimate.low_rank, estimate.offsets or (np.zeros(1), np.zeros(1))
        return np.asarray(factors.U * factors.s @ factors.V.T + offsets[0][:, None] + offsets[1])

    wide = low_rank(cube.swapaxes(0, 1).reshape(entities, -1), count == 1)
    fits: list[Array] = [wide.reshape(entities, length, count).swapaxes(0, 1)]
    if count > 1:  # The long form as a plain table, in which the values inform each other.
        fits.insert(0, low_rank(cube.reshape(-1, count), False).reshape(cube.shape))
    line = Interpolation(~np.isnan(cube), times)
    return line.guesses(cube, *fits), np.where(line.is_between, line.distances > 1, 2)


def _least_absolute_weights(cells: HeldOut, cols: int) -> Array:
    """By iteratively reweighted least squares. A few shocks, such as wars, cannot sway these."""
    weights = stacking_weights(cells, cols)
    for _ in range(8):
        sizes = abs(cells.blended(weights))
        floor = sizes.mean() / 10 or 1.0
        scaled = cells._replace(errors=cells.errors / np.sqrt(np.maximum(sizes, floor)))
        weights = stacking_weights(scaled, cols)
    return weights
