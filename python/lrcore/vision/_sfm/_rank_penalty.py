"""The bilinear paper's penalty on singular values, as an option of structure from motion."""

from ..._support import Array, checks
from ...solvers._second_order import Penalty, _penalties

TOLERANCE = 1e-8


def chosen_penalty(level: float | None, penalty: str | Penalty) -> Penalty | None:
    """What `varpro` makes of these arguments, or None if both are at their defaults."""
    if callable(penalty):
        if level is not None:
            raise ValueError("level belongs to the named penalties, and not to a function")
        return _penalties.checked(penalty)
    if level is not None:
        return _penalties.named(penalty, checks.number("level", level, strict=True))
    if penalty != "fmu":
        raise ValueError(f"penalty={penalty!r} needs a level")
    return None


def in_unit(penalty: Penalty, unit: float) -> Penalty:
    """The penalty that gives the same minimiser once the data is divided by `unit`."""

    def scaled(s: Array) -> tuple[Array, Array]:
        value, slope = penalty(unit * s)
        return value / unit**2, slope / unit

    return scaled
