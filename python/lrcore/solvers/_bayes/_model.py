"""A fitted factor model, and what it says of any rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._data import Observations
from ..._support import Array
from ._units import Units

_NORMAL = 1e6  # Degrees of freedom.
_BATCH_NUMBERS = 1 << 19  # The rows' covariances are made this many numbers at a time.


class Rows(NamedTuple):
    """As FactorRows in lrcore/factor.hpp."""

    scores: Array
    distances: Array
    variances: Array
    covariances: Array
    outliers: tuple[Array, Array, Array, Array]


class FactorModel(NamedTuple):
    """As in lrcore/factor.hpp. Estimators pickle it, so its place and its fields are kept."""

    units: Units
    loadings: Array
    moments: Array
    noise: Array
    freedom: float
    rule: tuple[Array, Array, Array] = (np.empty(0),) * 3
    least_noise: Array = np.array(1e-12)

    @classmethod
    def of(cls, kernel: _core.FactorAnalysis) -> "FactorModel":
        parts = kernel.model()
        return cls(Units(*parts[0]), *parts[1:], kernel.least_noise())

    @classmethod
    def certain(cls, units: Units, loadings: Array, noise: Array) -> "FactorModel":
        """One whose loadings are known exactly, and whose rows are normal."""
        return cls(units, loadings, _outer(loadings), noise, _NORMAL)

    @property
    def rank(self) -> int:
        return int(self.loadings.shape[1]) - 1

    @property
    def in_use(self) -> int:
        """How many components are less than half uncertainty."""
        squares = self.moments[np.equal(*packed_pairs(self.rank + 1))].sum(axis=1)
        return int(np.sum(2 * np.square(self.directions).sum(axis=0) > squares[:-1]))

    @property
    def is_robust(self) -> bool:
        return bool(self.rule[0].size)

    @property
    def directions(self) -> Array:
        """The loadings less the means, (n, rank)."""
        return self.loadings[:, :-1]

    @property
    def means(self) -> Array:
        """In the data's units."""
        return np.asarray(self.units.centres + self.units.scales * self.loadings[:, -1])

    @property
    def sizes(self) -> Array:
        """A size for each column that follows its unit, and is not zero."""
        scales, sizes = self.units.scales, abs(self.means)
        return np.select([scales > 0, sizes > 0], [scales, sizes], 1.0)

    def moved(self, loadings: Array, growth: Array) -> "FactorModel":
        """With other loadings, whose covariance is that of these times each column's `growth`."""
        moments = (self.moments - _outer(self.loadings)) * growth + _outer(loadings)
        return self._replace(loadings=loadings, moments=moments)

    def with_noise(self, deviations: Array) -> "FactorModel":
        """With these standard deviations, in the data's units, for a row of weight one."""
        noise = np.square(deviations / self.sizes) / self.units.weights
        return self._replace(noise=np.maximum(noise, self.least_noise))

    def screened(self, farthest: float) -> "FactorModel":
        """With its rule for outliers, or else one that cuts at this squared distance."""
        zeros = np.zeros(len(self.noise))
        return self if self.is_robust else self._replace(rule=(zeros + farthest**0.5, zeros, zeros))

    def infer(self, rows: Observations, with_covariances: bool = False) -> Rows:
        return Rows(*_core.infer_rows(rows.kernel, self[:6], with_covariances))

    def infer_in_batches(self, rows: Observations) -> Iterator[Rows]:
        """With the covariances."""
        for batch in rows.batches(max(_BATCH_NUMBERS // len(self.moments), 1)):
            yield self.infer(batch, True)

    def expected(self, scores: Array) -> Array:
        """The rows that have these scores."""
        return np.asarray(scores @ self.directions.T * self.units.scales + self.means)

    def predictive(self, rows: Observations) -> tuple[Array, Array, Array]:
        """A new value's mean and standard deviation in each cell, and the rows' distances."""
        first, second = packed_pairs(self.rank + 1)
        pairs = (self.moments * np.where(first == second, 1, 2)[:, None])[second < self.rank]
        of_loadings = np.maximum(self.moments[first == second] - self.loadings.T**2, 0)
        means, variances, distances = [], [], []
        for found in self.infer_in_batches(rows):
            means.append(self.expected(found.scores))
            distances.append(found.distances)
            variances.append(
                (found.covariances.T @ pairs + self.noise) * found.variances[:, None]
                + found.scores**2 @ of_loadings[:-1]
                + of_loadings[-1]
            )
        deviations = np.sqrt(np.vstack(variances).clip(0)) * self.units.scales
        return np.vstack(means), deviations, np.concatenate(distances)

    def leave_one_out(self, table: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of each value, given the rest of its row.

        With leverage h, the residual is r / (1 − h), and its variance ψ / (1 − h).
        """
        first, second = packed_pairs(self.rank)
        pairs = _outer(self.directions) * np.where(first == second, 1, 2)[:, None] / self.noise
        parts = [
            (self.expected(found.scores), found.covariances.T @ pairs)
            for found in self.infer_in_batches(Observations(table))
        ]
        fitted, leverages = map(np.vstack, zip(*parts, strict=True))
        rest = np.maximum(1 - leverages, self.noise / (1 + self.noise))
        return table - (table - fitted) / rest, np.sqrt(self.noise / rest) * self.units.scales

    def drawn(self, rows: Observations, rng: np.random.Generator) -> Array:
        """A draw of the loadings, and with those of each row's scores and noise."""
        loadings = self.loadings + _normal(self.moments - _outer(self.loadings), self.rank + 1, rng)
        parts = []
        for found in self.infer_in_batches(rows):
            sizes = np.sqrt(found.variances)[:, None]
            scores = found.scores + sizes * _normal(found.covariances, self.rank, rng)
            noise = sizes * rng.normal(0, np.sqrt(self.noise), (len(scores), len(self.noise)))
            parts.append(scores @ loadings[:, :-1].T + loadings[:, -1] + noise)
        return np.asarray(np.vstack(parts) * self.units.scales + self.units.centres)


def packed_pairs(size: int) -> tuple[Array, Array]:
    """The two indices of each entry of a packed symmetric matrix."""
    first, second = np.triu_indices(size)
    return first, second


def unpacked(packed: Array, size: int) -> Array:
    """A stack of symmetric matrices, one for each column."""
    first, second = packed_pairs(size)
    full = np.empty((packed.shape[1], size, size))
    full[:, first, second] = full[:, second, first] = packed.T
    return full


def _outer(vectors: Array) -> Array:
    first, second = packed_pairs(vectors.shape[1])
    return np.asarray((vectors[:, first] * vectors[:, second]).T)


def _normal(packed: Array, size: int, rng: np.random.Generator) -> Array:
    """A draw for each covariance. Rounding may have left some a little indefinite."""
    values, vectors = np.linalg.eigh(unpacked(packed, size))
    return np.asarray(np.einsum("ikl,il->ik", vectors, rng.normal(0, np.sqrt(values.clip(0)))))
