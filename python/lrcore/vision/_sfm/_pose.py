"""Projective cameras with no initial guess: the pseudo object space error, then reprojection."""

from collections.abc import Iterator

import numpy as np

from ... import _core
from ..._data import observe
from ..._fit import MAX_ITER, Control
from ..._support import Array
from ...solvers._second_order import Penalty, SecondOrder
from ...solvers._varpro import reweighted
from ._rank_penalty import TOLERANCE
from ._tracks import FINEST, STRICT, Tracks
from ._triangulation import Matches

_WIDTH = 8  # Under a penalty: twice the rank of a rigid scene.
# Weakly linked views give pOSE poor minima, in which most starts end. Many views make them slow.
_FEWEST_STARTS, _MOST_STARTS, _VIEWS_IN_ALL_STARTS = 3, 10, 400


def initialised(data: Tracks, eta: float) -> tuple[Array, Array]:
    """The cameras (F, 3, 4) and points (P, 4) from the best of pOSE's minima.

    pOSE is biased towards affine cameras, so its minima are compared by their reprojection errors.
    """
    matches, fits = Matches.of(data.points), []
    minima: list[float] = []
    for value, x in _local_minima(data, eta):
        repeats = np.isclose(minima, value, rtol=1e-3).sum()
        minima.append(value)
        if not repeats:
            fits.append(refined(data, *_cameras_and_points(x), STRICT, steps=15))
        elif repeats >= 2 and np.isclose(value, min(minima), rtol=1e-3):
            break  # The lowest minimum has come up three times.
    return min(fits, key=lambda fit: np.log(matches.distances(*fit) + FINEST).mean())


def _local_minima(data: Tracks, eta: float) -> Iterator[tuple[float, _core.Factors]]:
    starts = min(max(_VIEWS_IN_ALL_STARTS // len(data.points), _FEWEST_STARTS), _MOST_STARTS)
    for seed in range(starts):
        with _control(data, 1e-6, seed) as control:
            solver = _pose_solver(data, eta, control)
            solver.start_at_random(4)
            solver.relax()
            solver.descend(100)
        yield solver.squares, solver.kernel.estimate()


def penalised(data: Tracks, eta: float, penalty: Penalty) -> tuple[Array, Array]:
    """The cameras (F, 3, r) and points (P, r) whose product X minimises pOSE + Σ f(σᵢ(X))."""
    with _control(data, TOLERANCE) as control:
        solver = _pose_solver(data, eta, control)
        solver.measure(eta * float(np.nansum(data.points**2)))  # The pOSE of X = 0.
        # Zero is a local minimum when η is small, so the penalty starts from a fit without it.
        solver.start_at_random(width := min(_WIDTH, *solver.data.shape))
        solver.relax()
        x = reweighted(solver, penalty, width, solver.kernel.estimate())
        control.warn_if_out_of_iterations("projective_sfm")
    if x.rank == 0:
        raise ValueError("the penalty is so strong that every camera is zero; lower its level")
    return _cameras_and_points(x)


def _control(data: Tracks, tolerance: float, seed: int = 0) -> Control:
    views, count = data.seen.shape
    return Control(
        {"tol": tolerance, "rng": seed}, (3 * views, count), np.dtype(np.float64), MAX_ITER
    )


def _cameras_and_points(x: _core.Factors) -> tuple[Array, Array]:
    return (x.U * x.s).reshape(-1, 3, x.rank), x.V


def as_factors(cameras: Array, points: Array) -> _core.Factors:
    """The SVD of the product of stacked cameras and points (P, r)."""
    basis, mixing = np.linalg.qr(points)
    u, s, vt = np.linalg.svd(cameras.reshape(-1, points.shape[1]) @ mixing.T, full_matrices=False)
    return _core.Factors(u, s, basis @ vt.T)


def _pose_solver(data: Tracks, eta: float, control: Control) -> SecondOrder:
    """For Σ (1 − η)‖x − z·m‖² + η‖x − m‖², where (x, z) is the fit of the match m."""
    matches = Matches.of(data.points)
    metric = (1 - eta) * _gram(matches.places) + eta * np.diag([1.0, 1, 0])
    return _solver(matches, np.ones(len(metric)), metric, control)


def _gram(directions: Array) -> Array:
    """AᵀA for each A = [I, −m], whose product with (x, z) is x − z·m."""
    grams = np.tile(np.eye(3), (len(directions), 1, 1))
    grams[:, :2, 2] = grams[:, 2, :2] = -directions
    grams[:, 2, 2] = np.sum(directions**2, axis=1)
    return grams


def _solver(matches: Matches, depths: Array, metric: Array, control: Control) -> SecondOrder:
    """For the targets depth·(m, 1), in a matrix with three rows for each view."""
    from scipy.sparse import csc_array

    targets = np.insert(matches.places, 2, 1, axis=1) * depths[:, None]
    rows = 3 * matches.views[:, None] + np.arange(3)
    starts = 3 * np.append(matches.starts, len(depths))
    return SecondOrder(observe(csc_array((targets.ravel(), rows.ravel(), starts))), control, metric)


def refined(
    data: Tracks, cameras: Array, points: Array, medians: float, steps: int
) -> tuple[Array, Array]:
    """Gauss-Newton on the reprojection error, under Cauchy's loss at so many `medians`.

    Near a projection p with depth z, that error is [I, −p]/z times the distance from z·(m, 1). So
    each step is again a factorisation with a metric; a penalty on the depths damps it. They must
    start near 1.
    """
    matches, x = Matches.of(data.points), as_factors(cameras, points)

    def reprojected(x: _core.Factors) -> tuple[Array, Array, Array]:
        images = matches.images(*_cameras_and_points(x))
        places = images[:, :2] / images[:, 2:]
        return places, images[:, 2], np.sum((places - matches.places) ** 2, axis=1)

    (places, depths, squares), damping = reprojected(x), 1e-2
    with _control(data, 1e-6) as control:
        for _ in range(steps):
            scale = medians**2 * np.median(squares) + FINEST**2
            weights = 1 / (1 + squares / scale) / depths**2
            metric = (_gram(places) + np.diag([0, 0, damping])) * weights[:, None, None]
            solver = _solver(matches, depths, metric, control)
            solver.kernel.set_estimate(x)
            solver.descend(8, 0.01)  # Its own damping starts high, and takes a few steps to fall.
            trial = reprojected(solver.kernel.estimate())
            before, after = (np.log1p(each / scale).sum() for each in (squares, trial[2]))
            gain = 1 - after / before if before else 0.0
            if gain > 0:
                x, (places, depths, squares) = solver.kernel.estimate(), trial
            if abs(gain) < 1e-4 and damping <= 1e-5:
                break
            damping = max(damping / 10, 1e-7) if gain > -1e-4 else 30 * damping
    return _cameras_and_points(x)
