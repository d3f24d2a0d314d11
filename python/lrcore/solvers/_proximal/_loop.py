"""ProGrAMMe's outer loop: proximal steps, rank continuation and the test of optimality."""

import math
from dataclasses import dataclass, field

import numpy as np

from ... import _core
from ..._data import Observations, Problem, check_magnitude
from ..._fit import Control, leading, no_factors
from ._inertia import Inertia

_CHECK_AT = 3e-3  # The first test of optimality need not wait for convergence.
_SLACK = 1e-4  # A component this near the threshold changes the objective by its square.


@dataclass
class Proximal:
    """Minimises f(X) + τ‖X‖* for a sequence of τ, each from the last one's answer."""

    kernel: _core.Programme
    control: Control
    step: float
    curvature: float  # The mean eigenvalue of f's Hessian.
    inertia: Inertia = field(default_factory=lambda: Inertia("restart"))
    inner: int = 1
    inner_tol: float = 0.0

    @classmethod
    def of(cls, data: Problem, control: Control) -> "Proximal":
        """For f = ½ Σ weight·residual², with the step 1/L."""
        if isinstance(data, Observations):
            check_magnitude("X", data.kernel.largest, data.dtype)
            largest, mean = data.kernel.largest_weight, data.mean_curvature()
        else:
            largest = _core.largest_curvature(data.kernel, control.seed())
            mean = _core.mean_curvature(data.kernel, control.seed())
        if not mean > 0:
            raise ValueError("the operator measures nothing: it is zero wherever y is known")
        return cls(_core.Programme(data.kernel), control, 1 / largest, mean)

    def solve(self, penalty: float, fixed_rank: int | None = None, tol: float = 0.0) -> None:
        """Iterate to the optimum, or to a stationary point of at most `fixed_rank`."""
        kernel, inertia, control = self.kernel, self.inertia, self.control
        continuation = fixed_rank is None
        check_at = _CHECK_AT if continuation else 0.0
        droppable, highest = 0.1, -1
        inertia.reset()
        for _ in control:
            report = kernel.step(penalty, self.step, inertia.value, self.inner, self.inner_tol)
            s = kernel.singular_values()
            size = math.hypot(*s)
            inertia.update(report, size)
            # The gradient is kept in single precision, so a step below its rounding means nothing.
            descent = max(report.descent - 2e-7 * report.gradient, 0.0)
            residual = descent / (min(self.step * self.curvature, 1) * size) if size else 0.0
            objective = report.loss + penalty * float(s.sum())
            done = control.report(residual, len(s), objective=objective) or residual <= tol
            if continuation:
                vanishing = (report.support < 1) & (s < droppable * penalty * self.step)
                kernel.truncate(len(s) - int(np.cumprod(vanishing[::-1]).sum()))
            if not (done or residual < check_at):
                continue
            room = len(s) // 2 + 8
            if fixed_rank is not None:
                # A zero column is a fixed point of the steps, so it is replaced.
                nonzero = int(np.sum(s > _SLACK**2 * penalty * self.step))
                kernel.truncate(nonzero)
                room = fixed_rank - nonzero
            if room and self.grow(penalty, room):
                inertia.reset()
                if len(s) <= highest:
                    # What was added last time has been dropped again: be slower to do either.
                    check_at, droppable = check_at / 10, droppable / 10
                highest = max(highest, len(s))
            elif done:
                break
            else:
                check_at = 0.0

    def gradient_triplets(self, count: int, penalty: float = 0.0) -> _core.Factors:
        """The gradient's leading triplets beyond X, well enough to compare them with `penalty`."""
        gradient = self.kernel.unexplained_gradient()
        count = min(count, *gradient.shape)
        start = no_factors(gradient.shape)
        lanczos = _core.LanczosSvd(gradient, count, min(count, 16), self.control.seed(), start)
        for step in range(50):
            residual, found = lanczos.step(), lanczos.result()
            top = found.s[0] if found.rank else 0.0
            # The leading value is right to about the square of the worst residual.
            if step and (
                residual < 1e-2 or (residual < 0.3 and abs(top - penalty) > residual * top)
            ):
                break
        return found

    def grow(self, penalty: float, count: int) -> bool:
        """Add what a proximal step would add. If that is nothing, a stationary X is optimal."""
        found = self.gradient_triplets(count, penalty)
        found = leading(found, int(np.sum(found.s > (1 + _SLACK) * penalty)))
        if found.rank:
            self.kernel.add(_core.Factors(found.U, self.step * (found.s - penalty), found.V))
        return found.rank > 0
