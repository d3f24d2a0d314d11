"""Find and replace the gross errors in a table, in triplets or in an array."""

import csv
from argparse import Namespace

import numpy as np

from .._column_units import ColumnUnits
from .._observations import observe
from .._rpca import rpca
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
        gaps = source.gaps(listed_only=True)
        matrix = units.standardised(source.matrix) if units else source.matrix
        fit = rpca(matrix, arguments.rank, **work.options)
        observed = observe(matrix)
        *cells, values, _ = observed.entries(
            np.arange(0, observed.count, observed.count // 20_000 + 1)
        )
        noise = SIGMAS_PER_MEDIAN * float(np.median(abs(values - fit.predict(*cells))))
        fit = units.restored(fit) if units else fit
        rows, cols = fit.outliers.nonzero()
        work.write(fit, np.r_[gaps[0], rows], np.r_[gaps[1], cols])
        expected = fit.predict(rows, cols)
        found = expected + fit.outliers[rows, cols] if rows.size else expected
        with work.files[listing].open("w", encoding="utf-8", errors="replace", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["row", "column", "value", "expected"])
            for row, col, *pair in zip(rows, cols, found, expected, strict=True):
                writer.writerow([*map(inert, source.label(row, col)), *map(as_text, pair)])
        work.say(
            f"replaced {rows.size} flagged cells and filled {gaps[0].size}",
            flagged=rows.size,
            filled=gaps[0].size,
        )
        unit = " column standard deviations" if units else ""
        work.say(
            f"expected error: {noise:.3g}{unit} (the spread of the residuals)", expected_error=noise
        )
