"""LM-GN: Levenberg-Marquardt on the subspace, for completion at a fixed rank."""

import itertools
import math
from typing import Unpack

import numpy as np

from .. import _core
from .._data import Observations, problem
from .._fit import MAX_ITER, Control, Estimate, Fit, Options, finished
from .._support import MatrixLike, checks
from ._second_order import SecondOrder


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
    init, is_automatic = control.start(rank), starts is None
    least_gain = _core.SEARCH_GAIN if is_automatic and init is None else 0.0
    search = _core.Restarts(solver, rank, continuation, is_automatic)
    for attempt in itertools.count():
        if init is not None and not attempt:
            kernel.set_estimate(_core.padded(init, rank, control.seed()))
        else:
            search.start()
        solver.descend(_core.STEPS_PER_START, least_gain, search.lowest)
        search.record()
        if not attempt and solver.squares > give_up_above:
            return search.best()
        is_settled = is_automatic and (init is not None or search.is_settled)
        if control.stop_reason or is_settled or search.begun == starts:
            break
    best = search.best()
    if control.stop_reason is None:
        # The best start may have been cut short.
        kernel.set_estimate(best)
        solver.descend()
        best = kernel.estimate()
    return (
        _with_minimum_norm_fits(solver.data, best)
        if isinstance(solver.data, Observations)
        else best
    )


def _with_minimum_norm_fits(data: Observations, x: _core.Factors) -> _core.Factors:
    """A row or column with fewer observations than the rank has many exact fits.

    Take the one of least Mahalanobis norm, under the second moments of the others' coefficients.
    """
    for axis in (0, 1):
        counts = data.counts(axis)
        few = np.flatnonzero((counts > 0) & (counts < x.rank))
        if not 0 < 2 * few.size < np.count_nonzero(counts):
            continue
        own, other = (x.V, x.U) if axis else (x.U, x.V)
        own = own * x.s
        own[few] = 0
        root = np.asarray(np.linalg.qr(own, "r"))
        part = data.take_as_rows(axis, few)
        major, minor, values, _ = part.entries(np.arange(part.count))
        slots = np.arange(part.count) - major.searchsorted(major)
        system, targets = np.zeros((few.size, x.rank, x.rank)), np.zeros((few.size, x.rank))
        system[major, slots], targets[major, slots] = other[minor] @ root.T, values
        own[few] = np.einsum("ikj,ij->ik", np.linalg.pinv(system), targets) @ root
        sides = (other, own) if axis else (own, other)
        x = _core.padded(_core.factored_svd(*sides), x.rank, 0)
    return x
