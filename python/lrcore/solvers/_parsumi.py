"""PARSuMi: robust completion at a fixed rank, by Wang, Lee, Cheong and Toh."""

import math
from typing import NamedTuple, Unpack

import numpy as np

from .. import _core
from .._data import Observations, check_magnitude, observe
from .._fit import MAX_ITER, Control, Fit, Options, leading
from .._support import Array, MatrixLike, checks, require_memory
from ._adm import Split, error_threshold
from ._apg import relaxation
from ._second_order import MOST_FACTORED, SecondOrder
from ._validation import flag_level


class Terms(NamedTuple):
    """What the paper adds to the problem for its proof of convergence."""

    epsilon: float = 0.0
    bound: float = math.inf
    proximal: float = 0.0


def parsumi(
    X: MatrixLike,
    rank: int,
    *,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    budget: int | None = None,
    starts: int = 3,
    variant: str = "joint",
    epsilon: float = 0.0,
    bound: float | None = None,
    proximal: float = 0.0,
    heuristics: bool = True,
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
        the noise does not reach, and L has a nuclear norm in proportion to the noise variance.
    starts : int
        The first is the convex relaxation, or `init`; the others are random.
    variant : {"joint", "alternating"}
        "alternating" is the paper's step in L, with E held. "joint" also frees E's nonzero values,
        which reaches the same fixed points in far fewer iterations.
    epsilon : float
        Adds ½ε times the sum of L's squares on the missing entries. The paper has 1e-10. Above
        zero, the last iterations work on all the cells.
    bound : float, optional
        The paper's K_E: the largest Frobenius norm that E may have.
    proximal : float
        The paper's β₂, which holds E near its last value. The paper has 1e-3 / √max(m, n).
        The E that is returned is the best one on its support for the last L.
    heuristics : bool
        False goes from the first start straight to Algorithm 3.
    """
    observed = observe(X, mask, weights)
    rank = checks.rank(rank, observed.shape)
    budget = None if budget is None else checks.integer("budget", budget, 0, observed.count)
    joint = checks.choice("variant", variant, ("joint", "alternating")) == "joint"
    starts = checks.integer("starts", starts, 1) * checks.flag("heuristics", heuristics)
    terms = Terms(
        checks.number("epsilon", epsilon),
        math.inf if bound is None else checks.number("bound", bound),
        checks.number("proximal", proximal),
    )
    with Control(options, observed.shape, observed.dtype, MAX_ITER) as control:
        split = robust_subspace(observed, rank, control, budget, starts, joint, terms)
        return split.fit("parsumi", observed, control, rank)


_CONVEX_STEPS = 60  # The convex relaxation is only a start, and need not converge.


def robust_subspace(
    observed: Observations,
    rank: int,
    control: Control,
    budget: int | None = None,
    starts: int = 3,
    joint: bool = True,
    terms: Terms | None = None,
) -> Split:
    """Algorithm 3, after its heuristics unless `starts` is zero."""
    terms = terms or Terms()
    solver = SecondOrder(observed, control, robust=True)
    solver.require_memory(rank)
    kernel, (_, _, values, weights) = solver.kernel, solver.kernel.entries()
    search = _core.HuberStart(observed.kernel, solver, rank)
    check_magnitude("X", search.scale, observed.dtype)
    first = control.start(rank)
    if first is None:
        first = leading(relaxation(observed, control, most_steps=_CONVEX_STEPS)[0], rank)
    is_trusted = control.init is not None
    low_rank = search.best_of(first, min(starts, 1) if is_trusted else starts, is_trusted)
    sigma = search.noise
    ridge = search.ridge(sigma) if budget is None else 0.0
    is_seen = np.ones(len(values), bool)
    if terms.epsilon and observed.density < 1:
        kernel, values, weights, is_seen = _with_all_cells(observed, terms.epsilon)
    least = error_threshold(observed, low_rank, control.tol)
    eta = least if budget is not None else max(least, flag_level(observed.count) * sigma)
    beta = 1e-3 / math.sqrt(max(observed.shape))

    def sparse_step(target: Array) -> tuple[Array, float]:
        """Algorithm 2: the largest entries, scaled down to the bound; and that scale."""
        sizes = np.sqrt(weights) * abs(target) * is_seen
        kept = sizes > eta
        if budget is not None and kept.sum() > budget:
            kept[np.argpartition(-sizes, budget)[budget:]] = False
        length = math.hypot(*target[kept]) if terms.bound < math.inf else 0.0
        scale = terms.bound / length if length > terms.bound else 1.0
        return np.where(kept, scale * target, 0.0), scale

    fitted = kernel.fitted(low_rank)
    (errors, scale), objective = sparse_step(values - fitted), math.inf
    kernel.set_estimate(low_rank)
    for _ in control:
        # Step 1: (14), then its safeguard (33). Both use the same targets and weights.
        free = (errors != 0) & (joint and scale == 1)
        step_weights = np.where(free, beta, 1 + beta) * weights
        targets = np.where(free, fitted, (values - errors + beta * fitted) / (1 + beta))
        kernel.set_entries(targets, step_weights)
        kernel.step(np.full(rank if ridge else 0, ridge), False, MOST_FACTORED)
        options = [
            (x, kernel.fitted(x)) for x in (kernel.estimate(), kernel.majorised(low_rank), low_rank)
        ]
        low_rank, fitted = min(
            options,
            key=lambda option: (
                np.sum(step_weights * (option[1] - targets) ** 2) + 2 * ridge * option[0].s.sum()
            ),
        )
        if low_rank is not options[0][0]:
            kernel.set_estimate(low_rank)
        residuals = values - fitted
        errors, scale = sparse_step(
            residuals + terms.proximal / (1 + terms.proximal) * (errors - residuals)
        )
        l0_penalty = 0.0 if budget is not None else eta**2 * np.count_nonzero(errors)
        before, objective = (
            objective,
            0.5 * float(np.sum(weights * (residuals - errors) ** 2) + l0_penalty)
            + ridge * float(low_rank.s.sum()),
        )
        gain = (
            1 - objective / before
            if before > 0 and objective > control.tol**2 * search.scale**2
            else 0.0
        )
        slack = _core.LAST_ROBUST_GAIN / control.tol if control.tol_is_default else 1.0
        if control.report(
            max(gain, 0.0) / max(slack, 1.0), rank, objective=objective, heuristics=0
        ):
            break
    # Under the proximal term the support lags, and need not be that of the largest residuals.
    errors = np.where(errors != 0, values - fitted, 0.0)
    errors *= min(terms.bound / (math.hypot(*errors[errors != 0]) or 1), 1)
    rows, cols = (places[errors != 0] for places in kernel.entries()[:2])
    m, n = observed.shape
    return Split(
        low_rank,
        observed.laid_out(rows, cols, errors[errors != 0]),
        (np.bincount(rows, minlength=m), np.bincount(cols, minlength=n)),
        noisy=flag_level(observed.count) * sigma > least,
    )


def _with_all_cells(
    observed: Observations, epsilon: float
) -> tuple[_core.VarPro, Array, Array, Array]:
    """A kernel in which each gap is a zero of weight ε; its values, weights and observed cells."""
    shape = observed.shape
    require_memory(200 * math.prod(shape), "parsumi with epsilon", "leave epsilon at 0")
    rows, cols, given, given_weights = observed.entries(np.arange(observed.count))
    values, weights, seen = np.zeros(shape), np.full(shape, epsilon), np.zeros(shape, bool)
    values[rows, cols], weights[rows, cols], seen[rows, cols] = given, given_weights, True
    kernel = _core.VarPro(Observations(values).kernel)
    places = kernel.entries()[:2]
    return kernel, values[places], weights[places], seen[places]
