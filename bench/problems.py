"""Planted problems: L = A·Bᵀ with Gaussian factors."""

import os
from pathlib import Path

import numpy as np


def low_rank(m, n, rank, rng):
    return rng.normal(size=(m, rank)) @ rng.normal(size=(rank, n))


def corrupted(side, size, seed=0):
    """L of rank 10, and L with 10% of its entries off by up to ±size."""
    rng = np.random.default_rng(seed)
    L = low_rank(side, side, 10, rng)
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
