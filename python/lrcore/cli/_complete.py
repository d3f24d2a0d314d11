"""Fill the missing values of a table, a panel, triplets or an array."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from .. import _core
from .._api import fit_problem
from .._data import Observed, with_nan
from .._fit import MAX_ITER, Control, Fit, discard_standardised
from .._support import Diagnostic, deferred, emit, warn
from ..io.tables import GridSource, check_output
from ..solvers._bayes import ordered_model, panel_fills
from . import _matrix_arguments
from ._matrix_job import Job, Predictor, job


def add_arguments(parser: ArgumentParser) -> None:
    _matrix_arguments.add_arguments(parser)
    parser.add_argument(
        "--uncertainty",
        type=Path,
        metavar="FILE",
        help="also write the input with each fill's standard deviation, and 0 for each known value",
    )
    parser.add_argument("--round", action="store_true", help="keep whole-number columns whole")


def run(arguments: Namespace) -> None:
    if arguments.uncertainty:
        check_output(arguments.input, arguments.uncertainty)
    with job(arguments, arguments.uncertainty) as work:
        kind, data = work.source.kind, work.observe(work.source.matrix)
        has_units = kind in ("table", "panel")
        if data.density == 1 or (kind == "panel" and not work.gaps[0].size):
            warn(
                "no_gaps",
                "the input has no missing values; "
                "if a number or a word marks them, pass it with --missing",
            )
        if kind == "table":
            discard_standardised(arguments.checkpoint, work.source.matrix, arguments.rank)
        with deferred() as said:
            fit = fit_problem(
                data,
                arguments.rank,
                (kind == "triplets", kind != "array"),
                "factor" if has_units else "auto",
                work.options,
                validate=True,
                path=arguments.checkpoint,
                error_units=_core.standard_units(data.kernel)[1] if has_units else None,
            )
        work.describe(fit)
        predict, deviations, error = _predictors(work, data, fit)
        for warning in said:
            _pass_on(work, warning)
        filled = work.write(work.within_limits(data, predict, arguments.round))
        if arguments.uncertainty:
            work.write_deviations(arguments.uncertainty, deviations)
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


def _predictors(work: Job, data: Observed, fit: Fit) -> tuple[Predictor, Predictor, float | None]:
    """The fills, their standard deviations and their expected error."""
    table, series = work.source.matrix, None
    blend = _in_time(work)
    work.summary |= {"ordered": False, "interpolated": blend is not None}
    if blend:
        work.say("blended the fit with interpolation in time, as held-out values advise")
        return blend
    if work.source.kind == "table" and data.density < 1:
        with Control(work.options, data.shape, data.dtype, MAX_ITER) as control:
            series = ordered_model(table, work.arguments.rank, control)
    work.summary["ordered"] = series is not None
    if series is None:
        return fit.predict, lambda i, j: fit.predict(i, j, True)[1], fit.held_out_error
    work.say("used the order of the rows, since held-out values show that it helps")
    served, filled = series.serves(table), series.filled(table)
    return (
        lambda i, j: np.where(served[i, j], filled[i, j], fit.predict(i, j)),
        lambda i, j: np.where(
            served[i, j], series.deviations(table)[i, j], fit.predict(i, j, True)[1]
        ),
        series.error,
    )


def _in_time(work: Job) -> tuple[Predictor, Predictor, float] | None:
    """`_predictors` for a source with times."""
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
    unit = float(np.nanstd(matrix)) if source.kind == "triplets" else 1.0
    return (
        lambda i, j: fills.values[(i, j)[turn]],
        lambda i, j: fills.deviations[(i, j)[turn]],
        unit * fills.error,
    )
