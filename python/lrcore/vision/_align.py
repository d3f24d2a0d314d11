"""Batch alignment: the FRSVT paper's type C."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.linalg import expm

from .._data import as_array
from .._support import Array, checks, require_memory, warn
from ._frames import checked_stack, like
from ._tensor_split import Objective, TensorAdm, split
from ._warps import GENERATORS, grey, sampled

_COARSEST, _MOST_SAMPLES = 14, 12_000
_OUTER_STEPS, _INNER_STEPS = 12, 14
_SETTLED = 0.02  # Of the sampling step.
# The weights of the nuclear norms of the unfoldings along images, rows and columns.
_BATCH, _RECTIFY = (1.0, 0.0, 0.0), (0.7, 0.15, 0.15)
_SMALLEST = 8  # Pixels on a side.
# Images start centre on centre, so sides that differ by a fifth use up the reach of a tenth.
_SIZE_DIFFERENCE = 0.2
# Edges of unrelated images correlate by up to a quarter once warped to agree, and those of one
# thing by about a half or more, even under very different light.
_LEAST_LIKENESS = 0.35


@dataclass(frozen=True, eq=False)
class Alignment:
    """The result of `align`.

    Attributes
    ----------
    aligned : ndarray
        The images resampled to the size of the first, in their own dtype, with edges repeated.
    transforms : ndarray of shape (N, 3, 3)
        Pixel (x, y) of ``aligned[i]`` comes from ``transforms[i] @ [x, y, 1]`` in image i.
    unmatched : ndarray of bool, shape (N,)
        The images that resemble no other after alignment. Their transforms mean nothing.
    """

    aligned: Array
    transforms: Array
    unmatched: Array
    # Pickles of earlier releases lack these, and so take the defaults.
    _objective: Objective = field(default=Objective(), repr=False)
    _window: tuple[slice, ...] = field(default=(), repr=False)

    @property
    def low_rank(self) -> Array:
        """L: `aligned` within the region, without its occlusions. Computed when first used."""
        return self._parts[0]

    @property
    def sparse(self) -> Array:
        """E: the rest of `aligned` within the region. Both are floats, in the images' unit."""
        return self._parts[1]

    @cached_property
    def _parts(self) -> tuple[Array, Array]:
        return split(self.aligned[:, *self._window], self._objective)


