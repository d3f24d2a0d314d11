"""Resampling under a transform."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._support import Array


def _basis(*entries: tuple[int, int, int]) -> Array:
    matrix = np.zeros((3, 3))
    for row, col, value in entries:
        matrix[row, col] = value
    return matrix


_SHIFTS = [_basis((0, 2, 1)), _basis((1, 2, 1))]
_TURN, _ZOOM = _basis((0, 1, -1), (1, 0, 1)), _basis((0, 0, 1), (1, 1, 1))
_SHEARS = [_basis((0, 0, 1), (1, 1, -1)), _basis((0, 1, 1), (1, 0, 1))]
# Each family is the exponentials of combinations of these.
GENERATORS = {
    "translation": np.array(_SHIFTS),
    "euclidean": np.array([*_SHIFTS, _TURN]),
    "similarity": np.array([*_SHIFTS, _TURN, _ZOOM]),
    "affine": np.array([*_SHIFTS, _TURN, _ZOOM, *_SHEARS]),
}


def scaling(scale: ArrayLike, offset: ArrayLike) -> Array:
    """The 3×3 map (x, y) → scale · (x, y) + offset."""
    matrix = np.eye(3)
    matrix[[0, 1], [0, 1]], matrix[:2, 2] = scale, offset
    return matrix


def smoothly_warped(images: Iterable[Array], transforms: Array, shape: tuple[int, ...]) -> Array:
    """Grey images at their transforms of each pixel of `shape`, with NaN beyond their edges.

    The pixels serve as a cubic B-spline's coefficients. That blurs by nearly the same amount at
    every fraction of a pixel, so noise draws an alignment to no fraction in particular.
    """
    pairs = zip(images, transforms, strict=True)
    return np.array([_core.warp(image, at, shape[0], shape[1], False) for image, at in pairs])


def resampled(image: Array, transform: Array, shape: tuple[int, ...]) -> Array:
    """The image at the transform of each pixel of `shape`: cubic splines, with edges repeated."""
    if image.ndim == 3:
        return np.dstack([resampled(c, transform, shape) for c in np.moveaxis(image, 2, 0)])
    dtype = np.float32 if np.can_cast(image.dtype, np.float32) else np.float64
    return _core.warp(np.ascontiguousarray(image, dtype), transform, shape[0], shape[1], True)
