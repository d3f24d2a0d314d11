"""Fill the gaps of a table, of triplets or of an array."""

from argparse import Namespace

from .._column_units import ColumnUnits
from .._complete import fit_problem
from .._warnings import warn
from ._matrix_job import add_arguments, job

__all__ = ["add_arguments", "run"]


def run(arguments: Namespace) -> None:
    with job(arguments) as work:
        source = work.source
        units = ColumnUnits.of(source.matrix, robust=False) if source.kind == "table" else None
        data = work.observe(units.standardised(source.matrix) if units else source.matrix)
        if data.density == 1:
            warn("the input has no gaps; if a number or a word marks them, pass it with --missing")
        centring = source.kind == "triplets", source.kind != "array"
        fit = fit_problem(
            data, arguments.rank, centring, "auto", work.options, True, arguments.checkpoint
        )
        filled = work.write(units.restored(fit) if units else fit)
        work.say(f"filled {filled} cells", filled=filled, expected_error=fit.held_out_error)
        if fit.held_out_error is None:
            work.say("no values were held out, so there is no estimate of the error")
        else:
            unit = " column standard deviations" if units else ""
            work.say(f"expected error: {fit.held_out_error:.3g}{unit} (RMS on held-out values)")
