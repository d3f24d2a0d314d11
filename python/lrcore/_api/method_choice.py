"""The one rule for method="auto". docs/choosing.md states it.

1. A small, weakly linked pattern of a given rank goes to a second-order solver.
2. Otherwise a fast solver goes first. It is kept if its residuals support its model: they are zero,
   or homoscedastic at a low rank.
3. Otherwise held-out cells choose between the factor model, a convex solver and, for completion,
   the fast solver. The best is then fitted to all the data.
"""

from functools import partial

from .._data import MOSTLY_EMPTY, Observed, in_memory
from .._fit import MAX_ITER, Estimate, mostly_flagged
from ..solvers._adm import is_coherent
from ..solvers._alternating import EXACT_TOLERANCES, is_full_and_unweighted
from ..solvers._bayes import FactorModel
from ..solvers._lmgn import best_of_starts
from ..solvers._parsumi import robust_subspace
from ..solvers._second_order import SecondOrder
from ..solvers._validation import Residuals, log_loss_gain, squared_loss_gain
from .candidates import ALS, FACTOR, NUCLEAR, PURSUIT, TRIAL_WIDTH, fast_split, with_error_bars
from .linkage import is_small_and_scarce, is_small_band, warn_if_banded
from .task import Candidate, Task

# Plain least squares overfits beyond these noise-to-signal ratios: on a band, and on scarce data.
_MOST_BAND_NOISE, _MOST_SCARCE_NOISE = 0.1, 0.01


def completion(task: Task) -> tuple[Candidate, Estimate]:
    """The solver that suits `complete` or `recover`, and its answer."""
    data, rank, control = task.data, task.rank, task.control
    if rank is None:
        warn_if_banded(data)
    elif not any(task.centring) and (
        (is_band := is_small_band(data, rank)) or is_small_and_scarce(data, rank)
    ):
        # First-order methods stall on weakly linked patterns, and shrinkage on scarce ones.
        solver = SecondOrder(in_memory(data), control)
        residual_dof = 1 - rank * (sum(data.shape) - rank) / data.count  # Per observation.
        allowed = (
            (_MOST_BAND_NOISE if is_band else _MOST_SCARCE_NOISE) ** 2
            * solver.energy
            * residual_dof
        )
        best = with_error_bars(data, Estimate(best_of_starts(solver, rank, give_up_above=allowed)))
        is_exact = solver.squares <= (EXACT_TOLERANCES * control.tol) ** 2 * solver.energy
        if control.stop_reason or is_exact or (is_band and solver.squares <= allowed):
            return ALS._replace(method="lmgn"), best
        if solver.squares <= allowed:  # A start for ALS, whose ridge corrects the overfitted rows.
            control.init = control.as_fit(best.low_rank)
    if not isinstance(data, Observed) or (rank and is_full_and_unweighted(data)):
        return ALS, task.final(ALS)
    return _select_model(task, ALS, [ALS, NUCLEAR], None)


# Gaps slow FR-ADM down, and not ALS, which is the quicker below the first observed fraction. Below
# the second, convex pursuit cannot identify the outliers.
_MOSTLY_SEEN, _LEAST_SEEN = 0.75, 1 / 3
_PATIENCE = 25  # FR-ADM stalls on data outside its model, and is given up after this many steps.


def separation(task: Task) -> tuple[Candidate, Estimate]:
    """The solver that suits `rpca`, and its answer."""
    data, rank = task.observed, task.rank
    is_mostly_seen = data.mean_curvature() >= _MOSTLY_SEEN * data.kernel.largest_weight
    if min(data.shape) == (rank or 1):  # At full rank every method fits exactly.
        return (fast := fast_split("fradm")), task.final(fast)
    if rank is None:
        warn_if_banded(data)
    elif not any(task.centring) and is_small_band(data, rank):
        split = robust_subspace(whole := in_memory(data), rank, task.control)
        return fast_split("als")._replace(method="parsumi"), split.estimate(whole)
    fast = fast_split("fradm" if is_mostly_seen else "als")
    rivals = [PURSUIT] if data.occupancy() >= _LEAST_SEEN else []
    return _select_model(task, fast, rivals, _PATIENCE if is_mostly_seen else None)


