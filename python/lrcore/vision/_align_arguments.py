"""Checks the arguments of `align`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._data import as_array
from .._support import Array
from ._frames import checked_stack
from ._tensor_split import Objective

_SMALLEST = 8  # Pixels on a side.
# Images start centre on centre, so sides that differ by a fifth start a tenth out of place.
_SIZE_DIFFERENCE = 0.2


def checked_alpha(alpha: Sequence[float] | None, rectify: bool) -> tuple[float, ...]:
    if alpha is None:
        return (0.7, 0.15, 0.15) if rectify else Objective().alpha
    weights = as_array("alpha", alpha).astype(float)
    if weights.shape != (3,) or not (weights.min() >= 0 and np.isclose(weights.sum(), 1)):
        raise ValueError(
            "alpha must be three weights of 0 or more that sum to 1, for (images, rows, columns), "
            f"got {alpha}"
        )
    if rectify and not weights[1:].any():
        raise ValueError(f"rectify needs an alpha with weight on rows or columns, got {alpha}")
    return tuple(weights.tolist())


def checked_images(images: ArrayLike) -> list[Array]:
    if not isinstance(images, list | tuple) or len({np.shape(image) for image in images}) < 2:
        return list(checked_stack("images", images, 2))
    stack = [as_array(f"images[{index}]", image) for index, image in enumerate(images)]
    first = stack[0].shape
    for index, image in enumerate(stack):
        if image.ndim < 2 or image.shape[2:] != first[2:] or first[2:] not in ((), (3,)):
            raise ValueError(
                f"images must all be (H, W) or all (H, W, 3); images[{index}] is {image.shape}"
            )
        if np.any(abs(np.subtract(image.shape, first)) > _SIZE_DIFFERENCE * np.array(first)):
            raise ValueError(
                f"images must have one size, to within {_SIZE_DIFFERENCE:.0%}: the first is "
                f"{first[1]}×{first[0]}, and images[{index}] is {image.shape[1]}×{image.shape[0]}"
            )
        if not np.isfinite(image).all():
            raise ValueError(f"images[{index}] holds NaN or infinity; pixels must be finite")
    return stack


def checked_region(region: Sequence[float] | None, frame: tuple[int, ...]) -> list[float]:
    box = as_array("region", (0, 0, *frame[::-1]) if region is None else region).astype(float)
    if box.shape != (4,):
        raise ValueError(f"region must be (x, y, width, height), got {region}")
    if box[2:].min() < _SMALLEST:
        name = "images" if region is None else "region"
        raise ValueError(
            f"{name} must be {_SMALLEST}×{_SMALLEST} or larger, got {box[2]:g}×{box[3]:g}"
        )
    if not np.all((box[:2] >= 0) & (box[:2] + box[2:] <= frame[::-1])):
        raise ValueError(
            f"region (x, y, width, height) must lie within the first image's "
            f"{frame[1]}×{frame[0]} pixels, got {region}"
        )
    return [float(value) for value in box]


def checked_masks(
    mask: ArrayLike | None, stack: list[Array], window: tuple[slice, slice]
) -> list[Array]:
    if mask is None:
        return [np.broadcast_to(True, image.shape[:2]) for image in stack]
    if isinstance(mask, list | tuple) and mask and np.ndim(mask[0]) == 2:
        masks = [as_array(f"mask[{index}]", each) for index, each in enumerate(mask)]
    else:
        given = as_array("mask", mask)
        masks = list(given) if given.ndim == 3 else [given] * len(stack)
    if len(masks) != len(stack):
        raise ValueError(
            f"mask must be one (H, W) array or one for each of the {len(stack)} images, "
            f"got {len(masks)}"
        )
    for index, (each, image) in enumerate(zip(masks, stack, strict=True)):
        if each.shape != image.shape[:2]:
            raise ValueError(f"mask has shape {each.shape}, and images[{index}] {image.shape[:2]}")
        if np.count_nonzero(each[window]) < _SMALLEST**2:
            raise ValueError(
                f"mask leaves fewer than {_SMALLEST**2} pixels to align in images[{index}]; "
                "it must be True where the picture may be used"
            )
    return masks
