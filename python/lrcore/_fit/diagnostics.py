"""Makes every solver's Fit, and warns where the data does not support it."""

import math

import numpy as np

from .. import _core
from .._data import MOSTLY_EMPTY, AnyProblem, Observed
from .._support import Array, ConvergenceWarning, warn
from .control import Control
from .estimate import EXACT, Estimate
from .result import Fit, entry_size


def finished(
    method: str, data: AnyProblem, estimate: Estimate, control: Control, rank: int | None
) -> Fit:
    """End a call with this answer. `rank` is the one that was given."""
    found = estimate.low_rank.rank
    if not isinstance(data, Observed):
        data.warn_if_undetermined(1 if estimate.penalty else found)
    else:
        if data.density < 1:
            has_means = estimate.offsets is not None
            means = estimate.means or (has_means, has_means)
            # Under shrinkage, the rank counts components that are next to nothing.
            is_exact_split = estimate.flagged is not None and estimate.noise is None
            needed = min(found, 1) if estimate.penalty and not is_exact_split else found
            data.warn_if_undetermined(needed, means, has_prior=estimate.model is not None)
            data.warn_if_all_equal()
        if estimate.flagged is None:
            _check_completion(data, estimate, rank)
        elif control.stop_reason in (None, "stalled") and (rank or 1) < min(data.shape):
            _check_outliers(data, estimate, estimate.flagged)
            _check_sample_size(data, estimate, rank, data.count - int(estimate.flagged[0].sum()))
    return control.finish(
        method,
        estimate.low_rank,
        estimate.outliers,
        rank=rank,
        offsets=estimate.offsets,
        held_out_error=estimate.held_out_error,
        noise=estimate.noise,
        spread=estimate.spread,
    )


def mostly_flagged(data: Observed, axis: int, flagged: Array, rank: int) -> Array:
    """The rows or columns with far fewer inliers than usual, beyond the `rank` that any has."""
    return _core.mostly_flagged(data.counts(axis), flagged, rank)


# The oversampling ratios (clean observations for each unknown) below which planted fits begin to
# fail: on exact data, on noisy data, and on noisy data with outliers.
_ENOUGH_IF_EXACT, _ENOUGH_IF_NOISY, _ENOUGH_IF_ROBUST = 1.25, 2.0, 2.5


def is_scarce(data: AnyProblem, rank: int) -> bool:
    """Whether only held-out entries can tell that a completion of this rank is sound."""
    return data.count < _ENOUGH_IF_EXACT * rank * (sum(data.shape) - rank) < math.prod(data.shape)


def _check_completion(data: Observed, estimate: Estimate, rank: int | None) -> None:
    if data.density == 1 or (estimate.penalty and estimate.held_out_error is None):
        return
    found, size = estimate.low_rank.rank, entry_size(estimate.low_rank.s, data.shape)
    unknowns, has_prior = data.unknowns(rank or found), estimate.model is not None
    if has_prior and (rank is None or data.density >= 0.5):
        if rank is None:
            _check_rank_is_identified(data, data.count / _ENOUGH_IF_NOISY, found)
    # Under the model's priors, a close fit at a lower rank is no sign that there is no more.
    elif data.count < _ENOUGH_IF_EXACT * unknowns and (
        has_prior or not _is_validated(data, estimate, size)
    ):
        message = f"{data.count} observations are few for this rank's {unknowns} unknowns"
        warn("few_observations", message, count=data.count, unknowns=unknowns)
    elif rank is None and size == 0 < data.kernel.largest and estimate.offsets is None:
        warn(
            "no_structure",
            "no low-rank part predicts held-out entries of X; pass a rank to fit one anyway",
        )
    elif rank is None and not estimate.penalty and (estimate.held_out_error or 0) > EXACT * size:
        _check_rank_is_identified(data, data.count / _ENOUGH_IF_EXACT, found)


def _is_validated(data: Observed, estimate: Estimate, size: float) -> bool:
    """Whether held-out entries confirm the fit, or it is close and has enough observations."""
    if estimate.held_out_error is not None:
        return estimate.held_out_error < size / 2
    if data.count < _ENOUGH_IF_EXACT * data.unknowns(estimate.low_rank.rank):
        return False
    rows, cols, values, _ = data.sample(1000)
    return bool(np.median(abs(values - estimate.at(rows, cols))) <= np.median(abs(values)) / 5)