def align(
    images: ArrayLike,
    *,
    region: Sequence[float] | None = None,
    model: str = "affine",
    rectify: bool = False,
    alpha: Sequence[float] | None = None,
    sparsity: float | None = None,
) -> Alignment:
    """Warp images of one thing so that together they are low rank, up to sparse occlusions.

    It minimises Σ αᵢ‖L₍ᵢ₎‖* + λ‖E‖₁, where L + E is the warped images, each at unit length.

    Parameters
    ----------
    images : array-like of shape (N, H, W) or (N, H, W, 3)
        Two or more, misaligned by up to about a tenth of their size. In a list, their sides may
        differ from the first one's by up to a fifth.
    region : (x, y, width, height), optional
        The part to align, such as a face, in pixels from the first image's top left corner. The
        whole images are warped. The tenth is then of this part's size.
    model : {"translation", "euclidean", "similarity", "affine"}
    rectify : bool, default False
        Also make each image low rank in itself, which turns a regular pattern upright. Otherwise
        the images meet in their average pose.
    alpha : (images, rows, columns), optional
        The weights of the nuclear norms of L's unfoldings, which sum to 1. The default is
        (1, 0, 0), or (0.7, 0.15, 0.15) with `rectify`.
    sparsity : float, optional
        λ, for the region's pixels. The default is 1/√max(pixels, N). A lower one puts more in E.

    Warns
    -----
    UserWarning
        If an image resembles no other.
    """
    generators = GENERATORS[checks.choice("model", model, GENERATORS)]
    weights = _checked_alpha(alpha, checks.flag("rectify", rectify))
    stack = _checked_images(images)
    count, frame = len(stack), stack[0].shape[:2]
    left, top, width, height = _checked_region(region, frame)
    if sparsity is not None:
        sparsity = checks.number("sparsity", sparsity, strict=True) * math.sqrt(width * height)
    objective = Objective(weights, sparsity)
    require_memory(250 * count * _MOST_SAMPLES, f"aligning {count} images", "align fewer at once")
    # Transforms act on coordinates from the region's centre, in units of half the longer side.
    half = max(height, width) / 2
    to_pixels = np.array(
        [[half, 0, left + (width - 1) / 2], [0, half, top + (height - 1) / 2], [0, 0, 1]]
    )
    to_images = np.tile(to_pixels, (count, 1, 1))
    to_images[:, :2, 2] += [np.subtract(image.shape[:2], frame)[::-1] / 2 for image in stack]
    transforms = np.tile(np.eye(3), (count, 1, 1))
    finest = max(math.sqrt(height * width / _MOST_SAMPLES), 1.0)
    levels = max(int(math.log2(min(height, width) / finest / _COARSEST)), 0)
    unit = max(float(np.abs(image, dtype=float).max()) for image in stack) or 1.0
    # Far from the answer, a free scale or shear would shrink an image on to a patch that matches.
    stages = [
        (levels, generators[:3]),
        *((level, generators) for level in range(max(levels - 1, 0), -1, -1)),
    ]
    for level, motions in stages:
        step = finest * 2**level
        smooth = [ndimage.gaussian_filter(grey(image / unit), 0.7 * step) for image in stack]
        y, x = np.mgrid[step : height - 1 - step : step, step : width - 1 - step : step]
        grid = np.einsum(
            "ij,jhw->ihw", np.linalg.inv(to_pixels), np.stack([x + left, y + top, np.ones_like(x)])
        )
        for _ in range(_OUTER_STEPS):
            change = _best_change(
                *_linearised(smooth, to_images @ transforms, grid, motions), objective
            )
            # The batch as a whole may not drift or shrink. Rectification may turn and shear it.
            free = [2, 4, 5] if rectify else []
            change -= change.mean(axis=0) * ~np.isin(np.arange(len(motions)), free)
            change /= np.maximum(abs(change).max(axis=1, keepdims=True) * half / (2 * step), 1)
            transforms = transforms @ expm(np.einsum("nk,kij->nij", change, motions))
            if abs(change).max() * half < _SETTLED * step:
                break
    values, _, inside = _linearised(smooth, to_images @ transforms, grid, generators)
    unmatched = _likeness(values, inside) < _LEAST_LIKENESS
    if unmatched.any():
        names = ", ".join(f"images[{index}]" for index in np.flatnonzero(unmatched))
        warn(
            "unmatched_images",
            f"no other image resembles {names}, which could not be aligned",
            indices=np.flatnonzero(unmatched),
        )
    transforms = to_images @ transforms @ np.linalg.inv(to_pixels)
    y, x = np.mgrid[: frame[0], : frame[1]]
    places = np.einsum("nij,jhw->nihw", transforms[:, :2], np.stack([x, y, np.ones_like(x)]))
    aligned = np.array([sampled(image, at, 3)[0] for image, at in zip(stack, places, strict=True)])
    dtype = np.result_type(*{image.dtype for image in stack})
    window = slice(round(top), round(top + height)), slice(round(left), round(left + width))
    return Alignment(like(aligned, dtype), transforms, unmatched, objective, window)


def _checked_alpha(alpha: Sequence[float] | None, rectify: bool) -> tuple[float, ...]:
    if alpha is None:
        return _RECTIFY if rectify else _BATCH
    weights = as_array("alpha", alpha).astype(float)
    if weights.shape != (3,) or not (weights.min() >= 0 and np.isclose(weights.sum(), 1)):
        raise ValueError(
            "alpha must be three weights of 0 or more that sum to 1, for (images, rows, columns), "
            f"got {alpha}"
        )
    if rectify and not weights[1:].any():
        raise ValueError(f"rectify needs an alpha with weight on rows or columns, got {alpha}")
    return tuple(weights.tolist())


