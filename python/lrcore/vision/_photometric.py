"""Photometric stereo: a matte surface under distant lights gives images of rank 3."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._api import rpca
from .._data import as_array
from .._support import Array
from ..solvers._regression import robust_coefficients
from ._frames import checked_stack
from ._surface import integrable_basis, integrated

_DARK = 0.08  # Of the scene's bright pixels: below this there is no surface.
_GRAZING = 0.1  # The cosine below which a light counts as behind the surface.
_SHADOW = 0.15  # Of a pixel's own bright values.


@dataclass(frozen=True, eq=False)
class Surface:
    """The result of `photometric_stereo`. Each array is NaN outside the surface.

    Attributes
    ----------
    normals : ndarray of shape (H, W, 3)
        Unit vectors, with x to the right, y up and z towards the camera.
    albedo : ndarray of shape (H, W) or (H, W, 3)
        The brightness under a frontal light of unit strength.
    depth : ndarray of shape (H, W)
        Height towards the camera, in pixels, with a mean of zero.
    """

    normals: Array
    albedo: Array
    depth: Array


def photometric_stereo(
    images: ArrayLike, lights: ArrayLike | None = None, *, mask: ArrayLike | None = None
) -> Surface:
    """Recover a surface from images under changing light. Shadows and highlights are left out.

    Parameters
    ----------
    images : array-like of shape (K, H, W) or (K, H, W, 3)
        Three or more from a fixed camera, linear in light.
    lights : array-like of shape (K, 3), optional
        Directions towards the lights, scaled by their strength, on the axes of the normals.
        Without them, shape is fixed only up to a bas-relief transform, z → λz + μx + νy; the
        convex one with the most even albedo and light strengths is returned.
    mask : array-like of bool, shape (H, W), optional
        The surface. By default, the pixels that are not always dark.
    """
    stack = checked_stack("images", images, 3)
    directions = None if lights is None else _checked_lights(lights, len(stack))
    grey = stack.mean(axis=3, dtype=float) if stack.ndim == 4 else stack.astype(float)
    bright = np.quantile(grey, 0.8, axis=0)
    inside = bright > (_DARK * np.quantile(bright, 0.995) if mask is None else 0)
    if mask is not None:
        given = as_array("mask", mask)
        if given.shape != inside.shape:
            raise ValueError(f"mask has shape {given.shape}, and the images {inside.shape}")
        inside &= given != 0
    if inside.sum() < 9:
        raise ValueError("the surface has fewer than 9 lit pixels")
    pixels = np.ascontiguousarray(grey[:, inside].T)
    lit = (pixels > _SHADOW * bright[inside][:, None]) & (pixels < grey.max())
    lit[lit.sum(axis=1) < 4] = True
    pixels[~lit] = np.nan
    if directions is None:
        sample = pixels[:: len(pixels) // 20_000 + 1]
        fit = rpca(sample / np.nanmax(sample, axis=1, keepdims=True), 3, method="fradm", tol=1e-5)
        if not fit.s[2] > 1e-6 * fit.s[0]:
            raise ValueError(
                "the images do not span three light directions, or the surface is flat"
            )
        directions = fit.Vt.T
        directions = directions @ integrable_basis(
            robust_coefficients(pixels, directions), directions, inside
        )
        directions /= np.linalg.norm(directions, axis=1).mean()
    scaled = _diffuse_fit(pixels, directions)
    lengths = np.linalg.norm(scaled, axis=1)
    normals = scaled / np.maximum(lengths, 1e-300)[:, None]
    albedo = lengths
    if stack.ndim == 4:
        # The median is blind to highlights, which have the light's colour.
        usable = np.where(pixels > 0, pixels, np.nan).T[..., None]
        albedo = lengths[:, None] * np.nanmedian(stack[:, inside] / usable, axis=0)

    def image(values: Array) -> Array:
        result = np.full(inside.shape + values.shape[1:], np.nan)
        result[inside] = values
        return result

    return Surface(image(normals), image(albedo), image(integrated(normals, inside)))


def _diffuse_fit(pixels: Array, directions: Array) -> Array:
    """Scaled normals. A second fit leaves out the lights that the first puts behind the surface."""
    scaled = robust_coefficients(pixels, directions)
    facing = np.einsum("pi,ki->pk", scaled, directions) > _GRAZING * np.outer(
        np.linalg.norm(scaled, axis=1), np.linalg.norm(directions, axis=1)
    )
    facing[np.sum(facing & ~np.isnan(pixels), axis=1) < 4] = True
    return robust_coefficients(np.where(facing, pixels, np.nan), directions)


def _checked_lights(lights: ArrayLike, count: int) -> Array:
    directions = as_array("lights", lights).astype(float)
    if directions.shape != (count, 3):
        raise ValueError(
            f"with {count} images, lights must have shape ({count}, 3), got {directions.shape}"
        )
    if not np.isfinite(directions).all() or np.linalg.matrix_rank(directions, rtol=1e-4) < 3:
        raise ValueError("lights must be finite, and must not all lie in one plane")
    return directions
