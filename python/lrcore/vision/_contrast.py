"""The local contrast of images at any scale, which a change of light leaves much as it is."""

from collections.abc import Iterable

import numpy as np
from scipy import fft, ndimage

from .. import _core
from .._support import Array
from ._warps import scaling, smoothly_warped

# The σ of a neighbourhood, in samples. A wider one lets in more of the shading.
_SURROUND = 1.5


class ContrastPyramid:
    """Band-passed copies of grey images of one size, with their steepest edges compressed.

    It holds the cosine transform of each image's compressed Laplacian. Solving Poisson's equation,
    filtering and shrinking are then one product and one small inverse transform.
    """

    def __init__(self, images_and_masks: Iterable[tuple[Array, Array]]) -> None:
        self._spectra, self._masks = [], []
        for image, mask in images_and_masks:
            self._spectra.append(fft.dctn(_core.compressed_laplacian(image, mask), norm="ortho"))
            self._masks.append(mask)

    def __len__(self) -> int:
        return len(self._spectra)

    def usable_area(self, window: tuple[slice, slice]) -> float:
        """The mean number of pixels that the masks leave in this window."""
        return float(np.mean([np.count_nonzero(mask[window]) for mask in self._masks]))

    def level(self, spacing: float) -> tuple[Array, Array]:
        """The images at about this spacing, and the map from pixels to their samples.

        Masked samples are NaN, but for a border of one: a warp and a derivative spread NaN by more.
        """
        height, width = self._masks[0].shape
        rows, cols = round(height / spacing), round(width / spacing)
        down, right = np.pi * np.arange(rows)[:, None], np.pi * np.arange(cols)
        # A difference of Gaussians. The narrow one, of σ = 1/2, damps what the warps would alias.
        squared = (down / rows) ** 2 + (right / cols) ** 2
        band = np.exp(-squared / 8) - np.exp(-squared * _SURROUND**2 / 2)
        laplacian = 4 - 2 * np.cos(down / height) - 2 * np.cos(right / width)
        laplacian[0, 0] = 1  # The band has no mean.
        gain = (band / laplacian).astype(np.float32)
        spectra = np.array([spectrum[:rows, :cols] * gain for spectrum in self._spectra])
        images = fft.idctn(spectra, axes=(1, 2), norm="ortho", overwrite_x=True)
        for image, mask in zip(images, self._masks, strict=True):
            if not mask.all():
                usable = _any_in_runs(_any_in_runs(mask, rows).T, cols).T
                image[~ndimage.maximum_filter(usable, 3)] = np.nan
        scale = np.array([cols / width, rows / height])
        return images, scaling(scale, (scale - 1) / 2)


def normalised(images: Array) -> Array:
    """Local contrast normalisation: each sample over the root mean square of its neighbourhood.

    The image's mean contrast is added to that, or else the noise in blank parts would be raised to
    the level of the picture.
    """
    contrast = np.sqrt(_local_mean(_zero_in_gaps(images) ** 2))
    mean = contrast.mean(axis=(1, 2), keepdims=True)
    return np.asarray(images / (contrast + np.where(mean > 0, mean, 1)))


def without_fixed_pattern(images: Array, transforms: Array) -> Array:
    """The images less what is fixed to the sensor, given transforms that roughly align the scene.

    This is a step of backfitting for image(x) = scene(transform⁻¹ x) + pattern(x). The scene is
    fitted first, so it keeps all that it can explain: in registered images, everything.
    """
    count, shape = len(images), images.shape[1:]
    stack = smoothly_warped(images, transforms, shape)
    seen = np.maximum(np.sum(~np.isnan(stack), axis=0, dtype=np.float32), 1)
    stack -= _zero_in_gaps(stack).sum(axis=0) / seen
    residuals = smoothly_warped(_zero_in_gaps(stack), np.linalg.inv(transforms), shape)
    residuals = _zero_in_gaps(residuals)
    pattern = residuals.mean(axis=0)
    # Shadows and occlusions leave a mean too, but they differ between the images. So the mean is
    # weighted by the intraclass correlation, and counts in full once it is half of the residual.
    common, total = _local_mean(np.array([pattern**2, np.mean(residuals**2, axis=0)]))
    correlation = (count * common / np.where(total > 0, total, 1) - 1) / (count - 1)
    return np.asarray(images - np.clip(2 * correlation, 0, 1) * pattern)


def _zero_in_gaps(values: Array) -> Array:
    return np.where(np.isnan(values), 0, values)


def _local_mean(images: Array) -> Array:
    return np.asarray(ndimage.gaussian_filter(images, _SURROUND, truncate=2.5, axes=(1, 2)))


def _any_in_runs(mask: Array, count: int) -> Array:
    """Joins the rows into `count` nearly equal runs."""
    starts = np.linspace(0, len(mask), count, endpoint=False).round().astype(int)
    return np.asarray(np.logical_or.reduceat(mask, starts))
