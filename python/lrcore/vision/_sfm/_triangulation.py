"""Points from known cameras, despite mismatches."""

from typing import NamedTuple

import numpy as np

from ..._support import Array
from ._tracks import FINEST

_MISMATCH = 15  # Median distances. A feature detector's own errors have a tail that long.
_LEAST_MISMATCH = 0.01  # Of the tracks' radius. A nearer match is the right feature, poorly placed.
_SAMPLES = 24  # Pairs of a point's views. With a third of them wrong, all miss once in a million.


class Matches(NamedTuple):
    """Observations, listed point by point. Every point has some."""

    views: Array
    points: Array
    places: Array
    starts: Array

    @classmethod
    def of(cls, tracks: Array) -> "Matches":
        """From (F, P, 2), with NaN where a point is unseen."""
        points, views = np.nonzero(~np.isnan(tracks[..., 0]).T)
        starts = np.flatnonzero(np.diff(points, prepend=-1))
        return cls(views, points, tracks[views, points], starts)

    def sums(self, values: Array) -> Array:
        """Over each point's observations."""
        return np.add.reduceat(values, self.starts)

    def images(self, cameras: Array, points: Array) -> Array:
        """Homogeneous, for homogeneous points."""
        return np.asarray(np.einsum("nij,nj->ni", cameras[self.views], points[self.points]))

    def distances(self, cameras: Array, points: Array) -> Array:
        """From each observation to its point's image."""
        images = self.images(cameras, points)
        with np.errstate(all="ignore"):
            errors = np.linalg.norm(images[:, :2] / images[:, 2:] - self.places, axis=1)
        return np.asarray(np.nan_to_num(errors, nan=np.finfo(float).max))


def triangulated(matches: Matches, cameras: Array, weights: Array, rounds: int = 2) -> Array:
    """Homogeneous points. Dividing by the last round's depths nearly minimises the distances."""
    own = cameras[matches.views]
    design = own[:, :2] - matches.places[..., None] * own[:, 2:]
    grams = design.swapaxes(1, 2) @ design
    depths = np.linalg.norm(own[:, 2], axis=1)
    for _ in range(rounds):
        points = np.linalg.eigh(matches.sums(grams * (weights / depths**2)[:, None, None]))[1][
            ..., 0
        ]
        depths = abs(matches.images(cameras, points)[:, 2])
        depths = np.maximum(depths, FINEST * np.median(depths) + np.finfo(np.float32).tiny)
    return np.asarray(points)


def consensus(tracks: Array, cameras: Array, trusted: Array) -> tuple[Array, Array]:
    """Each point from the matches that agree on it, and which those are.

    A point that no two views agree on has none. `trusted` shows the noise.
    """
    matches = Matches.of(tracks)
    kept = trusted[matches.views, matches.points]
    counts = matches.sums(kept.astype(float))[matches.points]
    points = triangulated(matches, cameras, np.where(counts >= 2, kept, True))
    distances = matches.distances(cameras, points)
    # A point's three unknowns take up that many of its equations.
    noise = np.median(distances[kept] / np.sqrt(1 - 1.5 / np.maximum(counts[kept], 2)))
    limit = max(_MISMATCH * noise, _LEAST_MISMATCH)
    if (has_misses := matches.sums((distances > limit).astype(int)) > 0).any():
        points[has_misses] = _best_of_pairs(
            Matches.of(tracks[:, has_misses]), cameras, points[has_misses], limit
        )
        distances = matches.distances(cameras, points)
    agrees = np.zeros_like(trusted)
    agrees[matches.views, matches.points] = distances <= limit
    return points, agrees & (agrees.sum(axis=0) >= 2)


def _best_of_pairs(matches: Matches, cameras: Array, best: Array, limit: float) -> Array:
    rng, counts = np.random.default_rng(0), np.diff(matches.starts, append=len(matches.views))

    def loss(points: Array) -> Array:
        return matches.sums(np.minimum(matches.distances(cameras, points), limit) ** 2)

    least = loss(best)
    for _ in range(_SAMPLES):
        first = rng.integers(counts)
        pair = np.zeros(len(matches.views))
        pair[matches.starts + first] = pair[
            matches.starts + (first + rng.integers(1, counts)) % counts
        ] = 1
        near = matches.distances(cameras, triangulated(matches, cameras, pair, 1)) <= limit
        guess = triangulated(matches, cameras, np.maximum(pair, near))
        best[loss(guess) < least] = guess[loss(guess) < least]
        least = loss(best)
    return best
