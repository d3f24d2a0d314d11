"""Clustering of samples near a union of flats: subspaces that need not hold the origin.

Such flats span dependent subspaces, in which any row can represent any other, and a neighbour graph
joins them where they cross. So neither graph separates them, and its eigengap does not say so.
"""

import numpy as np
from scipy.spatial.distance import cdist

from .._support import Array

Flat = tuple[Array, Array]  # A point on it, and orthonormal directions in rows.


def labels_by_flats(samples: Array, labels: Array, count: int) -> Array | None:
    """New labels, if `count` flats hold the samples to within their noise and these groups don't.

    The flats' dimension and the noise come from small neighbourhoods, and not from a fit.
    """
    if samples.shape[1] < 2 or len(samples) < 12 * count:
        return None
    points = samples.astype(float) / (abs(samples).max() or 1)
    # A neighbourhood must be wide enough to rise above the noise, and yet lie mostly on one flat.
    # So two sizes are tried, among at most a hundred rows to a flat.
    some = points[np.random.default_rng(0).permutation(len(points))[: 100 * count]]
    nearest = np.argsort(cdist(some[: min(30 * count, 300)], some), axis=1)
    gap, dimension, noise, size = max(
        (*_local_pca(some, nearest[:, :size]), size)
        for size in (12, 30)
        if size * count <= len(some)
    )
    if gap < 2.5:  # A round cloud's neighbourhoods stay below 2.
        return None
    before = _mean_distance(points, labels, dimension)
    if before < 2 * noise:
        return None
    candidates = [_best_flat(some[rows], dimension) for rows in nearest[:, :size]]
    found = _k_flats(points, _local_best_fit_flats(some, candidates, count), dimension)
    is_better = _mean_distance(points, found, dimension) < min(2 * noise, before / 2)
    return found if is_better and len(np.unique(found)) == count else None


def _local_pca(points: Array, neighbourhoods: Array) -> tuple[float, int, float]:
    """Local PCA: the largest typical σᵢ / σᵢ₊₁ for i ≤ 5, that i, and the RMS distance beyond it.

    The typical ratio is the upper quartile, since many neighbourhoods hold two crossing flats.
    """
    size = neighbourhoods.shape[1]
    centred = (points[rows] - points[rows].mean(axis=0) for rows in neighbourhoods)
    squares = np.linalg.eigvalsh([rows @ rows.T for rows in centred])[:, ::-1][:, : points.shape[1]]
    squares = abs(squares) + np.finfo(np.float32).eps ** 2  # Exact data still has its rounding.
    gaps = np.sqrt(np.quantile(squares[:, :-1] / squares[:, 1:], 0.75, axis=0))[:5]
    dimension = int(gaps.argmax()) + 1
    variance = np.quantile(squares[:, dimension:].sum(axis=1), 0.25) / (size - dimension - 1)
    return float(gaps.max()), dimension, float(np.sqrt(variance))


def _local_best_fit_flats(points: Array, candidates: list[Flat], count: int) -> list[Flat]:
    """Local best-fit flats (Zhang, Szlam, Wang and Lerman): those of least total distance.

    The first pass adds flats greedily, and the others exchange each for the best in its place.
    """
    distances = np.array([_distances(points, flat) for flat in candidates])
    chosen: list[int] = []
    for _ in range(4 * count):
        chosen = chosen[len(chosen) == count :]
        to_others = distances[chosen].min(axis=0, initial=np.inf)
        chosen.append(int(np.minimum(distances, to_others).sum(axis=1).argmin()))
    return [candidates[index] for index in chosen]


def _k_flats(points: Array, flats: list[Flat], dimension: int) -> Array:
    """Lloyd's algorithm, with flats in place of means."""
    labels = np.full(len(points), -1)
    for _ in range(20):
        before, labels = labels, np.argmin([_distances(points, flat) for flat in flats], axis=0)
        if np.array_equal(before, labels):
            break
        flats = [_best_flat(points[labels == label], dimension) for label in np.unique(labels)]
    return labels


def _mean_distance(points: Array, labels: Array, dimension: int) -> float:
    """Of the points from the best flat through their own group."""
    groups = (points[labels == label] for label in np.unique(labels))
    total = sum(_distances(group, _best_flat(group, dimension)).sum() for group in groups)
    return float(total / len(points))


def _best_flat(points: Array, dimension: int) -> Flat:
    centre = points.mean(axis=0)
    return centre, np.linalg.svd(points - centre, full_matrices=False)[2][:dimension]


def _distances(points: Array, flat: Flat) -> Array:
    centre, directions = flat
    offsets = points - centre
    return np.asarray(np.linalg.norm(offsets - offsets @ directions.T @ directions, axis=1))
