"""Iteratively reweighted VarPro, by Valtonen Örnhag, Olsson and Heyden."""

import math
from typing import Unpack

import numpy as np

from .. import _core
from .._data import Problem, problem
from .._fit import MAX_ITER, Control, Estimate, Fit, Options, finished, leading
from .._support import ConvergenceWarning, MatrixLike, checks, warn
from ._second_order import Penalty, SecondOrder, _penalties


def varpro(
    X: MatrixLike,
    level: float | None = None,
    *,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    operator: MatrixLike = None,
    shape: tuple[int, int] | None = None,
    penalty: str | Penalty = "fmu",
    gamma: float | None = None,
    rank: int | None = None,
    rip: float | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Minimise Σ weight·(X − L)² + Σ f(σᵢ(L)), for a concave f.

    Parameters
    ----------
    X, mask, weights, **options
        As for `lrcore.complete`.
    level : float
        λ = f′(0)/2, which is √μ for f_μ. Needed unless `penalty` is a function.
    operator, shape
        As for `lrcore.recover`; X is then the measurements.
    penalty : {"fmu", "nuclear", "mcp", "scad", "log", "etp", "geman"} or callable
        A function takes positive singular values, and returns f and f′ at each.
    gamma : float, optional
        Where the last five penalties level off, in units of `level`.
    rank : int, optional
        The factors' width, which bounds the rank. By default it doubles from 8 while it is full.
    rip : float, optional
        The operator's RIP constant δ for that width. With f_μ, runs Theorem 3's test of global
        optimality: the last record of `history` gets ``optimal``, 1 or 0, and 0 also warns.
    """
    if callable(penalty):
        if level is not None or gamma is not None:
            raise ValueError("level and gamma belong to the named penalties, and not to a function")
        function = _penalties.checked(penalty)
    else:
        level = checks.number("level", level, strict=True)
        function = _penalties.named(penalty, level, gamma)
    if rip is not None and (penalty != "fmu" or checks.number("rip", rip) >= 1):
        raise ValueError(
            f'rip must be below 1 and goes with penalty="fmu", got {rip} and {penalty!r}'
        )
    data = problem(X, mask, weights, operator, shape)
    width = min(8, *data.shape) if rank is None else checks.rank(rank, data.shape)
    with Control(options, data.shape, data.dtype, MAX_ITER) as control:
        solver = SecondOrder(data, control)
        low_rank = reweighted(solver, function, width, control.start(rank))
        while rank is None and width <= low_rank.rank < min(data.shape) and not control.stop_reason:
            width = min(2 * low_rank.rank, *data.shape)
            low_rank = reweighted(solver, function, width, None)
        if rip is not None and level is not None:
            control.history[-1]["optimal"] = float(
                _passes_theorem_3(data, low_rank, level, rip, width)
            )
        return finished("varpro", data, Estimate(low_rank), control, None)


_FLOOR = 1e-10  # Of the ridge, which keeps the gauge fixed where f is flat.


def reweighted(
    solver: SecondOrder, penalty: Penalty, width: int, start: _core.Factors | None
) -> _core.Factors:
    """Minimise from `start`, or from a continuation of the nuclear norm; then try lower ranks."""
    kernel, control = solver.kernel, solver.control
    # On full data, σ survives if some s has (σ − s)² + f(s) < σ². That is from f′(0)/2 for the
    # named penalties, and from far lower for a steep one.
    grid = solver.size * np.geomspace(_FLOOR, 1, 200)
    level = float(np.min(grid + penalty(grid)[0] / grid)) / 2
    if start is not None:
        kernel.set_estimate(_core.padded(start, max(width, start.rank), control.seed()))
    else:
        solver.start_at_random(width)
        last = min(level / solver.largest_ridge, 1.0) / 3
        solver.relax(ridges=(*(r for r in _core.RIDGE_PATH if r > last), max(last, _FLOOR)))
    best, lowest = minimised(solver, penalty, level)
    # Where f is flat, no gradient shrinks a spurious column to zero.
    while best.rank > 1 and not control.stop_reason:
        kernel.set_estimate(leading(best, best.rank - 1))
        fewer, objective = minimised(solver, penalty, level, give_up_above=lowest)
        if not objective < lowest:
            break
        best, lowest = fewer, objective
    control.history[-1] |= {"objective": min(lowest, solver.energy), "rank": best.rank}
    return best if lowest < solver.energy else leading(best, 0)


_VANISHING = 1e-2  # Of the level. A singular value below this that still falls tends to zero.


def minimised(
    solver: SecondOrder, penalty: Penalty, level: float, give_up_above: float = math.inf
) -> tuple[_core.Factors, float]:
    """Majorise-minimise: each step lowers a tangent of the concave f, and so f itself."""
    kernel, objective = solver.kernel, math.inf
    for count in solver.control:
        before, squares, last = kernel.singular_values(), solver.squares, objective
        done, gain = solver.step(
            penalty(np.maximum(before, _FLOOR * level))[1] / 2 + _FLOOR * solver.largest_ridge
        )
        s = kernel.singular_values()
        objective = solver.squares + float(penalty(np.maximum(s, _FLOOR * level))[0].sum())
        solver.control.history[-1]["objective"] = objective
        # Where f is flat, the tangent's gains go on long after both terms have settled.
        done |= (
            last - objective <= solver.control.tol * objective and solver.squares > 0.9 * squares
        )
        vanishing = int(
            np.cumprod(
                ((s < _VANISHING * level) & (s < 0.9 * before) | (s < 1e-3 * _VANISHING * level))[
                    :0:-1
                ]
            ).sum()
        )
        if vanishing:
            kernel.set_estimate(leading(kernel.estimate(), len(s) - vanishing))
        elif done or (count > 5 and objective * (1 - 100 * gain) > give_up_above):
            break
    return kernel.estimate(), objective


def _passes_theorem_3(
    data: Problem, low_rank: _core.Factors, level: float, rip: float, width: int
) -> bool:
    """No singular value of Z = L + 𝒜*(b − 𝒜L) may lie between (1 − δ)√μ and √μ/(1 − δ).

    At a stationary point, Z's singular values are L's and those of the gradient beyond L.
    """
    probe = _core.Programme(data.kernel)
    probe.add(low_rank)
    gradient = probe.unexplained_gradient()
    lanczos = _core.LanczosSvd(gradient, 1, 4, 0, leading(low_rank, 0))
    for _ in range(200):
        if lanczos.step() < 1e-6:
            break
    passes = 2 * low_rank.rank < width and lanczos.result().s[0] < (1 - rip) * level
    if not (passes := passes and bool((low_rank.s > level / (1 - rip)).all())):
        warn(
            "uncertified",
            "Theorem 3 does not certify this fit: it needs a rank below half the width, and no "
            "singular value near √μ",
            ConvergenceWarning,
        )
    return passes
