"""Non-rigid structure from motion: the shapes, one to a column, form a low-rank matrix."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._data import as_array, observe
from ..._fit import MAX_ITER, Control
from ..._support import Array, checks
from ...solvers._second_order import Penalty, SecondOrder, _penalties
from ...solvers._varpro import minimised, reweighted
from ._rank_penalty import TOLERANCE, chosen_penalty, in_unit
from ._tracks import checked_tracks

_WIDTH = 12  # Basis shapes, at most.
_LEVEL, _GAMMA = 1e-3, 10.0  # Of the logarithmic penalty.


@dataclass(frozen=True, eq=False)
class DeformingScene:
    """The result of `nonrigid_sfm`.

    Attributes
    ----------
    shapes : ndarray of shape (F, P, 3)
        In the rotations' frame of reference, each centred.
    """

    shapes: Array


def nonrigid_sfm(
    tracks: ArrayLike,
    rotations: ArrayLike,
    *,
    rank: int | None = None,
    level: float | None = None,
    penalty: str | Penalty = "fmu",
) -> DeformingScene:
    """Recover a deforming shape from an orthographic camera whose rotations are known.

    Parameters
    ----------
    tracks : array-like of shape (F, P, 2)
        NaN where a point is unseen.
    rotations : array-like of shape (F, 2, 3)
        The first two rows of each view's rotation.
    rank : int, optional
        The most basis shapes. The default is 12.
    level, penalty : optional
        As for `lrcore.solvers.varpro`, in the tracks' unit. With a level or a function, the shapes
        minimise the squared distances to the tracks plus Σ f(σᵢ). Otherwise a mild logarithmic
        penalty gives only the depths, and the shapes project on to the tracks exactly.
    """
    function = chosen_penalty(level, penalty)
    data = checked_tracks(tracks, 3, 3)
    views, count = data.seen.shape
    shape = 3 * count, views
    width = min(_WIDTH, *shape) if rank is None else checks.rank(rank, shape)
    cameras = as_array("rotations", rotations).astype(float)
    if cameras.shape != (given := len(data.views), 2, 3):
        raise ValueError(
            f"with {given} views, rotations must have shape ({given}, 2, 3), got {cameras.shape}"
        )
    cameras = cameras[data.views]
    if not np.allclose(cameras @ cameras.transpose(0, 2, 1), np.eye(2), atol=0.02):
        raise ValueError("each of the rotations must have two orthonormal rows")
    projectors = cameras.transpose(0, 2, 1) @ cameras
    if np.linalg.eigvalsh(projectors.mean(axis=0))[0] < 1e-4:
        raise ValueError("the rotations all look along one axis, so depth cannot be recovered")
    metric = projectors.repeat(data.seen.sum(axis=1), axis=0)
    shapes, x = np.zeros((views, count, 3)), None
    tol = 1e-4 if function is None else TOLERANCE
    with Control({"tol": tol}, shape, np.dtype(np.float64), MAX_ITER) as control:
        # With gaps, a view's centre depends on the shape, so the two are found in turn.
        for _ in range(1 if data.seen.all() else 6):
            shifts = np.nanmean(
                data.points - shapes @ cameras.transpose(0, 2, 1), axis=1, keepdims=True
            )
            targets = (data.points - shifts) @ np.linalg.pinv(cameras).transpose(0, 2, 1)
            solver = SecondOrder(observe(targets.reshape(views, -1).T), control, metric)
            if function is None:
                x = _default_fit(solver, width, x)
            else:
                start = x if x is not None and x.rank else None
                x = reweighted(solver, in_unit(function, data.scale), width, start)
            shapes = ((x.V * x.s) @ x.U.T).reshape(views, count, 3)
            shapes -= shapes.mean(axis=1, keepdims=True)
        control.warn_if_out_of_iterations("nonrigid_sfm")
    if function is None:
        # The low-rank model supplies depth; across the line of sight, the images know better.
        shapes += np.nan_to_num(targets - shapes @ projectors)
    return DeformingScene(
        data.of_matches(data.scale * (shapes - shapes.mean(axis=1, keepdims=True)))
    )


def _default_fit(solver: SecondOrder, width: int, start: _core.Factors | None) -> _core.Factors:
    level = _LEVEL * solver.largest_ridge
    if start is None:
        solver.start_at_random(width)
        solver.relax((1e-2, 3e-3))
    else:
        solver.kernel.set_estimate(start)
    return minimised(solver, _penalties.named("log", level, _GAMMA), level)[0]
