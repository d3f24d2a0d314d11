"""Projective structure from motion with no initial guess."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._data import observe
from .._fit import MAX_ITER, Control
from .._support import Array
from ..solvers._second_order import SecondOrder
from ._tracks import Tracks, checked_tracks, stacked

_AFFINE_SHARE = 0.05  # η of pOSE.
_STARTS, _REFINEMENTS = 3, 60


@dataclass(frozen=True, eq=False)
class ProjectiveScene:
    """The result of `projective_sfm`, which is fixed up to a 4×4 transform.

    Attributes
    ----------
    cameras : ndarray of shape (F, 3, 4)
    points : ndarray of shape (P, 4)
        Homogeneous. A point appears at ``cameras[f] @ points[p]``, divided by its third value.
    tracks : ndarray of shape (F, P, 2)
        Every point in every view.
    """

    cameras: Array
    points: Array
    tracks: Array


def projective_sfm(tracks: ArrayLike) -> ProjectiveScene:
    """Recover a rigid scene and pinhole cameras, with the least reprojection error.

    The pseudo object space error (pOSE) is minimised from random starts, and then refined.

    Parameters
    ----------
    tracks : array-like of shape (F, P, 2)
        Two or more views; NaN where a point is unseen. Mismatches must be removed first.
    """
    data = checked_tracks(tracks, 2, 7)
    views, count = data.seen.shape
    frames, points = np.nonzero(data.seen.T)[::-1]
    observed = data.points[frames, points]
    pose = (1 - _AFFINE_SHARE) * _gram(observed) + _AFFINE_SHARE * np.diag([1.0, 1, 0])
    with Control({"tol": 1e-6}, (3 * views, count), np.dtype(np.float64), MAX_ITER) as control:
        solver, minima = _solver(data, np.ones(len(frames)), pose, control), []
        for _ in range(_STARTS):
            solver.start_at_random(4)
            solver.relax()
            solver.descend(100)
            minima.append((solver.squares, solver.kernel.estimate()))
        x = _refined(data, min(minima, key=lambda minimum: minimum[0])[1], control)
    to_pixels = np.vstack([np.column_stack([data.scale * np.eye(2), data.centre]), [0, 0, 1]])
    cameras = to_pixels @ (x.U * x.s).reshape(views, 3, 4)
    images = np.einsum("fij,pj->fpi", cameras, x.V)
    return ProjectiveScene(
        cameras, data.spread(x.V, 0), data.spread(images[..., :2] / images[..., 2:], 1)
    )


def _gram(directions: Array) -> Array:
    """AᵀA for each A = [I, −m], whose product with (x, z) is x − z·m."""
    a = np.concatenate(
        [np.broadcast_to(np.eye(2), (len(directions), 2, 2)), -directions[..., None]], axis=2
    )
    return np.asarray(np.einsum("nki,nkj->nij", a, a))


def _solver(data: Tracks, depths: Array, metric: Array, control: Control) -> SecondOrder:
    """For the targets depth·(m, 1). The observations are listed point by point."""
    scales = np.full(data.seen.shape, np.nan)
    scales.T[data.seen.T] = depths
    targets = np.dstack([data.points, np.ones(data.seen.shape)]) * scales[..., None]
    return SecondOrder(observe(stacked(targets)), control, metric)


def _refined(data: Tracks, x: _core.Factors, control: Control) -> _core.Factors:
    """Gauss-Newton on the reprojection error.

    Near a projection p with depth z, that error is [I, −p]/z times the distance from z·(m, 1). So
    each step is again a factorisation with a metric; a pull on the depths damps it.
    """
    frames, points = np.nonzero(data.seen.T)[::-1]

    def reprojected(x: _core.Factors) -> tuple[Array, Array, float]:
        images = np.einsum("nij,nj->ni", (x.U * x.s).reshape(-1, 3, 4)[frames], x.V[points])
        places = images[:, :2] / images[:, 2:]
        return places, images[:, 2], float(np.sum((places - data.points[frames, points]) ** 2))

    (places, depths, error), damping = reprojected(x), 1e-2
    for _ in range(_REFINEMENTS):
        metric = (_gram(places) + np.diag([0, 0, damping])) / depths[:, None, None] ** 2
        solver = _solver(data, depths, metric, control)
        solver.kernel.set_estimate(x)
        solver.descend(3)
        trial = reprojected(solver.kernel.estimate())
        gain = 1 - trial[2] / error if error else 0.0
        if gain > 0:
            x, (places, depths, error) = solver.kernel.estimate(), trial
        if abs(gain) < 1e-4 and damping <= 1e-5:
            break
        damping = max(damping / 10, 1e-7) if gain > -1e-4 else 30 * damping
    return x
