"""The one rule for method="auto". docs/choosing.md states it.

1. A small, weakly linked pattern of a given rank goes to a second-order solver.
2. Otherwise a fast solver goes first. It is kept if its residuals bear out what it assumes: they
   are nil, or of one level throughout at a low rank.
3. Otherwise the factor model meets a convex solver on held-out cells, and for completion the fast
   solver too. The best of them is finished on all the data.
"""

from functools import partial

from .._data import MOSTLY_EMPTY, Observed, in_memory
from .._fit import MAX_ITER, Estimate, mostly_flagged
from ..solvers._adm import is_coherent
from ..solvers._alternating import is_whole
from ..solvers._bayes import FactorModel
from ..solvers._lmgn import best_of_starts
from ..solvers._parsumi import robust_subspace
from ..solvers._second_order import SecondOrder
from ..solvers._validation import Residuals, log_loss_gain, squared_loss_gain
from .candidates import ALS, FACTOR, NUCLEAR, PURSUIT, TRIAL_WIDTH, fast_split, with_error_bars
from .linkage import is_small_and_scarce, is_small_band, warn_if_banded
from .task import Candidate, Task

# Plain least squares overfits beyond these shares of noise: on a band, and on scarce data.
_MOST_BAND_NOISE, _MOST_SCARCE_NOISE = 0.1, 0.01
# Gaps slow FR-ADM down, and not ALS, which is the quicker below about the first share seen. Below
# the second, convex pursuit cannot tell errors from the rest.
_MOSTLY_SEEN, _LEAST_SEEN = 0.75, 1 / 3
_PATIENCE = 25  # FR-ADM's iterations in which the residuals must fall.

# An exact fit counts only with this many observations for each unknown. Any data has one with one.
_BEYOND_THE_UNKNOWNS = 1.2
# Noise levels that differ by less than this share cost least squares about 2% of its accuracy.
_EVEN = 0.1
# Beyond this share of the shorter side, components can hide the columns' own noise.
_LOW_RANK = 1 / 4
# The share of a sample of residuals by which chance can make it differ from the whole.
_SAMPLING = 0.02
_FEW_OUTLIERS = 0.1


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
        spare = 1 - rank * (sum(data.shape) - rank) / data.count
        allowed = (_MOST_BAND_NOISE if is_band else _MOST_SCARCE_NOISE) ** 2 * solver.energy * spare
        best = with_error_bars(data, Estimate(best_of_starts(solver, rank, give_up_above=allowed)))
        is_exact = solver.squares <= (10 * control.tol) ** 2 * solver.energy
        if control.stop_reason or is_exact or (is_band and solver.squares <= allowed):
            return ALS._replace(method="lmgn"), best
        if solver.squares <= allowed:  # ALS's ridge then mends the rows that it has overfitted.
            control.init = control.as_fit(best.low_rank)
    if not isinstance(data, Observed) or (rank and is_whole(data)):
        return ALS, task.final(ALS)
    return _chosen(task, ALS, [ALS, NUCLEAR], None)


def separation(task: Task) -> tuple[Candidate, Estimate]:
    """The solver that suits `rpca`, and its answer."""
    data, rank = task.observed, task.rank
    is_mostly_seen = data.mean_curvature() >= _MOSTLY_SEEN * data.kernel.largest_weight
    if min(data.shape) == (rank or 1):  # Anything can be fitted, as the caller knows.
        return (fast := fast_split("fradm")), task.final(fast)
    if rank is None:
        warn_if_banded(data)
    elif not any(task.centring) and is_small_band(data, rank):
        split = robust_subspace(whole := in_memory(data), rank, task.control)
        return fast_split("als")._replace(method="parsumi"), split.estimate(whole)
    fast = fast_split("fradm" if is_mostly_seen else "als")
    rivals = [PURSUIT] if data.occupancy() >= _LEAST_SEEN else []
    return _chosen(task, fast, rivals, _PATIENCE if is_mostly_seen else None)


