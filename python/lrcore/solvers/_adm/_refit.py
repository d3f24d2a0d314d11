"""Least squares on the inliers, which on noisy data is about a quarter more accurate than ℓ1."""

import math
from dataclasses import replace

from ... import _core
from ..._fit import Control
from .._validation import fitted_share, flag_level, inlier_noise
from ._split import Split, error_threshold, repaired_split
from ._threshold import Adm


def refit_inliers(adm: Adm, rank: int, control: Control) -> Split:
    """Go on from the sweep's L, at this rank, ignoring what lies beyond 3.5 standard deviations."""
    observed, sweep = adm.observed, adm.sweep
    fitted = fitted_share(observed, rank)
    sigma = inlier_noise(sweep.residual_sample(), fitted_share(observed, adm.rank))
    for _ in control if rank else ():
        limit = _core.inlier_limit(sweep, adm, rank, sigma)
        report = sweep.project(_core.Influence.REJECT, limit, limit, math.inf, rank)
        s = sweep.singular_values()
        movement = sweep.accept(len(s))
        adm.advance(limit, report, movement, s)
        sigma = inlier_noise(sweep.residual_sample(), fitted)
        over_noise = movement.overall / (_core.NEGLIGIBLE_IN_REFIT * sigma) if sigma else math.inf
        if control.report(movement.overall / adm.size, len(s), over_noise=over_noise):
            break
    low_rank = sweep.estimate()
    threshold = error_threshold(observed, low_rank, control.tol, flag_level(observed.count) * sigma)
    return replace(repaired_split(observed, low_rank, threshold), noisy=True)
