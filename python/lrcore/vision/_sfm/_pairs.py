"""What pairs of views say on their own: which matches are wrong, and whether they see depth."""

from typing import NamedTuple

import numpy as np

from ..._support import Array
from ._tracks import FINEST

_FEWEST_SHARED = 14  # Eight points fix a pair, and the rest must be able to outvote them.
_SAMPLES = 64  # With a tenth of the matches wrong, all of them miss once in 500,000 times.
_MOST_PAIRS, _MOST_VOTERS = 100, 200  # These bound the work; more add little to a median.
_MISMATCH = 12  # Median distances.
_TAIL = 0.9  # A scene with a dominant plane shows its depth in the other points.


class Pair(NamedTuple):
    """`agrees` is for the `shared` points."""

    views: tuple[int, int]
    shared: Array
    agrees: Array
    parallax: float  # The homography's misfit, over the epipolar geometry's.
    homography: Array


def examined_pairs(points: Array, may_vote: Array | None = None) -> list[Pair]:
    """The pairs that share enough points; if those are many, each view's best few.

    A pair's geometry comes from the points that `may_vote`, by default all.
    """
    seen, rng = ~np.isnan(points[..., 0]), np.random.default_rng(0)
    may_vote = np.ones(seen.shape[1], bool) if may_vote is None else may_vote
    voting = seen[:, may_vote].astype(np.float32)
    counts = voting @ voting.T
    np.fill_diagonal(counts, 0)
    chosen = counts >= _FEWEST_SHARED
    if chosen.sum() > 2 * _MOST_PAIRS:
        # The two nearest views test the most matches, and the furthest shows the most depth.
        apart = abs(np.subtract.outer(*[np.arange(len(seen))] * 2)) / len(seen)
        closeness = np.where(chosen, counts - apart, np.nan)
        best = np.zeros_like(chosen)
        for order in (np.argsort(-closeness)[:, :2], np.argsort(closeness)[:, :1]):
            np.put_along_axis(best, order, True, 1)
        chosen &= best | best.T
    return [
        _examined((i, j), np.flatnonzero(seen[i] & seen[j]), points, may_vote, rng)
        for i, j in np.argwhere(np.triu(chosen)).tolist()
    ]


def trusted_matches(seen: Array, pairs: list[Pair]) -> tuple[Array, Array]:
    """The matches that agree in most of their pairs, and those that no pair has tested."""
    votes, tests = np.zeros((2, *seen.shape), np.int32)
    for pair in pairs:
        for view in pair.views:
            tests[view, pair.shared] += 1
            votes[view, pair.shared] += pair.agrees
    return 2 * votes > tests, seen & (tests == 0)


def epipolar_misfit(places: Array, fitted: Array, judged: Array) -> float:
    """Median distance of the `judged` from the geometry of the `fitted`, for places (2, P, 2)."""
    a, b = (_normalised(each)[0] for each in places)
    fundamental = _null_vector((b[fitted, :, None] * a[fitted, None]).reshape(-1, 9))
    return float(np.median(_epipolar_distances(fundamental.reshape(1, 3, 3), a[judged], b[judged])))


def _examined(
    views: tuple[int, int], shared: Array, points: Array, may_vote: Array, rng: np.random.Generator
) -> Pair:
    """The fundamental matrix by least median of squares, and then a homography."""
    first, second = (_normalised(points[view, shared]) for view in views)
    (a, to_a), (b, to_b) = first, second
    design = (b[:, :, None] * a[:, None]).reshape(-1, 9)
    votes = may_vote[shared]
    voters = rng.permutation(np.flatnonzero(votes))[:_MOST_VOTERS]
    samples = voters[rng.random((_SAMPLES, len(voters))).argsort(axis=1)[:, :8]]
    guesses = _null_vector(design[samples]).reshape(-1, 3, 3)
    middle = (len(voters) + 8) // 2
    distances = _epipolar_distances(guesses, a[voters], b[voters])
    fundamental = guesses[np.partition(distances, middle, axis=1)[:, middle].argmin()]
    for _ in range(2):
        distances = _epipolar_distances(fundamental[None], a, b)[0]
        typical = np.quantile(distances[votes], middle / len(voters))
        agrees = distances <= max(_MISMATCH * typical, FINEST)
        fundamental = _null_vector(design[agrees & votes]).reshape(3, 3)
    a, b = a[agrees & votes], b[agrees & votes]
    noise = np.quantile(_epipolar_distances(fundamental[None], a, b), _TAIL)
    homography, misfits = _homography(a, b)
    # Each fit's distances fall short by its unknowns' share of its equations.
    shortfall = np.sqrt(max(1 - 8 / len(a), 0) / (1 - 4 / len(a)))
    parallax = shortfall * np.quantile(misfits, _TAIL) / max(noise, FINEST / _MISMATCH)
    return Pair(views, shared, agrees, float(parallax), np.linalg.solve(to_b, homography @ to_a))


def _normalised(places: Array) -> tuple[Array, Array]:
    """Homogeneous, centred and of unit size; and the matrix that does that."""
    centre = np.median(places, axis=0)
    scale = 1 / (np.median(np.linalg.norm(places - centre, axis=1)) or 1.0)
    matrix = np.array([[scale, 0, -scale * centre[0]], [0, scale, -scale * centre[1]], [0, 0, 1]])
    return np.column_stack([places, np.ones(len(places))]) @ matrix.T, matrix


def _null_vector(design: Array) -> Array:
    return np.asarray(np.linalg.eigh(design.swapaxes(-1, -2) @ design)[1][..., 0])


def _epipolar_distances(fundamentals: Array, a: Array, b: Array) -> Array:
    """Sampson's distances, a row for each matrix."""
    in_b, in_a = fundamentals @ a.T, fundamentals.swapaxes(1, 2) @ b.T
    slopes = np.sum(in_a[:, :2] ** 2 + in_b[:, :2] ** 2, axis=1)
    return np.asarray(abs(np.sum(in_b * b.T, axis=1)) / np.sqrt(slopes + np.finfo(float).tiny))


def _homography(a: Array, b: Array) -> tuple[Array, Array]:
    """H with b ~ H·a, and the distances from it, shared between the two views as Sampson's are."""
    zeros, weights = np.zeros_like(a), np.ones(len(a))
    design = np.stack([np.hstack([a, zeros, -b[:, :1] * a]), np.hstack([zeros, a, -b[:, 1:2] * a])])
    for _ in range(3):
        homography = _null_vector((design * weights[:, None]).reshape(-1, 9)).reshape(3, 3)
        depths = np.maximum(abs(a @ homography[2]), np.finfo(float).eps)
        misfits = np.linalg.norm(design @ homography.ravel(), axis=0) / depths / np.sqrt(2)
        weights = 1 / (1 + (misfits / (3 * np.median(misfits) + FINEST)) ** 2)
    return homography, misfits
