"""The variable-projection kernel with its stop, its random starts and its ridge continuation."""

import math
from collections import deque

import numpy as np

from ... import _core
from ..._data import Observations, Problem, check_magnitude
from ..._fit import Control, no_factors
from ..._support import Array, require_memory, threads

# Up to these unknowns and observations, a step takes about a second or less.
MOST_FACTORED, MOST_OBSERVATIONS = 3000, 2_000_000
RIDGES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)  # As shares of the ridge that leaves nothing.
# A search follows each start for at most these steps, and until they gain under this share.
STEPS_PER_START, SEARCH_GAIN = 300, 5e-5
_STEPS_PER_RIDGE, _STAGE_GAIN = 4, 1e-3
_STEPS_JUDGED = 4  # A step that the damping has cut short gains little, even far from a minimum.
_FACTOR_COPIES = 6  # The estimate, a step's start and end, and their SVD.


class SecondOrder:
    """Damped steps on B, with C eliminated."""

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
        self.data, self.control, self._curvature = data, control, curvature
        self.full_jacobian = False
        self.squares = math.inf
        self.measure(energy)

    def measure(self, energy: float) -> None:
        """From Σ weight·value², estimate ‖X‖ and the ridge that would shrink X to nothing."""
        self.energy = energy
        self.size = math.sqrt(energy / self._curvature) if energy and self._curvature else 1.0
        self.reach = self.size * self._curvature

    def require_memory(self, rank: int) -> None:
        """Refuse a rank whose work arrays cannot fit."""
        short, long = sorted(self.data.shape)
        entries = (_FACTOR_COPIES * (short + long) + self.data.count) * rank
        if short * rank <= MOST_FACTORED:  # JᵀJ and its factor, and a packed sum for each thread.
            entries += (8 + threads()) * (short * rank) ** 2 // 4
        else:  # An iterative step has a rank × rank block for each line of the shorter side.
            entries += (1 + threads()) * short * rank**2
        require_memory(8 * entries, f"a second-order fit of rank {rank}", "lower the rank")

    def start_at_random(self, rank: int) -> None:
        """Random subspaces, at the data's scale."""
        start = _core.padded(no_factors(self.data.shape), rank, self.control.seed())
        self.kernel.set_estimate(_core.Factors(start.U, np.full(rank, self.size / rank), start.V))

    def step(self, ridge: Array) -> tuple[bool, float]:
        """Take one step. Returns whether that met the tolerance, and the share that it gained."""
        report = self.kernel.step(ridge, self.full_jacobian, MOST_FACTORED)
        s = self.kernel.singular_values()
        self.squares = report.squares
        objective = report.squares + (2 * float(np.sum(ridge * s)) if ridge.size else 0.0)
        gain = report.gain / objective if objective else 0.0
        # Entries that nothing pins down may drift for ever, so the objective's fall counts too.
        residual = min(report.change / (math.hypot(*s) or 1.0), gain)
        return self.control.report(residual, len(s), objective=objective), gain

    def descend(
        self, most_steps: float = math.inf, least_gain: float = 0.0, known: float = 0.0
    ) -> None:
        """Step with no ridge, until converged or a few steps together gain under that share.

        It also ends on coming within that share of the `known` minimum.
        """
        gains: deque[float] = deque([math.inf], _STEPS_JUDGED)
        for count in self.control:
            is_done, gain = self.step(np.empty(0))
            gains.append(gain)
            is_known = abs(self.squares - known) < least_gain * known
            if is_done or is_known or sum(gains) < least_gain or count + 1 >= most_steps:
                break

    def relax(self, ridges: tuple[float, ...] = RIDGES) -> None:
        """Take a few steps at each of a falling series of ridges.

        A ridge on balanced factors is the nuclear norm. It removes most poor minima, and keeps the
        unobserved entries from running away while the subspace is still wrong.
        """
        rank = len(self.kernel.singular_values())
        for share in ridges:
            for count in self.control:
                gain = self.step(np.full(rank, share * self.reach))[1]
                if gain < _STAGE_GAIN or count + 1 >= _STEPS_PER_RIDGE:
                    break

    def step_cost(self, rank: int) -> float:
        """About the multiply-adds in a step."""
        m, n = sorted(self.data.shape)
        assembly = self.data.count * (self.data.count / n + 60) * rank**2 / 2
        return assembly + min(m * rank, MOST_FACTORED) ** 3 / 6
