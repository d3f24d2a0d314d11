"""A factor model's answer for the rows that it was fitted to, in the form that `Fit` has."""

from functools import partial

import numpy as np

from ... import _core
from ..._control import Control
from ..._estimate import Centring, Estimate
from ..._fit import Offsets
from ..._observations import Observations
from ..._observed import Observed
from ..._spread import Spread
from ..._types import Array
from ._fitting import NEGLIGIBLE, fitted_model
from ._model import FactorModel, packed_pairs
from ._units import units_of

# The means earn a component if they leave the others' span by this many times what chance gives.
_BEYOND_CHANCE = 3.0


def factor_estimate(
    data: Observed,
    rank: int | None,
    centring: Centring,
    control: Control,
    like: Estimate | None = None,
) -> Estimate:
    """Fit the model. One that is only to judge the answer `like` is rougher, and ignores `init`."""
    units = units_of(data)
    # Offsets for the rows are one more component to the model.
    width = rank and rank + centring[0]

    def sides(model: FactorModel, scores: Array) -> tuple[_core.Factors, Offsets, Array]:
        if any(centring):
            return _with_offsets(model, scores, rank, centring[0], units[1])
        return _without_offsets(model, scores, rank, data.counts(1))

    def offer(kernel: _core.FactorAnalysis) -> None:
        def state() -> tuple[_core.Factors, Offsets]:
            model = FactorModel.of(kernel)
            return sides(model, np.vstack(data.map_rows(partial(_scores, model))))[:2]

        control.checkpoint.offer(state)

    if like is None:
        model = fitted_model(data, units, width, control, start=control.init, after_sweep=offer)
    else:
        width = width or like.low_rank.rank + 1
        model = fitted_model(data, units, width, control, negligible=2 * NEGLIGIBLE)
    spread = _SpreadMaker(model, data)
    scores, row_parts = map(np.vstack, zip(*data.map_rows(spread.rows), strict=True))
    low_rank, offsets, dropped = sides(model, scores)
    # One value, or none, shows nothing of a column's spread. The data's size stands in for it.
    unknown = (data.counts(1) < 2) & (model.units.scales == 0)
    scales = np.where(unknown, data.kernel.largest, model.units.scales)
    noise = np.where(unknown, 1, model.noise * model.units.weights) + dropped
    return Estimate(
        low_rank,
        offsets,
        noise=scales * np.sqrt(noise),
        spread=spread.finished(row_parts, scales, dropped + unknown),
        means=(True, units[1]),
    )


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
    sizes = model.yardsticks
    right = model.directions * model.units.scales[:, None]
    variances = np.where(model.units.scales > 0, model.noise, np.finfo(float).eps)
    errors = sizes * np.sqrt(variances / np.maximum(counts, 1))  # Of the means.
    shift = np.linalg.lstsq(right / errors[:, None], model.means / errors)[0]
    if np.mean(np.square((model.means - right @ shift) / errors)) < _BEYOND_CHANCE:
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
    sizes, middle = model.yardsticks, scores.mean(axis=0)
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
        doubts = np.maximum(model.moments[on_diagonal] - model.loadings.T**2, 0)
        self._columns = (
            np.vstack([pairs, model.noise, doubts]).T * (model.units.scales > 0)[:, None]
        )

    def rows(self, rows: Observations) -> tuple[Array, Array]:
        """The scores, and the rows' numbers."""
        scores, parts = [], []
        for found in self._model.infer_in_batches(rows):
            pairs = (found.covariances[self._kept] * found.variances).T
            part = np.column_stack([pairs, found.variances, found.scores**2, np.ones(len(pairs))])
            scores.append(found.scores)
            parts.append((part @ self._columns.T if self._by_cell else part).astype(np.float32))
        return np.vstack(scores), np.vstack(parts)

    def finished(self, rows: Array, scales: Array, added: Array) -> Spread:
        """With more variance for each column."""
        if self._by_cell:
            rows += added.astype(np.float32)
            return Spread(rows, np.empty((len(scales), 0), np.float32), scales)
        cols = self._columns.astype(np.float32)
        cols[:, -1] += added
        return Spread(rows, cols, scales)
