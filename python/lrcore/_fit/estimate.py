"""A solver's answer, before it becomes a Fit."""

from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._data import AnyProblem, Observed
from .._support import Array, MatrixLike, warn
from .control import Control
from .result import Fit, Offsets, entry_size, leading, values_at
from .spread import Spread

Centring = tuple[bool, bool]  # Whether the rows have offsets, and whether the columns do.
# With fewer observations for each unknown than this, a close fit to them proves little.
_ENOUGH = 1.3
# What centring leaves of an exact component is below this share of it.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Estimate:
    """`means` says if an empty row, and an empty column, gets the data's means.

    A robust one has `outliers`, whose number in each row and each column is `flagged`. It has no
    `noise` if it is exact.
    """

    low_rank: _core.Factors
    offsets: Offsets = None
    held_out_error: float | None = None
    strength: float = 1.0  # Of ALS's ridge, if held-out values chose it.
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

    def fit(self, method: str, data: AnyProblem, control: Control, rank: int | None) -> Fit:
        """Finish a call with this answer."""
        if not isinstance(data, Observed):
            data.warn_if_undetermined(self.low_rank.rank)
        elif data.density < 1:
            is_bayesian, has_means = method == "factor", self.offsets is not None
            data.warn_if_undetermined(
                self.low_rank.rank, self.means or (has_means, has_means), is_bayesian
            )
            data.warn_if_all_equal()
            if self.flagged is None and not (is_bayesian and (rank is None or data.density >= 0.5)):
                self._warn_if_unsupported(data, rank)
        return control.finish(
            method,
            self.low_rank,
            self.outliers,
            rank=rank,
            offsets=self.offsets,
            held_out_error=self.held_out_error,
            noise=self.noise,
            spread=self.spread,
        )

    def _warn_if_unsupported(self, data: Observed, rank: int | None) -> None:
        size = entry_size(self.low_rank.s, data.shape)
        unknowns = data.unknowns(rank or self.low_rank.rank)
        # Under the model's priors, a close fit at a lower rank is no sign that there is no more.
        if data.count < _ENOUGH * unknowns and (self.model or not self._is_borne_out(data, size)):
            warn(
                "few_observations",
                f"{data.count} observations are few for this rank's {unknowns} unknowns",
            )
        elif rank is None and size == 0 < data.kernel.largest and self.offsets is None:
            warn(
                "no_structure",
                "no low-rank part predicts held-out entries of X; pass a rank to fit one anyway",
            )

    def _is_borne_out(self, data: Observed, size: float) -> bool:
        """By held-out entries, or by a close fit at a rank for which there is enough data."""
        if self.held_out_error is not None:
            return self.held_out_error < size / 2
        if data.count < _ENOUGH * data.unknowns(self.low_rank.rank):
            return False
        rows, cols, values, _ = data.sample(1000)
        return bool(np.median(abs(values - self.at(rows, cols))) <= np.median(abs(values)) / 5)


def centred(exact: Estimate, centring: Centring, rank: int | None) -> Estimate | None:
    """An exact answer with its means as offsets; None if more than `rank` components are left."""
    x = exact.low_rank
    left, right = x.U * x.s, x.V
    cols, left = right @ left.mean(axis=0), left - left.mean(axis=0)
    middle = right.mean(axis=0) * centring[0]
    rest = _core.factored_svd(left, right - middle)
    found = int(np.sum(rest.s > _ROUNDING * x.s.max(initial=0)))
    if found > (rank or found):
        return None
    return replace(exact, low_rank=leading(rest, found), offsets=(left @ middle, cols))
