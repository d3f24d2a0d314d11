"""Find and replace the gross errors in a table, in triplets or in an array."""

import csv
from argparse import Namespace

import numpy as np

from .._column_units import ColumnUnits
from .._rpca import fit_robustly
from .._types import Array
from ..io._grid_output import as_text, inert
from ..solvers._noise import SIGMAS_PER_MEDIAN
from ._matrix_job import add_arguments, job

__all__ = ["add_arguments", "run"]


def run(arguments: Namespace) -> None:
    listing = arguments.output.with_name(f"{arguments.output.stem}.outliers.csv")
    with job(arguments, listing) as work:
        source, units = work.source, None
        if source.kind == "table":
            # Centring adds one to the rank, so a rank that is given goes without it.
            units = ColumnUnits.of(source.matrix, robust=True, centred=arguments.rank is None)
        matrix = units.standardised(source.matrix) if units else source.matrix
        observed = work.observe(matrix, listed_gaps_only=True)
        fit = fit_robustly(observed, arguments.rank, "auto", work.options, arguments.checkpoint)
        rows, cols, values, _ = observed.sample(20_000)
        noise = SIGMAS_PER_MEDIAN * float(np.median(abs(values - fit.predict(rows, cols))))
        fit, flagged = units.restored(fit) if units else fit, 0
        with work.files[listing].open("w", encoding="utf-8", errors="replace", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["row", "column", "value", "expected"])

            def list_cells(rows: Array, cols: Array, errors: Array) -> None:
                nonlocal flagged
                flagged += rows.size
                expected = fit.predict(rows, cols)
                columns = (part.tolist() for part in (rows, cols, expected + errors, expected))
                for row, col, *pair in zip(*columns, strict=True):
                    writer.writerow([*map(inert, source.label(row, col)), *map(as_text, pair)])

            filled = work.write(fit.predict, fit.outliers, list_cells)
        work.describe(fit)
        work.say(
            f"replaced {flagged} flagged cells and filled {filled}", flagged=flagged, filled=filled
        )
        unit = " column standard deviations" if units else ""
        work.say(
            f"expected error: {noise:.3g}{unit} (the spread of the residuals)", expected_error=noise
        )
