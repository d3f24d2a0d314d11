"""Rows in order of time: the innovations xₜ − ρxₜ₋₁ follow the factor model."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._data import Observations
from ..._fit import Control
from ..._support import Array, ConvergenceWarning, require_memory, warn
from ._fitting import NEGLIGIBLE, fitted_model
from ._model import FactorModel, unpacked
from ._units import Scaling, Units, own_units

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
    # Only pickles of earlier releases set these: the farthest gap to fill, the held-out error,
    # and a factor for the standard deviations.
    reach: float = np.inf
    error: float = np.nan
    calibration: float = 1.0

    def filled(self, table: Array, rng: np.random.Generator | None = None) -> Array:
        """The gaps' conditional means; or with `rng`, a draw from their distribution."""
        from scipy.sparse.linalg import LinearOperator, cg

        gaps, precision = np.isnan(table), self._precision()
        known = np.nan_to_num(_standardised(table, self.centres, self.scales))
        where, work = np.flatnonzero(gaps), np.zeros(table.shape)

        def gradient(innovations: Array) -> Array:
            slopes = precision(innovations)
            slopes[0] *= self._first
            slopes[:-1] -= self.rho * slopes[1:]
            return slopes.ravel()[where]

        def curvature(values: Array) -> Array:
            work.ravel()[where] = values
            return gradient(self._innovations(work))

        targets = -self._innovations(known)
        if rng is not None:  # The mean given perturbed innovations is a draw.
            targets += rng.normal(size=(len(table), self.directions.shape[1])) @ self.directions.T
            targets += rng.normal(0, np.sqrt(self.noise), table.shape)
        covariances = self._score_covariances(gaps)

        def within_rows(residuals: Array) -> Array:
            """The inverse of each row's own block, which leaves a condition that only ρ sets."""
            work.ravel()[where] = residuals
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


def _steps_to_values(table: Array) -> tuple[Array, Array]:
    """For each cell, how many rows back its column's last value is, and how many on its next."""
    steps, seen = np.arange(len(table), dtype=float)[:, None], ~np.isnan(table)
    before = steps - np.maximum.accumulate(np.where(seen, steps, -np.inf))
    return before, np.minimum.accumulate(np.where(seen, steps, np.inf)[::-1])[::-1] - steps


def _standardised(values: Array, centres: Array, scales: Array) -> Array:
    return np.asarray((values - centres) / np.where(scales > 0, scales, np.inf))


def fitted_series(
    table: Array, rho: float, levels: FactorModel, rank: int | None, control: Control
) -> Series:
    """`levels` is the model of the rows themselves. Where gaps are long, its means are better than
    those of a column's own values."""
    centres, scales = levels.means, levels.units.scales
    rows = _standardised(table, centres, scales)
    innovations = Observations(rows[1:] - rho * rows[:-1])
    # A column with no two values in a row is taken to be independent of the others.
    directions, noise = np.zeros((len(scales), 0)), np.full(len(scales), 1 - rho**2)
    if innovations.count:
        units = own_units(innovations)
        model = fitted_model(
            innovations, Scaling(units), rank, control, negligible=2 * NEGLIGIBLE, needs_rank=False
        )
        directions = model.directions * units.scales[:, None]
        noise = np.where(
            units.scales > 0, np.maximum(model.noise * units.scales**2, _TOLERANCE**2), noise
        )
    return Series(rho, centres, scales, directions, noise)
