"""The variable-projection kernel on checked data, reporting to a Control."""

import numpy as np

from ... import _core
from ..._data import Observations, Problem, check_magnitude
from ..._fit import Control
from ..._support import Array, require_memory, threads

# Up to these unknowns and observations, a step takes about a second or less.
MOST_FACTORED, MOST_OBSERVATIONS = _core.MOST_FACTORED, 2_000_000


class SecondOrder(_core.SecondOrder):
    """Damped steps on B, with C eliminated, as in lrcore/internal/varpro_starts.hpp."""

    def __init__(
        self, data: Problem, control: Control, metric: Array | None = None, robust: bool = False
    ) -> None:
        """`metric` holds a square matrix for each observed block of rows, column by column.

        With `robust`, the data may hold absurd values, and the caller must call `measure`.
        """
        if isinstance(data, Observations):
            check_magnitude("X", 0.0 if robust else data.kernel.largest, data.dtype)
            require_memory(100 * data.count, "a second-order fit", 'use method="als"')
            weights = 1.0 if data.weights is None else data.weights
            energy = (
                0.0 if robust else float(np.nansum(weights * np.square(data.values, dtype=float)))
            )
            curvature = data.mean_curvature()
        else:
            energy = float(np.sum(data.weights * data.values**2))
            curvature = _core.mean_curvature(data.kernel, 0)
        if metric is not None and isinstance(data, Observations):
            self.kernel = _core.VarPro(data.kernel, metric.shape[-1], metric)
        else:
            self.kernel = _core.VarPro(data.kernel)
        self.data, self.control = data, control
        super().__init__(self.kernel, _core.Monitor(control), *data.shape, data.count, curvature)
        self.measure(energy)

    def require_memory(self, rank: int) -> None:
        """Refuse a rank whose work arrays cannot fit."""
        short, long = sorted(self.data.shape)
        copies = 6  # Of the factors: the estimate, a step's start and end, and their SVD.
        entries = (copies * (short + long) + self.data.count) * rank
        if short * rank <= MOST_FACTORED:  # JᵀJ and its factor, and a packed sum for each thread.
            entries += (8 + threads()) * (short * rank) ** 2 // 4
        else:  # An iterative step has a rank × rank block for each index of the shorter side.
            entries += (1 + threads()) * short * rank**2
        require_memory(8 * entries, f"a second-order fit of rank {rank}", "lower the rank")
