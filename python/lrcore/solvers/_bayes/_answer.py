"""A factor model's answer for the rows that it was fitted to, in the form that `Fit` has."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._data import Observations, Observed
from ..._fit import Centring, Control, Estimate, Offsets, Spread
from ..._support import Array
from ._fitting import NEGLIGIBLE, fitted_model
from ._model import FactorModel, packed_pairs
from ._units import scaling_of

# The means earn a component if they leave the others' span by this many times what chance gives.
_BEYOND_CHANCE = 3.0
# If all columns together have less signal than this, in units of their noise, a row's cells say
# next to nothing of one another.
_FAINT = 2.0
_MOST = float(np.finfo(np.float32).max)


def factor_estimate(
    data: Observed,
    rank: int | None,
    centring: Centring,
    control: Control,
    *,
    robust: bool = False,
    widest: int | None = None,
    roughness: float = 1.0,
    needs_rank: bool = True,
) -> Estimate:
    """Fit the model, from `init` if there is one, until moves are `roughness` times the usual."""
    scaling = scaling_of(data, robust)
    # Offsets for the rows are one more component to the model.
    width = rank and rank + centring[0]

    def sides(model: FactorModel, scores: Array) -> tuple[_core.Factors, Offsets, Array]:
        if any(centring):
            return _with_offsets(model, scores, rank, centring[0], scaling.is_shared)
        return _without_offsets(model, scores, rank, data.counts(1))

    def offer(kernel: _core.FactorAnalysis) -> None:
        def state() -> tuple[_core.Factors, Offsets]:
            model = FactorModel.of(kernel)
            return sides(model, np.vstack(data.map_rows(partial(_scores, model))))[:2]

        control.checkpoint.offer(state)

    model = fitted_model(
        data,
        scaling,
        width,
        control,
        start=control.init,
        widest=widest,
        # Flags come and go at the cut, which keeps the moves of a robust fit from vanishing.
        negligible=NEGLIGIBLE * (1 + robust) * roughness,
        needs_rank=needs_rank,
        after_sweep=offer,
    )
    spread = _SpreadMaker(model, data)
    scores, row_parts, rows, cols, values = _joined(data.map_rows(spread.rows))
    low_rank, offsets, dropped = sides(model, scores)
    # One value, or none, shows nothing of a column's spread. The data's size stands in for it.
    unknown = (data.counts(1) < 2) & (model.units.scales == 0)
    scales = np.where(unknown, data.kernel.largest, model.units.scales)
    noise = np.where(unknown, 1, model.noise * model.units.weights) + dropped
    estimate = Estimate(
        low_rank,
        offsets,
        noise=scales * np.sqrt(noise),
        spread=spread.finished(row_parts, scales, dropped + unknown),
        means=(True, scaling.is_shared),
        is_structureless=bool(
            model.units.scales.any() and np.sum(model.directions.T**2 / model.noise) < _FAINT
        ),
        model=model,
    )
    if not robust:
        return estimate
    return replace(
        estimate,
        outliers=data.outliers_at(rows, cols, values - estimate.at(rows, cols)),
        flagged=(
            np.bincount(rows, minlength=data.shape[0]),
            np.bincount(cols, minlength=data.shape[1]),
        ),
    )


class _RowResults(NamedTuple):
    """For some rows: their scores, their part of the spread, and their outlying cells."""

    scores: Array
    spread: Array
    rows: Array
    cols: Array
    values: Array


def _joined(parts: Sequence[_RowResults]) -> _RowResults:
    firsts = np.cumsum([0, *(len(part.scores) for part in parts[:-1])])
    shifted = [
        part._replace(rows=part.rows + first) for part, first in zip(parts, firsts, strict=True)
    ]
    return _RowResults(*map(np.concatenate, zip(*shifted, strict=True)))


def _scores(model: FactorModel, rows: Observations) -> Array:
    return model.infer(rows).scores


def _truncated(
    left: Array, right: Array, sizes: Array, rank: int | None
) -> tuple[_core.Factors, Array]:
    """The nearest matrix of this rank, with each column on its scale, and the variances lost."""
    if rank is None or left.shape[1] <= rank:
        return _core.factored_svd(left, right), np.zeros(len(right))
    whole = _core.factored_svd(left, right / sizes[:, None])
    weighted = whole.V * whole.s
    kept = _core.factored_svd(whole.U[:, :rank], weighted[:, :rank] * sizes[:, None])
    return kept, np.square(weighted[:, rank:]).sum(axis=1) / len(left)


def _without_offsets(
    model: FactorModel, scores: Array, rank: int | None, counts: Array
) -> tuple[_core.Factors, Offsets, Array]:
    """The means become a component, unless the others span them."""
    sizes = model.sizes
    right = model.directions * model.units.scales[:, None]
    variances = np.where(model.units.scales > 0, model.noise, np.finfo(float).eps)
    errors = sizes * np.sqrt(variances / np.maximum(counts, 1))  # Of the means.
    shift = np.linalg.lstsq(right / errors[:, None], model.means / errors, rcond=None)[0]
    if (
        np.average(np.square((model.means - right @ shift) / errors), weights=counts)
        < _BEYOND_CHANCE
    ):
        left = scores + shift
    else:
        left = np.column_stack([scores, np.ones(len(scores))])
        right = np.column_stack([right, model.means])
    low_rank, dropped = _truncated(left, right, sizes, rank)
    return low_rank, None, dropped


def _with_offsets(
    model: FactorModel, scores: Array, rank: int | None, for_rows: bool, is_shared: bool
) -> tuple[_core.Factors, Offsets, Array]:
    """A row's offset presumes one unit. So there is none, unless the columns are known to share
    one, or it halves what a given rank leaves out."""
    sizes, middle = model.sizes, scores.mean(axis=0)
    right = model.directions * model.units.scales[:, None]
    scores, means = scores - middle, model.means + right @ middle
    low_rank, dropped = _truncated(scores, right, sizes, rank)
    if for_rows and (is_shared or dropped.any()):
        common = np.average(right, axis=0, weights=(sizes.min() / sizes) ** 2)
        rest, lost = _truncated(scores, right - common, sizes, rank)
        if is_shared or lost.sum() < dropped.sum() / 2:
            return rest, (scores @ common, means), lost
    return low_rank, (np.zeros(len(scores)), means), dropped


class _SpreadMaker:
    """A cell's variance is the row's factor times (ψ + E vᵀ S v), plus the loadings' share.

    Each term is a row's number times a column's. Where they outnumber the columns, each cell's sum
    is kept instead. Otherwise S keeps only its diagonal, unless it is smaller than the data.
    """

    def __init__(self, model: FactorModel, data: Observed) -> None:
        (m, n), (first, second) = data.shape, packed_pairs(model.rank + 1)
        among_scores, on_diagonal = second < model.rank, first == second
        self._model, self._by_cell = model, n <= len(first)
        is_whole = self._by_cell or m * len(first) <= max(data.count, 1e7)
        self._kept = (on_diagonal | is_whole)[among_scores]
        pairs = (model.moments * np.where(on_diagonal, 1, 2)[:, None])[among_scores][self._kept]
        of_loadings = np.maximum(model.moments[on_diagonal] - model.loadings.T**2, 0)
        self._columns = (
            np.vstack([pairs, model.noise, of_loadings]).T * (model.units.scales > 0)[:, None]
        )

    def rows(self, rows: Observations) -> _RowResults:
        """One pass gives all that the answer needs of the rows."""
        results = []
        for found in self._model.infer_in_batches(rows):
            pairs = (found.covariances[self._kept] * found.variances).T
            part = np.column_stack([pairs, found.variances, found.scores**2, np.ones(len(pairs))])
            if self._by_cell:  # NumPy's threads would go on to slow the kernel's passes.
                part = Observations(part).linear_map().apply(self._columns.T, False)
            results.append(
                _RowResults(
                    found.scores, part.clip(max=_MOST).astype(np.float32), *found.outliers[:3]
                )
            )
        return _joined(results)

    def finished(self, rows: Array, scales: Array, added: Array) -> Spread:
        """With more variance for each column."""
        if self._by_cell:
            rows += added.astype(np.float32)
            return Spread(rows, np.empty((len(scales), 0), np.float32), scales)
        cols = self._columns.astype(np.float32)
        cols[:, -1] += added
        return Spread(rows, cols, scales)
