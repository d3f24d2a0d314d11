"""Planted problems: L = A·Bᵀ with Gaussian factors."""

import os
from pathlib import Path

import numpy as np
import scipy.sparse


def low_rank(m, n, rank, rng):
    return rng.normal(size=(m, rank)) @ rng.normal(size=(rank, n))


def corrupted(side, size, seed=0, shape=None, rank=10):
    """L, square unless a shape is given, and L with 10% of its entries off by up to ±size."""
    rng = np.random.default_rng(seed)
    L = low_rank(*(shape or (side, side)), rank, rng)
    X = L.copy()
    hit = rng.random(L.shape, np.float32) < 0.1
    X[hit] += rng.uniform(-size, size, hit.sum())
    return L, X


def error(estimate, truth):
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def data_path(*parts):
    if "LRCORE_DATA" not in os.environ:
        raise SystemExit("this benchmark needs LRCORE_DATA, the folder of real data sets")
    return Path(os.environ["LRCORE_DATA"], *parts)


def half_hidden(side, seed=0, shape=None, rank=10):
    """L, its noise of 0.1, and their sum with half of the entries NaN."""
    rng = np.random.default_rng(seed)
    L = low_rank(*(shape or (side, side)), rank, rng)
    noise = rng.normal(0, 0.1, L.shape)
    return L, noise, np.where(rng.random(L.shape) < 0.5, L + noise, np.nan)


def ratings(rank, count, shape=(20_000, 5000), seed=0, skewed=False):
    """A shuffled COO matrix with noise 0.1, and 100,000 more entries as (rows, cols, values).

    If it is `skewed`, one row in a hundred is full, and those hold half of 2M entries.
    """
    rng = np.random.default_rng(seed)
    left, right = (rng.normal(size=(size, rank)) for size in shape)
    cells = rng.choice(shape[0] * shape[1], count + 100_000, replace=False)
    if skewed:
        full = np.arange(shape[0] // 100 * shape[1])
        cells = rng.permutation(
            np.append(full, cells[cells >= len(full)][: len(cells) - len(full)])
        )
    rows, cols = (index.astype(np.int32) for index in np.divmod(cells, shape[1]))
    values = rng.normal(0, 0.1, len(cells))
    for start in range(0, len(cells), 100_000):
        part = slice(start, start + 100_000)
        values[part] += np.einsum("ik,ik->i", left[rows[part]], right[cols[part]])
    matrix = scipy.sparse.coo_matrix((values[:count], (rows[:count], cols[:count])), shape=shape)
    return matrix, (rows[count:], cols[count:], values[count:])
