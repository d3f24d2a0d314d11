"""Checks of scalar arguments. Each error names the argument, its value and what is allowed."""

import math
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np


def integer(name: str, value: object, least: int, most: int | None = None) -> int:
    """Return `value` as an int between `least` and `most`."""
    allowed = (
        f"an integer of {least} or more" if most is None else f"an integer from {least} to {most}"
    )
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be {allowed}, got {value!r}")
    if int(value) < least or (most is not None and int(value) > most):
        raise ValueError(f"{name} must be {allowed}, got {value}")
    return int(value)


def number(name: str, value: object, least: float = 0.0, *, strict: bool = False) -> float:
    """Return `value` as a finite float of at least `least`, or above it if `strict`."""
    allowed = (
        f"a finite number above {least:g}" if strict else f"a finite number of {least:g} or more"
    )
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be {allowed}, got {value!r}")
    result = float(value)
    if not math.isfinite(result) or result < least or (strict and result == least):
        raise ValueError(f"{name} must be {allowed}, got {value}")
    return result


def flag(name: str, value: object) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    """Return `value` if it is one of `allowed`."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, got {value!r}")
    return value


def rank(value: object, shape: tuple[int, int]) -> int:
    """Return `value` as a rank that a matrix of this shape can have."""
    return integer(f"rank (for a {shape[0]}×{shape[1]} matrix)", value, 1, min(shape))
