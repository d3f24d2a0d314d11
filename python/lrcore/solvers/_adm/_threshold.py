"""What the ADM solvers for M = L + S share: the start, the falling threshold and the stop."""

import math
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._data import Observed, check_magnitude
from ..._fit import Control, entry_size
from ..._support import Array, checks
from .._validation import SIGMAS_PER_MEDIAN

CLIP = _core.Influence.CLIP
MULTIPLIER = _core.Influence.MULTIPLIER
REJECT = _core.Influence.REJECT

_FASTEST_FALL = 0.25


class Pace(NamedTuple):
    """ζ is `headroom` times the distance left, and at most `slowest_fall` times the last ζ."""

    headroom: float
    slowest_fall: float


# A problem that is not convex can cycle at a fixed ζ, so there ζ must keep falling. A convex one
# reaches its optimum only if the multiplier has the time to settle.
BRISK = Pace(1.1, 0.95)
PATIENT = Pace(9.0, 0.98)


class Adm:
    """A sweep, with its threshold ζ = λ/μ.

    A row of L moves by about ζ an iteration at most. If ζ falls at a fixed rate, a row that lags
    is left behind for good, while ‖M − L − S‖ still goes to zero. So unless `rho` fixes the rate,
    ζ follows the distance left to the row or column that moved most.
    """

    def __init__(
        self, observed: Observed, control: Control, rho: float | None = None, pace: Pace = BRISK
    ) -> None:
        self.observed = observed
        self.sweep = _core.AdmSweep(observed.kernel, control.seed())
        sample = self.sweep.residual_sample()
        sizes = sample[sample > 0]
        self.typical = float(np.median(sizes)) if sizes.size else observed.kernel.largest or 1.0
        check_magnitude("X", self.typical, observed.dtype)
        self.threshold = 3 * SIGMAS_PER_MEDIAN * self.typical
        self.size = self.typical  # The root mean square of L, once there is an L.
        self.rank = 0
        self._rho = None if rho is None else checks.number("rho", rho, 1)
        self._precision = max(float(np.finfo(observed.dtype).eps), control.tol / 10)
        self._pace = pace
        self._control = control
        self._moved = math.inf
        self._distance: float | None = None

    def start_from(self, low_rank: _core.Factors) -> None:
        """Take L as given, with a threshold that suits its residuals."""
        self.sweep.set_estimate(low_rank)
        self._measure(low_rank.s)
        spread = 3 * SIGMAS_PER_MEDIAN * float(np.median(self.sweep.residual_sample()))
        self.threshold = max(spread, self.floor)

    @property
    def floor(self) -> float:
        """Residuals below this are rounding error, or well within the tolerance."""
        return self._precision * self.size

    def next_threshold(self, least: float = 0.0) -> float:
        """ζ for the iteration after this one."""
        now = self.threshold
        if self._rho is not None or self._distance is None:
            wanted = now / (self._rho or 1.5)
        else:
            wanted = min(max(self._distance, _FASTEST_FALL * now), self._pace.slowest_fall * now)
        return max(wanted, min(least, now), self.floor)

    def advance(
        self, threshold: float, report: _core.SweepReport, movement: _core.Movement, s: Array
    ) -> float:
        """Note an iteration, and return the larger of ‖M − L − S‖ and L's move, relative to L."""
        # The moves to come form a geometric series.
        ratio = min(movement.overall / self._moved, 0.75) if self._moved else 0.0
        self._distance = self._pace.headroom * movement.worst / (1 - ratio)
        self._moved = movement.overall
        self.threshold = threshold
        self._measure(s)
        self._control.checkpoint.offer(lambda: (self.sweep.estimate(), None))
        return max(report.residual / math.sqrt(self.observed.count), movement.overall) / self.size

    def _measure(self, s: Array) -> None:
        self.rank = len(s)
        self.size = entry_size(s, self.observed.shape) or self.typical
