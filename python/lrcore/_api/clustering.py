"""Clustering of samples that lie near a union of subspaces."""

import warnings

import numpy as np

from .._data import as_matrix
from .._support import Array, MatrixLike, checks, require, require_memory
from ..solvers._lrr import lrr
from .robust_pca import rpca

METHODS = ("lrr", "fradm")


def cluster(X: MatrixLike, n_clusters: int, *, method: str = "lrr") -> Array:
    """Group the rows of X by the subspace that they lie near. Needs the `sklearn` extra.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
    n_clusters : int
    method : {"lrr", "fradm"}
        "lrr" links the rows that help to represent each other; X may have no gaps. "fradm" links
        the rows that are neighbours in a robust fit of rank `n_clusters`; it suits compact groups,
        and allows gaps and gross errors in single entries.

    Returns
    -------
    ndarray of int, shape (n_samples,)
        Labels from 0, in order of first appearance.
    """
    checks.choice("method", method, METHODS)
    samples = as_matrix("X", X)
    count = len(samples)
    n_clusters = checks.integer(f"n_clusters (for {count} rows)", n_clusters, 1, count)
    require("sklearn.cluster", "sklearn")
    require_memory(40 * count**2, f"the affinities of {count} rows", "cluster a sample of them")
    if n_clusters in (1, count):
        return np.arange(count) % n_clusters
    if method == "lrr":
        fit = lrr(samples)
        return spectral_labels(representation_affinity(fit.Vt.T, fit.s), n_clusters)
    fit = rpca(samples, min(n_clusters, samples.shape[1]), method="fradm")
    neighbours = require("sklearn.neighbors", "sklearn")
    graph = neighbours.kneighbors_graph(fit.U * np.sqrt(fit.s), min(10, count - 1)).toarray()
    return spectral_labels(graph + graph.T, n_clusters)


def representation_affinity(basis: Array, s: Array) -> Array:
    """The fourth powers of the cosines between the rows of basis·√s."""
    rows = basis * np.sqrt(s, dtype=float)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return np.asarray(np.square(np.square(rows @ rows.T)))


def spectral_labels(affinity: Array, n_clusters: int) -> Array:
    """k-means on the unit-length rows of the graph's leading eigenvectors."""
    manifold, clustering = (
        require(f"sklearn.{name}", "sklearn") for name in ("manifold", "cluster")
    )
    with warnings.catch_warnings():
        # Groups with no link between them are the ideal case here.
        warnings.filterwarnings("ignore", "Graph is not fully connected")
        rows = manifold.spectral_embedding(
            affinity, n_components=n_clusters, drop_first=False, random_state=0
        )
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    labels = clustering.KMeans(n_clusters, n_init=10, random_state=0).fit_predict(rows)
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.asarray(first.argsort().argsort()[inverse])
