"""Clustering of samples that lie near a union of subspaces."""

import numpy as np
from scipy.linalg import eigh, eigvalsh
from scipy.sparse.csgraph import laplacian

from .._data import as_matrix
from .._support import Array, MatrixLike, checks, deferred, emit, require, require_memory
from ..solvers._fradm import robust_components
from ..solvers._lrr import lrr
from .completion import complete
from .flats import labels_by_flats

METHODS = ("lrr", "fradm", "auto")


def cluster(X: MatrixLike, n_clusters: int, *, method: str = "lrr") -> Array:
    """Group the rows of X by the subspace that they lie near. Needs the `sklearn` extra.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
    n_clusters : int
    method : {"lrr", "fradm", "auto"}
        "lrr" links the rows that help to represent each other; X may have no missing values.
        "fradm" links the rows that are neighbours in a robust fit of rank `n_clusters`; it suits
        compact groups, and allows missing values and outliers in single entries. "auto" builds both
        graphs, and keeps the one that falls more clearly into `n_clusters` groups: the one with the
        larger eigengap. It allows missing values, which it imputes for "lrr". "lrr" and "auto" also
        tell apart lines, planes and other thin flats that miss the origin.

    Returns
    -------
    ndarray of int, shape (n_samples,)
        Labels from 0, in order of first appearance.
    """
    return labels_and_method(X, n_clusters, method)[0]


def labels_and_method(X: MatrixLike, n_clusters: int, method: str) -> tuple[Array, str]:
    """The labels of `cluster`, and the method that gave them. Ties go to "lrr"."""
    checks.choice("method", method, METHODS)
    samples = as_matrix("X", X)
    count = len(samples)
    n_clusters = checks.integer(f"n_clusters (for {count} rows)", n_clusters, 1, count)
    require("sklearn.cluster", "sklearn")
    # Five float64 matrices are alive in the spectral step; "auto" holds one more graph.
    require_memory(
        8 * (5 + (method == "auto")) * count**2,
        f"the affinities of {count} rows",
        "cluster a sample of them",
    )
    if n_clusters in (1, count):
        return np.arange(count) % n_clusters, "lrr" if method == "auto" else method
    if method == "fradm":
        return spectral_labels(neighbour_graph(samples, n_clusters), n_clusters), method
    if method == "auto":
        samples, graph, method = clearer_graph(samples, n_clusters)
    else:
        graph = representation_graph(samples)
    labels = spectral_labels(graph, n_clusters)
    flats = labels_by_flats(samples, labels, n_clusters)
    return (labels, method) if flats is None else (in_order_of_appearance(flats), "lrr")


def clearer_graph(samples: Array, n_clusters: int) -> tuple[Array, Array, str]:
    """The samples without gaps, the graph with the larger eigengap, and its method.

    Only that method's warnings are shown.
    """
    graphs, diagnostics = {}, {}
    with deferred() as diagnostics["lrr"]:
        filled = without_gaps(samples)
        graphs["lrr"] = representation_graph(filled)
    with deferred() as diagnostics["fradm"]:
        graphs["fradm"] = neighbour_graph(samples, n_clusters)
    method = max(graphs, key=lambda name: eigengap(graphs[name], n_clusters))
    emit(*diagnostics[method])
    return filled, graphs[method], method


def eigengap(graph: Array, n_clusters: int) -> float:
    """√λₖ₊₁ − √λₖ of the normalised Laplacian, for k clusters and eigenvalues in rising order.

    λₖ is small if the graph can be cut into k groups, and λₖ₊₁ is large if it cannot be cut into
    more. The roots are the singular values of the normalised incidence matrix, and the scale on
    which Cheeger's inequality bounds a cut. Without them a dense graph, whose eigenvalues are all
    larger, tends to beat a sparse one that is cut more cleanly.
    """
    # A dense solver: Lanczos can miss copies of the zero that unlinked groups repeat.
    values = eigvalsh(
        laplacian(graph, normed=True),
        subset_by_index=(n_clusters - 1, n_clusters),
        overwrite_a=True,
    )
    low, high = np.sqrt(np.maximum(values, 0))
    return float(high - low)


def without_gaps(samples: Array) -> Array:
    """The samples, with each NaN filled by `complete`."""
    gaps = np.isnan(samples)
    return np.where(gaps, complete(samples).low_rank, samples) if gaps.any() else samples


def representation_graph(samples: Array) -> Array:
    """Links between the rows that help to represent each other."""
    fit = lrr(samples)
    return representation_affinity(fit.Vt.T, fit.s)


def neighbour_graph(samples: Array, rank: int) -> Array:
    """Links between the rows that are neighbours in a robust fit."""
    fit = robust_components(samples, min(rank, samples.shape[1]))
    neighbours = min(10, len(samples) - 1)  # scikit-learn's default for spectral clustering.
    graph = require("sklearn.neighbors", "sklearn").kneighbors_graph(
        fit.U * np.sqrt(fit.s), neighbours
    )
    return np.asarray((graph + graph.T).toarray())


def representation_affinity(basis: Array, s: Array) -> Array:
    """The fourth powers of the cosines between the rows of basis·√s."""
    rows = basis * np.sqrt(s, dtype=float)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return np.asarray(np.square(np.square(rows @ rows.T)))


def spectral_labels(affinity: Array, n_clusters: int) -> Array:
    """Spectral clustering (Ng, Jordan and Weiss): k-means on unit rows of the eigenvectors."""
    clustering = require("sklearn.cluster", "sklearn")
    rows = eigh(
        laplacian(affinity, normed=True), subset_by_index=(0, n_clusters - 1), overwrite_a=True
    )[1]
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    k_means = clustering.KMeans(n_clusters, n_init=10, random_state=0)
    return in_order_of_appearance(k_means.fit_predict(rows))


def in_order_of_appearance(labels: Array) -> Array:
    """The same groups, numbered from 0 as they first appear."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.asarray(first.argsort().argsort()[inverse])
