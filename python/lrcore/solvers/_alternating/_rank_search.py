"""The search for the rank of alternating least squares, plain or reweighted."""

import math
from dataclasses import replace

from ..._fit import Estimate, leading
from .._validation import Holdout
from ._run import AlsRun

# A search needs only rough fits: at most so many sweeps, until a step is this share of the noise.
_SWEEPS, NEGLIGIBLE = 15, 0.02
GAIN = 0.99  # A search goes on while the held-out error falls to this share.
_SAME = 1.002  # A last component is dropped if that raises the held-out error by no more.


def search_rank(run: AlsRun, holdout: Holdout) -> None:
    """Add components while they predict `holdout` better.

    The run is left at the best rank, roughly converged. Where it starts is no limit.
    """
    best, least, misses, target = run.estimate(), math.inf, 0, run.rank
    while misses < 2 and target < min(run.shrinkage.sizes) and not run.is_finished:
        run.grow(target := min(target + max(2, target // 2), *run.shrinkage.sizes))
        run.converge(_SWEEPS, NEGLIGIBLE)
        rank, error = holdout.best_rank(fit := run.estimate())
        misses = 0 if error < GAIN * least else misses + 1
        if error < least:
            best, least = replace(fit, low_rank=leading(fit.low_rank, rank)), error
    # A weak last component may help only because the others were fitted along with it.
    cells = math.prod(run.shrinkage.sizes)
    while best.low_rank.rank and best.low_rank.s[-1] ** 2 < 4 * cells * least**2:
        run.start_from(_without_last(best))
        run.converge(_SWEEPS, NEGLIGIBLE)
        if (error := holdout.error(run.estimate())) > _SAME * least:
            break
        best, least = run.estimate(), error
    run.start_from(best)


_ROBUST_SWEEPS = 25  # At each rank. The loss's scale has to settle too.
_MOST_UNCERTAINTY = 0.2  # Posterior variance over energy. Components that fit only noise have more.


def grow_until_pruned(run: AlsRun) -> None:
    """Add components until the shrinkage prunes the new ones.

    This is for a robust loss, where held-out outliers would hide the gain of a component.
    """
    previous = -1
    while previous < run.rank < min(run.shrinkage.sizes) and not run.is_finished:
        previous = run.rank
        run.grow(previous + max(4, previous // 2))
        run.converge(_ROBUST_SWEEPS, NEGLIGIBLE / 2)
    while run.rank and run.uncertainty > _MOST_UNCERTAINTY:
        run.kernel.truncate(run.rank - 1)


_MOST_SWEEPS_TO_EXACT = 1000  # A rank that is too low may converge very slowly.


def least_exact_rank(run: AlsRun) -> Estimate:
    """Of two exact fits, the one of lower rank is right: the other is free in the gaps."""
    best = run.estimate()
    with run.control.held_out(is_saved=False):
        while run.is_exact and run.rank > 1:
            run.start_from(_without_last(best))
            if run.control.attempt(run.converge, _MOST_SWEEPS_TO_EXACT)[1]:
                break
            best = run.estimate() if run.is_exact else best
    return best


def _without_last(estimate: Estimate) -> Estimate:
    return replace(estimate, low_rank=leading(estimate.low_rank, estimate.low_rank.rank - 1))
