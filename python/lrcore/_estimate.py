"""A solver's answer, before it becomes a Fit."""

from dataclasses import dataclass

import numpy as np

from . import _core
from ._control import Control
from ._fit import Fit, Offsets, entry_size, values_at
from ._observed import Observed
from ._operators import AnyProblem
from ._spread import Spread
from ._types import Array
from ._warnings import warn

Centring = tuple[bool, bool]  # Whether the rows have offsets, and whether the columns do.
# With fewer observations for each unknown than this, a close fit to them proves little.
_ENOUGH = 1.3


@dataclass(frozen=True)
class Estimate:
    """A completion. `means` says if an empty row, and an empty column, gets the data's means."""

    low_rank: _core.Factors
    offsets: Offsets = None
    held_out_error: float | None = None
    noise: Array | None = None
    spread: Spread | None = None
    means: tuple[bool, bool] | None = None

    def at(self, rows: Array, cols: Array) -> Array:
        """The values in these cells."""
        values = values_at(self.low_rank, rows, cols)
        return values + self.offsets[0][rows] + self.offsets[1][cols] if self.offsets else values

    def fit(self, method: str, data: AnyProblem, control: Control, rank: int | None) -> Fit:
        """Finish a call with this answer."""
        if not isinstance(data, Observed):
            data.warn_if_undetermined(self.low_rank.rank)
        elif data.density < 1:
            is_bayesian, centred = method == "factor", self.offsets is not None
            data.warn_if_undetermined(
                self.low_rank.rank, self.means or (centred, centred), is_bayesian
            )
            data.warn_if_all_equal()
            if not is_bayesian:
                self._warn_if_unsupported(data, rank)
        return control.finish(
            method,
            self.low_rank,
            rank=rank,
            offsets=self.offsets,
            held_out_error=self.held_out_error,
            noise=self.noise,
            spread=self.spread,
        )

    def _warn_if_unsupported(self, data: Observed, rank: int | None) -> None:
        size = entry_size(self.low_rank.s, data.shape)
        unknowns = data.unknowns(rank or self.low_rank.rank)
        if data.count < _ENOUGH * unknowns and not self._is_borne_out(data, size):
            warn(f"{data.count} observations are few for this rank's {unknowns} unknowns")
        elif rank is None and size == 0 < data.kernel.largest and self.offsets is None:
            warn("no low-rank part predicts held-out entries of X; pass a rank to fit one anyway")

    def _is_borne_out(self, data: Observed, size: float) -> bool:
        """By held-out entries, or by a close fit at a rank for which there is enough data."""
        if self.held_out_error is not None:
            return self.held_out_error < size / 2
        if data.count < _ENOUGH * data.unknowns(self.low_rank.rank):
            return False
        rows, cols, values, _ = data.sample(1000)
        return bool(np.median(abs(values - self.at(rows, cols))) <= np.median(abs(values)) / 5)
