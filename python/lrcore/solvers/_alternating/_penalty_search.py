"""Completion under the nuclear norm, which is a ridge on balanced factors."""

import math
from dataclasses import replace

import numpy as np

from ..._fit import Estimate
from .._validation import Holdout
from ._rank_search import GAIN, NEGLIGIBLE
from ._run import AlsRun

_SWEEPS = 4  # After each step of the penalty or the rank. Warm starts need few.


def search_penalty(run: AlsRun, holdout: Holdout, rank: int | None) -> Estimate:
    """Halve the penalty, from one that leaves nothing, while that predicts `holdout` better."""
    run.grow(1)
    best, least = run.estimate(), math.inf
    penalty = float(best.low_rank.s.sum()) * run.shrinkage.mean_curvature
    while penalty and not run.control.stop_reason:
        run.ridge = penalty = penalty / 2
        _widen(run, rank)
        error, before = holdout.error(run.estimate()), least
        if error < least:
            best, least = replace(run.estimate(), penalty=penalty), error
        if not error < GAIN * before:
            break
    run.start_from(best)
    return penalised(run, best.penalty, rank, _SWEEPS) if best.penalty else best


def penalised(run: AlsRun, penalty: float, rank: int | None, sweeps: float = math.inf) -> Estimate:
    """Minimise ½ Σ weight·residual² + penalty·‖L‖*, at any rank or at most this one."""
    run.ridge = penalty
    while _widen(run, rank):
        pass
    run.converge(sweeps)
    return replace(run.estimate(), penalty=penalty)


def _widen(run: AlsRun, rank: int | None) -> bool:
    """Add half as many components again. True if the penalty shrinks none of them to zero."""
    before = run.rank
    run.grow(
        width := min(
            before + max(4, before // 2), rank or max(run.shrinkage.sizes), *run.shrinkage.sizes
        )
    )
    run.converge(_SWEEPS, NEGLIGIBLE)
    # One that is shrunk to a small share of the penalty tends to zero, and changes no prediction.
    shares = run.kernel.singular_values() * run.shrinkage.mean_curvature / (run.ridge or 1)
    run.kernel.truncate(max(int(np.sum(shares > NEGLIGIBLE)), min(len(shares), 1)))
    return before < run.rank == width and not run.control.stop_reason
