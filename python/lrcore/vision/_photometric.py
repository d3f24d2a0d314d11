"""Photometric stereo: a matte surface under distant lights gives images of rank 3."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._data import as_array
from .._support import Array, checks, warn
from ..solvers._fradm import robust_components
from ..solvers._regression import robust_coefficients
from ._exposure import BRIGHT, fits_srgb, from_srgb, lit_pixels
from ._frames import checked_stack
from ._lighting import fault_of, residual, sample_of
from ._near_lamps import best_dome, picture_points
from ._surface import integrable_basis, integrated

_FLATNESS = 1e-4  # Lights this near to a plane leave it only by the rounding of a light file.
_DARK = 0.08  # Of the scene's bright pixels: below this there is no surface.
_GRAZING = 0.1  # The cosine below which a light counts as behind the surface.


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
    residual : float
        The mean absolute difference between the lit pixels and the fit, over their mean.
    response : {"linear", "srgb"}
        How the images' values were read.
    """

    normals: Array
    albedo: Array
    depth: Array
    residual: float
    response: str


def photometric_stereo(
    images: ArrayLike,
    lights: ArrayLike | None = None,
    *,
    mask: ArrayLike | None = None,
    intensities: ArrayLike | None = None,
    response: str = "auto",
) -> Surface:
    """Recover a surface from images under changing light. Shadows and highlights are left out.

    Parameters
    ----------
    images : array-like of shape (K, H, W) or (K, H, W, 3)
        Three or more from a fixed camera.
    lights : array-like of shape (K, 3), optional
        Directions towards the lights, scaled by their strength, on the axes of the normals.
        Without them, shape is fixed only up to a bas-relief transform, z → λz + μx + νy; the
        convex one with the most even albedo and light strengths is returned.
    mask : array-like of bool, shape (H, W), optional
        The surface. By default, the pixels that are not always dark.
    intensities : array-like of shape (K,) or (K, 3), optional
        Each light's strength, or that of its red, green and blue. The images are divided by it.
    response : {"auto", "linear", "srgb"}
        How values relate to light. "auto" reads uint8 as sRGB if a matte surface then fits clearly
        better, and all else as linear. For "srgb", white is 255 in uint8, 65535 in wider integers
        and 1 in floats.

    Warns
    -----
    UserWarning
        If the lights do not explain the images, as when they are out of order or mirrored, or if
        the lamps are so near that the normals depend on where they stand.
    """
    checks.choice("response", response, ("auto", "linear", "srgb"))
    stack = checked_stack("images", images, 3)
    given = None if lights is None else _checked_lights(lights, len(stack))
    strengths = _checked_intensities(intensities, stack)
    inside = _surface_mask(stack, mask)
    stored = np.moveaxis(np.atleast_3d(stack[:, inside]), 0, 1)
    points = picture_points(inside)
    if response == "auto":
        is_srgb = stack.dtype == np.uint8 and fits_srgb(
            sample_of(stored), strengths, given, sample_of(points)
        )
        response = "srgb" if is_srgb else "linear"
    white = 1 if stack.dtype.kind in "fb" else 255 if stack.itemsize == 1 else 65535
    light = (from_srgb(stored / white) * white if response == "srgb" else stored) / strengths
    grey = lit_pixels(light, stored)
    if given is None:
        pixels, directions = grey, _estimated_lights(grey, inside)
    else:
        pixels, directions = _as_distant(grey, given, points), given
    scaled = _diffuse_fit(pixels, directions)
    lengths = np.linalg.norm(scaled, axis=1)
    normals = scaled / np.maximum(lengths, 1e-300)[:, None]
    if given is not None and (fault := fault_of(given, pixels, normals, inside)):
        warn("lights_misfit", f"the lights do not explain the images: {fault}")
    albedo = lengths
    if stack.ndim == 4:
        # The median is blind to highlights, which have the light's colour.
        usable = np.where(grey > 0, grey, np.nan)[..., None]
        albedo = lengths[:, None] * np.nanmedian(light / usable, axis=1)

    def image(values: Array) -> Array:
        result = np.full(inside.shape + values.shape[1:], np.nan)
        result[inside] = values
        return result

    misfit = residual(pixels, np.maximum(scaled @ directions.T, 0))
    depth = integrated(normals, inside)
    return Surface(image(normals), image(albedo), image(depth), misfit, response)


