"""LM-GN: Levenberg-Marquardt on the subspace, for completion at a fixed rank."""

import math
from typing import Unpack

import numpy as np

from .. import _core
from .._data import Observations, problem
from .._fit import MAX_ITER, Control, Estimate, Fit, Options, finished, leading, no_factors
from .._support import MatrixLike, checks
from ._second_order import SEARCH_GAIN, STEPS_PER_START, SecondOrder

_WORK_LIMIT = 1.2e12  # Multiply-adds, after which nothing further is tried: a minute or two.
_SAME = 3e-4  # Minima within this share of each other count as one.
_HOP_RIDGES = (1e-4, 1e-3)  # In turn. Weaker ones let the extra component overfit.
_PATIENCE = 2  # Hops that may fail from one minimum, and one more for each that has succeeded.


def lmgn(
    X: MatrixLike,
    rank: int,
    *,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    operator: MatrixLike = None,
    shape: tuple[int, int] | None = None,
    starts: int | None = None,
    continuation: bool = True,
    jacobian: str = "rw2",
    **options: Unpack[Options],
) -> Fit:
    """Minimise Σ weight·(X − L)² over L of this rank, by second-order steps from random starts.

    Parameters
    ----------
    X, rank, mask, weights, **options
        As for `lrcore.complete`. `tol` also bounds the share by which a step lowers the objective.
    operator, shape
        As for `lrcore.recover`; X is then the measurements.
    starts : int, optional
        The best of this many is returned. By default: two if they agree, else twelve or more,
        with hops from the best minimum; fewer on large problems; one with `init`.
    continuation : bool
        Begin each random start with a ridge that falls to zero.
    jacobian : {"rw2", "full"}
        Ruhe and Wedin's second approximation, or the paper's whole equation (28). Systems too
        large to factor, and operators, always use the first.
    """
    data = problem(X, mask, weights, operator, shape)
    rank = checks.rank(rank, data.shape)
    starts = None if starts is None else checks.integer("starts", starts, 1)
    with Control(options, data.shape, data.dtype, MAX_ITER) as control:
        solver = SecondOrder(data, control)
        solver.full_jacobian = checks.choice("jacobian", jacobian, ("rw2", "full")) == "full"
        best = best_of_starts(solver, rank, starts, checks.flag("continuation", continuation))
        return finished("lmgn", data, Estimate(best), control, rank)


def best_of_starts(
    solver: SecondOrder,
    rank: int,
    starts: int | None = None,
    continuation: bool = True,
    give_up_above: float = math.inf,
) -> _core.Factors:
    """Run from the caller's `init` or at random, and return the lowest minimum.

    If the first start leaves more squared error than `give_up_above`, it is also the last.
    """
    solver.require_memory(rank)
    control, kernel = solver.control, solver.kernel
    init, first_step = control.start(rank), len(control.history)
    may_hop = starts is None and continuation and rank < min(solver.data.shape)
    least_gain = SEARCH_GAIN if starts is None and init is None else 0.0
    minima: list[float] = []
    begun, hops_left, patience = 0, 0, _PATIENCE
    best = no_factors(solver.data.shape)
    while True:
        if is_hop := hops_left > 0:
            _hop(solver, best, _HOP_RIDGES[len(minima) % len(_HOP_RIDGES)])
        elif init is not None and not minima:
            kernel.set_estimate(_core.padded(init, rank, control.seed()))
        else:
            solver.start_at_random(rank)
            if continuation:
                solver.relax()
        solver.descend(STEPS_PER_START, least_gain, min(minima, default=0.0))
        begun, hops_left = begun + (not is_hop), hops_left - is_hop
        lowest = min(minima, default=math.inf)
        if solver.squares <= lowest:
            best = kernel.estimate()
        if may_hop and solver.squares < lowest * (1 - _SAME):
            hops_left = patience = patience + is_hop
        minima.append(solver.squares)
        if minima[0] > give_up_above:
            return best
        work = (len(control.history) - first_step) * solver.step_cost(rank)
        exact = min(minima) <= (10 * control.tol) ** 2 * solver.energy
        is_trusted = not hops_left and _is_trusted(minima, begun)
        automatic = starts is None and (
            init is not None or exact or work > _WORK_LIMIT or is_trusted
        )
        if control.stop_reason or automatic or begun == starts:
            break
    if control.stop_reason is None:
        # The best start may have been cut short.
        kernel.set_estimate(best)
        solver.descend()
        best = kernel.estimate()
    return _with_likely_lines(solver.data, best) if isinstance(solver.data, Observations) else best


def _with_likely_lines(data: Observations, x: _core.Factors) -> _core.Factors:
    """A line with fewer observations than the rank has many fits. Take the one most like the rest.

    That has the least coefficients, with each component's in units of its singular value.
    """
    for axis in (0, 1):
        counts = data.counts(axis)
        few = np.flatnonzero((counts > 0) & (counts < x.rank))
        if not 0 < 2 * few.size < np.count_nonzero(counts):
            continue
        own, other = (x.V, x.U) if axis else (x.U, x.V)
        own = own * x.s
        own[few] = 0
        spread = np.asarray(np.linalg.qr(own, "r"))
        part = data.lines(axis, few)
        lines, positions, values, _ = part.entries(np.arange(part.count))
        slots = np.arange(part.count) - lines.searchsorted(lines)
        system, targets = np.zeros((few.size, x.rank, x.rank)), np.zeros((few.size, x.rank))
        system[lines, slots], targets[lines, slots] = other[positions] @ spread.T, values
        own[few] = np.einsum("ikj,ij->ik", np.linalg.pinv(system), targets) @ spread
        sides = (other, own) if axis else (own, other)
        x = _core.padded(_core.factored_svd(*sides), x.rank, 0)
    return x


def _hop(solver: SecondOrder, best: _core.Factors, ridge: float) -> None:
    """Leave a minimum by way of one more component, which opens paths that the rank has closed."""
    wider = _core.padded(best, best.rank + 1, solver.control.seed())
    solver.kernel.set_estimate(_core.Factors(wider.U, np.append(best.s, best.s[-1] / 10), wider.V))
    solver.relax((ridge,) * 3)
    solver.kernel.set_estimate(leading(solver.kernel.estimate(), best.rank))


def _is_trusted(minima: list[float], starts: int) -> bool:
    """The commonest minimum need not be the best, so once two differ, many more are sought."""
    hits = sum(value <= min(minima) * (1 + _SAME) for value in minima)
    return (hits == len(minima) and starts >= 2) or (hits >= 3 and starts >= 12) or starts >= 30
