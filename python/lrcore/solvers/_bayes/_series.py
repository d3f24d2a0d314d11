"""Rows in order of time: the innovations xₜ − ρxₜ₋₁ follow the factor model."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._data import Observations
from ..._fit import Control
from ..._support import Array, ConvergenceWarning, require_memory, warn
from .._validation import calibration, hold_out_runs
from ._fitting import NEGLIGIBLE, fitted_model
from ._model import FactorModel, unpacked
from ._units import Scaling, Units

# Each roughly triples the time that a value is remembered for.
_CORRELATIONS = (0.5, 0.8, 0.93)
# The order is used only if it takes this share off the held-out error, by so many standard errors.
_LEAST_GAIN, _SIGNIFICANT = 0.03, 3.0
# With fewer rows, or fewer held-out cells, a gain is chance at any size.
_FEWEST = 10
# Conjugate gradients end far inside the fills' own error.
_TOLERANCE, _MOST_STEPS = 1e-4, 1000


class Series(NamedTuple):
    """Standardised innovations have the covariance directions·directionsᵀ + diag(noise).

    Estimators pickle it, so its place and its fields are kept.
    """

    rho: float
    centres: Array
    scales: Array
    directions: Array
    noise: Array
    reach: float = np.inf  # Farther than this from their column's values, gaps do better without.
    error: float = np.nan  # On held-out cells, in standard deviations of their columns.
    calibration: float = 1.0

    def serves(self, table: Array) -> Array:
        """The gaps that are within reach."""
        return np.asarray(np.isnan(table) & (np.minimum(*_steps_to_values(table)) <= self.reach))

    def filled(self, table: Array, rng: np.random.Generator | None = None) -> Array:
        """The gaps' conditional means; or with `rng`, a draw from their distribution."""
        from scipy.sparse.linalg import LinearOperator, cg

        gaps, precision = np.isnan(table), self._precision()
        known = np.nan_to_num(_standardised(table, self.centres, self.scales))
        where, work = np.flatnonzero(gaps), np.zeros(table.shape)

        def gradient(innovations: Array) -> Array:
            pulls = precision(innovations)
            pulls[0] *= self._first
            pulls[:-1] -= self.rho * pulls[1:]
            return pulls.ravel()[where]

        def curvature(values: Array) -> Array:
            work.ravel()[where] = values
            return gradient(self._innovations(work))

        targets = -self._innovations(known)
        if rng is not None:  # The mean given perturbed innovations is a draw.
            targets += rng.normal(size=(len(table), self.directions.shape[1])) @ self.directions.T
            targets += rng.normal(0, np.sqrt(self.noise), table.shape)
        covariances = self._score_covariances(gaps)

        def within_rows(pulls: Array) -> Array:
            """The inverse of each row's own block, which leaves a condition that only ρ sets."""
            work.ravel()[where] = pulls
            scores = np.matmul(covariances, (work @ self.directions)[:, :, None])[:, :, 0]
            return np.asarray(scores @ self.directions.T + work * self.noise).ravel()[where]

        system, inverse = (
            LinearOperator((len(where),) * 2, f, dtype=float) for f in (curvature, within_rows)
        )
        enough = _TOLERANCE * math.sqrt(len(where))
        known[gaps], ran_out = cg(
            system, gradient(targets), rtol=0, atol=enough, maxiter=_MOST_STEPS, M=inverse
        )
        if ran_out:
            message = f"the fills in order of time did not converge in {_MOST_STEPS} steps"
            warn("max_iter", message, ConvergenceWarning)
        return np.where(gaps, known * self.scales + self.centres, table)

    def deviations(self, table: Array) -> Array:
        """Roughly, each gap's standard deviation: that of a bridge between its column's nearest
        values, whose steps have the variance that the rest of the row leaves."""
        near, far = (self.rho ** (2 * np.maximum(away, 1)) for away in _steps_to_values(table))
        bridge = (1 - near) * (1 - far) / (1 - near * far) / self._first**2
        pairs = (self.directions[:, :, None] * self.directions[:, None]).reshape(table.shape[1], -1)
        covariances = self._score_covariances(np.isnan(table)).reshape(len(table), -1)
        variances = covariances @ pairs.T + self.noise
        return np.asarray(self.calibration * self.scales * np.sqrt(bridge * variances))

    @property
    def _first(self) -> float:
        """The first row, times this, has an innovation's variance."""
        return float(np.sqrt(1 - self.rho**2))

    def _innovations(self, rows: Array) -> Array:
        result = np.empty_like(rows)
        result[0] = self._first * rows[0]
        np.subtract(rows[1:], self.rho * rows[:-1], out=result[1:])
        return result

    def _precision(self) -> Callable[[Array], Array]:
        """By Woodbury's identity, it is diag(1 / noise) − root·rootᵀ."""
        scaled = self.directions / self.noise[:, None]
        core = np.linalg.cholesky(np.eye(scaled.shape[1]) + self.directions.T @ scaled)
        root = np.linalg.solve(core, scaled.T).T
        return lambda rows: rows / self.noise - rows @ root @ root.T

    def _score_covariances(self, gaps: Array) -> Array:
        """For each row, given the innovations outside its gaps."""
        rank = self.directions.shape[1]
        require_memory(
            16 * len(gaps) * rank**2, "using the rows' order", "fill parts of the series"
        )
        units = Units(*np.outer([0.0, 1, 1], np.ones(len(self.noise))))
        loadings = np.column_stack([self.directions, units.centres])
        model = FactorModel.certain(units, loadings, self.noise)
        found = model.infer_in_batches(Observations(np.where(gaps, np.nan, 0.0)))
        return unpacked(np.hstack([part.covariances for part in found]), rank)


