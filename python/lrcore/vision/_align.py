"""Batch alignment: the FRSVT paper's type C."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.linalg import expm

from .. import _core
from .._data import operand
from .._support import Array, checks, require_memory
from ._frames import checked_stack, like
from ._warps import GENERATORS, grey, sampled

_COARSEST, _MOST_SAMPLES = 14, 12_000
_OUTER_STEPS, _INNER_STEPS = 12, 14
_SETTLED = 0.02  # Of the sampling step.
# The weights of the nuclear norms of the unfoldings along images, rows and columns.
_BATCH, _RECTIFY = (1.0, 0.0, 0.0), (0.7, 0.15, 0.15)


@dataclass(frozen=True, eq=False)
class Alignment:
    """The result of `align`.

    Attributes
    ----------
    aligned : ndarray
        The images resampled, in their own shape and dtype, with their edges repeated.
    transforms : ndarray of shape (N, 3, 3)
        Pixel (x, y) of ``aligned[i]`` comes from ``transforms[i] @ [x, y, 1]`` in image i.
    """

    aligned: Array
    transforms: Array


def align(images: ArrayLike, *, model: str = "affine", rectify: bool = False) -> Alignment:
    """Warp images of one thing so that together they are low rank, up to sparse occlusions.

    Parameters
    ----------
    images : array-like of shape (N, H, W) or (N, H, W, 3)
        Two or more, misaligned by up to about a tenth of their size.
    model : {"translation", "euclidean", "similarity", "affine"}
    rectify : bool, default False
        Also make each image low rank in itself, which turns a regular pattern upright. Otherwise
        the images meet in their average pose.
    """
    generators = GENERATORS[checks.choice("model", model, GENERATORS)]
    weights = _RECTIFY if checks.flag("rectify", rectify) else _BATCH
    stack = checked_stack("images", images, 2)
    count, height, width = stack.shape[:3]
    if min(height, width) < 8:
        raise ValueError(f"images must be 8×8 or larger, got {width}×{height}")
    require_memory(250 * count * _MOST_SAMPLES, f"aligning {count} images", "align fewer at once")
    # Transforms act on coordinates from the centre, in units of half the longer side.
    half = max(height, width) / 2
    to_pixels = np.array([[half, 0, (width - 1) / 2], [0, half, (height - 1) / 2], [0, 0, 1]])
    transforms = np.tile(np.eye(3), (count, 1, 1))
    finest = max(math.sqrt(height * width / _MOST_SAMPLES), 1.0)
    levels = max(int(math.log2(min(height, width) / finest / _COARSEST)), 0)
    unit = float(np.abs(stack, dtype=float).max()) or 1.0
    # Far from the answer, a free scale or shear would shrink an image on to a patch that matches.
    stages = [
        (levels, generators[:3]),
        *((level, generators) for level in range(max(levels - 1, 0), -1, -1)),
    ]
    for level, motions in stages:
        step = finest * 2**level
        smooth = [ndimage.gaussian_filter(grey(image / unit), 0.7 * step) for image in stack]
        y, x = np.mgrid[step : height - 1 - step : step, step : width - 1 - step : step]
        grid = np.einsum("ij,jhw->ihw", np.linalg.inv(to_pixels), np.stack([x, y, np.ones_like(x)]))
        for _ in range(_OUTER_STEPS):
            change = _best_change(
                *_linearised(smooth, to_pixels @ transforms, grid, motions), weights
            )
            # The batch as a whole may not drift or shrink. Rectification may turn and shear it.
            free = [2, 4, 5] if rectify else []
            change -= change.mean(axis=0) * ~np.isin(np.arange(len(motions)), free)
            change /= np.maximum(abs(change).max(axis=1, keepdims=True) * half / (2 * step), 1)
            transforms = transforms @ expm(np.einsum("nk,kij->nij", change, motions))
            if abs(change).max() * half < _SETTLED * step:
                break
    transforms = to_pixels @ transforms @ np.linalg.inv(to_pixels)
    y, x = np.mgrid[:height, :width]
    places = np.einsum("nij,jhw->nihw", transforms[:, :2], np.stack([x, y, np.ones_like(x)]))
    aligned = np.array([sampled(image, at, 3)[0] for image, at in zip(stack, places, strict=True)])
    return Alignment(like(aligned, stack.dtype), transforms)


def _linearised(
    images: list[Array], transforms: Array, grid: Array, generators: Array
) -> tuple[Array, Array, Array]:
    """The warped images at unit length, their slopes along the generators, and their extent."""
    motions = np.einsum("kij,jhw->kihw", generators[:, :2], grid)
    spacing = grid[0, 0, 1] - grid[0, 0, 0]
    parts = []
    for image, transform in zip(images, transforms, strict=True):
        values, inside = sampled(image, np.einsum("ij,jhw->ihw", transform[:2], grid))
        values /= np.linalg.norm(values) or 1.0
        down, right = np.gradient(values, spacing)
        slopes = motions[:, 0] * right + motions[:, 1] * down
        slopes -= np.einsum("khw,hw->k", slopes, values)[:, None, None] * values
        parts.append((values, slopes * inside, inside))
    values, slopes, inside = (np.array(part) for part in zip(*parts, strict=True))
    return values, slopes, inside


def _best_change(values: Array, slopes: Array, inside: Array, weights: tuple[float, ...]) -> Array:
    """Minimise Σ αᵢ‖L₍ᵢ₎‖* + λ‖E‖₁ subject to values + slopes·change = L + E, by inexact ALM."""
    axes = [axis for axis, weight in enumerate(weights) if weight]
    svts = {
        axis: _core.Frsvt(power_iterations=1, propagate=True, oversampling=3, seed=axis)
        for axis in axes
    }
    grams = np.einsum("nkhw,nlhw->nkl", slopes, slopes)
    inverses = np.linalg.pinv(
        grams + 1e-6 * np.einsum("nkk->n", grams)[:, None, None] * np.eye(slopes.shape[1]),
        hermitian=True,
    )
    sparsity = 1 / math.sqrt(max(values[0].size, len(values)))
    threshold = 0.3 * math.sqrt(len(values))  # 1/μ, from near the largest singular value.
    duals = np.zeros((len(axes), *values.shape))
    clean, moved = values, values
    for _ in range(_INNER_STEPS):
        copies = np.array(
            [
                _thresholded(svts[axis], clean + dual, axis, len(axes) * weights[axis] * threshold)
                for axis, dual in zip(axes, duals, strict=True)
            ]
        )
        wanted = (copies - duals).mean(axis=0)
        bound = sparsity * threshold * inside
        clean = wanted + np.clip(moved - wanted, -bound, bound)
        rest = np.einsum("nkhw,nhw->nk", slopes, moved - values - (clean - wanted))
        change = np.einsum("nkl,nl->nk", inverses, rest)
        following = values + np.einsum("nk,nkhw->nhw", change, slopes)
        clean, moved = clean + following - moved, following
        duals = (duals + clean - copies) / 1.4
        threshold /= 1.4
    return np.asarray(change)


def _thresholded(svt: _core.Frsvt, tensor: Array, axis: int, threshold: float) -> Array:
    moved = np.moveaxis(tensor, axis, 0)
    svt.step(operand("images", moved.reshape(len(moved), -1)).map, np.array([threshold]))
    x = svt.result()
    return np.moveaxis(np.einsum("ik,jk->ij", x.U * x.s, x.V).reshape(moved.shape), 0, axis)
