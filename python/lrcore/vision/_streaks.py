"""Finds streaks of rain and snow, and tells them from the edges and textures of moving things.

Both are thin and bright. But a streak is in one frame only and changes nothing else, whereas motion
also darkens pixels nearby, or changes something wide. And weather falls over the whole picture.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._support import Array

_NOISE_MEDIANS = 3.0  # Of the difference between frames: three deviations of a pixel's noise.
_LEAST_CONTRAST = 0.03  # Of the brightest pixel. Compression leaves steps of nearly this size.
_SIDE_IN_RADII = 150  # A streak's width grows with the picture, and is at most two radii.
_REACH = 2  # In radii: how far from a brightening the other signs of its motion lie.
_MOTION_MARGIN = 2.0  # Motion brightens about as much as it darkens; a streak must do twice that.
_TAIL = 3  # Pixels that a streak is followed for, past where it is certain.
_HEIGHT_MARGIN = 1.25  # A streak on a dark detail adds a little more than it stands out.
_GAIN_STRIDE = 4  # One number for the change of light needs few pixels.
_LEAST_COVER = 2e-4  # Of the pixels. Noise and compression leave fewer marks than this.
_TILES = 4  # Along each side.
_WET_SHARE = 1 / 3  # Of the tiles: more than a plant sways in, and leaves room for a pale sky.


@dataclass(frozen=True)
class Picture:
    """A frame in grey, and its opening: what is left without thin bright marks."""

    grey: Array
    wide: Array

    @classmethod
    def of(cls, frame: Array) -> Self:
        """From a grey or colour frame of any dtype."""
        grey = to_grey(frame)
        radius = _radius(grey)
        return cls(grey, _grown(_swept(grey, radius, np.minimum), radius))

    @property
    def least_contrast(self) -> float:
        """The smallest change that counts, however low the noise."""
        return _LEAST_CONTRAST * float(abs(self.grey).max())

    def repeats(self, other: Self) -> bool:
        """Whether this is the same exposure, as a change of frame rate leaves them."""
        return bool(np.mean(abs(self.grey - other.grey) > self.least_contrast) < _LEAST_COVER)

    def gain_to(self, other: Self) -> float:
        """The change of light: a median ratio, which objects do not sway."""
        source, target = (each.grey[::_GAIN_STRIDE, ::_GAIN_STRIDE] for each in (self, other))
        lit = (source > 0) & (source >= source.mean())
        return float(np.median(target[lit] / source[lit])) if lit.any() else 1.0

    def times(self, gain: float) -> Self:
        """The picture in another light."""
        return type(self)(gain * self.grey, gain * self.wide)


class Comparison:
    """A picture against its two neighbours, which have been scaled to its light."""

    def __init__(self, picture: Picture, first: Picture, second: Picture) -> None:
        grey = self._grey = picture.grey
        self._reach = _REACH * _radius(grey)
        noise = min(float(np.median(abs(grey - each.grey)[::2, ::2])) for each in (first, second))
        self._level = max(_NOISE_MEDIANS * noise, picture.least_contrast)
        self._ridge = grey - picture.wide
        self._low = np.minimum(first.grey, second.grey)
        self._high = np.maximum(first.grey, second.grey)
        moved = [abs(picture.wide - each.wide) for each in (first, second)]
        self._moved, fall = np.maximum(*moved), self._low - grey
        # A wide change against one neighbour alone may be that neighbour's.
        self._flashes = self._marks(self._high, np.maximum(fall, np.minimum(*moved)))
        restless = _grown(np.maximum(fall, self._moved) > self._level, self._reach + 1)
        self.calm_cover = _tile_cover(self._flashes & ~restless)

    def streaks(self, still: Array) -> tuple[tuple[Array, ...], Array]:
        """The rows and columns of the streaks, and the most that each pixel can owe to one.

        In heavy weather the neighbours' own streaks hide some. `still`, the window's still part
        in grey, shows those where nothing else changes. Most real drops are too faint to be told
        from noise one by one, so away from motion every thin brightening counts.
        """
        darkest = np.minimum(self._low, still)
        motion = np.maximum(darkest - self._grey, self._moved)
        hidden = self._marks(np.clip(still, self._low, self._high), motion)
        rise = self._grey - darkest
        tails = (rise > self._level) & (self._ridge > self._level / 2)
        # Averaged, so that noise, which also darkens pixels, is not taken for motion.
        moving = _grown(_swept(motion, 1, np.add) / 9 > self._level, _radius(rise))
        drizzle = ~moving & (rise > self._level / 2)
        pixels = np.nonzero(_grown(self._flashes | hidden, _TAIL) & tails | drizzle)
        return pixels, _HEIGHT_MARGIN * self._ridge[pixels]

    def _marks(self, ground: Array, motion: Array) -> Array:
        """Thin marks that rise further above `ground` than noise or the motion nearby explains."""
        explained = np.maximum(self._level, _MOTION_MARGIN * _grown(motion, self._reach))
        return _without_lone_pixels(np.minimum(self._grey - ground, self._ridge) > explained)


def is_weather(window: Sequence[Comparison]) -> bool:
    """Whether some frames have streaks on calm ground in many parts of the picture."""
    cover = np.mean([each.calm_cover for each in window], axis=0)
    return bool(np.mean(cover > _LEAST_COVER) >= _WET_SHARE)


def to_grey(frame: Array) -> Array:
    """The mean of a frame's channels, in floating point."""
    grey = frame.astype(np.result_type(frame.dtype, np.float32))
    return grey if grey.ndim == 2 else (grey[..., 0] + grey[..., 1] + grey[..., 2]) / 3


def _radius(grey: Array) -> int:
    return max(round(int(min(grey.shape)) / _SIDE_IN_RADII), 1)


def _tile_cover(mask: Array) -> Array:
    rows, columns = (min(_TILES, side) for side in mask.shape)
    tiles = (
        tile for band in np.array_split(mask, rows) for tile in np.array_split(band, columns, 1)
    )
    return np.array([np.count_nonzero(tile) / tile.size for tile in tiles])


def _without_lone_pixels(mask: Array) -> Array:
    return np.asarray(mask & (_swept(mask.astype(np.uint8), 1, np.add) > 1))


def _grown(image: Array, radius: int) -> Array:
    return _swept(image, radius, np.maximum)


def _swept(image: Array, radius: int, combine: Callable[..., Array]) -> Array:
    """Combine the pixels of a square about each, by doubling shifts: faster than ndimage."""
    done = 0
    while step := min(done + 1, radius - done):
        for axis in (0, 1):
            source, image = image.swapaxes(0, axis), image.copy()
            view = image.swapaxes(0, axis)
            combine(view[step:], source[:-step], out=view[step:])
            combine(view[:-step], source[step:], out=view[:-step])
        done += step
    return image
