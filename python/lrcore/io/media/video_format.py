"""What a video says besides its pixels: their colours, which way is up, and when each is shown."""

import array
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np

from ..._support import Array

_UNSPECIFIED = 2  # In each of the three tags.


@dataclass(frozen=True)
class Colour:
    """A clip's colour tags, as code points of ITU-T H.273."""

    matrix: int = _UNSPECIFIED
    primaries: int = _UNSPECIFIED
    transfer: int = _UNSPECIFIED

    @classmethod
    def of(cls, frame: Any) -> Self:
        """The tags of a decoded frame. The matrix is fixed here, before any turn changes sizes."""
        matrix = cls(int(frame.colorspace)).matrix_at(frame.width, frame.height)
        primaries, transfer = int(frame.color_primaries), int(frame.color_trc)
        return cls(matrix, primaries or _UNSPECIFIED, transfer or _UNSPECIFIED)

    def matrix_at(self, width: int, height: int) -> int:
        """The tagged matrix between RGB and YUV, or else the one that a player would assume."""
        bt709, fcc, pal, bt601, smpte240m, bt2020 = 1, 4, 5, 6, 7, 9
        if self.matrix in (bt709, fcc, pal, bt601, smpte240m, bt2020):
            return self.matrix
        is_high_definition = width >= 1280 or height > 576  # 720p's width, and PAL's height.
        return bt709 if is_high_definition else bt601


@dataclass(frozen=True)
class Orientation:
    """One of the eight quarter turns and mirrors: a transpose, then a step along each axis."""

    transposed: bool = False
    row_step: int = 1
    column_step: int = 1

    @classmethod
    def of(cls, frame: Any) -> Self:
        """The nearest to the display matrix, which sends (x, y) to (ax + cy, bx + dy)."""
        matrix = frame.side_data.get("DISPLAYMATRIX")
        if matrix is None:
            return cls()
        a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
        transposed = abs(b) + abs(c) > abs(a) + abs(d)
        down, across = (b, c) if transposed else (d, a)
        return cls(transposed, -1 if down < 0 else 1, -1 if across < 0 else 1)

    def apply(self, pixels: Array) -> Array:
        """The pixels as shown, C-contiguous."""
        pixels = pixels.swapaxes(0, 1) if self.transposed else pixels
        return np.ascontiguousarray(pixels[:: self.row_step, :: self.column_step])


class Timeline:
    """When each frame is shown, in ticks from the first. Frames not recorded follow at `rate`."""

    def __init__(self, rate: Fraction, time_base: Fraction | None = None) -> None:
        self.rate = rate
        self._time_base = time_base or 1 / rate
        clock = self._time_base.denominator
        mpeg_clock = 90_000  # Ticks in a second. Much finer ones overflow MP4's 32-bit durations.
        self.tick = Fraction(1, clock if rate <= clock <= mpeg_clock else mpeg_clock)
        self.origin = Fraction(0)  # The first frame's time in its file, in seconds.
        self._period = max(round(1 / (rate * self.tick)), 1)
        self._spans = array.array("q")  # Each frame's start, and then its duration.

    def record(self, index: int, stamp: int | None, duration: int | None) -> None:
        """Note the next frame's stamp. If it is missing or runs backwards, the frame follows on."""
        if 2 * index < len(self._spans):
            return
        if index == 0:
            self.origin = (stamp or 0) * self._time_base
        start, length = self.span(index)
        if index and stamp is not None:
            stated = round((stamp * self._time_base - self.origin) / self.tick)
            start = stated if stated > self._spans[-2] else start
        if duration:
            length = max(round(duration * self._time_base / self.tick), 1)
        self._spans.extend((start, length))

    def span(self, index: int) -> tuple[int, int]:
        """A frame's start and duration."""
        known = len(self._spans) // 2
        if index < known:
            return self._spans[2 * index], self._spans[2 * index + 1]
        end = sum(self.span(known - 1)) if known else 0
        return end + (index - known) * self._period, self._period
