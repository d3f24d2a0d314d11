"""How far a fit is off in its gaps, from a fit like it that did not see the held-out cells."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from ..._data import MOSTLY_EMPTY, Observed
from ..._fit import Estimate
from ..._support import Array, warn
from ._holdout import Holdout, sample_of_gaps
from ._noise import SIGMAS_PER_MEDIAN, flag_level

# The error bars are scaled so that their interval of this share holds as many held-out cells.
_COVERED = 0.9
# With this many cells, that scaling is as uncertain as the model's own, and is taken by half.
_HALF_TRUSTED = 100
# If the gaps are this much harder than the held-out cells, their error is more model than measure.
_MOST_EXTRAPOLATION = 2.0


def validated(
    data: Observed,
    estimate: Estimate,
    trial: Estimate,
    holdout: Holdout,
    rng: np.random.Generator,
    units: Array | None = None,
) -> Estimate:
    """With its held-out error, in each column's `units` if given, and error bars that match it."""
    if estimate.spread is None or trial.spread is None:
        return estimate
    inverse = np.ones(data.shape[1]) if units is None else 1 / np.where(units > 0, units, np.inf)
    cells = holdout.like_gaps or holdout.cells
    errors, stated = cells.errors(trial), trial.spread.at(cells.rows, cells.cols)
    with np.errstate(over="ignore"):
        ratios = errors / np.where(stated > 0, stated, np.inf)
    if estimate.flagged is not None:  # No fit is meant to predict a gross error.
        limit = flag_level(data.count) * max(SIGMAS_PER_MEDIAN * np.median(ratios), 1)
        errors, stated = errors * (ratios <= limit), stated * (ratios <= limit)
    ratios, error = ratios[stated > 0], _rms(errors * inverse[cells.cols])
    if ratios.size and data.density < 1 and data.occupancy() >= MOSTLY_EMPTY:
        # The held-out cells show how far to trust the error bars, and those tell the real gaps'
        # error. The cells' own error would depend on which large rows and columns were drawn.
        rows, cols = sample_of_gaps(data, rng)
        bars = estimate.spread.at(rows, cols)
        # Nothing is known of a column with one value or none, and a warning says so.
        in_gaps = (bars * inverse[cols])[data.counts(1)[cols] > 1]
        if in_gaps.size:
            error = _rms(ratios) * _rms(in_gaps)
            relative = 1 / np.where(estimate.spread.scales > 0, estimate.spread.scales, np.inf)
            typical = np.median(bars * relative[cols])
            hardest = np.quantile(stated * relative[cells.cols], _COVERED)
            if estimate.flagged is None and (
                typical > _MOST_EXTRAPOLATION * hardest or holdout.like_gaps is None
            ):
                warn(
                    "error_extrapolated",
                    "no values that are like the missing ones could be held out, so the held-out "
                    "error is only a rough guide",
                )
    return replace(
        estimate, held_out_error=error, spread=estimate.spread.times(calibration(ratios))
    )


def calibration(ratios: Array) -> float:
    """What to multiply error bars by, given held-out errors over them."""
    if not ratios.size:
        return 1.0
    factor = np.quantile(ratios, _COVERED) / NormalDist().inv_cdf(0.5 + _COVERED / 2)
    return float(factor ** (ratios.size / (ratios.size + _HALF_TRUSTED)))


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(np.square(values)))
