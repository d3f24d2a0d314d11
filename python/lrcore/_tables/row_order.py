"""Rows in order of time: a blend of the model, of interpolation and of autoregressions."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._data import Observations
from .._support import Array
from ..solvers._bayes import FactorModel, Series, fitted_series
from ..solvers._validation import hold_out_runs
from .blend import DISTANCES, HeldOut, pooled_means, stacking_weights
from .factor_fits import Fitter
from .interpolation import Interpolation

# Each roughly triples the time that a value is remembered for.
_CORRELATIONS = (0.5, 0.8, 0.93, 0.98)


class Trial(NamedTuple):
    """Predictions of held-out cells in the coded columns, with the truth."""

    cols: Array
    values: Array
    means: Array
    deviations: Array


@dataclass(frozen=True)
class RowOrder:
    """Estimators pickle it, so its place and its fields are kept.

    For each class of gap and each column, `weights` are those of `Interpolation.guesses` and then
    of the `series`, and `gains` is the blend's standard deviation over the model's.
    """

    series: tuple[Series, ...]
    distances: tuple[float, ...]
    weights: Array
    gains: Array | None

    @classmethod
    def only(cls, series: Series) -> "RowOrder":
        """What earlier releases did: one autoregression for near gaps, and the model beyond."""
        return cls(
            (series,), (series.reach,), np.eye(4)[[3, 0], None].repeat(len(series.noise), 1), None
        )

    def blend(self, coded: Array, means: Array, deviations: Array) -> tuple[Array, Array]:
        """From the model's means and standard deviations, the blend's."""
        line = Interpolation(~np.isnan(coded))
        at = _classes(line, self.distances), np.arange(coded.shape[1])
        blended = np.zeros(coded.shape)
        for index, guess in enumerate(line.guesses(coded, means)):
            blended += self.weights[..., index][at] * guess
        for index, series in enumerate(self.series, self.weights.shape[2] - len(self.series)):
            blended += self.weights[..., index][at] * series.filled(coded)
        own = (
            self.series[0].deviations(coded) if self.gains is None else deviations * self.gains[at]
        )
        return np.where(line.is_blank, means, blended), np.where(line.is_blank, deviations, own)

    def noise(self, coded: Array, rng: np.random.Generator) -> Array:
        """Standard normal in each gap, and correlated as in the autoregression of most weight."""
        shares = self.weights.sum(axis=(0, 1))[-len(self.series) :]
        series = self.series[shares.argmax()]
        deviations = series.deviations(coded)
        moves = series.filled(coded, rng) - series.filled(coded)
        return np.asarray(moves / np.where(deviations > 0, deviations, np.inf))


def learn_order(coded: Array, model: FactorModel, fitter: Fitter) -> tuple[RowOrder | None, Trial]:
    """The blend, or None if its weight is zero; and how the fills do on held-out cells."""
    part, cols = _gappiest_stretch(coded), coded.shape[1]
    fitter = replace(fitter, weights=np.ones(len(part)))
    folds: list[_Fold] = []
    # A short table is held out several times, for a few hundred cells.
    while len(folds) < 5 and sum(len(fold.truth) for fold in folds) < 300:
        folds.append(_Fold(part, model, fitter))
    rows, at, classes, truth, deviations = (
        np.concatenate([getattr(fold, name) for fold in folds])
        for name in ("rows", "cols", "classes", "truth", "deviations")
    )
    guesses, sizes = np.hstack([fold.guesses for fold in folds]), model.sizes[at]
    cells = HeldOut((guesses - truth) / sizes, classes, at)
    errors = _cross_validated(cells, rows, cols)
    correlations: list[float] = []
    # An autoregression is dear, and needs memory in the values or in the model's residuals.
    has_memory = _autocorrelation(part) > _CORRELATIONS[0] or _chance_of_order(cells, errors, rows)
    for rho in _CORRELATIONS if has_memory else ():
        guess = np.concatenate([fold.autoregression(rho, fitter) for fold in folds])
        more = cells._replace(errors=np.vstack([cells.errors, (guess - truth) / sizes]))
        new = _cross_validated(more, rows, cols)
        if correlations and new @ new >= errors @ errors:
            break
        cells, errors, correlations = more, new, [*correlations, rho]
    if not (share := _chance_of_order(cells, errors, rows)):
        return None, Trial(at, truth, guesses[0], deviations)

    weights = share * stacking_weights(cells, cols)
    weights[..., 0] += 1 - share
    errors = (share * errors + (1 - share) * cells.errors[0]) * sizes
    gains = np.sqrt(pooled_means((errors / deviations)[:, None, None] ** 2, cells, cols))[..., 0, 0]
    series = tuple(
        fitted_series(coded, rho, model, fitter.rank, fitter.control) for rho in correlations
    )
    trial = Trial(at, truth, truth + errors, deviations * gains[classes, at])
    return RowOrder(series, DISTANCES, weights, gains), trial


class _Fold:
    """Cells held out in the shape of the gaps, and the guesses that need no autoregression."""

    def __init__(self, table: Array, model: FactorModel, fitter: Fitter) -> None:
        rows, cols = hold_out_runs(table, fitter.control.rng)
        self._train = train = table.copy()
        train[rows, cols] = np.nan
        self._model = model if np.isnan(train).all() else fitter.refit(train, model)
        means, deviations, _ = self._model.predictive(Observations(train))
        is_judged = deviations[rows, cols] > 0
        self.rows, self.cols = at = rows[is_judged], cols[is_judged]
        line = Interpolation(~np.isnan(train))
        self.guesses = np.array([guess[at] for guess in line.guesses(train, means)])
        self.truth, self.deviations = table[at], deviations[at]
        self.classes = _classes(line, DISTANCES)[at]

    def autoregression(self, rho: float, fitter: Fitter) -> Array:
        series = fitted_series(self._train, rho, self._model, fitter.rank, fitter.control)
        return np.asarray(series.filled(self._train)[self.rows, self.cols])


def _classes(line: Interpolation, distances: tuple[float, ...]) -> Array:
    return np.asarray(np.searchsorted(distances, line.distances))


def _autocorrelation(table: Array) -> float:
    """The largest of any column, between successive values: 1 − half the von Neumann ratio."""
    columns = (column[~np.isnan(column)] for column in table.T)
    ratios = (np.mean(np.diff(v) ** 2) / v.var() for v in columns if v.size and v.var())
    return 1 - float(min(ratios, default=2)) / 2


def _gappiest_stretch(table: Array) -> Array:
    """Consecutive rows: 125,000 cells or 2000 rows give more held-out cells than weights need."""
    length = min(max(125_000 // table.shape[1], 2000), len(table))
    gaps = np.append(0, np.isnan(table).sum(axis=1).cumsum())
    first = int(np.argmax(gaps[length:] - gaps[:-length]))
    return table[first : first + length]


def _cross_validated(cells: HeldOut, rows: Array, cols: int) -> Array:
    """The blend's errors in each quarter of the time, with weights from the other three."""
    errors, quarters = np.empty(len(rows)), 4 * rows // (rows.max(initial=0) + 1)
    for quarter in range(4):
        weights = stacking_weights(cells.where(quarters != quarter), cols)
        errors[quarters == quarter] = cells.where(quarters == quarter).blended(weights)
    return errors


def _chance_of_order(cells: HeldOut, blended: Array, rows: Array) -> float:
    """The probability that the blend beats the model, to two places: Bayesian model averaging.

    It must do so for normal errors and for Laplace ones. The prior odds of 1 to 1000 leave a weight
    of zero on rows in random order, and a dozen cells whose error halves overturn them.
    """
    errors = np.array([cells.errors[0], blended])
    before, after = np.array([np.linalg.norm(errors, p, axis=1) for p in (1, 2)]).T + 1e-12
    distinct = np.unique(np.stack([rows, cells.cols]), axis=1).shape[1]
    evidence = distinct * np.log(before / after).min()
    return round(float(1 + np.tanh((evidence - np.log(1000)) / 2)) / 2, 2)
