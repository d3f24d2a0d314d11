"""Lamps that are near enough for their direction and strength to vary over the picture.

They are taken for points on a dome of radius 1/κ about the picture's centre. A lamp in direction l
then lights the point x with (l − κx) / |l − κx|³, and κ = 0 is the distant light. The unit of
length is the picture's longer side.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from .._support import Array
from ._lighting import sample_of


@dataclass(frozen=True)
class Dome:
    """κ, and the share of the smooth residual under distant lights that it explains."""

    curvature: float = 0.0
    explained: float = 0.0

    def as_distant(self, pixels: Array, lights: Array, points: Array) -> Array:
        """The pixels (P, K) as distant lights in the same directions would give them."""
        if not self.curvature:
            return pixels
        result = np.empty_like(pixels)
        for first in range(0, len(pixels), 4096):  # In blocks, which bound the memory.
            block = slice(first, first + 4096)
            offsets = self.curvature * points[block]
            tilt = np.sum(_fit(pixels[block], lights, offsets)[0] * offsets, axis=1)
            result[block] = pixels[block] / _falloff(lights, offsets)
            result[block] += np.outer(tilt, np.linalg.norm(lights, axis=1))
        return result


def picture_points(inside: Array) -> Array:
    """(x, y, 0) for each pixel of a mask. The relief's own height changes the light far less."""
    (rows, cols), (height, width) = np.nonzero(inside), inside.shape
    points = np.c_[cols - (width - 1) / 2, (height - 1) / 2 - rows, np.zeros(len(rows))]
    return np.asarray(points / max(height, width))


def best_dome(pixels: Array, lights: Array, points: Array) -> Dome:
    """The dome that fits best, or distant lights if it fits little better than they.

    Residuals are summed over 6×6 cells. Noise cancels there and a lamp's falloff does not, so noisy
    images cannot hide it.
    """
    if len(lights) <= 3:
        return Dome()  # Three images fit any lamps exactly.
    pixels, points = sample_of(pixels) / np.nanmax(abs(pixels)), sample_of(points)
    across, up = (np.digitize(x, np.linspace(x.min(), x.max(), 7)[1:-1]) for x in points.T[:2])
    cells = np.equal.outer(np.arange(36), 6 * up + across).astype(float)
    brightness = cells @ np.nan_to_num(pixels)
    brightness /= np.linalg.norm(brightness, axis=0) + 1e-300

    def cell_sums(residuals: Array) -> Array:
        limit = 3 * abs(residuals).mean()  # Highlights would not cancel.
        sums = cells @ np.clip(residuals, -limit, limit)
        # An error in a lamp's strength says nothing about its distance.
        return np.ravel(sums - brightness * np.sum(sums * brightness, axis=0))

    def misfit(curvature: float) -> float:
        return float(abs(cell_sums(_fit(pixels, lights, curvature * points)[1])).mean())

    def misfit_beyond_gloss(curvature: float) -> float:
        offsets = curvature * points
        scaled, residuals = _fit(pixels, lights, offsets)
        lobes = _specular_lobes(scaled, lights, offsets) + 0 * pixels  # With the pixels' gaps.
        gloss = np.transpose([cell_sums(_fit(lobe, lights, offsets)[1]) for lobe in lobes])
        sums = cell_sums(residuals)
        return float(abs(sums - gloss @ np.linalg.lstsq(gloss, sums, rcond=None)[0]).mean())

    curvature = minimize_scalar(misfit, bounds=(0, 1), options={"xatol": 2e-3}).x
    # On a rounded surface, gloss too varies smoothly with the place. So both sides may use it.
    near, distant = misfit_beyond_gloss(curvature), misfit_beyond_gloss(0)
    # Ambient light and noise under distant lights let κ explain a few per cent.
    return Dome(curvature, 1 - near / distant) if near < 0.85 * distant else Dome()


def _specular_lobes(scaled: Array, lights: Array, offsets: Array) -> Array:
    """Blinn-Phong lobes (n·h)ᵖ from broad to narrow, (3, P, K)."""
    halfway = _units(_units(_units(lights) - offsets[:, None]) + np.array([0, 0, 1]))
    cosines = np.maximum(np.einsum("pi,pki->pk", _units(scaled), halfway), 0)
    strengths = _falloff(lights, offsets) * np.linalg.norm(lights, axis=1)
    return np.array([strengths * cosines**power for power in (4, 12, 36)])


def _units(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))


def _falloff(lights: Array, offsets: Array) -> Array:
    """1 / |l − κx|³, (P, K), for offsets κx."""
    squares = 1 - 2 * offsets @ _units(lights).T + np.sum(offsets**2, axis=1, keepdims=True)
    return np.asarray(1 / (squares * np.sqrt(squares)))


def _fit(pixels: Array, lights: Array, offsets: Array) -> tuple[Array, Array]:
    """The scaled normals n of least absolute residual, by reweighting, and the residuals."""
    # A pixel is falloff · b·c, with b = (l, |l|) and c = (n, −n·κx) = maps @ n.
    basis = np.c_[lights, np.linalg.norm(lights, axis=1)]
    products = np.einsum("ki,kj->kij", basis, basis).reshape(-1, 16)
    maps = np.concatenate([np.tile(np.eye(3), (len(pixels), 1, 1)), -offsets[:, None]], axis=1)
    transposed, is_lit = maps.transpose(0, 2, 1), ~np.isnan(pixels)
    values, falloff = np.where(is_lit, pixels, 0), _falloff(lights, offsets) * is_lit
    weights = falloff
    for _ in range(4):
        grams = transposed @ ((weights * falloff) @ products).reshape(-1, 4, 4) @ maps
        grams += (1e-12 * np.einsum("pii->p", grams) + 1e-300)[:, None, None] * np.eye(3)
        scaled = np.linalg.solve(grams, transposed @ ((weights * values) @ basis)[..., None])
        residuals = values - falloff * ((maps @ scaled)[..., 0] @ basis.T)
        corner = abs(residuals).mean(axis=1, keepdims=True) / 4 + 1e-300
        weights = falloff * (corner / np.maximum(abs(residuals), corner))
    return scaled[..., 0], residuals
