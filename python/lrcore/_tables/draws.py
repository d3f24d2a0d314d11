"""Draws for multiple imputation from a small table, which include its covariance's uncertainty.

The factor model drops a weak correlation, and is then sure that there is none. Here its covariance
is only the centre of an inverse-Wishart prior (Schafer, 1997, chapter 5).
"""

from dataclasses import dataclass

import numpy as np

from .._support import Array
from ..solvers._bayes import FactorModel


@dataclass(frozen=True)
class NormalPosterior:
    """Of standardised rows, as certain as `count` full rows would make it.

    Estimators pickle it, so its place and its fields are kept.
    """

    centres: Array
    scales: Array
    mean: Array
    covariance: Array
    count: float

    @classmethod
    def of(cls, table: Array, weights: Array, model: FactorModel) -> "NormalPosterior | None":
        """By EM. None if a step would take over 10⁸ operations: the table is then long, so that
        only negligible correlations are dropped, or wide, so that the prior would decide."""
        (m, n), scales = table.shape, model.units.scales
        if m * n**3 > 1e8 or n > m:
            return None
        rows, gaps = (table - model.means) / model.sizes, np.isnan(table)
        prior = model.directions @ model.directions.T + np.diag(model.noise)
        mean, covariance, weights = np.zeros(n), prior, weights / weights.mean()
        for _ in range(20):  # Each step closes the observed share of the distance.
            means, covariances = _conditional(rows, mean, covariance)
            mean = weights @ means / m
            scatter = (means - mean).T * weights @ (means - mean)
            covariance = (scatter + np.tensordot(weights, covariances, 1) + n * prior) / (m + n)
        # The columns that have the gaps say how much is known of what is drawn.
        count = np.average(m - gaps.sum(axis=0), weights=gaps.sum(axis=0) + 1e-9)
        return cls(model.means, scales, mean, covariance, max(float(count), 2.0))

    def drawn(self, table: Array, rng: np.random.Generator) -> Array:
        """A draw of the covariance and the mean, and with those of each row's gaps."""
        n, freedom = len(self.mean), self.count + len(self.mean)
        # Bartlett's decomposition: the inverse of A·Aᵀ is inverse-Wishart.
        lower = np.tril(rng.normal(size=(n, n)), -1)
        lower += np.diag(np.sqrt(rng.chisquare(freedom + n - np.arange(n))))
        root = np.sqrt(freedom) * _root(self.covariance) @ np.linalg.inv(lower).T
        mean = self.mean + root @ rng.normal(size=n) / np.sqrt(self.count)
        rows = (table - self.centres) / np.where(self.scales > 0, self.scales, np.inf)
        # Matheron's rule: a free draw, plus the conditional mean of what it misses.
        free = mean + rng.normal(size=table.shape) @ root.T
        covariance, step = root @ root.T, 10**6 // n**2 + 1
        for first in range(0, len(rows), step):
            part = slice(first, first + step)
            free[part] += _conditional(rows[part] - free[part], 0 * mean, covariance)[0]
        return np.asarray(free * self.scales + self.centres)


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(values.clip(0)))


def _conditional(rows: Array, mean: Array, covariance: Array) -> tuple[Array, Array]:
    """Each row's mean and covariance, given its values. The ridge allows for exact sums."""
    seen = ~np.isnan(rows)
    cross = seen[:, :, None] * covariance
    among = cross * seen[:, None] + np.where(seen, 1e-12, 1)[:, None] * np.eye(len(mean))
    slopes = np.linalg.solve(among, cross)
    means = mean + np.einsum("ij,ijk->ik", np.where(seen, rows - mean, 0), slopes)
    return means, covariance - covariance @ slopes
