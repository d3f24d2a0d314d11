"""Warns where the data cannot bear out a robust fit."""

import numpy as np

from .._data import MOSTLY_EMPTY, Observed
from .._fit import Estimate, entry_size
from .._support import ConvergenceWarning, warn
from ..solvers._adm import mostly_flagged

# In a planted sweep, fits begin to fail below these clean observations for each unknown.
_ENOUGH_IF_EXACT, _ENOUGH = 1.2, 2.5
# A search for the rank is sound if the data would also show this many more components.
_HEADROOM = 3
# Among fewer values, a single outlier passes for its column's noise.
_FEWEST_IN_A_COLUMN = 10
# The model's cut assumes that outliers are rarer than this.
_MANY = 0.15
# Errors in rows with nothing to spare are remarked on once this many are to be expected.
_LIKELY = 0.3
# Noise of this share of the signal hides weak components.
_LOUD = 1 / 3


def warn_of_doubts(data: Observed, estimate: Estimate, rank: int | None, method: str) -> None:
    """`rank` is the one that was given."""
    found, flagged = estimate.low_rank.rank, estimate.flagged
    if flagged is None or (rank or 1) == min(data.shape):
        return  # Anything can be fitted, as the caller knows.
    for axis in (0, 1):
        lines = mostly_flagged(data, axis, flagged[axis], found * (method != "factor"))
        # Those that are too thin to be fitted get a warning of their own.
        if (lines := lines[data.counts(axis)[lines] >= found]).size:
            warn(
                "mostly_outliers",
                f"{data.listed(axis, lines)} mostly outliers; the low-rank part there is a guess",
            )
    count = int(flagged[0].sum())
    clean, is_exact = data.count - count, estimate.noise is None
    support = clean / data.unknowns(max(found if is_exact else rank or found, 1))
    if method != "factor":
        unchecked = found * sum(int(np.sum(data.counts(axis) == found)) for axis in (0, 1))
        if unchecked * count > _LIKELY * data.count:
            warn(
                "no_redundancy",
                "some rows or columns have no observation to spare, so errors in them go unseen",
            )
    elif (usual := np.median(data.counts(1))) < _FEWEST_IN_A_COLUMN and data.density >= 0.5:
        warn(
            "few_values", f"among only {usual:.0f} values in a column, outliers can pass for noise"
        )
    elif count > _MANY * data.count:
        warn(
            "many_outliers",
            f"{count / data.count:.0%} of the values are flagged; among so many, others may hide",
        )
    # A table's rows lean on their priors, so there it is gaps that leave too little.
    is_gappy, size = data.density < 0.5, entry_size(estimate.low_rank.s, data.shape)
    if estimate.is_structureless:
        warn(
            "no_structure",
            "no low-rank part stands out from the noise in X, so its cells say nothing of one "
            "another; only values that are extreme on their own are flagged",
        )
    elif (
        (is_gappy or method != "factor")
        and support < (_ENOUGH_IF_EXACT if is_exact else _ENOUGH)
        and clean < data.shape[0] * data.shape[1]
    ):
        warn(
            "few_observations",
            f"there are only {support:.1f} clean observations for each unknown, which may be too "
            "few to tell the errors from the rest; lower the rank, or add data",
            ConvergenceWarning,
        )
    elif estimate.noise is None:
        return
    elif rank and found < rank and (is_gappy or np.median(estimate.noise) > _LOUD * size):
        warn(
            "weak_components",
            f"only {found} of the {rank} components stand out from the noise and errors",
        )
    elif not rank:
        warn_if_no_room(data, clean / _ENOUGH, found)


def warn_if_no_room(data: Observed, affordable: float, found: int) -> None:
    """For a noisy fit whose rank was found, where the data can fix `affordable` unknowns.

    Of ratings, nobody expects otherwise.
    """
    if MOSTLY_EMPTY < data.density < 0.5 and affordable < data.unknowns(found + _HEADROOM):
        warn(
            "rank_undetermined",
            f"rank {found} was found, but with so many missing values further components would "
            "look like noise; pass the rank if you know it",
        )
