"""Estimates a fit's error in its gaps, from a like fit that did not see the held-out cells."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from ..._data import MOSTLY_EMPTY, Observed
from ..._fit import Estimate
from ..._support import Array, warn
from ._holdout import Holdout, sample_of_gaps
from ._noise import SIGMAS_PER_MEDIAN, flag_level

# The error bars are scaled so that the interval of this nominal coverage has it on held-out cells.
_COVERAGE = 0.9
# If the gaps' error bars are this much wider than the held-out cells', the error is extrapolated.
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
    errors, predicted_std = cells.errors(trial), trial.spread.at(cells.rows, cells.cols)
    with np.errstate(over="ignore"):
        ratios = errors / np.where(predicted_std > 0, predicted_std, np.inf)
    if estimate.flagged is not None:  # No fit is meant to predict a gross error.
        limit = flag_level(data.count) * max(SIGMAS_PER_MEDIAN * np.median(ratios), 1)
        errors, predicted_std = errors * (ratios <= limit), predicted_std * (ratios <= limit)
    ratios, error = ratios[predicted_std > 0], _rms(errors * inverse[cells.cols])
    if ratios.size and data.density < 1 and data.occupancy() >= MOSTLY_EMPTY:
        # Error = RMS standardised held-out error × RMS error bar in the gaps. The held-out cells'
        # own error would depend on which large rows and columns were drawn.
        rows, cols = sample_of_gaps(data, rng)
        gap_std = estimate.spread.at(rows, cols)
        # Nothing is known of a column with one value or none, and a warning says so.
        in_gaps = (gap_std * inverse[cols])[data.counts(1)[cols] > 1]
        if in_gaps.size:
            error = _rms(ratios) * _rms(in_gaps)
            relative = 1 / np.where(estimate.spread.scales > 0, estimate.spread.scales, np.inf)
            typical = np.median(gap_std * relative[cols])
            hardest = np.quantile(predicted_std * relative[cells.cols], _COVERAGE)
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


_PRIOR_CELLS = 100  # The factor is shrunk towards one, by a prior that weighs as many cells.


def calibration(ratios: Array) -> float:
    """What to multiply error bars by, given the standardised held-out errors."""
    if not ratios.size:
        return 1.0
    factor = np.quantile(ratios, _COVERAGE) / NormalDist().inv_cdf(0.5 + _COVERAGE / 2)
    return float(factor ** (ratios.size / (ratios.size + _PRIOR_CELLS)))


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(np.square(values)))
