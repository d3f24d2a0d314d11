"""Affine structure from motion: tracks from distant cameras form a matrix of rank 4."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._api import rpca
from ..._data import observe
from ..._fit import MAX_ITER, Control
from ..._support import Array, deferred, emit, warn
from ...solvers._second_order import SecondOrder
from ._backdrop import without_backdrop
from ._degeneracy import warn_if_degenerate
from ._pairs import trusted_matches
from ._perspective import warn_if_perspective
from ._pose import as_factors
from ._sampling import spanning_points
from ._tracks import Tracks, checked_tracks, listed, stacked
from ._triangulation import consensus

# The weight of the row of ones: while mismatches are sought, and after.
_LOOSE_PIN, _PIN = 10.0, 1e4
_AFFINE_BASIS = 4  # Points.
_MISMATCH = (100, 50, 25, 15)  # In median distances, from round to round.
_FAINT = 1e-4  # Of a mismatch, which then matters only to a point that has nothing else.


@dataclass(frozen=True, eq=False)
class AffineScene:
    """The result of `affine_sfm`.

    Attributes
    ----------
    cameras : ndarray of shape (F, 2, 4)
        A point x appears at ``cameras[f] @ [*x, 1]``.
    points : ndarray of shape (P, 3)
        Metric, on the first view's axes and scale, up to a reflection in depth.
    tracks : ndarray of shape (F, P, 2)
        Every point in every view.
    outliers : ndarray of bool, shape (F, P)
        The matches that were left out.
    """

    cameras: Array
    points: Array
    tracks: Array
    outliers: Array


def affine_sfm(tracks: ArrayLike) -> AffineScene:
    """Recover a rigid scene and scaled orthographic cameras, despite lost tracks and mismatches.

    Warns if the views show perspective, which needs `projective_sfm`.

    Parameters
    ----------
    tracks : array-like of shape (F, P, 2)
        Three or more views; NaN where a point is unseen.
    """
    given = checked_tracks(tracks, 3, _AFFINE_BASIS)
    data, pairs = without_backdrop(given, _AFFINE_BASIS)
    is_degenerate = warn_if_degenerate(data, pairs, _AFFINE_BASIS)
    screened = np.logical_or(*trusted_matches(data.seen, pairs))
    views, count = data.seen.shape
    # A row of ones makes a rank-4 factorisation affine, and ties all the views together.
    matrix = np.vstack([stacked(data.points), np.ones(count)])
    x, flagged = _refitted(matrix, _robust_start(data, matrix, screened))
    completed = (x.U[:-1] * x.s) @ x.V.T * data.scale + np.tile(data.centre, views)[:, None]
    translations = completed.mean(axis=1, keepdims=True)
    u, s, vt = np.linalg.svd(completed - translations, full_matrices=False)
    upgrade = _metric_upgrade(u[:, :3].reshape(views, 2, 3))
    cameras = np.hstack([u[:, :3] @ upgrade, translations]).reshape(views, 2, 4)
    points = np.linalg.solve(upgrade, s[:3, None] * vt[:3]).T
    projected = np.einsum("fij,pj->fpi", cameras[..., :3], points) + cameras[:, None, :, 3]
    kept = data.seen & ~flagged
    if not is_degenerate:
        centred = cameras.copy()
        centred[..., 3] = (cameras[..., 3] - data.centre) / data.scale
        warn_if_perspective(data, centred, points / data.scale, kept & screened)
    return AffineScene(
        data.of_views(cameras),
        data.of_points(points),
        data.of_matches(projected),
        given.of_matches(given.seen, False) & ~data.of_matches(kept, False),
    )


def _robust_start(data: Tracks, matrix: Array, screened: Array) -> _core.Factors:
    """PARSuMi on a sample of the points. Its cameras place the others, from `screened` matches."""
    sampled = spanning_points(data.seen, 100)
    weights = np.ones((len(matrix), sampled.sum()))
    weights[-1] = _LOOSE_PIN
    with deferred() as diagnostics:
        x = rpca(matrix[:, sampled], 4, weights=weights, method="parsumi")._factors(False)
    for diagnostic in diagnostics:
        if diagnostic.kind == "mostly_outliers" and diagnostic.fields["axis"] == 1:
            indices = np.flatnonzero(data.usable)[sampled][diagnostic.fields["indices"]]
            message = f"points {listed(indices)} have mostly mismatches, and may be misplaced"
            warn(diagnostic.kind, message, axis=1, indices=indices)
        else:
            emit(diagnostic)
    left, points = x.U * x.s, np.zeros((len(sampled), x.rank))
    if x.rank == 4:  # A scene with no depth has no rays to intersect; `_refitted` places it.
        cameras = np.insert(left[:-1].reshape(-1, 2, 4), 2, left[-1], axis=1)
        points = consensus(data.points, cameras, screened)[0]
        points /= (points @ left[-1])[:, None]
    points[sampled] = x.V
    return as_factors(left, points)


def _refitted(matrix: Array, x: _core.Factors) -> tuple[_core.Factors, Array]:
    """Least squares on all but the mismatches, and which those are.

    The first rounds are lenient. Where few tracks link two groups of views, flagging a slightly
    wrong one would let the groups drift apart.
    """

    def distances(x: _core.Factors) -> Array:
        residuals = matrix[:-1] - np.einsum("ik,jk->ij", x.U[:-1] * x.s, x.V)
        return np.asarray(np.hypot(residuals[::2], residuals[1::2]))

    with Control({"tol": 1e-7}, matrix.shape, np.dtype(np.float64), MAX_ITER) as control:
        for medians in _MISMATCH:
            sizes = distances(x)
            # A point in two or three views fits almost exactly, and says nothing of the noise.
            views = np.sum(~np.isnan(sizes), axis=0)
            limit = max(medians * np.nanmedian(sizes[:, views >= np.median(views)]), 1e-5)
            flagged = sizes > limit
            trust = np.where(flagged, _FAINT * (limit / np.maximum(sizes, limit)) ** 2, 1.0)
            weights = np.vstack([trust.repeat(2, axis=0), np.full(len(views), _PIN)])
            solver = SecondOrder(observe(matrix, weights=weights), control)
            solver.kernel.set_estimate(_core.padded(x, 4, 0))
            solver.descend(100)
            x = solver.kernel.estimate()
    return x, flagged


def _metric_upgrade(cameras: Array) -> Array:
    """The Q that makes each camera's two rows most nearly orthogonal and of equal length."""
    upper = np.triu_indices(3)

    def form(a: Array, b: Array) -> Array:
        outer = np.einsum("fi,fj->fij", a, b)
        return np.asarray((outer + outer.transpose(0, 2, 1) - outer * np.eye(3))[:, *upper])

    x, y = cameras[:, 0], cameras[:, 1]
    gram = np.zeros((3, 3))
    gram[upper] = np.linalg.svd(
        np.vstack([form(x, x) - form(y, y), 2 * form(x, y)]), full_matrices=False
    )[2][-1]
    values, vectors = np.linalg.eigh(gram * np.sign(np.trace(gram)), UPLO="U")
    upgrade = vectors * np.sqrt(np.maximum(values, 1e-6 * values[-1]))
    first = cameras[0] @ upgrade
    u, s, vt = np.linalg.svd(first, full_matrices=False)
    axes = u @ vt
    return np.asarray(upgrade @ np.vstack([axes, np.cross(*axes)]).T / s.mean())
