"""ProGrAMMe: weighted nuclear-norm recovery without an SVD, by Dutta, Liang and Li."""

from collections.abc import Callable
from typing import Unpack

import numpy as np

from .. import _core
from .._data import Observations, as_matrix, observe, problem
from .._fit import MAX_ITER, Control, Estimate, Fit, Options, finished
from .._support import Array, MatrixLike, checks
from ._proximal import Inertia, Proximal

Loss = Callable[[Array], tuple[float, Array]]


def programme(
    X: MatrixLike,
    penalty: float,
    *,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    operator: MatrixLike = None,
    shape: tuple[int, int] | None = None,
    right_weights: MatrixLike = None,
    loss: Loss | None = None,
    rank: int | None = None,
    continuation: bool = True,
    inertia: float | str = "restart",
    inner: int = 1,
    inner_tol: float = 0.0,
    step: float | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Minimise ½ Σ weight·(X − L)² + penalty·‖L‖* over L.

    Parameters
    ----------
    X, mask, weights, **options
        As for `lrcore.complete`. `weights` are the squares of the paper's W.
    penalty : float
        τ.
    operator, shape
        As for `lrcore.recover`; X is then the measurements.
    right_weights : array-like of shape (n, p), optional
        W of rank n, for weighted SVT: the loss is ½‖(X − L) W‖². X may have no missing values.
    loss : callable, optional
        Another smooth loss: ``loss(L)`` returns its value and its (m, n) gradient. X then gives
        only the shape, and `step` is needed.
    rank : int, optional
        The rank to start from.
    continuation : bool
        True (Algorithm 2) drops vanishing components, and adds more until the optimality condition
        holds. False (Algorithm 1) keeps `rank`, and is optimal only if that is high enough.
    inertia : float or {"restart", "fista", "online"}
        A constant below 1, or a rule.
    inner, inner_tol : int, float
        The most ALS steps in an iteration, and the relative change that ends them. The defaults
        are ProGrAMMe-1; ProGrAMMe-ε has 20 and 1e-4.
    step : float, optional
        γ. The default is one over the gradient's Lipschitz constant. It may be up to twice
        that, and the inertia is then held to what is stable.
    """
    penalty = checks.number("penalty", penalty, strict=True)
    extras = {
        "mask": mask,
        "weights": weights,
        "operator": operator,
        "right_weights": right_weights,
        "loss": loss,
    }
    given = [name for name, value in extras.items() if value is not None]
    if len(given) > 1 and given[-1] in ("right_weights", "loss"):
        raise ValueError(f"{given[-1]} sets the whole loss, and cannot go with {given[0]}")
    data, rotation = problem(X, mask, weights, operator, shape), None
    if right_weights is not None and isinstance(data, Observations):
        data, rotation = _rotated(data, right_weights)
    if not checks.flag("continuation", continuation) or rank is not None:
        rank = checks.rank(rank, data.shape)
    with Control(options, data.shape, data.dtype, MAX_ITER) as control:
        if loss is None:
            solver = Proximal.of(data, control)
        else:
            step = checks.number("step, which a loss needs,", step, strict=True)
            solver = Proximal(_core.Programme(*data.shape, _checked(loss)), control, step, 1 / step)
        longest = 2 * solver.step
        if step is not None:
            solver.step = checks.number("step", step, strict=True)
            if solver.step >= longest:
                raise ValueError(f"step must be below {longest:.3g} to converge, got {step}")
        solver.inertia = Inertia(inertia, 2 * solver.step / longest)
        solver.inner = checks.integer("inner", inner, 1, 10_000)
        solver.inner_tol = checks.number("inner_tol", inner_tol)
        if start := control.start(rank):
            solver.kernel.add(_turned(start, None if rotation is None else rotation.T))
        if rank is not None and (lack := rank - (start.rank if start else 0)) > 0:
            solver.grow(0.0, lack)
        solver.solve(penalty, None if continuation else rank)
        low_rank = _turned(solver.kernel.estimate(), rotation)
        return finished("programme", data, Estimate(low_rank, penalty=penalty), control, None)


def _rotated(data: Observations, right_weights: MatrixLike) -> tuple[Observations, Array]:
    """Equations (12) to (14): in W's left singular basis, the weights are one for each column."""
    w = as_matrix("right_weights", right_weights).astype(np.float64)
    n = data.shape[1]
    if data.pattern or data.density < 1:
        raise ValueError("right_weights needs a dense X with no missing values")
    if len(w) != n or not np.isfinite(w).all() or np.linalg.matrix_rank(w) < n:
        raise ValueError(
            f"right_weights must be finite, with {n} rows and rank {n}; got shape {w.shape}"
        )
    rotation, s, _ = np.linalg.svd(w, full_matrices=False)
    return observe(data.values @ rotation.astype(data.dtype), weights=s**2), rotation


def _turned(low_rank: _core.Factors, rotation: Array | None) -> _core.Factors:
    if rotation is None:
        return low_rank
    return _core.Factors(low_rank.U, low_rank.s, rotation @ low_rank.V)


def _checked(loss: Loss) -> Loss:
    if not callable(loss):
        raise TypeError(f"loss must be callable, got {loss!r}")

    def call(estimate: Array) -> tuple[float, Array]:
        result = loss(estimate)
        if not isinstance(result, tuple) or len(result) != 2:
            raise TypeError("loss must return a pair: its value and its gradient")
        return float(result[0]), as_matrix("the loss's gradient", result[1])

    return call
