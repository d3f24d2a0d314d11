"""Updates a factor model with batches of rows: online EM (Cappé and Moulines, 2009)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._data import observe
from .._support import Array
from ..solvers._bayes import FactorModel, Units
from ..solvers._bayes._model import unpacked
from ._scatter import OUTLIER_VARIANCE
from ._stream import Batch


@dataclass
class OnlineEm:
    """The past, as rows that the model describes exactly. So only their amounts need be kept.

    Weights move the loadings. The noise counts each distinct row once, whatever its weight.
    """

    weight: float
    weights: Array  # Of each column's values.
    counts: Array  # Of each column's values in distinct rows.

    @classmethod
    def after(cls, counts: Array, rows: float, weight: float) -> Self:
        """For a model that was fitted to so many distinct rows, of this weight in all."""
        return cls(weight, counts * weight / rows, counts.astype(float))

    def follow(self, model: FactorModel, batch: Batch, farthest: float = np.inf) -> FactorModel:
        """One E step on the batch, and one M step on the batch and the past.

        A model with no rule for outliers needs `farthest`: a squared distance beyond which a cell
        is left out, and a row loses weight.
        """
        model = self._with_new_columns(model, batch.rows)
        found = model.screened(farthest).infer(observe(batch.rows, may_be_empty=True), True)
        seen = ~np.isnan(batch.rows) & (model.units.scales > 0)
        kept = seen.copy()
        kept[found.outliers[:2]] = False
        if model.is_robust:
            tau = (model.freedom + kept.sum(axis=1)) / (model.freedom + found.distances)
        else:
            tau = farthest / np.maximum(found.distances, farthest)

        # With s = (z, 1) and a column's loadings a: E[τ s sᵀ], and the residual y − a·s.
        size = model.rank + 1
        scores = np.column_stack([found.scores, np.ones(len(tau))])
        covariances = np.pad(unpacked(found.covariances, size - 1), ((0, 0), (0, 1), (0, 1)))
        moments = covariances + np.einsum("i,ik,il->ikl", tau, scores, scores)
        away = np.where(kept, batch.rows - model.units.centres, 0) / model.sizes
        residuals = kept * (away - scores @ model.loadings.T)
        cross_moments = model.loadings @ covariances

        squares = tau[:, None] * residuals**2 + (cross_moments * model.loadings).sum(axis=2)
        squares = np.where(kept, squares, OUTLIER_VARIANCE * model.noise)
        counts = np.maximum(batch.fade * self.counts, 1)
        was_seen = (self.counts > 0) | ~np.isnan(batch.rows).all(axis=0)
        votes = seen * batch.votes[:, None]
        self.counts = counts + (votes * np.where(kept, tau[:, None], 1)).sum(axis=0)
        noise = (counts * model.noise + (votes * squares).sum(axis=0)) / self.counts
        noise, self.counts = np.maximum(noise, model.least_noise), self.counts * was_seen

        # One row's weight at least, so that a column that has long been missing has a solution.
        weights = kept * batch.weights[:, None]
        past = np.maximum(batch.fade * self.weights, batch.weights.mean())
        grams = past[:, None, None] * np.eye(size) + np.tensordot(weights, moments, (0, 0))
        gradients = (weights * residuals).T * tau @ scores - np.einsum(
            "ij,ijk->jk", weights, cross_moments
        )
        loadings = model.loadings + np.linalg.solve(grams, gradients[..., None])[..., 0]
        before, self.weights = np.maximum(self.weights, past), grams[:, -1, -1]

        row_weights = batch.weights * kept.any(axis=1)
        scatter = max(batch.fade * self.weight, batch.weights.mean()) * np.eye(size)
        scatter += np.tensordot(row_weights, moments, 1)
        self.weight = float(scatter[-1, -1])
        loadings = _for_white_scores(loadings, scatter / self.weight)
        growth = noise / model.noise * before / self.weights
        return model.moved(loadings, growth)._replace(noise=noise)

    def _with_new_columns(self, model: FactorModel, rows: Array) -> FactorModel:
        """A column that was empty takes its first value as its centre. One that was constant gets
        a scale once it varies, and is all noise to begin with."""
        (centres, scales, weights), seen = model.units, ~np.isnan(rows)
        is_first = (self.counts == 0) & (scales == 0) & seen.any(axis=0)
        centres = np.where(is_first, rows[seen.argmax(axis=0), np.arange(len(scales))], centres)
        sizes = np.max(abs(rows - centres), axis=0, where=seen, initial=0)
        return model._replace(
            units=Units(centres, np.where(scales > 0, scales, sizes), weights),
            noise=np.where((scales == 0) & (sizes > 0), 1, model.noise),
        )


def _for_white_scores(loadings: Array, moments: Array) -> Array:
    """The same model, for scores of zero mean and unit covariance. `moments` is E[s sᵀ].

    The symmetric root turns the scores least, so each keeps its meaning.
    """
    directions, mean = loadings[:, :-1], moments[:-1, -1]
    values, vectors = np.linalg.eigh(moments[:-1, :-1] - np.outer(mean, mean))
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    return np.column_stack([directions @ root, loadings[:, -1] + directions @ mean])
