"""Tells dense noise from sparse errors, and signal from both, as lrcore/internal/noise.hpp does."""

import math

import numpy as np

from ... import _core
from ..._data import Observed
from ..._fit import leading

SIGMAS_PER_MEDIAN = _core.SIGMAS_PER_MEDIAN
noise_floor, inlier_noise, flag_level = _core.noise_floor, _core.inlier_noise, _core.flag_level


def fitted_share(observed: Observed, rank: int) -> float:
    """A rank's degrees of freedom over the number of observations."""
    return min(rank * (sum(observed.shape) - rank) / observed.count, 1.0)


def significant_rank(observed: Observed, low_rank: _core.Factors) -> int:
    """The rank of a convex fit, less the components below the noise's Marchenko–Pastur edge."""
    m, n = observed.shape
    s, sweep = low_rank.s, _core.AdmSweep(observed.kernel, 0)
    rank = len(s)
    for _ in range(10):
        sweep.set_estimate(leading(low_rank, rank))
        sigma = SIGMAS_PER_MEDIAN * float(np.median(sweep.residual_sample()))
        edge = (
            _core.EDGE_MARGIN * sigma * (math.sqrt(m) + math.sqrt(n)) / math.sqrt(observed.density)
        )
        if rank == (rank := int(np.sum(s[:rank] > edge))):
            break
    return rank
