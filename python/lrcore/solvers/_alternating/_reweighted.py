"""Robust PCA for data that is mostly gaps: iteratively reweighted ALS, for Cauchy's loss."""

import math
from dataclasses import replace

import numpy as np

from ... import _core
from ..._data import Observed, check_magnitude
from ..._fit import Control, Estimate, values_at
from ..._support import Array
from .._adm import Split, error_threshold, plain_split, repaired_split
from .._validation import SIGMAS_PER_MEDIAN, fitted_share, flag_level, inlier_noise
from ._rank_search import grow_until_pruned
from ._run import AlsRun

_CAUCHY = 2.4 * SIGMAS_PER_MEDIAN  # 95% efficient on normal noise.
_SAMPLE = 4000  # Residuals. These estimate their median to about 2%.


class _RobustRun(AlsRun):
    """Before each sweep, the loss's scale follows the residuals, but never falls abruptly."""

    def __init__(self, observed: Observed, control: Control) -> None:
        super().__init__(observed, control, (False, False), robust=True)
        numbers = np.sort(
            control.rng.choice(observed.count, min(observed.count, _SAMPLE), replace=False)
        )
        self._observed = observed
        self._sample = observed.entries(numbers)
        sizes = self.residuals()
        typical = (
            float(np.median(sizes[sizes > 0])) if sizes.any() else observed.kernel.largest or 1.0
        )
        check_magnitude("X", typical, observed.dtype)
        self.floor = 100 * max(control.tol, float(np.finfo(observed.dtype).eps)) * typical
        self._scale = _CAUCHY * typical
        # A scale far above the data's own would let the errors in.
        values = np.sqrt(self._sample[3]) * abs(self._sample[2])
        self._ceiling = 2 * _CAUCHY * max(typical, float(np.median(values)))
        self.kernel.set_robust_scale(self._scale)

    def residuals(self) -> Array:
        """The sample's weighted residuals, in magnitude."""
        rows, cols, values, weights = self._sample
        fitted = values_at(self.kernel.low_rank(), rows, cols)
        return np.asarray(np.sqrt(weights) * abs(values - fitted))

    def before_sweep(self) -> bool:
        before = self._scale
        # Any data can be fitted exactly in as many entries as there are unknowns.
        fitted = fitted_share(self._observed, self.rank)
        middle = float(np.quantile(self.residuals(), max(0.5, fitted + (1 - fitted) / 4)))
        self._scale = max(min(_CAUCHY * middle, self._ceiling), 0.6 * self._scale, self.floor)
        self.kernel.set_robust_scale(self._scale)
        return self._scale < 0.9 * before

    @property
    def is_exact(self) -> bool:
        return float(np.median(self.residuals())) < self.floor


def reweighted_split(
    observed: Observed, rank: int | None, control: Control, start: _core.Factors | None
) -> Split:
    """With no rank, components are added until the shrinkage prunes the new ones."""
    run = _RobustRun(observed, control)
    run.start_from(Estimate(start) if start else None)
    if rank is not None:
        run.fill(rank)
    else:
        grow_until_pruned(run)
        run.converge()
    low_rank = run.kernel.low_rank()
    exact = run.is_exact
    sigma = inlier_noise(run.residuals(), fitted_share(observed, low_rank.rank))
    limit = flag_level(observed.count) * sigma / math.sqrt(observed.kernel.largest_weight)
    floor = run.floor if exact else 0.0
    del run
    threshold = error_threshold(observed, low_rank, control.tol, max(limit, floor))
    split = repaired_split(observed, low_rank, threshold)
    # Exact data is fitted to about the floor, so its errors are counted from well above that.
    return (
        plain_split(observed, split.low_rank, 10 * threshold)
        if exact
        else replace(split, noisy=True)
    )
