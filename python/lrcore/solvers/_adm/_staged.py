"""FR-ADM on the fused sweep, with the rank admitted in stages."""

from functools import partial

import numpy as np

from ... import _core
from ..._data import Observed
from ..._fit import Control, leading
from ..._support import Array
from .._validation import fitted_share
from ._balance import Balance
from ._refit import refit_inliers
from ._split import Split, error_threshold, plain_split, repaired_split
from ._threshold import Adm

_FIRST_WIDTH = 12  # With no rank given. It doubles whenever it is full, and so is no limit.


def staged_split(
    observed: Observed, rank: int | None, control: Control, start: _core.Factors | None = None
) -> Split:
    """Find L of at most this rank, or of any, and refit it on the inliers if the data is noisy."""
    observed.require_memory(4 + observed.dtype.itemsize, rank or _FIRST_WIDTH)
    balance = Balance.of(observed)
    if balance is None:
        return _lowest_exact_rank(observed, rank, control, start)
    start = start and balance.scaled(start, -1)
    balanced = observed.scaled(1 / balance.rows, 1 / balance.cols)
    with control.checkpoint.through(lambda low_rank: balance.scaled(low_rank, 1)):
        return balance.undo(observed, _lowest_exact_rank(balanced, rank, control, start))


_TRIAL_ITERATIONS = 200  # For a lower rank to prove exact in.
_LARGEST_BLOCK = 0.025  # The share of the observations that dropping a component may add to S.


def _lowest_exact_rank(
    observed: Observed, rank: int | None, control: Control, start: _core.Factors | None
) -> Split:
    """On exact data, L can absorb outliers as extra components.

    Then bisect for the lowest rank that is still exact, with only a few more outliers.
    """
    best = _solve(observed, rank, control, start)
    if best.noisy or control.stop_reason:
        return best
    may_hold_blocks = rank is None and is_coherent(best.low_rank)
    too_low, trial_rank = 0, best.low_rank.rank // 2 if may_hold_blocks else best.low_rank.rank - 1
    while (
        trial_rank > too_low
        and control.can_continue
        and (may_hold_blocks or _has_spike(best.low_rank))
    ):
        kept = np.sort(np.argsort(-_participation_ratios(x := best.low_rank))[:trial_rank])
        start = (
            _core.Factors(x.U[:, kept], x.s[kept], x.V[:, kept])
            if may_hold_blocks
            else leading(x, trial_rank)
        )
        trial, cut_short = control.attempt(
            partial(_solve, observed, trial_rank, control, start), _TRIAL_ITERATIONS
        )
        # A component costs m + n numbers, and an error two.
        allowed = max(sum(observed.shape) / 2, _LARGEST_BLOCK * observed.count)
        added = (trial.flagged[0] - best.flagged[0]).sum()
        if trial.noisy or cut_short or added > allowed * (best.low_rank.rank - trial_rank):
            too_low = trial_rank
        else:  # The rank that failed may have had only a poor start.
            best, too_low = trial, max(too_low - 1, 0)
        trial_rank = (too_low + best.low_rank.rank) // 2
    return best


def _participation_ratios(x: _core.Factors) -> Array:
    """For each component, 1 / (n Σ u⁴): the share of the rows, or columns if more, it covers."""
    # A unit vector that is even on k places has Σ u⁴ = 1 / k.
    shares = (1 / (len(f) * np.square(np.square(f)).sum(axis=0)) for f in (x.U, x.V))
    return np.asarray(np.maximum(*shares))


# A component whose participation ratio is below this may be a block of outliers. A Gaussian
# vector's is a third.
_COHERENT = 0.25
# One that is this much weaker than the first, with an entry this large, fits one row or column.
_WEAK, _PEAK = 1e-2, 0.6


def is_coherent(x: _core.Factors) -> bool:
    """Whether a component lies in a block, where it cannot be told from errors."""
    return bool(
        ((_participation_ratios(x) < _COHERENT) & (x.s >= _WEAK * x.s.max(initial=0))).any()
    )


def _has_spike(x: _core.Factors) -> bool:
    """Whether a weak component only corrects a row or column that converged late."""
    peaks = np.maximum(abs(x.U).max(axis=0), abs(x.V).max(axis=0))
    return bool(((x.s < _WEAK * x.s[0]) & (peaks > _PEAK)).any())


def _solve(
    observed: Observed, rank: int | None, control: Control, start: _core.Factors | None
) -> Split:
    if min(observed.shape) == 1:
        rank = 1
    adm = Adm(observed, control)
    if start is not None:
        adm.start_from(start)
    saturated = rank is not None and fitted_share(observed, rank) == 1
    if (saturated and observed.density == 1) or _lower_threshold(adm, rank, control):
        return refit_inliers(adm, rank or adm.rank, control)
    low_rank = _core.without_dust(adm.sweep.estimate(), control.tol)
    del adm  # The errors can have the multiplier's memory.
    finish = plain_split if control.stop_reason else repaired_split
    return finish(observed, low_rank, error_threshold(observed, low_rank, control.tol))


def _lower_threshold(adm: Adm, rank: int | None, control: Control) -> bool:
    """Lower the threshold until L is exact, or until it meets dense noise; True for the latter."""
    sweep, shape, fade = adm.sweep, adm.observed.shape, _core.FADE_BEYOND
    stages = _core.Stages(sweep, adm, rank is not None)
    width = rank or min(max(_FIRST_WIDTH, adm.rank + 2), *shape)
    if adm.rank == 0:
        sweep.project(_core.Influence.CLIP, adm.threshold, adm.threshold, fade, width)
        sweep.accept(0)
    for _ in control:
        threshold = adm.next_threshold(least=stages.noise / 2)
        report = sweep.project(_core.Influence.MULTIPLIER, adm.threshold, threshold, fade, width)
        s = sweep.singular_values()[: (found := stages.admit(report))]
        residual = adm.advance(threshold, report, movement := sweep.accept(found), s)
        has_met_noise = stages.has_met_noise(movement)
        if control.report(residual, found, progress=stages.noise):
            break
        if has_met_noise:
            return True
        if rank is None:
            width = min(2 * found if found == width else max(found + 2, width - 2), *shape)
    return False
