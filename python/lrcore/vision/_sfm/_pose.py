"""Projective cameras with no initial guess: the pseudo object space error, then reprojection."""

import numpy as np

from ... import _core
from ..._data import observe
from ..._fit import MAX_ITER, Control
from ..._support import Array
from ...solvers._second_order import Penalty, SecondOrder
from ...solvers._varpro import reweighted
from ._rank_penalty import TOLERANCE
from ._tracks import Tracks, stacked

_WIDTH = 8  # Under a penalty: twice the rank of a rigid scene.
_STARTS, _REFINEMENTS = 3, 60


def factorised(
    data: Tracks, eta: float, start: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """The cameras (F, 3, 4) and points (P, 4) with the least reprojection error."""
    views, count = data.seen.shape
    with Control({"tol": 1e-6}, (3 * views, count), np.dtype(np.float64), MAX_ITER) as control:
        x = _as_factors(*start) if start else _best_start(data, eta, control)
        x = _refined(data, x, control)
    return (x.U * x.s).reshape(views, 3, 4), x.V


def penalised(data: Tracks, eta: float, penalty: Penalty) -> tuple[Array, Array]:
    """The cameras (F, 3, r) and points (P, r) whose product X minimises pOSE + Σ f(σᵢ(X))."""
    views, count = data.seen.shape
    shape = 3 * views, count
    with Control({"tol": TOLERANCE}, shape, np.dtype(np.float64), MAX_ITER) as control:
        solver = _pose_solver(data, eta, control)
        solver.measure(eta * float(np.nansum(data.points**2)))  # The pOSE of X = 0.
        # Zero is a local minimum when η is small, so the penalty starts from a fit without it.
        solver.start_at_random(width := min(_WIDTH, *shape))
        solver.relax()
        x = reweighted(solver, penalty, width, solver.kernel.estimate())
        control.warn_if_out_of_iterations("projective_sfm")
    if x.rank == 0:
        raise ValueError("the penalty is so strong that every camera is zero; lower its level")
    return (x.U * x.s).reshape(views, 3, x.rank), x.V


def _as_factors(cameras: Array, points: Array) -> _core.Factors:
    basis, mixing = np.linalg.qr(points)
    u, s, vt = np.linalg.svd(cameras.reshape(-1, 4) @ mixing.T, full_matrices=False)
    return _core.Factors(u, s, basis @ vt.T)


def _pose_solver(data: Tracks, eta: float, control: Control) -> SecondOrder:
    """For Σ (1 − η)‖x − z·m‖² + η‖x − m‖², where (x, z) is the fit of the match m."""
    observed = data.points.swapaxes(0, 1)[data.seen.T]
    metric = (1 - eta) * _gram(observed) + eta * np.diag([1.0, 1, 0])
    return _solver(data, np.ones(len(observed)), metric, control)


def _best_start(data: Tracks, eta: float, control: Control) -> _core.Factors:
    solver, minima = _pose_solver(data, eta, control), []
    for _ in range(_STARTS):
        solver.start_at_random(4)
        solver.relax()
        solver.descend(100)
        minima.append((solver.squares, solver.kernel.estimate()))
    return min(minima, key=lambda minimum: minimum[0])[1]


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
