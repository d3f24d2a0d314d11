"""Turns a frame's difference from its background into a mask of moving objects."""

import numpy as np
from scipy import ndimage

from .._support import Array

_NOISE_MEDIANS = 3.0
_CONTRAST_SHARE = 1 / 3
_LEAST = 2e-3  # Of the brightest pixel: half a grey level in 255.


class MotionMask:
    """A threshold for each pixel, learnt from sample differences, and a clean-up.

    A pixel moves if its difference is well above its own usual one, which leaves out foliage and
    sensor noise, and above a third of the objects' usual contrast, which leaves out soft shadows
    and compression halos.
    """

    def __init__(self, differences: Array) -> None:
        sizes = np.stack([_size(difference) for difference in differences])
        usual = np.median(sizes, axis=0)
        usual = np.maximum(ndimage.uniform_filter(usual, 5), np.median(usual))
        noise = np.maximum(_NOISE_MEDIANS * usual, _LEAST)
        clear = sizes[sizes > 2 * noise]
        contrast = float(np.median(clear)) if clear.size else 0.0
        self._threshold = np.maximum(noise, _CONTRAST_SHARE * contrast)
        self._radius = max(round(min(usual.shape) / 120), 1)

    def __call__(self, difference: Array) -> Array:
        """The mask: regions above the threshold that pass twice it somewhere, gaps closed."""
        size = _size(difference)
        labels, count = ndimage.label(size > self._threshold)
        seeds = np.bincount(labels[size > 2 * self._threshold], minlength=count + 1)
        mask = (seeds >= 2 * self._radius**2).take(labels)
        return _filled(~grown(~grown(mask, self._radius), self._radius))


def _size(difference: Array) -> Array:
    """The largest channel's magnitude, averaged over 3×3 pixels."""
    size = np.abs(difference)
    if size.ndim == 3:
        size = np.maximum(np.maximum(size[..., 0], size[..., 1]), size[..., 2])
    size = np.pad(size, 1, mode="edge")
    size = size[:-2] + size[1:-1] + size[2:]
    return np.asarray((size[:, :-2] + size[:, 1:-1] + size[:, 2:]) / 9)


def grown(mask: Array, radius: int) -> Array:
    """Dilation by a square. Shifts of whole arrays are ten times as fast as ndimage's."""
    mask = mask.copy()
    for view in [mask, mask.T] * radius:
        view[1:] |= view[:-1]
        view[:-1] |= view[1:]
    return mask


def _filled(mask: Array) -> Array:
    """The mask without holes: the still regions that touch no border."""
    labels, count = ndimage.label(~mask)
    inside = np.ones(count + 1, bool)
    inside[np.r_[labels[0], labels[-1], labels[:, 0], labels[:, -1]]] = False
    inside[0] = True
    return np.asarray(inside.take(labels))
