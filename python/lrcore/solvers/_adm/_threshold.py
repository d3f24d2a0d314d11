"""What the ADM solvers for M = L + S share: a sweep, with the schedule of its threshold."""

import numpy as np

from ... import _core
from ..._data import Observed, check_magnitude
from ..._fit import Control
from ..._support import Array, checks


class Adm(_core.AdmSchedule):
    """The threshold is ζ = λ/μ, and falls as in lrcore/adm_schedule.hpp, or by `rho`."""

    def __init__(
        self, observed: Observed, control: Control, rho: float | None = None, convex: bool = False
    ) -> None:
        self.observed, self._control = observed, control
        self.sweep = _core.AdmSweep(observed.kernel, control.seed())
        floor = max(float(np.finfo(observed.dtype).eps), control.tol / 10)
        growth = 0 if rho is None else checks.number("rho", rho, 1)
        super().__init__(self.sweep, convex, floor, growth)
        check_magnitude("X", self.typical, observed.dtype)

    def advance(
        self, threshold: float, report: _core.SweepReport, movement: _core.Movement, s: Array
    ) -> float:
        """Note an iteration, and return the larger of ‖M − L − S‖ and L's move, relative to L."""
        self._control.checkpoint.offer(lambda: (self.sweep.estimate(), None))
        return super().advance(threshold, report, movement, s)
