"""Judges the cells of a table with skewed columns on the scale that its fills are made on."""

from dataclasses import dataclass, replace

import numpy as np

from .._api import fit_robustly
from .._data import Observations
from .._fit import MAX_ITER, Control, Fit, Options
from .._support import Array
from .coded_model import Codings, encode
from .coding_choice import skewed_codings
from .codings import Identity
from .factor_fits import Fitter


@dataclass(frozen=True)
class CodedSplit:
    """A robust `fit` of the coded columns, which answers in the table's own units.

    It has not seen the `suspects`, which a fit of the columns as they are has flagged.
    """

    table: Array
    codings: Codings
    fit: Fit
    suspects: Array

    @classmethod
    def of(
        cls, data: Observations, plain: Fit, rank: int | None, options: Options
    ) -> "CodedSplit | None":
        """None if no coding predicts better, among the cells that the `plain` fit accepts."""
        table = data.values
        suspects = plain.outliers != 0
        accepted = np.where(suspects, np.nan, table)
        with Control(options, data.shape, data.dtype, MAX_ITER) as control:
            codings = skewed_codings(accepted, None, Fitter(rank, control, np.ones(len(table))))[0]
        if set(codings) == {Identity()}:
            return None
        coded = replace(Observations(encode(codings, accepted)), labels=data.labels, is_table=True)
        units = np.ones(len(codings))  # Asks for held-out cells, which calibrate the error bars.
        fit = fit_robustly(coded, rank, (False, rank is None), "factor", options, None, units)[0]
        return cls(table, codings, fit, suspects)

    def predict(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """These cells' means and standard deviations."""
        means, deviations = self.fit.predict(rows, cols, True)
        for col, coding in enumerate(self.codings):
            at = cols == col
            means[at], deviations[at] = coding.decode(means[at, None], deviations[at, None])
        return means, deviations

    def outliers(self) -> Array:
        """The suspects that are three standard deviations off on the coded scale too, and the
        coded fit's own outliers that are off by a factor of two.

        A logarithm shows a value that is ten times too small, but shrinks one ten times too large.
        Nearer the fit it is almost linear, and the first verdict stands.
        """
        at = np.nonzero(self.suspects | (self.fit.outliers != 0))
        values, fills, errors = self.table[at], self.predict(*at)[0], np.zeros(self.table.shape)
        is_gross = 2 * abs(values - fills) > np.maximum(abs(values), abs(fills))
        errors[at] = (values - fills) * np.where(self.suspects[at], self.sizes(*at) > 3, is_gross)
        return errors

    def sizes(self, rows: Array, cols: Array) -> Array:
        """How far these values are from the fit, in standard deviations on the coded scale."""
        means, deviations = self.fit.predict(rows, cols, True)
        for col, coding in enumerate(self.codings):
            means[cols == col] -= coding.encode(self.table[rows[cols == col], col])[:, 0]
        return np.asarray(abs(means) / np.maximum(deviations, np.spacing(abs(means))))

    def expected_error(self, rows: Array, cols: Array) -> float:
        """The root mean square of these cells' error bars, in their columns' deviations."""
        scales = np.ma.masked_invalid(np.where(self.suspects, np.nan, self.table)).std(axis=0)
        sizes = self.predict(rows, cols)[1] / np.where(scales.filled(0) > 0, scales, np.inf)[cols]
        return float(np.sqrt(np.mean(sizes**2)))
