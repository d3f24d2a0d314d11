"""Stacking (Breiman, 1996): weights for several guesses at a gap, from their held-out errors."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._support import Array

# Each class of gaps lies three times as far from its column's values as the one before.
DISTANCES = (1.0, 3.0, 9.0, 27.0)
# What is known of all columns, or of nearer gaps, counts as this many held-out cells.
_PRIOR_CELLS = 20


class HeldOut(NamedTuple):
    """`errors` has a row for each guess and a column for each cell, in the columns' deviations."""

    errors: Array
    classes: Array
    cols: Array

    def where(self, kept: Array) -> "HeldOut":
        return HeldOut(*(part[..., kept] for part in self))

    def blended(self, weights: Array) -> Array:
        """The errors that these weights leave."""
        return np.asarray(np.sum(weights[self.classes, self.cols] * self.errors.T, axis=1))


def stacking_weights(cells: HeldOut, cols: int) -> Array:
    """(classes, cols, guesses): not negative, with a sum of one, and of least squared error.

    On its support the answer is G⁻¹1, scaled. The guesses are few, so every support is tried.
    """
    grams = pooled_means(cells.errors.T[:, :, None] * cells.errors.T[:, None], cells, cols)
    size = len(cells.errors)
    # Guesses can coincide, or have no error at all.
    grams = grams * (1 + 1e-9 * np.eye(size)) + 1e-100 * np.eye(size)
    weights, best = np.zeros(grams.shape[:3]), np.zeros(grams.shape[:2])
    for count in range(1, size + 1):
        for support in map(list, combinations(range(size), count)):
            found = np.linalg.solve(grams[:, :, support][..., support], np.ones((1, 1, count, 1)))[
                ..., 0
            ]
            precisions = found.sum(axis=2)  # One over the squared error that is left.
            is_better = (found >= 0).all(axis=2) & (precisions > best)
            best[is_better] = precisions[is_better]
            weights[is_better] = found[is_better] @ np.eye(size)[support] / best[is_better, None]
    return weights


def pooled_means(products: Array, cells: HeldOut, cols: int) -> Array:
    """The mean of the cells' matrices for each class and column, shrunk towards a prior.

    That is half the column's mean over all classes, and half the class's mean over all columns.
    It is scaled towards the cells' own least error, so that noisier cells elsewhere do not outvote
    a guess that fits these closely.
    """
    shape = len(DISTANCES) + 1, cols
    sums, counts = np.zeros((*shape, *products.shape[1:])), np.zeros((*shape, 1, 1))
    np.add.at(sums, (cells.classes, cells.cols), products)
    np.add.at(counts, (cells.classes, cells.cols), 1)
    pooled = [sums.sum(axis=(0, 1)) / max(counts.sum(), 1)]
    for total, count in zip(sums.sum(axis=1), counts.sum(axis=1), strict=True):
        pooled.append((total + _PRIOR_CELLS * pooled[-1]) / (count + _PRIOR_CELLS))
    priors = np.array(pooled[1:])[:, None]

    priors = priors * _size_ratio(sums.sum(axis=0), (counts * priors).sum(axis=0))
    priors = (priors + (sums.sum(axis=0) + priors[0]) / (counts.sum(axis=0) + 1)) / 2
    priors *= _size_ratio(sums, counts * priors) ** (counts / (counts + _PRIOR_CELLS))
    return np.asarray((sums + _PRIOR_CELLS * priors) / (counts + _PRIOR_CELLS))


def _size_ratio(found: Array, expected: Array) -> Array:
    """Of the matrices' least diagonal entries; one where nothing is expected."""
    own, other = (np.einsum("...ii->...i", each).min(axis=-1) for each in (found, expected))
    return np.asarray(np.divide(own, other, np.ones_like(own), where=other > 0)[..., None, None])
