"""Background subtraction for a live stream."""

import threading

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._data import as_array
from .._support import Array
from ._background import checked_options, warn_of_poor_masks
from ._frames import for_kernel, like


class BackgroundSubtractor:
    """Finds the moving objects in each frame as it arrives, in constant memory.

    The model settles in 64 frames. After that it follows drift and changing light. It warns, once,
    if nothing can be detected or most of the picture stays masked.

    Parameters
    ----------
    rank : int, optional
        The images that the background is mixed from. Found while settling if not given.
    sensitivity : float, default 1
        Divides the contrast that an object needs: 2 finds objects half as distinct, and more
        false ones.
    min_size : int, optional
        The area of the smallest object, in pixels, as in `background`.
    patience : int, optional
        A region becomes background when all of it has been still for this many frames: 100 if not
        given.

    Examples
    --------
    >>> subtractor = lrcore.vision.BackgroundSubtractor()
    >>> masks = [subtractor.apply(frame) for frame in frames]  # doctest: +SKIP
    """

    def __init__(
        self,
        rank: int | None = None,
        *,
        sensitivity: float = 1.0,
        min_size: int | None = None,
        patience: int | None = None,
    ) -> None:
        options = checked_options(rank, sensitivity, min_size, patience)
        self._kernel = _core.BackgroundSubtractor(options)
        self._warned = False
        self._first: Array | None = None  # The first frame's shape and dtype, without its memory.
        # The kernel runs without the GIL, and a display thread may ask for the background.
        self._lock = threading.Lock()

    def apply(self, frame: ArrayLike) -> Array:
        """Return the frame's mask of moving objects, and learn from the frame.

        Parameters
        ----------
        frame : array-like of shape (H, W) or (H, W, 3)
            In any unit and order of colours. NaN is a missing pixel. A frame that holds infinity,
            or differs from the first in shape or dtype, raises ValueError and changes nothing.

        Returns
        -------
        ndarray of bool, shape (H, W)
        """
        pixels = as_array("frame", frame)
        if pixels.ndim < 2 or pixels.shape[2:] not in ((), (3,)) or pixels.size == 0:
            raise ValueError(f"frame must have shape (H, W) or (H, W, 3), got {pixels.shape}")
        with self._lock:
            first = self._first
            if first is None:
                first = np.broadcast_to(np.zeros((), pixels.dtype), pixels.shape)
            if (pixels.shape, pixels.dtype) != (first.shape, first.dtype):
                raise ValueError(
                    f"frame has shape {pixels.shape} and dtype {pixels.dtype}, but the first had "
                    f"{first.shape} and {first.dtype}; another size or type needs a new subtractor"
                )
            mask = self._kernel.apply(for_kernel(pixels))
            self._first = first
            summary = self._kernel.summary()
        self._warned = self._warned or warn_of_poor_masks(*summary)
        return mask

    @property
    def background(self) -> Array | None:
        """The last frame without its objects, in its shape and dtype; None before the first."""
        with self._lock:
            if self._first is None:
                return None
            pixels = for_kernel(np.empty(self._first.shape, self._first.dtype))
            self._kernel.background(pixels)
            return like(pixels, self._first.dtype)
