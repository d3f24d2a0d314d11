"""Follows a subspace through batches of rows: an incremental SVD of rows with clipped residuals."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._support import Array
from ..solvers._validation import SIGMAS_PER_MEDIAN

_CLIP = 3 * SIGMAS_PER_MEDIAN
_RECENT, _WILD = 50, 3.0


class Batch(NamedTuple):
    """Consecutive rows of a stream. `weights` and `votes` have faded up to the last row."""

    rows: Array
    weights: Array
    votes: Array  # As evidence of the noise: one for each distinct row, and none for a copy.
    fade: float  # What is left of the weight of all earlier rows.


@dataclass
class Stream:
    """The past, as `weight` rows whose root mean square score on each component is `scores`."""

    scores: Array
    weight: float
    spreads: Array = field(default_factory=lambda: np.empty(0))  # Of the last rows' residuals.

    @classmethod
    def after(cls, scores: Array, weight: float, noise: float) -> "Stream":
        """For a fit that left noise of this standard deviation."""
        return cls(scores, weight, np.full(_RECENT, noise / SIGMAS_PER_MEDIAN))

    def follow(
        self, components: Array, batch: Batch, fitted: Array, centred: bool
    ) -> tuple[Array, Array]:
        """Return the new components, and how far the mean moves if the rows are `centred` on it.

        `fitted` is each row's robust fit to the old components, which also stands in for its gaps.
        """
        rows = batch.rows
        residuals = rows - fitted
        spreads = _spreads(residuals, len(components))
        recent = np.append(self.spreads, spreads[batch.votes > 0])[-_RECENT:]
        self.spreads, usual = recent, float(np.median(recent))
        # A row that is wild from end to end has no more influence than its neighbours.
        limits = _CLIP * np.minimum(spreads, _WILD * usual)[:, None]
        clean = fitted + np.nan_to_num(np.clip(residuals, -limits, limits))
        trust = np.divide(_WILD * usual, spreads, np.ones(len(rows)), where=spreads > _WILD * usual)
        weights, old = batch.weights * trust**2, batch.fade * self.weight
        self.weight = old + float(weights.sum()) or 1.0
        shift = weights @ clean / self.weight if centred else np.zeros(rows.shape[1])
        past = np.vstack([components * self.scores[:, None], shift]) * math.sqrt(old)
        stack = np.vstack([past, (clean - shift) * np.sqrt(weights)[:, None]])
        _, s, vt = np.linalg.svd(stack / math.sqrt(self.weight), full_matrices=False)
        self.scores = s[: len(components)]
        return vt[: len(components)], shift


def _spreads(residuals: Array, rank: int) -> Array:
    """Each row's median magnitude, beyond the `rank` entries that any row can fit."""
    counts = np.sum(~np.isnan(residuals), axis=1)
    at = np.maximum(np.minimum((counts + rank) // 2, counts - 1), 0)
    return np.asarray(np.nan_to_num(np.sort(abs(residuals), axis=1)[np.arange(len(at)), at]))
