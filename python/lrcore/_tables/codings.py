"""Codings: each turns a column into columns that are near normal, and predictions back."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._support import Array


class Coding(Protocol):
    """Estimators pickle these, so their place and their fields are kept."""

    @property
    def name(self) -> str: ...

    @property
    def width(self) -> int:
        """How many columns the model sees."""

    def encode(self, values: Array) -> Array:
        """(rows, width), with NaN for a gap."""

    def decode(self, means: Array, deviations: Array) -> tuple[Array, Array]:
        """Each row's fill and its standard deviation, from those of the coded columns."""


@dataclass(frozen=True)
class Identity:
    name = "identity"
    width = 1

    def encode(self, values: Array) -> Array:
        return values[:, None]

    def decode(self, means: Array, deviations: Array) -> tuple[Array, Array]:
        return means[:, 0], deviations[:, 0]


@dataclass(frozen=True)
class Asinh:
    """y = asinh(x / knee): linear below the knee, and a logarithm above it.

    `low`, `high` and `spread` are the range and the standard deviation of the observed y.
    """

    name: str
    knee: float
    low: float
    high: float
    spread: float
    width = 1

    def encode(self, values: Array) -> Array:
        return np.asarray(np.arcsinh(values / self.knee)[:, None])

    def decode(self, means: Array, deviations: Array) -> tuple[Array, Array]:
        """For normal y, E sinh(y) = sinh(μ)·exp(σ²/2), which one odd row could make huge.

        So σ is at most the column's, and beyond the observed range sinh goes on as its tangent.
        """
        variances = np.minimum(deviations[:, 0], self.spread) ** 2
        bounded = means[:, 0].clip(self.low, self.high)
        shifted = np.arcsinh(np.sinh(bounded) * np.exp(variances / 2)) + means[:, 0] - bounded
        inside = shifted.clip(self.low if self.low < 0 else -self.high, max(self.high, -self.low))
        slopes = self.knee * np.cosh(inside)
        values = self.knee * np.sinh(inside) + slopes * (shifted - inside)
        return values, slopes * np.sqrt(np.expm1(variances))


@dataclass(frozen=True)
class Indicators:
    """A column of ones and zeros for each of the `levels` but the first, which is the commonest.

    Any other value counts as a gap. `shares` are the levels' frequencies.
    """

    levels: Array
    shares: Array
    name = "indicators"

    @property
    def width(self) -> int:
        return len(self.levels) - 1

    def encode(self, values: Array) -> Array:
        matches = values[:, None] == self.levels
        return np.where(matches.any(axis=1, keepdims=True), matches[:, 1:], np.nan)

    def decode(self, means: Array, deviations: Array) -> tuple[Array, Array]:
        """The likeliest level. The `means` are probabilities."""
        chances = np.column_stack([1 - means.sum(axis=1), means]).clip(0)
        values = self.levels[chances.argmax(axis=1)]
        return values, np.sqrt(np.sum(chances * (self.levels - values[:, None]) ** 2, axis=1))


def asinh_for(values: Array) -> Asinh | None:
    """The knee of the greatest normal likelihood; None unless the column is clearly skewed.

    A log-normal column gains about 0.75σ² nats for each value. Below the 0.1 that is asked for,
    zero is three standard deviations from the mean, and the logarithm is nearly linear.
    """
    sizes = np.sort(abs(values[values != 0]))
    if np.count_nonzero(np.diff(sizes)) < 9:  # Fewer than ten values are levels, with no tail.
        return None
    tenth, median, ninth = sizes[(len(sizes) * np.array([0.1, 0.5, 0.9])).astype(int)]
    # Zeros are a point mass, which would reward any small knee without limit.
    knees = np.array([median, ninth, *([tenth, sizes[0] / 10] * (len(sizes) == len(values)))])
    coded = np.arcsinh(values / knees[:, None])
    jacobians = np.log(knees) + np.log(np.cosh(coded)).mean(axis=1)
    gains = np.log(values.std() / coded.std(axis=1)) - jacobians
    if gains[best := gains.argmax()] < 0.1:
        return None
    y, name = coded[best], "log" if knees[best] < sizes[0] else "asinh"
    return Asinh(name, float(knees[best]), float(y.min()), float(y.max()), float(y.std()))


def indicators_for(values: Array, weights: Array) -> Indicators:
    """For the levels that are common enough to learn from: 1% of the rows, and three of them."""
    if not values.size:
        return Indicators(np.full(1, np.nan), np.ones(1))
    levels, which = np.unique(values, return_inverse=True)
    counts = np.bincount(which, weights)
    is_common = (counts >= 0.01 * counts.sum()) & (np.bincount(which) >= min(3, len(values) / 3))
    kept = np.argsort(-counts * (1 + is_common), kind="stable")[: max(is_common.sum(), 1)]
    return Indicators(levels[kept], counts[kept] / counts[kept].sum())


def has_levels(values: Array) -> bool:
    """Whether two of these are common, so that the column can predict anything."""
    return indicators_for(values, np.ones(len(values))).width > 0


def are_codes(values: Array) -> bool:
    """Whether these are labels such as postcodes: whole numbers of one length that repeat, and that
    leave nine tenths of the steps between them unused. Small counts and scales are not."""
    if not values.size or values.min() < 1 or values.max() > 2**53 or (values % 1).any():
        return False
    levels = np.unique(values).astype(np.int64)
    if not 2 < len(levels) <= len(values) / 5 or len(str(levels[0])) != len(str(levels[-1])):
        return False
    return bool(np.ptp(levels) / np.gcd.reduce(np.diff(levels)) > 10 * len(levels))
