"""Stacking (Breiman, 1996): weights for several guesses at a gap, from their held-out errors."""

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
    """(classes, cols, guesses): not negative, with a sum of one, and of least squared error."""
    from scipy.optimize import nnls

    grams = pooled_means(cells.errors.T[:, :, None] * cells.errors.T[:, None], cells, cols)
    size, diagonals = len(cells.errors), np.einsum("...ii->...i", grams)
    least, weights = diagonals.min(axis=2), np.eye(size)[diagonals.argmin(axis=2)]
    values, vectors = np.linalg.eigh(grams[least > 0] / least[least > 0, None, None])
    roots = np.sqrt(values.clip(0))[..., None] * vectors.swapaxes(1, 2)
    # wᵀGw is homogeneous, so the sum can be asked for loosely, and the answer rescaled.
    systems, target = (
        np.pad(roots, ((0, 0), (0, 1), (0, 0)), constant_values=1),
        np.eye(size + 1)[-1],
    )
    found = [nnls(system, target, maxiter=100 * size)[0] for system in systems]
    weights[least > 0] = np.reshape(found, (-1, size))
    return np.asarray(weights / weights.sum(axis=2, keepdims=True))


def pooled_means(products: Array, cells: HeldOut, cols: int) -> Array:
    """The mean of the cells' matrices for each class and column, shrunk towards a prior.

    That is the class's mean over all columns, scaled to the column's own least error, so that a
    column which one guess fits closely is not outvoted by the others.
    """
    shape = len(DISTANCES) + 1, cols
    sums, counts = np.zeros((*shape, *products.shape[1:])), np.zeros((*shape, 1, 1))
    np.add.at(sums, (cells.classes, cells.cols), products)
    np.add.at(counts, (cells.classes, cells.cols), 1)
    pooled = [sums.sum(axis=(0, 1)) / max(counts.sum(), 1)]
    for total, count in zip(sums.sum(axis=1), counts.sum(axis=1), strict=True):
        pooled.append((total + _PRIOR_CELLS * pooled[-1]) / (count + _PRIOR_CELLS))
    priors = np.array(pooled[1:])[:, None]

    def least(matrices: Array) -> Array:
        return np.asarray(np.einsum("...ii->...i", matrices).min(axis=-1)[..., None, None])

    own, expected = least(sums.sum(axis=0)), least((counts * priors).sum(axis=0))
    priors = priors * np.divide(own, expected, np.ones_like(own), where=expected > 0)
    return np.asarray((sums + _PRIOR_CELLS * priors) / (counts + _PRIOR_CELLS))
