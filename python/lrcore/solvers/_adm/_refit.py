"""Least squares on the inliers, which on noisy data is about a quarter more accurate than ℓ1."""

import math
from dataclasses import replace

from ..._fit import Control
from .._validation import INLIER_SIGMAS, fitted_share, flag_level, inlier_noise
from ._split import Split, error_threshold, repaired_split
from ._threshold import REJECT, Adm

# By default, a move this far below the noise is not worth another pass.
_NEGLIGIBLE = 3e-4


def refit_inliers(adm: Adm, rank: int, control: Control) -> Split:
    """Go on from the sweep's L, at this rank, ignoring what lies beyond 3.5 standard deviations."""
    observed, sweep = adm.observed, adm.sweep
    fitted = fitted_share(observed, rank)
    sigma = inlier_noise(sweep.residual_sample(), fitted_share(observed, adm.rank))
    for _ in control if rank else ():
        # With no observation to spare, none can be told from the others.
        limit = INLIER_SIGMAS * sigma if fitted < 1 else 1e3 * observed.kernel.largest
        limit = max(limit, 30 * adm.floor)
        report = sweep.project(REJECT, limit, limit, math.inf, rank)
        s = sweep.singular_values()
        movement = sweep.accept(len(s))
        adm.advance(limit, report, movement, s)
        sigma = inlier_noise(sweep.residual_sample(), fitted)
        over_noise = movement.overall / (_NEGLIGIBLE * sigma) if sigma else math.inf
        if control.report(movement.overall / adm.size, len(s), over_noise=over_noise):
            break
    low_rank = sweep.estimate()
    threshold = error_threshold(observed, low_rank, control.tol, flag_level(observed.count) * sigma)
    return replace(repaired_split(observed, low_rank, threshold), noisy=True)
