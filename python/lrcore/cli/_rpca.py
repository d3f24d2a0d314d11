"""Find and replace the outliers in a table, in triplets or in an array."""

import contextlib
from argparse import Namespace

import numpy as np

from .. import _core
from .._api import fit_robustly
from .._data import Observed, observe
from .._fit import Fit, discard_standardised
from .._support import Array, MatrixLike, deferred, emit, warn
from .._tables import CodedSplit
from ..io.tables import GridSource, Table, as_text, unpacked_name
from ..solvers._validation import SIGMAS_PER_MEDIAN
from ._flagged_cells import FlaggedCells, refuse_to_replace
from ._matrix_arguments import add_arguments
from ._matrix_job import Job, Predictor, job

__all__ = ["add_arguments", "run"]

# If more of a table's column than this is flagged, the model is likelier to be wrong than the file.
_MOST_REPLACED = 1 / 3
_SAMPLE = 20_000


def run(arguments: Namespace) -> None:
    listing = arguments.output.with_name(f"{unpacked_name(arguments.output).stem}.outliers.csv")
    if not arguments.force:
        refuse_to_replace(listing)
    with job(arguments, listing) as work, contextlib.closing(FlaggedCells()) as flagged:
        source, is_table = work.source, work.source.kind in ("table", "panel")
        data = work.observe(source.matrix, listed_gaps_only=True)
        # A rank that is given counts the means.
        centring = False, is_table and arguments.rank is None
        units = _core.robust_units(data.kernel)[1] if is_table else np.ones(data.shape[1])
        if source.kind == "table":
            discard_standardised(arguments.checkpoint, source.matrix, arguments.rank, robust=True)
        with deferred() as said:
            fit, _ = fit_robustly(
                data, arguments.rank, centring, "auto", work.options, arguments.checkpoint, units
            )
        work.describe(fit)
        coded = None
        if source.kind == "table" and fit.noise is not None:
            with deferred() as said_of_coded:
                table = observe(source.matrix, labels=data.labels)
                coded = CodedSplit.of(table, fit, arguments.rank, work.options)
            said = said_of_coded if coded else said
            names = (data.labels or (None, None))[1] or range(data.shape[1])
            work.describe_codings(names, [c.name for c in coded.codings] if coded else None)
        emit(*said)
        outliers = coded.outliers() if coded else fit.outliers
        outliers = _in_replaceable_columns(work, outliers) if is_table else outliers
        if isinstance(source, GridSource) and source.layout.locked.any():
            outliers = _outside_formulas(source, outliers)
        predict: Predictor = (lambda i, j: coded.predict(i, j)[0]) if coded else fit.predict
        error, replacements = fit.held_out_error, work.within_limits(data, predict)
        if error is None:
            error = _typical_residual(data, fit, units)
        elif coded:
            error = coded.expected_error(
                *work.gaps if work.gaps[0].size else data.sample(_SAMPLE)[:2]
            )

        def list_cells(rows: Array, cols: Array, errors: Array) -> None:
            if coded:
                sizes = coded.sizes(rows, cols)
            elif fit.noise is not None:
                sizes = abs(errors) / fit.predict(rows, cols, True)[1]
            else:  # An exact fit has only its rounding for noise.
                rounding = np.spacing(abs(fit.predict(rows, cols)) + abs(errors))
                sizes = abs(errors) / np.maximum(error * units[cols], rounding)
            flagged.add(rows, cols, replacements(rows, cols), sizes)

        filled = work.write(replacements, outliers, list_cells)

        def described(row: int, col: int, expected: float) -> tuple[str, ...]:
            text = source.text(row, col)
            if isinstance(source, GridSource):
                numbers = source.digits(row, col, expected), source.number(row, col)
            else:
                numbers = as_text(expected), text
            return *source.label(row, col), text, *numbers

        flagged.write(work.files[listing], described)
        work.say(
            f"replaced {len(flagged)} flagged cells and filled {filled}",
            flagged=len(flagged),
            filled=filled,
        )
        unit = " column standard deviations" if is_table else ""
        source_of_it = (
            "the spread of the residuals"
            if fit.held_out_error is None
            else "RMS, judged on held-out values"
        )
        work.say(f"expected error: {error:.3g}{unit} ({source_of_it})", expected_error=error)


def _in_replaceable_columns(work: Job, outliers: MatrixLike) -> Array:
    """A table's outliers, less those in columns of two values or of IDs, or largely flagged."""
    table, outliers = work.source.matrix, np.array(outliers)
    left_alone, names = [], (work.source.labels or (None, None))[1] or range(table.shape[1])
    for col in np.flatnonzero(outliers.any(axis=0)).tolist():
        values = table[~np.isnan(table[:, col]), col]
        if len(np.unique(values)) <= 2:
            reason = "it has only two values"
        elif isinstance(work.source, Table) and _may_be_ids(work.source, col):
            reason = "it has no name, and may hold IDs"
        elif (share := np.count_nonzero(outliers[:, col]) / len(values)) > _MOST_REPLACED:
            reason = f"{share:.0%} of it would be replaced"
        else:
            continue
        outliers[:, col] = 0
        left_alone.append(name := str(names[col]))
        work.say(f"left column {name} alone: {reason}")
    work.summary["left_alone"] = left_alone
    return np.asarray(outliers)


def _may_be_ids(source: Table, col: int) -> bool:
    """Whether this is a nameless first column of whole numbers that are all above every other
    value. Nine in ten must differ, since a few subjects come twice."""
    if source.columns[col] != 0 or source.layout.has_header:
        return False
    values, others = source.matrix[:, col], np.nan_to_num(source.matrix[:, 1:])
    is_distinct = len(np.unique(values)) >= 0.9 * len(values)
    return bool(is_distinct and (values % 1 == 0).all() and (others < values.min()).all())


def _outside_formulas(source: GridSource, outliers: MatrixLike) -> MatrixLike:
    """The outliers, less those in a workbook's formulas, which stay as they are."""
    outliers = outliers.copy()
    rows, cols = outliers.nonzero()
    if (kept := ~source.is_writable(rows, cols)).any():
        outliers[rows[kept], cols[kept]] = 0
        row, column = source.label(rows[kept][0], cols[kept][0])
        warn(
            "formulas_kept",
            f"{kept.sum()} flagged formulas are kept, from row {row}, column {column}",
            count=int(kept.sum()),
        )
    return outliers


def _typical_residual(data: Observed, fit: Fit, units: Array) -> float:
    rows, cols, values, _ = data.sample_in_runs(_SAMPLE, 1)
    sizes = abs(values - fit.predict(rows, cols))[units[cols] > 0] / units[cols][units[cols] > 0]
    return SIGMAS_PER_MEDIAN * float(np.median(sizes)) if sizes.size else 0.0
