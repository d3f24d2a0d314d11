"""Observations set aside to judge a fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from . import _core
from ._fit import Offsets
from ._observed import Observed
from ._operators import AnyProblem
from ._types import Array

_SHARE, _MOST, _FEWEST = 0.1, 20_000, 5


@dataclass(frozen=True)
class Holdout:
    """`train` is the rest. parts(fit, offsets) has a column for the offsets and each component."""

    train: AnyProblem
    values: Array
    weights: Array
    parts: Callable[[_core.Factors, Offsets], Array]

    def error(self, low_rank: _core.Factors, offsets: Offsets = None) -> float:
        """The weighted root mean square error."""
        return math.sqrt(self._losses(low_rank, offsets)[:, -1].mean())

    def best_rank(self, low_rank: _core.Factors, offsets: Offsets = None) -> tuple[int, float]:
        """The lowest truncation within two standard errors of the best, and the best's error."""
        losses = self._losses(low_rank, offsets)
        means = losses.mean(axis=0)
        best = int(means.argmin())
        excess = (losses[:, : best + 1] - losses[:, [best]]) / (means[0] or 1)
        close = excess.mean(axis=0) <= 2 * excess.std(axis=0) / math.sqrt(len(losses))
        close &= means[: best + 1] <= 1.2 * means[best]  # A few entries have wide standard errors.
        return int(close.argmax()), math.sqrt(means[best])

    def _losses(self, low_rank: _core.Factors, offsets: Offsets) -> Array:
        errors = self.parts(low_rank, offsets).cumsum(axis=1) - self.values[:, None]
        return np.asarray(errors**2 * (self.weights / self.weights.mean())[:, None])


def hold_out(data: AnyProblem, rng: np.random.Generator) -> Holdout | None:
    """Set a random tenth aside, up to 20000; None if that would be fewer than five."""
    size = min(int(_SHARE * data.count), _MOST)
    if size < _FEWEST or min(data.shape) == 1:
        return None
    numbers = np.sort(rng.choice(data.count, size, replace=False))
    if isinstance(data, Observed):
        rows, cols, values, weights = data.entries(numbers)

        def entries(low_rank: _core.Factors, offsets: Offsets) -> Array:
            base = offsets[0][rows] + offsets[1][cols] if offsets else np.zeros(size)
            return np.column_stack([base, low_rank.U[rows] * low_rank.s * low_rank.V[cols]])

        return Holdout(data.without(numbers), values, weights, entries)

    hidden, weights = np.flatnonzero(data.weights)[numbers], data.weights.copy()
    weights[hidden] = 0

    def measured(low_rank: _core.Factors, _: Offsets) -> Array:
        return np.column_stack(
            [np.zeros(size), _core.measure_components(data.kernel, low_rank)[hidden]]
        )

    return Holdout(
        replace(data, weights=weights), data.values[hidden], data.weights[hidden], measured
    )
