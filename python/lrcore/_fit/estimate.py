"""A solver's answer, before it becomes a Fit."""

from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._support import Array, MatrixLike
from .result import Offsets, leading, values_at
from .spread import Spread

Centring = tuple[bool, bool]  # Whether the rows have offsets, and whether the columns do.
# A relative residual below this counts as zero. On exact data, solvers reach 1e-6 and less.
EXACT = 1e-4


@dataclass(frozen=True)
class Estimate:
    """`means` says if an empty row, and an empty column, gets the data's means.

    A robust one has `outliers`, whose number in each row and each column is `flagged`. It has no
    `noise` if it is exact.
    """

    low_rank: _core.Factors
    offsets: Offsets = None
    held_out_error: float | None = None
    penalty: float = 0.0  # On the nuclear norm, if the answer is a convex solver's.
    noise: Array | None = None
    spread: Spread | None = None
    means: tuple[bool, bool] | None = None
    outliers: MatrixLike = None
    flagged: tuple[Array, Array] | None = None
    is_structureless: bool = False  # Whether no component stood out from the noise.
    model: object = None  # The solver's own, for estimators that go on to new rows.

    def at(self, rows: Array, cols: Array) -> Array:
        """The values in these cells."""
        values = values_at(self.low_rank, rows, cols)
        return values + self.offsets[0][rows] + self.offsets[1][cols] if self.offsets else values


_ROUNDING = 1e-6  # What centring leaves of a constant component is below this share of σ₁.


def centred(estimate: Estimate, centring: Centring) -> Estimate:
    """With its means as offsets."""
    x = estimate.low_rank
    left, right = x.U * x.s, x.V
    cols, left = right @ left.mean(axis=0), left - left.mean(axis=0)
    middle = right.mean(axis=0) * centring[0]
    rest = _core.factored_svd(left, right - middle)
    found = int(np.sum(rest.s > _ROUNDING * x.s.max(initial=0)))
    return replace(estimate, low_rank=leading(rest, found), offsets=(left @ middle, cols))
