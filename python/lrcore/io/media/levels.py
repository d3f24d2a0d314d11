"""Which values of a set of images are shown as black and as white."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._support import Array

_LEAST_USED = 0.25  # Of the type's range. Data of 14 bits or fewer, stored in 16, spans less.
_HIGHEST_FLOOR = 0.5  # Of white. A floor above this would take most of the greys, so it is black.


def nominal_white(dtype: np.dtype[Any]) -> int:
    """White by convention. Integers of 32 bits are commonly a container for 16."""
    return 1 if dtype.kind == "f" else 255 if dtype.itemsize == 1 else 65535


@dataclass(frozen=True)
class Levels:
    black: float
    white: float

    @classmethod
    def of(cls, images: Iterable[Array]) -> Self:
        """One scale for all: their type's if they have 8 bits or use it well, or else their own."""
        rest = iter(images)
        first = next(rest)
        nominal = nominal_white(first.dtype)
        if first.dtype == np.uint8:
            return cls(0, nominal)
        extents = np.array([_extent(image) for image in itertools.chain([first], rest)])
        lows, highs = extents[:, 0].min(axis=0), extents[:, 1].max(axis=0)
        # Single pixels set the range only where the picture is flat without them.
        low, high = map(float, (lows[0], highs[0]) if lows[0] < highs[0] else (lows[1], highs[1]))
        if low >= 0 and high <= nominal and high - low >= _LEAST_USED * nominal:
            return cls(0, nominal)
        if low == high:
            return cls(min(low, 0), max(high, nominal))
        return cls(0 if 0 <= low <= _HIGHEST_FLOOR * high else low, high)

    def shown(self, pixels: Array) -> Array:
        """float32 with black at 0 and white at 1. Values beyond them are kept."""
        values = pixels.astype(np.result_type(pixels.dtype, np.float32), order="C")
        values -= self.black
        values /= self.white - self.black
        return values.astype(np.float32, copy=False)


def _extent(image: Array) -> Array:
    """Rows for the least and the greatest: of pairs of neighbours, and of any pixel.

    So a hot or a dead pixel does not set the scale, and a small object does.
    """
    left, right = (image[:, :-1], image[:, 1:]) if image.shape[1] > 1 else (image, image)
    least, greatest = np.maximum(left, right).min(), np.minimum(left, right).max()
    return np.array([[least, image.min()], [greatest, image.max()]], float)
