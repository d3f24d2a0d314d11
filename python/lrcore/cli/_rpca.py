"""Find and replace the outliers in a table, in triplets or in an array."""

import contextlib
from argparse import Namespace

import numpy as np

from .. import _core
from .._api import fit_robustly
from .._data import Observed
from .._fit import Fit
from .._support import Array
from ..solvers._validation import SIGMAS_PER_MEDIAN
from ._flagged_cells import FlaggedCells
from ._matrix_job import Job, add_arguments, job

__all__ = ["add_arguments", "run"]

# If more of a table's column than this is flagged, the model is likelier to be wrong than the file.
_MOST_REPLACED = 1 / 3
_SAMPLE = 20_000


def run(arguments: Namespace) -> None:
    listing = arguments.output.with_name(f"{arguments.output.stem}.outliers.csv")
    with job(arguments, listing) as work, contextlib.closing(FlaggedCells()) as flagged:
        source, is_table = work.source, work.source.kind == "table"
        data = work.observe(source.matrix, listed_gaps_only=True)
        # A rank that is given counts the means.
        centring = False, is_table and arguments.rank is None
        fit, _ = fit_robustly(
            data, arguments.rank, centring, "auto", work.options, arguments.checkpoint
        )
        work.describe(fit)
        outliers = _in_replaceable_columns(work, fit) if is_table else fit.outliers
        units = _core.robust_units(data.kernel)[1] if is_table else np.ones(data.shape[1])
        noise, replacements = (
            _typical_residual(data, fit, units),
            work.within_limits(data, fit.predict),
        )

        def list_cells(rows: Array, cols: Array, errors: Array) -> None:
            if fit.method == "factor":
                expected, deviations = fit.predict(rows, cols, True)
            else:  # An exact fit has only its rounding for noise.
                expected = fit.predict(rows, cols)
                deviations = np.maximum(
                    noise * units[cols], np.spacing(abs(expected) + abs(errors))
                )
            flagged.add(rows, cols, replacements(rows, cols), abs(errors) / deviations)

        filled = work.write(replacements, outliers, list_cells)
        flagged.write(work.files[listing], lambda i, j: (*source.label(i, j), source.text(i, j)))
        work.say(
            f"replaced {len(flagged)} flagged cells and filled {filled}",
            flagged=len(flagged),
            filled=filled,
        )
        unit = " column standard deviations" if is_table else ""
        work.say(
            f"expected error: {noise:.3g}{unit} (the spread of the residuals)", expected_error=noise
        )


def _in_replaceable_columns(work: Job, fit: Fit) -> Array:
    """A table's outliers, less those in columns of two values, or that are largely flagged."""
    table, outliers = work.source.matrix, np.array(fit.outliers)
    left_alone = []
    for col in np.flatnonzero(outliers.any(axis=0)).tolist():
        values = table[~np.isnan(table[:, col]), col]
        if len(np.unique(values)) <= 2:
            reason = "it has only two values"
        elif (share := np.count_nonzero(outliers[:, col]) / len(values)) > _MOST_REPLACED:
            reason = f"{share:.0%} of it would be replaced"
        else:
            continue
        outliers[:, col] = 0
        left_alone.append(name := work.source.label(0, col)[1])
        work.say(f"left column {name} alone: {reason}")
    work.summary["left_alone"] = left_alone
    return outliers


def _typical_residual(data: Observed, fit: Fit, units: Array) -> float:
    rows, cols, values, _ = data.sample_in_runs(_SAMPLE, 1)
    sizes = abs(values - fit.predict(rows, cols))[units[cols] > 0] / units[cols][units[cols] > 0]
    return SIGMAS_PER_MEDIAN * float(np.median(sizes)) if sizes.size else 0.0
