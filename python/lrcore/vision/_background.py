"""Background subtraction: the frames are a low-rank background plus sparse moving objects."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._api import rpca
from .._support import Array, checks, require_memory
from ..solvers._regression import robust_coefficients
from ._frames import checked_stack, like, require_count, spread_sample
from ._motion_mask import MotionMask
from ._steadying import shift_finder, within
from ._warps import shifted

FEWEST_FRAMES = 3
_SAMPLE_FRAMES, _SAMPLE_BYTES = 128, 1 << 28
_PROBES = 1000  # Pixels that fix a frame's few coefficients.
_TOLERANCE = 1e-3  # A quarter of a grey level in 255.


@dataclass(frozen=True, eq=False)
class Separation:
    """The result of `background`.

    Attributes
    ----------
    background : ndarray
        The scene without the moving objects, in the frames' shape and dtype.
    foreground : ndarray
        The frames' pixels where `mask` is True, and zero elsewhere.
    mask : ndarray of bool, shape (T, H, W)
    """

    background: Array
    foreground: Array
    mask: Array


def background(frames: ArrayLike, rank: int | None = None) -> Separation:
    """Separate moving objects from the background of a camera that stands or shakes.

    Parameters
    ----------
    frames : array-like of shape (T, H, W) or (T, H, W, 3)
        Three or more, in any unit.
    rank : int, optional
        The images that the background is mixed from: 1 follows a change of brightness, and more
        follow changing light or repeating motion. Found if not given.
    """
    stack = checked_stack("frames", frames, FEWEST_FRAMES)
    require_memory(
        2.5 * stack.nbytes, "the result", "use the command `lrcore background`, which streams"
    )
    model = BackgroundModel(stack, rank)
    result = Separation(np.empty_like(stack), np.empty_like(stack), np.empty(stack.shape[:3], bool))
    for index, (_, scene, moving, mask) in enumerate(model.separate(stack)):
        result.background[index] = like(scene, stack.dtype)
        result.foreground[index], result.mask[index] = moving, mask
    return result


class BackgroundModel:
    """A basis from a bounded sample of the frames, to which each frame is then fitted robustly."""

    def __init__(self, frames: Iterable[Array], rank: int | None) -> None:
        if rank is not None:
            rank = checks.integer("rank", rank, 1)
        sample, self.length = spread_sample(
            frames, max(_SAMPLE_FRAMES, 4 * (rank or 0)), _SAMPLE_BYTES
        )
        require_count("frames", self.length, FEWEST_FRAMES)
        self._shape = sample[0].shape
        self._unit = max(float(np.abs(frame, dtype=float).max()) for frame in sample) or 1.0
        matrix = np.empty((len(sample), sample[0].size), np.float32)
        images = matrix.reshape(-1, *self._shape)
        for image in images:
            image[:] = self._scaled(sample.pop(0))
        self._find_shift = shift_finder(list(images))
        self.is_shaky = self._find_shift is not None
        for image in images if self._find_shift else ():
            image[:] = self._steadied(image)[0]
        self._probes = np.sort(np.random.default_rng(0).permutation(matrix.shape[1])[:_PROBES])
        self.rank = rank or _scene_rank(matrix)
        self._basis = np.ascontiguousarray(
            rpca(matrix, self.rank, method="fradm", tol=_TOLERANCE).Vt
        )
        for row in matrix:
            row -= self._scene(row)
        self._mask = MotionMask(images)

    def separate(self, frames: Iterable[Array]) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield each frame with its background, foreground and mask."""
        for frame in frames:
            steady, shift = self._steadied(self._scaled(frame))
            scene = self._scene(steady.reshape(-1)).reshape(self._shape)
            mask = self._mask(steady - scene)
            if shift is not None:
                scene = shifted(scene, -shift)
                mask = (shifted(mask.astype(np.float32), -shift) > 0.5) & within(mask.shape, shift)
            moving = frame * (mask if frame.ndim == 2 else mask.repeat(3).reshape(frame.shape))
            unit = np.result_type(frame.dtype, np.float32).type(self._unit)
            yield frame, scene * unit, moving, mask

    def _scaled(self, frame: Array) -> Array:
        return (frame / self._unit).astype(np.float32, copy=False)

    def _steadied(self, image: Array) -> tuple[Array, Array | None]:
        if self._find_shift is None:
            return image, None
        shift = self._find_shift(image)
        return shifted(image, shift), shift

    def _scene(self, pixels: Array) -> Array:
        weights = robust_coefficients(pixels[None, self._probes], self._basis[:, self._probes].T)
        # einsum, since a threaded BLAS call would fight the kernels' threads.
        return np.asarray(np.einsum("k,kp->p", weights[0], self._basis))


def _scene_rank(matrix: Array) -> int:
    """Count the leading components that cover a fifth of the picture, as changes of light do.

    An object that lingers also makes a component, but one that is confined to its own pixels.
    """
    pixels = np.sort(np.random.default_rng(1).permutation(matrix.shape[1])[:8000])
    most = max(min(4, len(matrix) // 8, len(pixels) // 8), 1)
    fit = rpca(matrix[:, pixels], most, method="fradm", tol=_TOLERANCE)
    spread = np.quantile(abs(fit.Vt), 0.8, axis=1) * np.sqrt(len(pixels))
    wanted = (spread > 0.5) & (fit.s > 2 * _TOLERANCE * fit.s[0])
    return 1 + int(np.cumprod(wanted[1:]).sum())
