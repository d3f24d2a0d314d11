"""FR-ADM: the sparse and fixed-rank decomposition of Ros and Guerrero."""

import math
from typing import Unpack

from .. import _core
from .._data import Observations, observe
from .._fit import Control, Estimate, Fit, Options, finished, no_factors
from .._support import Array, MatrixLike, checks
from ._adm import (
    Adm,
    Split,
    error_threshold,
    plain_split,
    repaired_split,
    staged_split,
)


def fradm(
    X: MatrixLike,
    rank: int | None = None,
    *,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    variant: str = "staged",
    mu: float | None = None,
    rho: float | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Split X into L of a given rank and sparse S, by alternating directions.

    Parameters
    ----------
    X, rank, mask, weights, **options
        As for `lrcore.rpca`.
    variant : {"staged", "polar"}
        "staged" is what `lrcore.rpca` runs. "polar" is the paper's Algorithm 1, which minimises
        ‖S‖₁ subject to X = L + S with one FixedRankOptStep an iteration; it needs the rank.
    mu, rho : float, optional
        For "polar": the first penalty, and its growth in each iteration. By default the first
        follows the data's scale, and the second the progress made.
    """
    checks.choice("variant", variant, ("staged", "polar"))
    if variant == "staged" and (mu is not None or rho is not None):
        raise ValueError('mu and rho are options of variant="polar"')
    observed = observe(X, mask, weights)
    if rank is not None or variant == "polar":
        rank = checks.rank(rank, observed.shape)
    with Control(options, observed.shape, observed.dtype) as control:
        if rank is not None and variant == "polar":
            split = _polar(observed, rank, control, mu, rho)
        else:
            split = staged_split(observed, rank, control, control.start(rank))
        return split.fit("fradm", observed, control, rank)


def robust_components(X: Array, rank: int, tol: float | None = None) -> Fit:
    """For callers that need only the components, and so get no warning about outliers."""
    observed = observe(X)
    with Control({"tol": tol}, observed.shape, observed.dtype) as control:
        found = staged_split(observed, checks.rank(rank, observed.shape), control).low_rank
        return finished("fradm", observed, Estimate(found), control, rank)


_START_STEPS, _START_TOL = 10, 0.01  # Of Lanczos. The iterations refine the start, so it is rough.


def _polar(
    observed: Observations, rank: int, control: Control, mu: float | None, rho: float | None
) -> Split:
    observed.require_memory(8 + observed.dtype.itemsize, rank)
    adm = Adm(observed, control, rho)
    sweep = adm.sweep
    if start := control.start(rank):
        adm.start_from(start)
        projection = _core.FixedRankProjection(_core.padded(start, rank, control.seed()))
    else:
        # The paper's V₀ = I fails when the first columns are zero, and M itself holds the outliers.
        sweep.form_target(_core.Influence.CLIP, adm.threshold, adm.threshold, math.inf)
        # Without oversampling, the projection is slow to find the weakest component, and by then
        # the falling threshold has assigned it to S. So the start is a Lanczos SVD.
        empty = no_factors(observed.shape)
        lanczos = _core.LanczosSvd(sweep.target(), rank, min(rank, 16), control.seed(), empty)
        for _ in range(_START_STEPS + rank):
            if lanczos.step() <= _START_TOL:
                break
        projection = _core.FixedRankProjection(start := lanczos.result())
        sweep.set_estimate(start)
    if mu is not None:
        adm.threshold = 1 / checks.number("mu", mu, strict=True)
    for _ in control:
        threshold = adm.next_threshold()
        report = sweep.form_target(_core.Influence.MULTIPLIER, adm.threshold, threshold, math.inf)
        projection.step(sweep.target())
        low_rank = projection.result()
        movement = sweep.set_estimate(low_rank)
        if control.report(adm.advance(threshold, report, movement, low_rank.s), rank):
            break
    low_rank = sweep.estimate()
    del adm, sweep
    finish = plain_split if control.stop_reason else repaired_split
    return finish(observed, low_rank, error_threshold(observed, low_rank, control.tol))
