"""Which values measure a surface's shading: shadows, saturation and the camera's response.

Values are (P, K, channels): a row for each point of the surface, and a column for each image.
"""

import numpy as np

from .._support import Array
from ._lighting import best_lights, residual, shading
from ._near_lamps import best_dome

BRIGHT = 0.8  # The quantile of a pixel's values that is lit, and yet below its highlights.


def from_srgb(values: Array) -> Array:
    """Light, from sRGB values with white at 1."""
    curve = ((np.maximum(values, 0) + 0.055) / 1.055) ** 2.4
    return np.where(values <= 0.04045, values / 12.92, curve)


def to_srgb(light: Array) -> Array:
    """The inverse of `from_srgb`."""
    curve = 1.055 * np.maximum(light, 0) ** (1 / 2.4) - 0.055
    return np.where(light <= 0.0031308, light * 12.92, curve)


def lit_pixels(light: Array, stored: Array) -> Array:
    """Grey values (P, K), with NaN in shadow and where every channel is saturated.

    A channel is saturated at its largest stored value. There `light` is restored in place from the
    other channels, since a matte point has one colour under all lights.
    """
    saturated = stored == stored.max(axis=(0, 1))
    grey = light.mean(axis=2)
    # Attached and cast shadows keep some light from the surroundings.
    lit = grey > 0.15 * np.quantile(grey, BRIGHT, axis=1, keepdims=True)
    rows = np.flatnonzero((saturated.any(axis=2) & ~saturated.all(axis=2)).any(axis=1))
    light[rows] = _restored(light[rows], saturated[rows], lit[rows])
    lit &= ~saturated.all(axis=2)
    lit[lit.sum(axis=1) < 4] = True
    return np.ascontiguousarray(np.where(lit, light.mean(axis=2), np.nan))


def _restored(light: Array, saturated: Array, lit: Array) -> Array:
    """Each point's colour comes from those of its lit values that have the fewest saturated."""
    counts = np.where(lit, saturated.sum(axis=2), 4)
    colour = np.sum(light, axis=1, where=(counts == counts.min(axis=1, keepdims=True))[..., None])
    colour = np.broadcast_to(colour[:, None], light.shape)
    seen, expected = (np.sum(a, axis=2, where=~saturated, keepdims=True) for a in (light, colour))
    is_known = saturated & (expected > 0)
    return np.where(is_known, colour * (seen / np.where(expected > 0, expected, 1)), light)


def fits_srgb(stored: Array, strengths: Array, lights: Array | None, points: Array) -> bool:
    """Whether 8-bit values fit better as sRGB. Both fits are judged on the same stored values."""
    if stored.shape[1] <= 3:
        return False  # Three images fit any response exactly.
    values, strength = stored / 255, strengths.mean(axis=1)
    decoded = lit_pixels(from_srgb(values) / strengths, stored)
    plain = lit_pixels(values / strengths, stored)
    decoded, plain = (np.where(np.isnan(decoded + plain), np.nan, a) for a in (decoded, plain))

    def with_fit(pixels: Array) -> tuple[Array, Array]:
        if lights is None:
            return pixels * strength, shading(pixels, best_lights(pixels)) * strength
        pixels = best_dome(pixels, lights, points).as_distant(pixels, lights, points)
        return pixels * strength, shading(pixels, lights) * strength

    # Wrong lights or noise fit either response about equally, which is no reason to change values.
    return residual(*map(to_srgb, with_fit(decoded))) < 0.9 * residual(*with_fit(plain))