def ordered_model(table: Array, rank: int | None, control: Control) -> Series | None:
    """The series with the best ρ and reach on held-out cells; None if the order does not help."""
    table = np.array(table, float, order="C")
    means, scales, _ = _core.standard_units(Observations(table).kernel)
    if len(table) < _FEWEST or len((at := hold_out_runs(table, control.rng))[0]) < _FEWEST:
        return None
    train = table.copy()
    train[at] = np.nan
    reaches, classes = np.unique(np.minimum(*_steps_to_values(train))[at], return_inverse=True)

    def tried(rho: float, centres: Array) -> tuple[Series, Array]:
        series = _fitted(train, rho, centres, scales, rank, control, 2 * NEGLIGIBLE)
        return series, _standardised(series.filled(train)[at] - table[at], 0, scales[at[1]])

    best, unordered = tried(0.0, means)
    errors, least = unordered, float(np.sum(unordered**2))
    # An exact fit needs no help, and its errors are only those of the solve.
    for rho in _CORRELATIONS if np.median(unordered**2) > _TOLERANCE else ():
        series, own = tried(rho, best.centres)
        totals = np.sum(unordered**2) + np.cumsum(np.bincount(classes, own**2 - unordered**2))
        if not totals.min() < least:
            break
        best, errors, least = series._replace(reach=reaches[totals.argmin()]), own, totals.min()
    gains = np.bincount(at[0], (unordered**2 - errors**2) * best.serves(train)[at])  # By row.
    is_sure = gains.sum() > _SIGNIFICANT * np.linalg.norm(gains)
    if not (is_sure and least < np.sum(np.square((1 - _LEAST_GAIN) * unordered))):
        return None
    stated = _standardised(best.deviations(train)[at], 0, scales[at[1]])
    served = best.serves(train)[at] & (stated > 0)
    return _fitted(table, best.rho, best.centres, scales, rank, control, NEGLIGIBLE)._replace(
        reach=best.reach,
        error=math.sqrt(least / len(errors)),
        calibration=calibration(abs(errors[served]) / stated[served]),
    )


def _steps_to_values(table: Array) -> tuple[Array, Array]:
    """For each cell, how many rows back its column's last value is, and how many on its next."""
    steps, seen = np.arange(len(table), dtype=float)[:, None], ~np.isnan(table)
    before = steps - np.maximum.accumulate(np.where(seen, steps, -np.inf))
    return before, np.minimum.accumulate(np.where(seen, steps, np.inf)[::-1])[::-1] - steps


def _standardised(values: Array, centres: Array | float, scales: Array) -> Array:
    return np.asarray((values - centres) / np.where(scales > 0, scales, np.inf))


def _fitted(
    table: Array,
    rho: float,
    centres: Array,
    scales: Array,
    rank: int | None,
    control: Control,
    negligible: float,
) -> Series:
    rows = _standardised(table, centres, scales)
    innovations = Observations(rows[1:] - rho * rows[:-1] if rho else rows)
    # A column with no two values in a row is taken to be independent of the others.
    directions, noise = np.zeros((len(scales), 0)), np.full(len(scales), 1 - rho**2)
    if innovations.count:
        units = Units(*_core.standard_units(innovations.kernel))
        model = fitted_model(innovations, Scaling(units), rank, control, negligible=negligible)
        directions = model.directions * units.scales[:, None]
        if not rho:  # Where gaps are long, a column's own values give a poor mean.
            centres = centres + scales * model.means
        noise = np.where(
            units.scales > 0, np.maximum(model.noise * units.scales**2, _TOLERANCE**2), noise
        )
    return Series(rho, centres, scales, directions, noise)
