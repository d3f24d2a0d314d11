"""The centre and the covariance of the bulk of some points, despite a cluster of others."""

import numpy as np
from scipy.special import chdtri

from .._support import Array
from ..solvers._validation import SIGMAS_PER_MEDIAN

_BULK = 0.75  # The share of the points that the first estimate rests on.
_MOST_STEPS = 30
_FALSE_ALARMS = 1e-6  # Of normal points. So only clusters are left out, and not long tails.
_FLATTEST = 1e-12  # A direction in which the bulk is flat gets this share of the largest variance.
# In a stream an outlier counts as this many times the present variance, whatever its size. So the
# variance stays bounded while outliers are under half, and grows to take in a lasting change.
OUTLIER_VARIANCE = 2.0


def bulk_of(points: Array) -> Array:
    """Which points belong: concentration steps as in MCD, from the coordinates' medians."""
    count, size = points.shape
    if count * _BULK <= 2 * size or not size:
        return np.ones(count, bool)
    away = points - np.median(points, axis=0)
    spreads = SIGMAS_PER_MEDIAN * np.median(abs(away), axis=0)
    found = np.square(away / np.where(spreads > 0, spreads, np.inf)).sum(axis=1)
    kept = np.zeros(count, bool)
    for _ in range(_MOST_STEPS):
        before, kept = kept, found <= np.quantile(found, _BULK)
        if (kept == before).all():
            break
        found = distances(points, *whitening(points[kept]))
    limit = np.median(found) * chdtri(size, _FALSE_ALARMS) / chdtri(size, 0.5)
    return np.asarray(kept | (found <= limit))


def whitening(points: Array) -> tuple[Array, Array]:
    """The mean, and what takes the points less that to unit covariance."""
    centre = points.mean(axis=0)
    return centre, whitener_of((points - centre).T @ (points - centre) / len(points))


def whitener_of(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    least = _FLATTEST * (values.max(initial=0) or 1)
    return np.asarray(vectors / np.sqrt(np.maximum(values, least)))


def followed(centre: Array, whitener: Array, points: Array, shares: Array) -> tuple[Array, Array]:
    """The bulk's mean and covariance, once more points have these shares of the whole."""
    root = np.linalg.pinv(whitener)
    belong = distances(points, centre, whitener) <= chdtri(len(centre), _FALSE_ALARMS)
    past = 1 - shares.sum() + OUTLIER_VARIANCE * shares[~belong].sum()
    away, shares = points[belong] - centre, shares[belong]
    shift = shares @ away
    return centre + shift, past * root.T @ root + away.T * shares @ away - np.outer(shift, shift)


def distances(points: Array, centre: Array, whitener: Array) -> Array:
    """Squared Mahalanobis distances."""
    return np.asarray(np.square((points - centre) @ whitener).sum(axis=1))
