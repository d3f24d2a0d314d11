"""Notices a shaking camera, and measures each frame's shift."""

import numpy as np

from .._support import Array
from ._warps import ShiftFinder, shifted

_SHAKE = 0.4  # Pixels.
_PROBES = 15


def shift_finder(sample: list[Array]) -> ShiftFinder | None:
    """A finder of shifts from the camera's average position; None if the camera stands still.

    A lone object on a blank background also shifts the picture, so shifts count as shake only if
    undoing them makes most pixels agree better.
    """
    frames = sample[:: len(sample) // _PROBES + 1]
    if min(frames[0].shape[:2]) < 16:
        return None
    shifts = np.array(list(map(ShiftFinder(frames[len(frames) // 2]), frames)))
    shifts -= np.median(shifts, axis=0)
    if np.quantile(np.linalg.norm(shifts, axis=1), 0.8) < _SHAKE:
        return None
    steady = np.array([shifted(*pair) for pair in zip(frames, shifts, strict=True)])
    if not _disagreement(steady) < 0.85 * _disagreement(np.array(frames)):
        return None
    return ShiftFinder(np.median(steady, axis=0))


def _disagreement(frames: Array) -> float:
    return float(np.quantile(abs(frames - np.median(frames, axis=0)), 0.75))


def within(shape: tuple[int, ...], shift: Array) -> Array:
    """The pixels of a frame with this shift that the average view covers."""
    y, x = np.arange(shape[0]) - shift[1], np.arange(shape[1]) - shift[0]
    return np.asarray(((y >= 0) & (y <= shape[0] - 1))[:, None] & ((x >= 0) & (x <= shape[1] - 1)))
