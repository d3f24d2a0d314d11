"""Concave penalties f on singular values.

Each has f(0) = 0 and f′(0) = 2λ. As the data term has no factor ½, λ is then the level at which a
singular value of fully observed data is cut off.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._support import Array, checks

# From singular values to f and f′ at each.
Penalty: TypeAlias = Callable[[Array], tuple[Array, Array]]


def _mcp(t: Array, gamma: float) -> tuple[Array, Array]:
    capped = np.minimum(t, gamma)
    return capped - capped**2 / (2 * gamma), 1 - capped / gamma


def _scad(t: Array, gamma: float) -> tuple[Array, Array]:
    value, slope = _mcp(np.maximum(t - 1, 0), gamma - 1)
    return np.minimum(t, 1) + value, slope


# Of t = σ/λ, with slope one at zero; each with its default γ, and the bound that γ must exceed.
_SHAPES: dict[str, tuple[Callable[[Array, float], tuple[Array, Array]], float, float]] = {
    "fmu": (lambda t, _: _mcp(t, 1.0), 1.0, 0.0),
    "nuclear": (lambda t, _: (t, np.ones_like(t)), 1.0, 0.0),
    "mcp": (_mcp, 2.0, 0.0),
    "scad": (_scad, 3.7, 1.0),
    "log": (lambda t, g: (g * np.log1p(t / g), 1 / (1 + t / g)), 1.0, 0.0),
    "etp": (lambda t, g: (-g * np.expm1(-t / g), np.exp(-t / g)), 1.0, 0.0),
    "geman": (lambda t, g: (t / (1 + t / g), (1 + t / g) ** -2), 2.0, 0.0),
}


def named(name: str, level: float, gamma: float | None = None) -> Penalty:
    """The penalty of this name. It levels off at about γλ; f_μ has λ = √μ."""
    shape, default, least = _SHAPES[checks.choice("penalty, unless callable,", name, _SHAPES)]
    width = default if gamma is None else checks.number("gamma", gamma, least, strict=True)

    def penalty(s: Array) -> tuple[Array, Array]:
        value, slope = shape(s / level, width)
        return 2 * level**2 * value, 2 * level * slope

    return penalty


def checked(function: Penalty) -> Penalty:
    """A user's penalty, with its results checked at every call."""

    def penalty(s: Array) -> tuple[Array, Array]:
        result = np.asarray(function(s.copy()), float)
        if result.shape != (2, len(s)) or not np.isfinite(result).all() or (result[1] < 0).any():
            raise ValueError(
                "penalty(s) must return f(s) and f′(s), finite and of s's shape, with f′ ≥ 0"
            )
        return result[0], result[1]

    return penalty
