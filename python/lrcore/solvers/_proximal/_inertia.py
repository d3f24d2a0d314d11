"""ProGrAMMe's rules for the inertial parameter aₖ."""

from ... import _core
from ..._support import checks


class Inertia:
    """A constant, or one of three rules.

    "fista" is (k − 1)/(k + 20). "restart" is (k − 1)/(k + 2), with k set back whenever a step
    undoes the extrapolation. "online" is Remark 2.9's min(0.75, 1/(k^1.1 ‖Xₖ − Xₖ₋₁‖²)), with the
    change taken relative to ‖Xₖ‖, so that the data's unit does not matter.
    """

    def __init__(self, rule: float | str, length: float = 1.0) -> None:
        """`length` is the step times the Lipschitz constant."""
        if isinstance(rule, str):
            checks.choice("inertia, unless a number,", rule, ("restart", "fista", "online"))
        elif checks.number("inertia", rule) >= 1:
            raise ValueError(f"inertia must be below 1, got {rule}")
        # A step beyond 1/L overshoots by ρ = length − 1, and is stable only if ρ(1 + 2a) < 1.
        self._most = 0.45 * (1 / (length - 1) - 1) if length > 1 else 1.0
        self._rule = rule
        self.reset()

    def reset(self) -> None:
        """Start again, from rest."""
        self.value, self._count, self._change = 0.0, 0, 0.0

    def update(self, report: _core.ProgrammeReport, size: float) -> None:
        """Set `value` for the next step. `size` is ‖X‖."""
        # ⟨Y − X₊, X₊ − X⟩ > 0, from the three sides of the triangle.
        overshot = self.value * self._change > (report.descent**2 + report.change**2) ** 0.5
        k = self._count = 0 if self._rule == "restart" and overshot else self._count + 1
        self._change = report.change
        if self._rule == "restart":
            self.value = max(k - 1, 0) / (k + 2)
        elif self._rule == "fista":
            self.value = (k - 1) / (k + 20)
        elif self._rule == "online":
            self.value = 1 / max(k**1.1 * (report.change / (size or 1)) ** 2, 1 / 0.75)
        else:
            self.value = float(self._rule)
        self.value = min(self.value, self._most)
