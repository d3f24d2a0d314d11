"""PARSuMi: robust completion at a fixed rank, by Wang, Lee, Cheong and Toh."""

import math
from dataclasses import replace
from typing import Unpack

import numpy as np

from .._data import Observations, observe
from .._fit import MAX_ITER, Control, Fit, Options, leading
from .._support import Array, MatrixLike, checks
from ._adm import Split, error_threshold, plain_split
from ._apg import relaxation
from ._second_order import MOST_FACTORED, HuberStart
from ._validation import flag_level

_CONVEX_STEPS = 60
_DEFAULT_GAIN = 1e-5  # Unless tol is given, a smaller relative fall of the objective is the last.


def parsumi(
    X: MatrixLike,
    rank: int,
    *,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    budget: int | None = None,
    starts: int = 3,
    variant: str = "joint",
    **options: Unpack[Options],
) -> Fit:
    """Minimise ½ Σ weight·(X − L − E)² over L of this rank and sparse E.

    Parameters
    ----------
    X, rank, mask, weights, **options
        As for `lrcore.rpca`. The records of `history` that follow the heuristics have
        ``heuristics`` 0, and an ``objective`` that never rises.
    budget : int, optional
        The most entries that E may have. Without it, each entry costs ½η² instead, where η is what
        the noise does not reach.
    starts : int
        The first is the convex relaxation, or `init`; the others are random.
    variant : {"joint", "alternating"}
        "alternating" is the paper's step in L, with E held. "joint" also frees E's nonzero values,
        which reaches the same fixed points in far fewer iterations.
    """
    observed = observe(X, mask, weights)
    rank = checks.rank(rank, observed.shape)
    budget = None if budget is None else checks.integer("budget", budget, 0, observed.count)
    joint = checks.choice("variant", variant, ("joint", "alternating")) == "joint"
    with Control(options, observed.shape, observed.dtype, MAX_ITER) as control:
        split = robust_subspace(
            observed, rank, control, budget, checks.integer("starts", starts, 1), joint
        )
        return split.fit("parsumi", observed, control, rank)


def robust_subspace(
    observed: Observations,
    rank: int,
    control: Control,
    budget: int | None = None,
    starts: int = 3,
    joint: bool = True,
) -> Split:
    """Algorithm 3, after its heuristics."""
    search = HuberStart(observed, rank, control)
    first = control.start(rank)
    if first is None:
        first = leading(relaxation(observed, control, most_steps=_CONVEX_STEPS)[0], rank)
    low_rank, sigma = search.best_of(first, 1 if control.init else starts)
    kernel, values, weights = search.solver.kernel, search.values, search.weights
    least = error_threshold(observed, low_rank, control.tol)
    eta = least if budget is not None else max(least, flag_level(observed.count) * sigma)
    beta = 1e-3 / math.sqrt(max(observed.shape))

    def sparse_step(target: Array) -> Array:
        """Algorithm 2. The bound on ‖E‖ is left out: the paper sets it too high to matter."""
        sizes = np.sqrt(weights) * abs(target)
        kept = sizes > eta
        if budget is not None and kept.sum() > budget:
            kept[np.argpartition(-sizes, budget)[budget:]] = False
        return np.where(kept, target, 0.0)

    fitted = kernel.fitted(low_rank)
    errors, objective = sparse_step(values - fitted), math.inf
    kernel.set_estimate(low_rank)
    for _ in control:
        # Step 1: (14), then its safeguard (33). Both use the same targets and weights.
        free = (errors != 0) & joint
        trust = np.where(free, beta, 1 + beta) * weights
        targets = np.where(free, fitted, (values - errors + beta * fitted) / (1 + beta))
        kernel.set_entries(targets, trust)
        kernel.step(np.empty(0), False, MOST_FACTORED)
        options = [
            (x, kernel.fitted(x)) for x in (kernel.estimate(), kernel.majorised(low_rank), low_rank)
        ]
        low_rank, fitted = min(
            options, key=lambda option: float(np.sum(trust * (option[1] - targets) ** 2))
        )
        if low_rank is not options[0][0]:
            kernel.set_estimate(low_rank)
        residuals = values - fitted
        errors = sparse_step(residuals)
        price = 0.0 if budget is not None else eta**2 * np.count_nonzero(errors)
        before, objective = (
            objective,
            0.5 * float(np.sum(weights * (residuals - errors) ** 2) + price),
        )
        gain = (
            1 - objective / before
            if before > 0 and objective > control.tol**2 * search.scale**2
            else 0.0
        )
        slack = _DEFAULT_GAIN / control.tol if control.tol_is_default else 1.0
        if control.report(
            max(gain, 0.0) / max(slack, 1.0), rank, objective=objective, heuristics=0
        ):
            break
    sizes = np.sqrt(weights) * abs(values - fitted)
    # Any threshold between the largest residual kept and the smallest flagged gives the same E.
    threshold = (sizes[errors == 0].max(initial=0) + sizes[errors != 0].min(initial=np.inf)) / 2
    is_noisy = flag_level(observed.count) * sigma > least
    return replace(plain_split(observed, low_rank, threshold), noisy=is_noisy)
