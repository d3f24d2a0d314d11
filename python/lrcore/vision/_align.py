"""Batch alignment: the FRSVT paper's type C."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._support import Array, checks, require_memory, warn
from ._align_arguments import checked_alpha, checked_images, checked_masks, checked_region
from ._contrast import ContrastPyramid
from ._frames import like
from ._registration import finest_spacing, registered
from ._tensor_split import Objective, split
from ._warps import GENERATORS, resampled, scaling


@dataclass(frozen=True, eq=False)
class Alignment:
    """The result of `align`.

    Attributes
    ----------
    aligned : ndarray
        The images resampled to the size of the first, in their own dtype, with edges repeated.
    transforms : ndarray of shape (N, 3, 3)
        Pixel (x, y) of ``aligned[i]`` comes from ``transforms[i] @ [x, y, 1]`` in image i.
    unmatched : ndarray of bool, shape (N,)
        The images that resemble no other after alignment. Their transforms mean nothing.
    """

    aligned: Array
    transforms: Array
    unmatched: Array
    # Pickles of earlier releases lack these, and so take the defaults.
    _objective: Objective = field(default=Objective(), repr=False)
    _window: tuple[slice, ...] = field(default=(), repr=False)

    @property
    def low_rank(self) -> Array:
        """L: `aligned` within the region, without its occlusions. Computed when first used."""
        return self._parts[0]

    @property
    def sparse(self) -> Array:
        """E: the rest of `aligned` within the region. Both are floats, in the images' unit."""
        return self._parts[1]

    @cached_property
    def _parts(self) -> tuple[Array, Array]:
        return split(self.aligned[:, *self._window], self._objective)


def align(
    images: ArrayLike,
    *,
    region: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    model: str = "affine",
    rectify: bool = False,
    alpha: Sequence[float] | None = None,
    sparsity: float | None = None,
) -> Alignment:
    """Warp images of one thing so that together they are low rank, up to sparse occlusions.

    It minimises Σ αᵢ‖L₍ᵢ₎‖* + λ‖E‖₁, where L + E is the local contrast of the warped images, each
    at unit length. So a change of light is not taken for motion. Marks that are fixed to the
    sensor, such as hot pixels or a dark rim, are ignored while the scene outweighs them.

    Parameters
    ----------
    images : array-like of shape (N, H, W) or (N, H, W, 3)
        Two or more, misaligned by up to about a tenth of their size. In a list, their sides may
        differ from the first one's by up to a fifth.
    region : (x, y, width, height), optional
        The part to align, such as a face, in pixels from the first image's top left corner. The
        whole images are warped. The tenth is then of this part's size.
    mask : array-like of bool, shape (H, W) or (N, H, W), optional
        True where the picture may be used, in the pixels of the images as given: one for all, or
        one for each. It does not move with the warps, and the whole images are still warped.
    model : {"translation", "euclidean", "similarity", "affine"}
    rectify : bool, default False
        Also make each image low rank in itself, which turns a regular pattern upright. Otherwise
        the images meet in their average pose.
    alpha : (images, rows, columns), optional
        The weights of the nuclear norms of L's unfoldings, which sum to 1. The default is
        (1, 0, 0), or (0.7, 0.15, 0.15) with `rectify`.
    sparsity : float, optional
        λ, for the region's pixels. The default is 1/√max(pixels, N). A lower one puts more in E.

    Warns
    -----
    UserWarning
        If an image resembles no other.
    """
    generators = GENERATORS[checks.choice("model", model, GENERATORS)]
    weights = checked_alpha(alpha, checks.flag("rectify", rectify))
    stack = checked_images(images)
    count, frame = len(stack), stack[0].shape[:2]
    left, top, width, height = checked_region(region, frame)
    if sparsity is not None:
        sparsity = checks.number("sparsity", sparsity, strict=True) * math.sqrt(width * height)
    objective = Objective(weights, sparsity)
    window = slice(round(top), round(top + height)), slice(round(left), round(left + width))
    masks = checked_masks(mask, stack, window)
    # Only the region and its surroundings are searched, in a window of one size for all images.
    corner = np.maximum(np.array([left - width / 2, top - height / 2], int), 0)
    end = np.minimum(np.array([left + 1.5 * width, top + 1.5 * height], int), frame[::-1])
    # A spectrum and a mask for each pixel, and some twenty floats for each sample.
    bytes_per_pixel = 5 + 80 / finest_spacing(width * height) ** 2
    require_memory(
        count * (stack[0].nbytes + math.prod(end - corner) * bytes_per_pixel),
        f"aligning {count} images",
        "align fewer at once",
    )
    # Images start centre on centre.
    offsets = [np.subtract(image.shape[:2], frame)[::-1] / 2 for image in stack]
    corners = [corner + np.floor(offset).astype(int) for offset in offsets]
    pyramid = ContrastPyramid(
        _window(image, usable, at, end - corner)
        for image, usable, at in zip(stack, masks, corners, strict=True)
    )
    box = left - corner[0], top - corner[1], width, height
    found, unmatched = registered(pyramid, box, generators, objective, rectify)
    if unmatched.any():
        names = ", ".join(f"images[{index}]" for index in np.flatnonzero(unmatched))
        warn(
            "unmatched_images",
            f"no other image resembles {names}, which could not be aligned",
            indices=np.flatnonzero(unmatched),
        )
    transforms = np.array([scaling(1, at) for at in corners]) @ found @ scaling(1, -corner)
    aligned = np.empty((count, *stack[0].shape), np.result_type(*{image.dtype for image in stack}))
    for result, image, transform in zip(aligned, stack, transforms, strict=True):
        result[:] = like(resampled(image, transform, frame), aligned.dtype)
    return Alignment(aligned, transforms, unmatched, objective, window)


def _window(image: Array, mask: Array, corner: Array, size: Array) -> tuple[Array, Array]:
    """A part of an image and of its mask. What lies beyond the image is masked."""
    (left, top), (right, bottom) = np.maximum(corner, 0), corner + size
    part, usable = image[top:bottom, left:right], mask[top:bottom, left:right] != 0
    before = np.maximum(-corner, 0)[::-1]
    padding = np.c_[before, size[::-1] - before - usable.shape]
    grey = np.einsum("ijk->ij", part, dtype=float, casting="unsafe") if part.ndim == 3 else part
    return (np.pad(grey, padding), np.pad(usable, padding)) if padding.any() else (grey, usable)