def _select_model(
    task: Task, fast: Candidate, rivals: list[Candidate], patience: int | None
) -> tuple[Candidate, Estimate]:
    """Steps 2 and 3 of the rule."""
    control, notes, first = task.control, task.control.checkpoint.notes, None
    # A checkpoint may be from after the fast solver. The second release marked that by "factor".
    if not notes.keys() & {"fast_rank", "factor"}:
        first, cut_short = control.attempt(partial(task.final, fast), MAX_ITER, patience)
        if cut_short and not control.can_continue:
            control.stop_reason = cut_short
            return fast, first
        if _is_acceptable_fit(task.observed, first):
            return fast, _fit_to_convergence(task, fast, first) if cut_short else first
        if control.checkpoint.saved:
            control.init = None  # That is the fast solver's answer.
        notes["fast_rank"] = first.low_rank.rank
    task.fast_rank = int(notes.get("fast_rank", 0))
    winner = _best_on_held_out_cells(task, rivals)
    return winner, first if first and winner is fast else task.final(winner)


def _fit_to_convergence(task: Task, fast: Candidate, rough: Estimate) -> Estimate:
    task.control.init = task.control.as_fit(rough.low_rank)
    return task.final(fast)


def _best_on_held_out_cells(task: Task, rivals: list[Candidate]) -> Candidate:
    """The factor model, unless a rival predicts better. Tables and ratings always get it."""
    if not rivals or task.observed.is_table or task.observed.occupancy() < MOSTLY_EMPTY:
        return FACTOR
    if not ((sample := task.sample).holdout and (model := sample.trial(FACTOR))):
        return FACTOR
    # If the spectrum decays slowly, the factor model prunes none of its components.
    assert isinstance(model.model, FactorModel)
    tail = min(model.model.in_use / ((task.fast_rank or 0) + TRIAL_WIDTH), 1) ** 2
    gain = partial(log_loss_gain, tail=tail) if task.is_robust else squared_loss_gain
    gains = {FACTOR: 0.0}
    for rival in rivals:
        if trial := sample.trial(rival):
            gains[rival] = gain(sample.observed, sample.holdout, trial, model)
    return max(gains, key=gains.__getitem__)


# With one observation for each unknown, any data has an exact fit. So this many are required.
_LEAST_OVERSAMPLING = 1.2
# Noise levels that differ by less than this share cost least squares about 2% of its accuracy.
_MOST_HETEROSCEDASTICITY = 0.1
# Beyond this share of the shorter side, components can hide the columns' own noise.
_LOW_RANK = 1 / 4
_SAMPLING_ERROR = 0.02  # Of a proportion that is estimated from the sample of residuals.
_FEW_OUTLIERS = 0.1  # Where only ties are fitted, more misfits than this may be the signal.


def _is_acceptable_fit(data: Observed, estimate: Estimate) -> bool:
    """Whether the residuals are zero but for the outliers, or homoscedastic at a low rank."""
    if min(data.shape) == 1:
        return True
    residuals, rank = Residuals(data, estimate), estimate.low_rank.rank
    exact, flagged, is_robust = residuals.are_exact, 0.0, estimate.flagged is not None
    if exact.mean() > 0.5:
        if estimate.flagged is not None:
            # A column that is mostly flagged has a noise of its own, unless it is short.
            counts, columns = data.counts(1), mostly_flagged(data, 1, estimate.flagged[1], rank)
            if (2 * counts[columns] > counts.mean()).any():
                return False
            flagged = estimate.flagged[0].sum() / data.count
            # Outliers that are overdispersed among the rows may be part of a coherent component.
            by_row = estimate.flagged[0]
            if by_row.var() > 2 * by_row.mean() + 1 and is_coherent(estimate.low_rank):
                return False
        # Tied values, such as a table's zeros, are easily fitted exactly, and so are weak evidence.
        evidence = exact & ~residuals.are_ties
        if not evidence.any():
            return bool(rank > 0 and exact.mean() >= 1 - _FEW_OUTLIERS)
        return bool(
            exact.mean() >= 1 - flagged - _SAMPLING_ERROR
            and data.count * evidence.mean() >= _LEAST_OVERSAMPLING * data.unknowns(rank)
        )
    # Outliers leave some rows fewer inliers than others, which also makes their residuals differ.
    allowed = _MOST_HETEROSCEDASTICITY + is_robust * (1 - residuals.are_inliers.mean()) / 2
    is_low = rank <= _LOW_RANK * min(data.shape)
    return (
        is_low
        and residuals.are_ties.mean() < 0.5
        and residuals.heteroscedasticity(is_robust) <= allowed
    )
