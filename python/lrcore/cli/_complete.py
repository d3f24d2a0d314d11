"""Fill the missing values of a table, a panel, triplets or an array."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import _core
from .._api import fit_problem
from .._data import Observed, with_nan
from .._fit import MAX_ITER, Control, discard_standardised
from .._support import Diagnostic, checks, deferred, emit, warn
from .._tables import (
    Bounds,
    Fitter,
    TableModel,
    long_runs,
    matrix_fit,
    panel_fills,
    warn_of_missing_codes,
)
from ..io.tables import GridSource, Table, check_output
from . import _matrix_arguments
from ._matrix_job import Job, Predictor, job
from ._text_columns import text_columns, text_fills


class _Answer(NamedTuple):
    """The fills, their standard deviations and their expected error."""

    fills: Predictor
    deviations: Predictor
    error: float | None


def add_arguments(parser: ArgumentParser) -> None:
    _matrix_arguments.add_arguments(parser)
    parser.add_argument(
        "--uncertainty",
        type=Path,
        metavar="FILE",
        help="also write the input with each fill's standard deviation, and 0 for each known value",
    )
    parser.add_argument("--round", action="store_true", help="keep whole-number columns whole")
    parser.add_argument(
        "--max-gap",
        type=int,
        metavar="N",
        help="leave a run of more than N missing values empty, down a column or along the times",
    )
    parser.add_argument(
        "--fill-text", action="store_true", help="also fill a table's text, with words that it has"
    )


def run(arguments: Namespace) -> None:
    if arguments.max_gap is not None:
        checks.integer("--max-gap", arguments.max_gap, 0)
    if arguments.uncertainty:
        check_output(arguments.input, arguments.uncertainty)
    with job(arguments, arguments.uncertainty) as work:
        kind, data = work.source.kind, work.observe(work.source.matrix)
        has_units = kind in ("table", "panel")
        if arguments.fill_text and (kind != "table" or arguments.columns):
            raise ValueError("--fill-text needs a table (--format table), without --columns")
        is_full = data.density == 1 or (kind == "panel" and not work.gaps[0].size)
        if is_full and not arguments.fill_text:
            warn(
                "no_gaps",
                "the input has no missing values; "
                "if a number or a word marks them, pass it with --missing",
            )
        work.summary |= {"ordered": False, "interpolated": False}
        if arguments.max_gap is not None:
            _skip_long_runs(work)
        with deferred() as said:
            answer = (
                _of_table(work, source, data)
                if isinstance(source := work.source, Table)
                else _of_matrix(work, data)
            )
        for warning in said:
            _pass_on(work, warning)
        filled, error = work.write(answer.fills), answer.error
        if arguments.uncertainty:
            work.write_deviations(arguments.uncertainty, answer.deviations)
        work.say(f"filled {filled} cells", filled=filled, expected_error=error)
        if error is None:
            work.say("no values were held out, so there is no estimate of the error")
        else:
            unit = " column standard deviations" if has_units else ""
            work.say(f"expected error: {error:.3g}{unit} (RMS, judged on held-out values)")


def _pass_on(work: Job, warning: Diagnostic) -> None:
    """Repeat a warning of the fit, as far as it holds for the fills that are written."""
    kind, fields = warning.kind, warning.fields
    if kind not in ("unobserved", "underdetermined"):
        emit(warning)
    elif isinstance(work.source, GridSource) and work.summary["interpolated"]:
        # A series' own values inform its gaps, however few they are.
        if kind == "unobserved" and fields["axis"] != work.source.time_axis:
            emit(warning)
    elif work.summary["ordered"] and fields["axis"] == 0:
        warn(kind, f"{warning}, unless nearby rows tell more", **fields)
    else:
        emit(warning)


def _skip_long_runs(work: Job) -> None:
    source, most = work.source, work.arguments.max_gap
    if isinstance(source, GridSource) and source.times is not None:
        gaps = np.moveaxis(np.isnan(with_nan(source.matrix)), source.time_axis, 0)
        # A panel has a run of times for each value.
        order = np.argsort(source.times)
        series = gaps.reshape(-1, len(order), gaps.shape[1]).swapaxes(0, 1)
        is_long = long_runs(series[order], most)[np.argsort(order)].swapaxes(0, 1)
        is_long = np.moveaxis(is_long.reshape(gaps.shape), 0, source.time_axis)
    elif source.kind == "table":
        is_long = long_runs(np.isnan(source.matrix), most)
    else:
        raise ValueError("--max-gap is for a table, or for a panel or triplets with times")
    is_skipped = is_long[work.gaps]
    work.gaps = work.gaps[0][~is_skipped], work.gaps[1][~is_skipped]
    count = int(is_skipped.sum())
    work.say(f"left {count} cells empty, in runs of more than {most}", left_empty=count)


def _of_table(work: Job, source: Table, data: Observed) -> _Answer:
    arguments = work.arguments
    table, names = source.matrix, list((data.labels or (None, None))[1] or range(data.shape[1]))
    warn_of_missing_codes(table, data)
    discard_standardised(arguments.checkpoint, table, arguments.rank)
    fit, plain = matrix_fit(data, arguments.rank, work.options, arguments.checkpoint)
    work.describe(fit)
    if texts := text_columns(source, arguments):
        table = np.column_stack([table, *(text.numbers for text in texts)])
        names += [source.layout.names[text.place] for text in texts]
    is_text = np.arange(len(names)) >= data.shape[1]
    with Control(work.options, table.shape, data.dtype, MAX_ITER) as control:
        fitter = Fitter(arguments.rank, control, np.ones(len(table)))
        model = TableModel.fit(table, is_text, plain, fitter)
        model = model.with_order(table, fitter) if data.density < 1 else model
    work.describe_codings(names, model.coding_names)
    if model.order:
        work.say(
            "used the order of the rows, since held-out values show that it helps", ordered=True
        )
    fills = model.fill(table, Bounds(*arguments.clip or ()), rounded=arguments.round)
    source.words = text_fills(source, texts, fills.values[:, is_text], arguments)
    if arguments.fill_text:
        count = sum(map(len, source.words.values()))
        work.say(f"filled {count} cells of text", filled_text=count)
    return _Answer(
        lambda i, j: fills.values[i, j],
        lambda i, j: fills.deviations[i, j],
        model.expected_error(table, fills) or fit.held_out_error,
    )


def _of_matrix(work: Job, data: Observed) -> _Answer:
    kind, arguments = work.source.kind, work.arguments
    fit = fit_problem(
        data,
        arguments.rank,
        (kind == "triplets", kind != "array"),
        "factor" if kind == "panel" else "auto",
        work.options,
        validate=True,
        path=arguments.checkpoint,
        error_units=_core.standard_units(data.kernel)[1] if kind == "panel" else None,
    )
    work.describe(fit)
    answer = _in_time(work) or _Answer(
        fit.predict, lambda i, j: fit.predict(i, j, True)[1], fit.held_out_error
    )
    return answer._replace(fills=work.within_limits(data, answer.fills, arguments.round))


def _in_time(work: Job) -> _Answer | None:
    """For a source with times."""
    source = work.source
    if not isinstance(source, GridSource) or source.times is None or not work.gaps[0].size:
        return None
    turn = slice(None, None, 1 if source.time_axis == 1 else -1)
    matrix = np.ascontiguousarray(with_nan(source.matrix).transpose((0, 1)[turn]))
    with Control(work.options, matrix.shape, matrix.dtype, MAX_ITER) as control:
        fills = panel_fills(
            matrix, source.times, tuple(work.gaps[turn]), work.arguments.rank, control
        )
    if fills is None:
        return None
    work.say(
        "blended the fit with interpolation in time, as held-out values advise", interpolated=True
    )
    unit = float(np.nanstd(matrix)) if source.kind == "triplets" else 1.0
    return _Answer(
        lambda i, j: fills.values[(i, j)[turn]],
        lambda i, j: fills.deviations[(i, j)[turn]],
        unit * fills.error,
    )
