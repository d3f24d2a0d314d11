"""Radial distortion: a point at radius r on the plane z = 1 is seen at r·(1 + k₁r² + k₂r⁴)."""

import numpy as np

from ..._support import Array


def stretch(squares: Array, k1: Array | float, k2: Array | float) -> Array:
    """1 + k₁r² + k₂r⁴, from r²."""
    return np.asarray(1 + squares * (k1 + k2 * squares))


def distorted(tracks: Array, K: Array, radial: Array) -> Array:
    """Pinhole projections (F, P, 2) as lenses with these (F, 2) coefficients show them."""
    factors = stretch(_squared_radii(tracks, K), radial[:, :1], radial[:, 1:])
    return np.asarray(tracks + (tracks - K[:, None, :2, 2]) * (factors[..., None] - 1))


def undistorted(tracks: Array, K: Array, radial: Array) -> Array:
    """The inverse of `distorted`, by bisection on the radii where the lens is one to one.

    A pixel that is further out than the lens can show goes to the edge of that range.
    """
    seen = np.nonzero(~np.isnan(tracks[..., 0]))
    squares, (k1, k2) = _squared_radii(tracks, K)[seen], radial[seen[0]].T
    # The lens folds back where its slope, 1 + 3k₁r² + 5k₂r⁴, is first zero.
    discriminant = 9 * k1**2 - 20 * k2
    inverse_fold = np.where(discriminant < 0, 0, (np.sqrt(abs(discriminant)) - 3 * k1) / 2)
    # The unknown is the true radius over the seen one. Before the fold, that is at most 9/4.
    low, high = np.zeros_like(squares), np.maximum(inverse_fold * squares, (4 / 9) ** 2) ** -0.5
    for _ in range(np.finfo(float).nmant):
        middle = (low + high) / 2
        is_short = middle * stretch(middle**2 * squares, k1, k2) < 1
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    ideal = tracks.copy()
    ideal[seen] += (tracks[seen] - K[seen[0], :2, 2]) * (high[:, None] - 1)
    return ideal


def _squared_radii(tracks: Array, K: Array) -> Array:
    """Of pixels (F, P, 2), on the plane z = 1."""
    y = (tracks[..., 1] - K[:, None, 1, 2]) / K[:, None, 1, 1]
    x = (tracks[..., 0] - K[:, None, 0, 2] - K[:, None, 0, 1] * y) / K[:, None, 0, 0]
    return np.asarray(x**2 + y**2)