def _chosen(
    task: Task, fast: Candidate, rivals: list[Candidate], patience: int | None
) -> tuple[Candidate, Estimate]:
    control, notes, first = task.control, task.control.checkpoint.notes, None
    # A checkpoint may be from after the fast solver. The second release marked that by "factor".
    if not notes.keys() & {"fast_rank", "factor"}:
        first, cut_short = control.attempt(partial(task.final, fast), MAX_ITER, patience)
        if cut_short and not control.may_go_on:
            control.stop_reason = cut_short
            return fast, first
        if _is_adequate(task.observed, first):
            return fast, _finished(task, fast, first) if cut_short else first
        if control.checkpoint.saved:
            control.init = None  # That is the fast solver's answer.
        notes["fast_rank"] = first.low_rank.rank
    task.fast_rank = int(notes.get("fast_rank", 0))
    winner = _best_on_held_out_cells(task, rivals)
    return winner, first if first and winner is fast else task.final(winner)


def _finished(task: Task, fast: Candidate, rough: Estimate) -> Estimate:
    task.control.init = task.control.as_fit(rough.low_rank)
    return task.final(fast)


def _best_on_held_out_cells(task: Task, rivals: list[Candidate]) -> Candidate:
    """The factor model, unless a rival does better. Tables and ratings say what they are."""
    if not rivals or task.observed.is_table or task.observed.occupancy() < MOSTLY_EMPTY:
        return FACTOR
    if not ((sample := task.sample).holdout and (model := sample.trial(FACTOR))):
        return FACTOR
    # Under a spectrum that falls slowly, the model finds a use for every component on offer.
    assert isinstance(model.model, FactorModel)
    tail = min(model.model.in_use / ((task.fast_rank or 0) + TRIAL_WIDTH), 1) ** 2
    gain = partial(log_loss_gain, tail=tail) if task.is_robust else squared_loss_gain
    gains = {FACTOR: 0.0}
    for rival in rivals:
        if trial := sample.trial(rival):
            gains[rival] = gain(sample.observed, sample.holdout, trial, model)
    return max(gains, key=gains.__getitem__)


def _is_adequate(data: Observed, estimate: Estimate) -> bool:
    """Whether the residuals are nil but for the outliers, or of one level throughout."""
    if min(data.shape) == 1:
        return True
    residuals, rank = Residuals(data, estimate), estimate.low_rank.rank
    exact, flagged, is_robust = residuals.are_exact, 0.0, estimate.flagged is not None
    if exact.mean() > 0.5:
        if estimate.flagged is not None:
            # A column that is mostly flagged has a noise of its own, unless it is short.
            counts, suspects = data.counts(1), mostly_flagged(data, 1, estimate.flagged[1], rank)
            if (2 * counts[suspects] > counts.mean()).any():
                return False
            flagged = estimate.flagged[0].sum() / data.count
            # Errors that gather in some rows cannot be told from a component that does.
            by_row = estimate.flagged[0]
            if by_row.var() > 2 * by_row.mean() + 1 and is_coherent(estimate.low_rank):
                return False
        # Ties, such as a table's zeros, are fitted exactly by chance, unless they are all there is.
        evidence = exact & ~residuals.are_ties
        if not evidence.any():
            return bool(rank > 0 and exact.mean() >= 1 - _FEW_OUTLIERS)
        return bool(
            exact.mean() >= 1 - flagged - _SAMPLING
            and data.count * evidence.mean() >= _BEYOND_THE_UNKNOWNS * data.unknowns(rank)
        )
    # Outliers take more from some rows than from others, which makes them uneven too.
    allowed = _EVEN + is_robust * (1 - residuals.are_inliers.mean()) / 2
    is_low = rank <= _LOW_RANK * min(data.shape)
    return is_low and residuals.are_ties.mean() < 0.5 and residuals.unevenness(is_robust) <= allowed
