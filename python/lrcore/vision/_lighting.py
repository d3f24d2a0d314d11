"""How well lights explain images: the residual, and signs of wrong lights.

Pixels are (P, K): a row for each point of the surface, with NaN for shadows and saturation.
"""

import numpy as np

from .._support import Array
from ..solvers._regression import robust_coefficients
from ._surface import curls

_SAMPLE = 2000  # Points. A mean over them is good to a few per cent.
_ALTERNATIONS = 4  # From the SVD, enough to tell good lights from bad.
# Lights are blamed when they miss this share of the shading that the best lights explain, and
# leave this many times their residual. Lights in a random order miss nearly all of it.
_MISSED, _CLEARLY_WORSE = 0.4, 2.0
# Noise gives every choice of axes the same curl, so another must beat the given one by this factor.
_LESS_CURL = 1.5


def sample_of(rows: Array) -> Array:
    """Evenly spaced rows, enough to judge a fit by."""
    return rows[:: len(rows) // _SAMPLE + 1]


def shading(pixels: Array, lights: Array) -> Array:
    """The pixels as a matte surface under these lights would give them."""
    return np.asarray(np.maximum(robust_coefficients(pixels, lights) @ lights.T, 0))


def best_lights(pixels: Array) -> Array:
    """The lights that fit best, up to a 3×3 matrix."""
    lights = np.linalg.svd(np.nan_to_num(pixels), full_matrices=False)[2][:3].T
    for _ in range(_ALTERNATIONS):
        points = np.linalg.qr(robust_coefficients(pixels, lights))[0]
        lights = robust_coefficients(pixels.T, points)
    return np.asarray(lights)


def residual(pixels: Array, fitted: Array) -> float:
    """Σ|pixels − fitted| / Σ|pixels|."""
    return float(np.nansum(abs(pixels - fitted)) / (np.nansum(abs(pixels)) or 1))


def fault_of(lights: Array, pixels: Array, normals: Array, inside: Array) -> str | None:
    """What seems wrong with the lights that gave these normals, if anything."""
    sample = sample_of(pixels)
    given, best = (
        residual(sample, shading(sample, each)) for each in (lights, best_lights(sample))
    )
    unshaded = residual(sample, np.nanmedian(sample, axis=1, keepdims=True))
    if given > _CLEARLY_WORSE * best and given - best > _MISSED * (unshaded - best):
        return (
            f"they leave a residual of {given:.1%}, where other lights would leave {best:.1%}; "
            "check their order and their strengths"
        )
    if np.median(normals[:, 2]) < 0:
        return "the surface faces away from the camera; z must point towards the camera"
    # Lights on other axes fit just as well, but their normals belong to no surface.
    as_given, *others = curls(normals, inside)
    if as_given > _LESS_CURL * min(others):
        return (
            "the normals form a surface only with x or y mirrored, or the two exchanged; "
            "x must point to the right and y up"
        )
    return None
