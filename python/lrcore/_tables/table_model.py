"""The one way to fill a table: encode, predict, blend with the rows' order, decode, constrain."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._data import ColumnLimits, Observations
from .._support import Array
from ..solvers._bayes import FactorModel, Series, own_units
from ..solvers._validation import calibration
from .coded_model import CodedModel, Codings, decode, encode, placed
from .coding_choice import coded_model, thinned
from .codings import Identity, Indicators
from .constraints import Bounds, Sums, keep_monotone, learnt_bounds
from .draws import NormalPosterior
from .factor_fits import Fitter
from .row_order import RowOrder, Trial, learn_order


class Fills(NamedTuple):
    """The whole table, and each cell's standard deviation, which is zero if it was given."""

    values: Array
    deviations: Array


@dataclass(frozen=True)
class TableModel:
    """Estimators pickle it, so its place and its fields are kept.

    Where cells were held out, `calibration` scales the standard deviations so that 90% intervals
    hold, and `error_ratio` is the errors' root mean square over that of those deviations.
    """

    coded: CodedModel
    limits: ColumnLimits
    sums: Sums
    order: RowOrder | None = None
    posterior: NormalPosterior | None = None
    calibration: float = 1.0
    error_ratio: float | None = None

    @classmethod
    def fit(cls, table: Array, is_text: Array, plain: FactorModel, fitter: Fitter) -> "TableModel":
        """For rows in any order. `plain` is the model of the columns as they are."""
        coded = coded_model(table, is_text, plain, fitter)
        sums = Sums.of(thinned(table, 5000), _are_numbers(coded.codings)).holding_in(table)
        return cls(coded, ColumnLimits.of(table), sums)

    @classmethod
    def uncoded(
        cls, plain: FactorModel, farthest: float, limits: ColumnLimits, series: Series | None
    ) -> "TableModel":
        """From what earlier releases kept."""
        cols = len(plain.noise)
        coded = CodedModel((Identity(),) * cols, plain, farthest)
        return cls(coded, limits, Sums.none(cols), series and RowOrder.only(series))

    def with_order(self, table: Array, fitter: Fitter) -> "TableModel":
        """With what held-out cells of these consecutive rows show of their order and errors."""
        if len(table) < 3:  # No row lies between two others.
            return self
        order, trial = learn_order(self.encode(table), self.coded.factors, fitter)
        errors, stated = _held_out_errors(self.coded.codings, trial, _column_deviations(table))
        if len(errors) < 5:  # Too few to state an error.
            return replace(self, order=order)
        factor = calibration(errors / stated)
        ratio = float(np.linalg.norm(errors) / np.linalg.norm(stated)) / (factor or 1)
        return replace(self, order=order, calibration=factor, error_ratio=ratio)

    def with_posterior(self, table: Array, weights: Array) -> "TableModel":
        """Ready for draws."""
        posterior = NormalPosterior.of(self.encode(table), weights, self.coded.factors)
        return replace(self, posterior=posterior)

    def followed(self, rows: Array, factors: FactorModel) -> "TableModel":
        """After further rows, which have moved the coded columns' model to `factors`."""
        limits = self.limits.joined(ColumnLimits.of(rows))
        return TableModel(replace(self.coded, factors=factors), limits, self.sums.holding_in(rows))

    @property
    def coding_names(self) -> list[str]:
        return [coding.name for coding in self.coded.codings]

    def encode(self, table: Array) -> Array:
        return encode(self.coded.codings, table)

    def fill(
        self,
        table: Array,
        bounds: Bounds,
        rng: np.random.Generator | None = None,
        rounded: bool = False,
    ) -> Fills:
        """The gaps' means, or with `rng` a draw. Whole columns stay whole if `rounded`."""
        fills = Fills(table.astype(float), np.zeros(table.shape, np.float32))
        rows = np.flatnonzero(np.isnan(table).any(axis=1) | bool(self.order))
        # A series is one piece, and so is a draw, whose rows share the draw of the model.
        parts = 1 if self.order or rng else len(rows) * table.shape[1] // 50_000 + 1
        for part in filter(len, np.array_split(rows, parts)):
            given = fills.values[part]
            values, deviations = self._predicted(given, rng)
            deviations *= np.isnan(given)
            fills.values[part] = self._constrained(given, values, deviations, bounds, rounded)
            fills.deviations[part] = (self.calibration * deviations).clip(max=np.finfo("f").max)
        return fills

    def expected_error(self, table: Array, fills: Fills) -> float | None:
        """The root mean square over the gaps among the numbers, in their columns' deviations."""
        if self.error_ratio is None:
            return None
        is_judged = _are_numbers(self.coded.codings) & (self.limits.counts > 1)
        rows, cols = np.nonzero(np.isnan(table) & is_judged)
        sizes = fills.deviations[rows, cols] / _column_deviations(table)[cols]
        return self.error_ratio * math.sqrt(np.mean(sizes**2)) if sizes.size else None

    def _predicted(self, rows: Array, rng: np.random.Generator | None) -> tuple[Array, Array]:
        model, coded = self.coded, self.encode(rows)
        if rng:
            coded = model.with_drawn_levels(coded, rng)
        means, deviations = model.predict(coded)
        if self.order:
            means, deviations = self.order.blend(coded, means, deviations)
        if not rng:
            model.classify(coded, means)
            return decode(model.codings, means, deviations)
        if self.order and self.order.series:
            drawn = means + deviations * self.order.noise(coded, rng)
        elif self.order:
            drawn = rng.normal(means, deviations)
        elif self.posterior:
            drawn = self.posterior.drawn(coded, rng)
        else:
            drawn = model.factors.drawn(Observations(coded), rng)
        drawn = np.where(np.isnan(coded), drawn, coded)
        values = decode(model.codings, drawn, np.zeros(drawn.shape))[0]
        return values, decode(model.codings, means, deviations)[1]

    def _constrained(
        self, rows: Array, values: Array, deviations: Array, bounds: Bounds, rounded: bool
    ) -> Array:
        is_number = _are_numbers(self.coded.codings)
        low, high = bounds.over(*learnt_bounds(self.limits, rows))
        if self.order:
            keep_monotone(np.where(is_number, rows, np.nan), values)
        values = np.where(np.isnan(rows), np.where(is_number, values.clip(low, high), values), rows)
        variances = deviations**2
        values = self.sums.imposed(values, variances, low, high)
        # One column at a time, so that the rest of a sum makes up for the rounding.
        for col in np.flatnonzero(self.limits.is_whole & rounded):
            gaps = np.isnan(rows[:, col])
            values[gaps, col] = np.rint(values[gaps, col]) + 0
            variances[:, col] = 0
            if self.sums.signs[:, col].any():
                values = self.sums.imposed(values, variances, low, high)
        return values


def _are_numbers(codings: Codings) -> Array:
    return np.array([not isinstance(coding, Indicators) for coding in codings])


def _column_deviations(table: Array) -> Array:
    """Infinite for a constant column, which then counts for nothing."""
    scales = own_units(Observations(table)).scales
    return np.where(scales > 0, scales, np.inf)


def _held_out_errors(codings: Codings, trial: Trial, scales: Array) -> Array:
    """The numbers' errors and their stated deviations, both decoded, over the columns' `scales`."""
    found = [np.empty((2, 0))]
    for (coding, part), scale in zip(placed(codings), scales, strict=True):
        if not isinstance(coding, Indicators):
            truth, means, stated = (each[trial.cols == part.start, None] for each in trial[1:])
            values, deviations = coding.decode(means, stated)
            errors = abs(values - coding.decode(truth, 0 * stated)[0])
            found.append(np.array([errors, deviations]) / scale)
    pairs = np.hstack(found)
    return pairs.compress(pairs[1] > 0, axis=1)
