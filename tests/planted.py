"""Problems with known answers."""

import numpy as np
import scipy.sparse


def low_rank(m, n, rank, seed=0):
    g = np.random.default_rng(seed)
    return g.normal(size=(m, rank)) @ g.normal(size=(rank, n))


def corrupted(m, n, rank, share, size, seed=0):
    """L, and errors of that share of entries, uniform in ±size."""
    g = np.random.default_rng(seed + 1000)
    errors = (g.random((m, n)) < share) * g.uniform(-size, size, (m, n))
    return low_rank(m, n, rank, seed), errors


def small_problem():
    """L of rank 3, X = L with 5% of its entries off by 10, and a mask that shows 80%."""
    g = np.random.default_rng(0)
    L = g.normal(size=(100, 3)) @ g.normal(size=(3, 80))
    X = L + 10 * (g.random(L.shape) < 0.05) * g.choice([-1, 1], L.shape)
    return L, X, g.random(L.shape) < 0.8


def with_spectrum(m, n, s, seed=0):
    g = np.random.default_rng(seed)
    u, v = (np.linalg.qr(g.normal(size=(size, len(s))))[0] for size in (m, n))
    return (u * s) @ v.T


def as_sparse(X, seen):
    return scipy.sparse.coo_array((X[seen], np.nonzero(seen)), shape=X.shape)


def error(estimate, truth):
    truth = np.asarray(truth, float)
    return np.linalg.norm(np.asarray(estimate, float) - truth) / np.linalg.norm(truth)


def exact_svt(A, threshold):
    u, s, vt = np.linalg.svd(A, full_matrices=False)
    return (u * np.maximum(s - threshold, 0)) @ vt


SPECTRA = {
    "decaying": 1 / np.arange(1, 151),
    "steep": np.geomspace(1, 1e-12, 150),
    "flat": np.linspace(1, 0.9, 150),
    "repeated": np.repeat([1.0, 0.5, 0.01], [15, 10, 125]),
    "deficient": np.array([1, 0.7, 0.3, 1e-3]),
}


def lost_tracks(seed, share=0.3, noise=0.1):
    """A 32×512 matrix of rank 4, with noise, and a mask that ends that share of columns early."""
    g = np.random.default_rng(seed)
    L = low_rank(32, 512, 4, seed + 100)
    ends = np.where(g.random(512) < share, g.integers(5, 32, 512), 32)
    return L, L + g.normal(0, noise, L.shape), np.arange(32)[:, None] < ends


def band(m, n, width):
    """A mask whose columns each show `width` consecutive rows."""
    first = np.linspace(0, m - width, n).round()
    rows = np.arange(m)[:, None]
    return (first <= rows) & (rows < first + width)
