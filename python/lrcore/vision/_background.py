"""Background subtraction: the frames are a low-rank background plus sparse moving objects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._support import Array, checks, require_memory, warn
from ._frames import checked_stack, for_kernel, like

FEWEST_FRAMES = 3
_SAMPLE_FRAMES = 64
_FRAMES_PER_RANK = 4  # So that a basis image cannot take in the objects of a frame of its own.


class Options(NamedTuple):
    """As the kernels take them: 0 finds the rank, or sets no least size."""

    rank: int
    sensitivity: float
    min_size: int
    patience: int


@dataclass(frozen=True, eq=False)
class Separation:
    """The result of `background`.

    Attributes
    ----------
    background : ndarray
        The scene without the moving objects, in the frames' shape and dtype. It is NaN where the
        sampled frames are all missing.
    foreground : ndarray
        The frames' pixels where `mask` is True, and zero elsewhere.
    mask : ndarray of bool, shape (T, H, W)
    """

    background: Array
    foreground: Array
    mask: Array


def background(
    frames: ArrayLike,
    rank: int | None = None,
    *,
    sensitivity: float = 1.0,
    min_size: int | None = None,
) -> Separation:
    """Separate moving objects from the background of a camera that stands or shakes.

    Parameters
    ----------
    frames : array-like of shape (T, H, W) or (T, H, W, 3)
        Three or more, in any unit. NaN is a missing pixel.
    rank : int, optional
        The images that the background is mixed from: 1 follows a change of brightness, and more
        follow changing light or repeating motion. Found if not given.
    sensitivity : float, default 1
        Divides the contrast that an object needs: 2 finds objects half as distinct, and more
        false ones.
    min_size : int, optional
        The area of the smallest object, in pixels. Smaller ones are dropped, and large frames are
        searched finely enough for it. By default any that is distinct enough for its size is kept.

    Returns
    -------
    Separation
        With `background`, `foreground` and `mask`.

    See Also
    --------
    BackgroundSubtractor : For a live stream.
    """
    options = checked_options(rank, sensitivity, min_size)
    stack = checked_stack("frames", frames, FEWEST_FRAMES, gaps=True)
    require_memory(
        2.5 * stack.nbytes, "the result", "use the command `lrcore background`, which streams"
    )
    count = min(sample_size(options.rank), len(stack))
    sample = [stack[t] for t in np.linspace(0, len(stack) - 1, count).round().astype(int)]
    model = learnt(sample, options)
    result = separated(model, list(stack))
    warn_of_poor_masks(*model.summary())
    return result


def checked_options(
    rank: int | None, sensitivity: float, min_size: int | None, patience: int | None = None
) -> Options:
    return Options(
        0 if rank is None else checks.integer("rank", rank, 1),
        checks.number("sensitivity", sensitivity, strict=True),
        0 if min_size is None else checks.integer("min_size", min_size, 1),
        100 if patience is None else checks.integer("patience", patience, 1),
    )


def warn_of_poor_masks(masked: float, least_contrast: float) -> bool:
    """Warn if a kernel's summary shows the masks to be of no use, and say whether it does."""
    # Objects commonly differ from the ground by a quarter to a half of its contrast.
    hidden, covered = least_contrast > 0.25, masked > 0.5
    if hidden:
        warn(
            "undetectable",
            "noise, compression or a moving camera hides most objects: one must differ from the "
            f"background by {least_contrast:.0%} of the picture's own contrast to be found",
            least_contrast=least_contrast,
        )
    elif covered:
        warn(
            "mostly_masked",
            f"{masked:.0%} of the picture is masked: unless objects fill the view, the camera "
            "moves, or compression changes the whole picture",
            masked=masked,
        )
    return hidden or covered


def sample_size(rank: int) -> int:
    """The evenly spaced frames to learn from."""
    return max(_SAMPLE_FRAMES, _FRAMES_PER_RANK * rank)


def learnt(sample: Sequence[Array], options: Options) -> _core.BackgroundModel:
    """The model of a clip, from evenly spaced frames."""
    return _core.BackgroundModel(list(map(for_kernel, sample)), options)


def separated(
    model: _core.BackgroundModel | _core.BackgroundSubtractor, frames: Sequence[Array]
) -> Separation:
    """Any of the clip's frames, split; or a stream's next ones."""
    shape, dtype = (len(frames), *frames[0].shape), frames[0].dtype
    result = Separation(np.empty(shape, dtype), np.empty(shape, dtype), np.empty(shape[:3], bool))
    if all(for_kernel(frame) is frame for frame in frames):
        if isinstance(model, _core.BackgroundModel):
            model.separate(list(frames), result.background, result.foreground, result.mask)
            return result
        for t, frame in enumerate(frames):
            result.mask[t] = model.apply(frame)
            model.background(result.background[t])
            result.foreground[t] = _under(result.mask[t], frame)
        return result
    # Converted one at a time, so that the clip is never held twice.
    for t, frame in enumerate(frames):
        parts = separated(model, [for_kernel(frame)])
        result.background[t], result.mask[t] = like(parts.background[0], dtype), parts.mask[0]
        result.foreground[t] = _under(parts.mask[0], frame)
    return result


def _under(mask: Array, frame: Array) -> Array:
    return np.where(mask.T, frame.T, frame.dtype.type(0)).T
