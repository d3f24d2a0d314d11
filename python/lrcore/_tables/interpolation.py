"""Linear interpolation along the first axis, and how far each gap is from its values."""

import numpy as np

from .._support import Array


def neighbours(seen: Array) -> tuple[Array, Array]:
    """For each cell, the step of the last value and of the next: −1 and len(seen) for none."""
    steps = np.arange(len(seen), dtype=np.int32).reshape(-1, *[1] * (seen.ndim - 1))
    before = np.maximum.accumulate(np.where(seen, steps, -1))
    return before, np.minimum.accumulate(np.where(seen, steps, len(seen))[::-1])[::-1]


class Interpolation:
    """Between the cells that are `seen`, and level beyond the first and the last of them.

    `distances` are the steps to the nearest one, and `is_blank` marks series that have none.
    """

    def __init__(self, seen: Array, times: Array | None = None) -> None:
        length, (before, after) = len(seen), neighbours(seen)
        steps = np.arange(length, dtype=np.int32).reshape(-1, *[1] * (seen.ndim - 1))
        self.is_blank = np.broadcast_to(~seen.any(axis=0), seen.shape)
        self.is_between = (before >= 0) & (after < length)
        self._before = np.where(before < 0, after, before).clip(0, length - 1)
        self._after = np.where(after == length, before, after).clip(0, length - 1)
        self.distances = np.minimum(abs(steps - self._before), abs(self._after - steps))
        times = np.arange(length) if times is None else times
        span = times[self._after] - times[self._before]
        self._shares = (times[steps] - times[self._before]) / np.where(span > 0, span, np.inf)

    def __call__(self, values: Array) -> Array:
        first, last = (np.take_along_axis(values, at, 0) for at in (self._before, self._after))
        return np.asarray(first + self._shares * (last - first))

    def guesses(self, table: Array, *fits: Array) -> list[Array]:
        """The `fits`, the straight line, and each fit plus the line through its residuals."""
        lines = [self(table), *(fit + self(table - fit) for fit in fits)]
        return [*fits, *(np.where(self.is_blank, fits[0], line) for line in lines)]