# Warn once this many outliers are expected in rows and columns with no residual degree of freedom.
_MOST_UNDETECTED = 0.3
_FEWEST_IN_A_COLUMN = 10  # Among fewer values, a single outlier passes for its column's noise.
_MOST_CONTAMINATION = 0.15  # The factor model's cut-off assumes that outliers are rarer than this.


def _check_outliers(data: Observed, estimate: Estimate, flagged: tuple[Array, Array]) -> None:
    if estimate.penalty:
        return  # Convex pursuit assumes nothing of where the errors gather.
    found, count = estimate.low_rank.rank, int(flagged[0].sum())
    for axis in (0, 1):
        indices = mostly_flagged(data, axis, flagged[axis], 0 if estimate.model else found)
        # Those with fewer observations than the rank get a warning of their own.
        if (indices := indices[data.counts(axis)[indices] >= found]).size:
            message = (
                f"{data.listed(axis, indices)} mostly outliers; the low-rank part there is a guess"
            )
            warn("mostly_outliers", message, axis=axis, indices=indices)
    if estimate.model is None:
        unchecked = found * sum(int(np.sum(data.counts(axis) == found)) for axis in (0, 1))
        if unchecked * count > _MOST_UNDETECTED * data.count:
            warn(
                "no_redundancy",
                "some rows or columns have no observation to spare, so errors in them go unseen",
            )
    elif (usual := np.median(data.counts(1))) < _FEWEST_IN_A_COLUMN and data.density >= 0.5:
        message = f"among only {usual:.0f} values in a column, outliers can pass for noise"
        warn("few_values", message, count=usual)
    elif (share := count / data.count) > _MOST_CONTAMINATION:
        message = f"{share:.0%} of the values are flagged; among so many, others may hide"
        warn("many_outliers", message, share=share)


_ROWS_PER_COMPONENT = 4  # With fewer, the prior of the scores cannot be estimated.
_HIGH_NOISE = 1 / 3  # A noise-to-signal ratio that hides weak components.


def _check_sample_size(data: Observed, estimate: Estimate, rank: int | None, clean: int) -> None:
    found, is_exact = estimate.low_rank.rank, estimate.noise is None
    unknowns = data.unknowns(max(found if is_exact else rank or found, 1))
    is_gappy, size = data.density < 0.5, entry_size(estimate.low_rank.s, data.shape)
    # The factor model's prior regularises each row, if there are enough rows to estimate it.
    has_priors = (
        estimate.model and not is_gappy and max(data.shape) > _ROWS_PER_COMPONENT * (rank or 0)
    )
    if estimate.is_structureless:
        warn(
            "no_structure",
            "no low-rank part stands out from the noise in X, so its cells say nothing of one "
            "another; only values that are extreme on their own are flagged",
        )
    elif estimate.penalty and not (is_gappy or rank):
        return  # Its rank counts many components that are shrunk nearly to nothing.
    elif (
        not has_priors
        and clean < unknowns * (_ENOUGH_IF_EXACT if is_exact else _ENOUGH_IF_ROBUST)
        and (estimate.model or clean < math.prod(data.shape))
    ):
        warn(
            "few_observations",
            f"there are only {clean / unknowns:.1f} clean observations for each unknown, which may "
            "be too few to tell the errors from the rest; lower the rank, or add data",
            ConvergenceWarning,
            count=clean,
            unknowns=unknowns,
        )
    elif estimate.noise is None:
        return
    elif rank and found < rank and (is_gappy or np.median(estimate.noise) > _HIGH_NOISE * size):
        message = f"only {found} of the {rank} components stand out from the noise and errors"
        warn("weak_components", message, found=found, rank=rank)
    elif not rank:
        _check_rank_is_identified(data, clean / _ENOUGH_IF_ROBUST, found)


_EXTRA_COMPONENTS = 3  # A rank is identified if the data could also show this many more components.


def _check_rank_is_identified(data: Observed, most_unknowns: float, found: int) -> None:
    """For a rank that was found, where the data can fix `most_unknowns` unknowns.

    Mostly empty data, such as ratings, never has an identified rank, and gets no warning.
    """
    if MOSTLY_EMPTY < data.density < 0.5 and most_unknowns < data.unknowns(
        found + _EXTRA_COMPONENTS
    ):
        warn(
            "rank_undetermined",
            f"rank {found} was found, but with so many missing values further components would "
            "look like noise; pass the rank if you know it",
            rank=found,
        )