def _checked_images(images: ArrayLike) -> list[Array]:
    if not isinstance(images, list | tuple) or len({np.shape(image) for image in images}) < 2:
        return list(checked_stack("images", images, 2))
    stack = [as_array(f"images[{index}]", image) for index, image in enumerate(images)]
    first = stack[0].shape
    for index, image in enumerate(stack):
        if image.ndim < 2 or image.shape[2:] != first[2:] or first[2:] not in ((), (3,)):
            raise ValueError(
                f"images must all be (H, W) or all (H, W, 3); images[{index}] is {image.shape}"
            )
        if np.any(abs(np.subtract(image.shape, first)) > _SIZE_DIFFERENCE * np.array(first)):
            raise ValueError(
                f"images must have one size, to within {_SIZE_DIFFERENCE:.0%}: the first is "
                f"{first[1]}×{first[0]}, and images[{index}] is {image.shape[1]}×{image.shape[0]}"
            )
        if not np.isfinite(image).all():
            raise ValueError(f"images[{index}] holds NaN or infinity; pixels must be finite")
    return stack


def _checked_region(region: Sequence[float] | None, frame: tuple[int, ...]) -> list[float]:
    box = as_array("region", (0, 0, *frame[::-1]) if region is None else region).astype(float)
    if box.shape != (4,):
        raise ValueError(f"region must be (x, y, width, height), got {region}")
    if box[2:].min() < _SMALLEST:
        name = "images" if region is None else "region"
        raise ValueError(
            f"{name} must be {_SMALLEST}×{_SMALLEST} or larger, got {box[2]:g}×{box[3]:g}"
        )
    if not np.all((box[:2] >= 0) & (box[:2] + box[2:] <= frame[::-1])):
        raise ValueError(
            f"region (x, y, width, height) must lie within the first image's "
            f"{frame[1]}×{frame[0]} pixels, got {region}"
        )
    return [float(value) for value in box]


def _likeness(values: Array, inside: Array) -> Array:
    """Each image's greatest correlation with another, in edges, which light changes little.

    Edges are capped at their usual strength, so that those of an occlusion do not outweigh them.
    """
    edges = np.stack([np.gradient(values, axis=axis) for axis in (1, 2)], axis=1) * inside[:, None]
    strength = np.linalg.norm(edges, axis=1, keepdims=True)
    edges /= np.maximum(strength, strength.mean(axis=(2, 3), keepdims=True) + 1e-12)
    rows = edges.reshape(len(edges), -1)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-12
    correlations = abs(rows @ rows.T)
    np.fill_diagonal(correlations, 0)
    return np.asarray(correlations.max(axis=1))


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


def _best_change(values: Array, slopes: Array, inside: Array, objective: Objective) -> Array:
    """Minimise Σ αᵢ‖L₍ᵢ₎‖* + λ‖E‖₁ subject to values + slopes·change = L + E, by inexact ALM."""
    grams = np.einsum("nkhw,nlhw->nkl", slopes, slopes)
    inverses = np.linalg.pinv(
        grams + 1e-6 * np.einsum("nkk->n", grams)[:, None, None] * np.eye(slopes.shape[1]),
        hermitian=True,
    )
    adm, clean, moved = TensorAdm(values, objective), values, values
    for _ in range(_INNER_STEPS):
        copies = adm.copies(clean)
        wanted, clean = adm.consensus(copies, moved, inside)
        rest = np.einsum("nkhw,nhw->nk", slopes, moved - values - (clean - wanted))
        change = np.einsum("nkl,nl->nk", inverses, rest)
        following = values + np.einsum("nk,nkhw->nhw", change, slopes)
        clean, moved = clean + following - moved, following
        adm.advance(clean, copies, 1.4)
    return np.asarray(change)
