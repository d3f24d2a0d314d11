"""Checks and samples stacks of images."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .._data import as_array
from .._support import Array, require_memory

_FEWEST_KEPT = 32  # With fewer, a crowd leaves too few views of the ground.
_KERNEL_TYPES = tuple(map(np.dtype, ("uint8", "uint16", "float32", "float64")))


def checked_stack(name: str, images: ArrayLike, least: int, *, gaps: bool = False) -> Array:
    """Return `least` or more images as (T, H, W) or (T, H, W, 3), in their own dtype.

    They must be finite, but for NaN with `gaps`.
    """
    if isinstance(images, list | tuple):
        for index, image in enumerate(images):
            if np.shape(image) != np.shape(images[0]):
                raise ValueError(
                    f"{name} must all have one size: {name}[{index}] is {np.shape(image)}, "
                    f"and {name}[0] is {np.shape(images[0])}"
                )
    stack = as_array(name, images)
    if stack.shape[3:] not in ((), (3,)) or stack.ndim < 3 or 0 in stack.shape[1:]:
        raise ValueError(f"{name} must have shape (T, H, W) or (T, H, W, 3), got {stack.shape}")
    require_count(name, len(stack), least)
    require_memory(stack.nbytes, f"a result of the size of {name}", "pass fewer, or smaller ones")
    for index, image in enumerate(stack if stack.dtype.kind == "f" else ()):
        if np.isinf(image).any() if gaps else not np.isfinite(image).all():
            kinds = "infinity" if gaps else "NaN or infinity"
            raise ValueError(f"{name}[{index}] holds {kinds}; pixels must be finite")
    if gaps and stack.dtype.kind == "f" and all(np.isnan(image).all() for image in stack):
        raise ValueError(f"every pixel of {name} is NaN")
    return stack


def require_count(name: str, count: int, least: int) -> None:
    """Refuse too few images."""
    if count < least:
        raise ValueError(f"too few {name}: {least} or more are needed, got {count}")


def for_kernel(frame: Array) -> Array:
    """The frame itself if the video kernels can read it in place, or else a copy that they can."""
    if frame.dtype not in _KERNEL_TYPES:
        return frame.astype(np.float32 if frame.itemsize <= 2 else np.float64, order="C")
    rows_apart = len(frame) == 1 or abs(frame.strides[0]) >= frame[0].nbytes
    readable = frame[0].flags.c_contiguous and frame.flags.aligned and rows_apart
    return frame if readable else frame.copy()


def like(values: Array, dtype: np.dtype[np.generic]) -> Array:
    """Computed pixels in the input's dtype: rounded and clipped if that is an integer."""
    if dtype.kind in "iu" and values.dtype != dtype:
        limits = np.iinfo(dtype.name)
        values = np.clip(np.rint(values), limits.min, limits.max)
    return (values > 0.5) if dtype.kind == "b" else values.astype(dtype, copy=False)


def spread_sample(
    frames: Iterable[Array], most: int, most_bytes: int = 0
) -> tuple[list[Array], int]:
    """Keep evenly spaced frames, half of `most` to all of it, from a stream of unknown length.

    `most_bytes` lowers `most` for large frames, down to a floor. Also returns the length.
    """
    kept: list[Array] = []
    stride, count = 1, 0
    for frame in frames:
        if count == 0 and most_bytes:
            most = min(most, max(most_bytes // frame.nbytes, _FEWEST_KEPT))
        if count % stride == 0:
            kept.append(frame)
        if len(kept) > most:
            kept, stride = kept[::2], 2 * stride
        count += 1
    return kept, count
