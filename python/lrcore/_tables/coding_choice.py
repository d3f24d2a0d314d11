"""Chooses each column's coding from its values, and fits the model of the coded columns."""

from dataclasses import replace

import numpy as np

from .._data import Observations
from .._support import Array
from ..solvers._bayes import FactorModel, own_units
from .coded_model import CodedModel, Codings, decode, encode
from .codings import Identity, are_codes, asinh_for, indicators_for
from .factor_fits import Fitter


def coded_model(table: Array, is_text: Array, plain: FactorModel, fitter: Fitter) -> CodedModel:
    """`plain` models the columns as they are, with text constant or left off the end."""
    seen = ~np.isnan(table)
    levels = {
        col: indicators_for(table[at, col], fitter.weights[at])
        for col, at in enumerate(seen.T)
        if is_text[col] or are_codes(table[at, col])
    }
    numbers = np.where(is_text, 0.0, table)[:, : len(plain.noise)]
    chosen, factors = skewed_codings(numbers, plain, fitter)
    factors = factors or plain
    codings = tuple(levels.get(col) or chosen[col] for col in range(table.shape[1]))
    coded = encode(codings, table)
    if np.isnan(coded).all():
        raise ValueError("the table has no numbers, and no text with two common levels")
    if levels:
        added = sum(coding.width for coding in levels.values())
        rank = fitter.rank and fitter.rank + added
        factors = replace(fitter, rank=rank).refit(coded, None if rank else _saturated(coded))
    # A new row holds outliers if its squared distance is twice that of any that was fitted.
    return CodedModel(codings, factors, 2 * factors.infer(Observations(coded)).distances.max())


def _saturated(coded: Array) -> FactorModel | None:
    """A start that has the columns' whole correlation matrix; None if they are over 40.

    A number that the levels explain shows as one small eigenvalue among many near one. The usual
    start takes those for noise, and loses a level.
    """
    if not 1 < (cols := coded.shape[1]) <= 40:
        return None
    units, seen = own_units(Observations(coded)), 1.0 - np.isnan(coded)
    rows = np.nan_to_num(coded - units.centres) / np.where(units.scales > 0, units.scales, np.inf)
    values, vectors = np.linalg.eigh(rows.T @ rows / np.maximum(seen.T @ seen, 1))
    noise = max(values[0], 0.05)  # With gaps, the least eigenvalues are mostly chance.
    directions = (vectors * np.sqrt((values - noise).clip(0)))[:, values > noise][:, ::-1]
    return FactorModel.certain(units, np.c_[directions, np.zeros(cols)], np.full(cols, noise))


def thinned(table: Array, count: int = 500) -> Array:
    """Rows with about `count` values in a typical column, which show its shape and its errors."""
    share = count / max(np.median(np.sum(~np.isnan(table), axis=0)), 1)
    return table.compress(np.random.default_rng(0).random(len(table)) < share, axis=0)


def skewed_codings(
    numbers: Array, plain: FactorModel | None, fitter: Fitter
) -> tuple[Codings, FactorModel | None]:
    """Those that the likelihood proposes, if they predict better; or else those of them that did.

    They are judged together first, since columns that multiply are linear only if all are coded.
    With any, also gives the coded columns' model.
    """
    sample, identity = thinned(numbers).astype(float), (Identity(),) * numbers.shape[1]
    columns = (column[~np.isnan(column)] for column in sample.T)
    proposed: Codings = tuple(
        (None if are_codes(v) else asinh_for(v)) or Identity() for v in columns
    )
    if proposed == identity:
        return identity, None
    plain = plain or fitter.refit(numbers, None)
    before = _errors(sample, identity, plain)
    for _ in range(2):
        factors = fitter.refit(encode(proposed, numbers), plain)
        after = _errors(sample, proposed, factors)
        # The squared error guards against wild fills. A few large values decide it, though, and
        # the absolute error speaks for all the others.
        if _loss(after.mean(axis=1)) < _loss(before.mean(axis=1)):
            return proposed, factors
        pairs = zip(proposed, _loss(after) < _loss(before), strict=True)
        kept = tuple(coding if is_better else Identity() for coding, is_better in pairs)
        if kept in (identity, proposed):
            break
        proposed = kept
    return identity, None


def _errors(table: Array, codings: Codings, factors: FactorModel) -> Array:
    """Each column's mean absolute and mean squared leave-one-out error, in its own unit."""
    seen = ~np.isnan(table)
    counts = np.maximum(seen.sum(axis=0), 1)
    means = np.sum(table, axis=0, where=seen) / counts
    scales = np.sqrt(np.sum((table - means) ** 2, axis=0, where=seen) / counts)
    values = decode(codings, *factors.leave_one_out(encode(codings, table)))[0]
    errors = abs(values - table) / np.where(scales > 0, scales, np.inf)
    return np.array([np.sum(errors**power, axis=0, where=seen) / counts for power in (1, 2)])


def _loss(errors: Array) -> Array:
    return np.asarray(errors[0] * np.sqrt(errors[1]))
