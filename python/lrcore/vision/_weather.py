"""Rain and snow removal: a few neighbouring frames are of rank 1, plus sparse streaks."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._data import observe
from .._fit import Control
from .._support import Array, checks
from ..solvers._pcp import partial_sum, pursue
from ._frames import checked_stack, like, require_count
from ._streaks import Comparison, Picture, is_weather, to_grey

_STEPS = 12  # Pixels have 8 or 16 bits, so a few fast steps are enough, converged or not.
_LONGEST_RUN = 6  # 10 frames a second stored at 60. It bounds the memory that a still scene takes.


class _Run(NamedTuple):
    frames: list[Array]
    picture: Picture


def remove_weather(frames: ArrayLike, window: int = 5) -> Array:
    """Remove thin, bright, passing streaks from a fixed camera's frames, and keep moving objects.

    A window of frames that shows no weather is returned as it is.

    Parameters
    ----------
    frames : array-like of shape (T, H, W) or (T, H, W, 3)
    window : int, default 5
        Frames fitted together; three or more.

    Returns
    -------
    ndarray
        The frames, in their own shape and dtype.
    """
    stack = checked_stack("frames", frames, 3)
    result = np.empty_like(stack)
    for index, (_, clean) in enumerate(cleared(stack, window)):
        result[index] = clean
    return result


def cleared(frames: Iterable[Array], window: int) -> Iterator[tuple[Array, Array]]:
    """Yield each frame with its clean version, in its dtype, holding one window at a time."""
    window = checks.integer("window", window, 3)
    stream, basis = _examined(_runs(frames)), None
    held: list[_Exposure] = []
    while fresh := list(itertools.islice(stream, window)):
        # A short last window borrows from the one before it.
        held = [*held, *fresh][-window:]
        if not is_weather([each.comparison for each in held]):
            yield from ((frame, frame) for each in fresh for frame in each.frames)
            continue
        dtype = np.result_type(held[0].frames[0].dtype, np.float32)
        stack = np.array([each.frames[0] for each in held], dtype)
        still, basis = _still_part(stack.reshape(len(held), -1), basis)
        for each, scene in zip(fresh, still.reshape(stack.shape)[-len(fresh) :], strict=True):
            yield from zip(each.frames, each.cleaned(scene), strict=True)


class _Exposure:
    """A frame and its repeats, and the streaks that the two nearest exposures lack."""

    def __init__(self, own: _Run, first: _Run, second: _Run) -> None:
        self.frames = own.frames
        gains = [(run, run.picture.gain_to(own.picture)) for run in (first, second)]
        self._neighbours = [(run.frames[0], gain) for run, gain in gains]
        self.comparison = Comparison(own.picture, *(run.picture.times(gain) for run, gain in gains))

    def cleaned(self, still: Array) -> Iterator[Array]:
        """The frames with their streaks lowered towards the still part.

        That may hold a slow object, so the neighbours and each streak's height limit the step.
        """
        pixels, heights = self.comparison.streaks(to_grey(still))
        bounds = np.sort([gain * frame[pixels] for frame, gain in self._neighbours], axis=0)
        behind = np.clip(still[pixels], *bounds)
        most = heights if still.ndim == 2 else heights[:, None]
        for frame in self.frames:
            step = np.clip(frame[pixels] - behind, 0, most)
            clean = frame.copy()
            clean[pixels] = like(frame[pixels] - step, frame.dtype)
            yield clean


def _runs(frames: Iterable[Array]) -> Iterator[_Run]:
    """Group each frame with its repeats, which have the same streaks."""
    run, count = None, 0
    for frame in frames:
        picture, count = Picture.of(frame), count + 1
        if run and len(run.frames) < _LONGEST_RUN and picture.repeats(run.picture):
            run.frames.append(frame)
            continue
        if run:
            yield run
        run = _Run([frame], picture)
    require_count("frames", count, 3)
    if run:
        yield run


def _examined(runs: Iterable[_Run]) -> Iterator[_Exposure]:
    """Each run between its neighbours. The first and the last have both on one side."""
    held: deque[_Run] = deque(maxlen=3)
    for count, run in enumerate(runs, 1):
        held.append(run)
        if count == 3:
            yield _Exposure(*held)
        if count >= 3:
            yield _Exposure(held[1], held[0], held[2])
    if len(held) == 3:
        yield _Exposure(held[2], held[1], held[0])
    else:
        yield from (_Exposure(run, held[0], held[-1]) for run in held)


def _still_part(
    matrix: Array, previous: _core.Factors | None
) -> tuple[Array, _core.Factors | None]:
    """psvt at rank 1, from the last window's image."""
    observed = observe(matrix)
    with Control({"tol": 2e-3}, observed.shape, observed.dtype, _STEPS) as control:
        low_rank = pursue(
            observed,
            control,
            partial_sum(1),
            sparsity=0.3 / np.sqrt(matrix.shape[1]),
            rho=1.6,
            start=previous,
        )
    if low_rank.rank == 0:
        return np.zeros_like(matrix), None
    first = _core.Factors(low_rank.U[:, :1], low_rank.s[:1], low_rank.V[:, :1])
    return np.outer(first.U * first.s, first.V).astype(matrix.dtype), first
