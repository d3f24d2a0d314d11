"""Notices a number such as −9999 that stands for a gap."""

import numpy as np

from .._data import Observed
from .._support import Array, warn


def warn_of_missing_codes(table: Array, named: Observed) -> None:
    """An extreme that repeats, and is farther from the column's other values than three times their
    range. Zero and one are exempt, as the natural ends of amounts and of probabilities."""
    for col, column in enumerate(table.T):
        values = column[~np.isnan(column)]
        for code in {values.min(initial=0), values.max(initial=0)} - {0, 1}:
            rest = values[values != code]
            if not 10 <= len(rest) < len(values) - 1:
                continue
            if abs(rest - code).min() > 3 * np.ptp(rest) and len(np.unique(rest)) >= 10:
                warn(
                    "missing_code",
                    f"{named.listed(1, np.array([col]))} {code:g} in {len(values) - len(rest)} "
                    "rows, far from all its other values; if that marks a missing value, it spoils "
                    f"the fills, so make it NaN (for the command, --missing={code:g})",
                    column=col,
                    value=float(code),
                )
