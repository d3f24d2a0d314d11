"""The factor model of a table's coded columns, and what it predicts for any rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._data import Observations
from .._support import Array
from ..solvers._bayes import FactorModel
from ..solvers._regression import robust_coefficients
from .codings import Coding, Indicators

Codings = tuple[Coding, ...]


def encode(codings: Codings, table: Array) -> Array:
    columns = np.asarray(table, float).T
    return np.hstack([c.encode(values) for c, values in zip(codings, columns, strict=True)])


def decode(codings: Codings, means: Array, deviations: Array) -> tuple[Array, Array]:
    """The fills and their standard deviations, in the table's own columns and units."""
    values, spreads = np.empty((2, len(means), len(codings)))
    for col, (coding, part) in enumerate(placed(codings)):
        values[:, col], spreads[:, col] = coding.decode(means[:, part], deviations[:, part])
    return values, spreads


def placed(codings: Codings) -> Iterator[tuple[Coding, slice]]:
    """Each coding, with its place among the coded columns."""
    first = 0
    for coding in codings:
        yield coding, slice(first, first := first + coding.width)


@dataclass(frozen=True)
class CodedModel:
    """It takes coded rows. Those beyond the squared distance `farthest` get a robust fit.

    Estimators pickle it, so its place and its fields are kept.
    """

    codings: Codings
    factors: FactorModel
    farthest: float

    def predict(self, coded: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of a new value in each cell."""
        model = self.factors
        means, deviations, distances = model.predictive(Observations(coded))
        if (is_far := distances > self.farthest).any():
            # The prior enters the robust fit as an observation of zero for each component.
            sizes = np.sqrt(model.noise)
            known = (coded[is_far] - model.means) / (model.sizes * sizes)
            known = np.hstack([known, np.zeros((len(known), model.rank))])
            basis = np.vstack([model.directions / sizes[:, None], np.eye(model.rank)])
            means[is_far] = model.expected(robust_coefficients(known, basis))
        return means, deviations

    def classify(self, coded: Array, means: Array) -> None:
        """Where a level is missing, put each level's probability in the `means`."""
        for part, rows, chances in self._level_chances(coded):
            means[rows, part] = chances[:, 1:]

    def with_drawn_levels(self, coded: Array, rng: np.random.Generator) -> Array:
        """A copy with a draw for each missing level, given those drawn before it."""
        coded = coded.copy()
        for part, rows, chances in self._level_chances(coded):
            coded[rows, part] = rng.multinomial(1, chances)[:, 1:]
        return coded

    def _level_chances(self, coded: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Linear discriminant analysis: p(level | rest) ∝ share · p(level, rest) / p(level).

        The indicators' own conditional means would never pick a level that lies between two others.
        """
        for coding, part in placed(self.codings):
            if not (isinstance(coding, Indicators) and coding.width):
                continue
            rows = np.flatnonzero(np.isnan(coded[:, part.start]))
            # The first row has nothing but the level.
            trial = np.vstack([np.full(coded.shape[1], np.nan), coded[rows]])
            logs = np.empty((len(rows), len(coding.levels)))
            for index, indicators in enumerate(coding.encode(coding.levels)):
                trial[:, part] = indicators
                distances = self.factors.infer(Observations(trial)).distances
                logs[:, index] = np.log(coding.shares[index]) - (distances[1:] - distances[0]) / 2
            chances = np.exp(logs - logs.max(axis=1, keepdims=True))
            yield part, rows, chances / chances.sum(axis=1, keepdims=True)