def _surface_mask(stack: Array, mask: ArrayLike | None) -> Array:
    grey = stack.mean(axis=3, dtype=float) if stack.ndim == 4 else stack.astype(float)
    bright = np.quantile(grey, BRIGHT, axis=0)
    inside: Array = bright > (_DARK * np.quantile(bright, 0.995) if mask is None else 0)
    if mask is not None:
        given = as_array("mask", mask)
        if given.shape != inside.shape:
            raise ValueError(f"mask has shape {given.shape}, and the images {inside.shape}")
        inside &= given != 0
    if inside.sum() < 9:
        raise ValueError("the surface has fewer than 9 lit pixels")
    return inside


def _estimated_lights(pixels: Array, inside: Array) -> Array:
    """Uncalibrated photometric stereo: a robust fit of rank 3, made integrable."""
    sample = pixels[:: len(pixels) // 20_000 + 1]
    fit = robust_components(sample / np.nanmax(sample, axis=1, keepdims=True), 3, 1e-5)
    if not fit.s[2] > 1e-6 * fit.s[0]:
        raise ValueError("the images do not span three light directions, or the surface is flat")
    lights = fit.Vt.T
    lights = lights @ integrable_basis(robust_coefficients(pixels, lights), lights, inside)
    return np.asarray(lights / np.linalg.norm(lights, axis=1).mean())


def _as_distant(pixels: Array, lights: Array, points: Array) -> Array:
    dome = best_dome(pixels, lights, points)
    # The dome's assumptions matter in proportion to κ: at ten widths, it turns normals by about 4°.
    if dome.curvature * dome.explained > 0.1:
        warn(
            "near_lamps",
            f"the lamps are near, about {1 / dome.curvature:.2g} picture widths away; the normals "
            "allow for that, but are right only if the lamps are equally far from the picture's "
            "centre and the directions were measured there",
            distance=1 / dome.curvature,
        )
    return dome.as_distant(pixels, lights, points)


def _diffuse_fit(pixels: Array, directions: Array) -> Array:
    """Scaled normals. A second fit leaves out the lights that the first puts behind the surface."""
    scaled = robust_coefficients(pixels, directions)
    facing = np.einsum("pi,ki->pk", scaled, directions) > _GRAZING * np.outer(
        np.linalg.norm(scaled, axis=1), np.linalg.norm(directions, axis=1)
    )
    facing[np.sum(facing & ~np.isnan(pixels), axis=1) < 4] = True
    return robust_coefficients(np.where(facing, pixels, np.nan), directions)


def _checked_intensities(intensities: ArrayLike | None, stack: Array) -> Array:
    """(K, 3) for colour images under coloured lights, and otherwise (K, 1)."""
    count = len(stack)
    given = np.ones(count) if intensities is None else as_array("intensities", intensities)
    if given.shape not in ((count,), (count, 3)):
        raise ValueError(
            f"with {count} images, intensities must have shape ({count},) or ({count}, 3), "
            f"got {given.shape}"
        )
    if not np.all(np.isfinite(given) & (given > 0)):
        raise ValueError("intensities must be finite and positive")
    strengths = given.astype(float).reshape(count, -1)
    return strengths if stack.ndim == 4 else strengths.mean(axis=1, keepdims=True)


def _checked_lights(lights: ArrayLike, count: int) -> Array:
    directions = as_array("lights", lights).astype(float)
    if directions.shape != (count, 3):
        raise ValueError(
            f"with {count} images, lights must have shape ({count}, 3), got {directions.shape}"
        )
    if not np.isfinite(directions).all() or _is_flat(directions):
        raise ValueError("lights must be finite, and must not all lie in one plane")
    return directions


def _is_flat(directions: Array) -> bool:
    tolerance = _FLATNESS * np.linalg.norm(directions, 2)
    return bool(np.linalg.matrix_rank(directions, tolerance) < 3)
