"""The outer loop of batch alignment: linearised warps of the local contrast, coarse to fine."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.linalg import expm

from .. import _core
from .._support import Array
from ._contrast import ContrastPyramid, normalised, without_fixed_pattern
from ._tensor_split import Objective
from ._warps import scaling, smoothly_warped


def finest_spacing(pixels: float) -> float:
    """The pixels between samples at the last level: 1 for 70×70, 2 for 320×240, 4.5 for 1080p.

    A large image needs only a share of its pixels to fix six numbers.
    """
    return max(math.sqrt(math.sqrt(pixels) / 70), 1.0)


@dataclass(frozen=True)
class Level:
    """One scale. Transforms act on coordinates from the region's centre, ±1 at its far sides."""

    images: Array
    to_images: Array  # From those coordinates to the images' samples.
    from_grid: Array  # From the samples that are compared to those coordinates.
    shape: tuple[int, int]

    def stack(self, contrast: Array, transforms: Array) -> Array:
        return smoothly_warped(contrast, self.to_images @ transforms @ self.from_grid, self.shape)


def registered(
    pyramid: ContrastPyramid,
    region: tuple[float, ...],
    generators: Array,
    objective: Objective,
    rectify: bool,
) -> tuple[Array, Array]:
    """The transforms that align a region, on pixels, and which images resemble no other."""
    left, top, width, height = region
    half = max(height, width) / 2
    to_pixels = scaling(half, (left + (width - 1) / 2, top + (height - 1) / 2))

    def level_at(spacing: float) -> Level:
        images, to_samples = pyramid.level(spacing)
        rows, cols = round(height / spacing), round(width / spacing)
        step = spacing / half
        from_grid = scaling(step, (step * (1 - cols) / 2, step * (1 - rows) / 2))
        return Level(images, to_samples @ to_pixels, from_grid, (rows, cols))

    area = pyramid.usable_area(np.s_[int(top) : int(top + height), int(left) : int(left + width)])
    side = min(width, height, math.sqrt(area))
    finest = max(min(finest_spacing(width * height), side / 12), 1)
    # With 12 samples on a side, a tenth of it is within the range of a linearisation.
    coarsest = max(side / 12, finest)
    octaves = math.ceil(math.log2(coarsest / finest))
    levels = map(level_at, np.geomspace(coarsest, finest, max(octaves, 1) + 1)[1:])
    first = next(levels)
    transforms = _start(level_at(coarsest), first, generators[:3], objective, rectify)
    matched = np.zeros(len(pyramid), bool)
    for level in itertools.chain([first], levels):
        transforms = _refined(level, transforms, generators, objective, rectify, tolerance=0.02)
        # Noise hides a likeness at the fine levels, and shading at the coarse ones. Any will do.
        if not matched.all():
            matched |= _resembles_another(level.stack(normalised(level.images), transforms))
    return to_pixels @ transforms @ np.linalg.inv(to_pixels), ~matched


def _start(
    coarsest: Level, level: Level, generators: Array, objective: Objective, rectify: bool
) -> Array:
    """Of three rigid alignments, the one under which the images agree most at `level`.

    Descent from where they are keeps a periodic pattern in its own period. Descent from the
    coarsest level follows large turns. A search by cross-correlation cannot stop at a side lobe.
    None frees scale or shear, which this far out would shrink an image on to a patch that matches.
    """
    identity = np.tile(np.eye(3), (len(level.images), 1, 1))
    contrast, shifted = normalised(level.images), identity.copy()
    shifted[:, :2, 2] = _best_shifts(level.stack(contrast, identity)) * level.from_grid[0, 0]
    starts = (
        _refined(level, identity, generators, objective, rectify),
        _refined(coarsest, identity, generators, objective, rectify),
        _refined(level, shifted, generators, objective, rectify),
    )
    return max(starts, key=lambda at: np.sum(_correlations(level.stack(contrast, at)) ** 2))


def _best_shifts(stack: Array) -> Array:
    """(x, y) of each image's peak of correlation with the sum of those before it, less the mean."""
    # Two images that are each a tenth out of place are a fifth apart.
    limits = np.array(stack.shape[1:]) // 5 + 1
    rows, cols = (np.arange(-limit, limit + 1) for limit in limits)
    padded = np.pad(np.nan_to_num(stack), [(0, 0), *((0, limit) for limit in limits)])
    template, shifts = padded[0].copy(), np.zeros((len(stack), 2))
    for image, shift in zip(padded[1:], shifts[1:], strict=True):
        products = fft.irfft2(fft.rfft2(image) * fft.rfft2(template).conj(), image.shape)
        if products.any():
            row, col = np.divmod(products[np.ix_(rows, cols)].argmax(), len(cols))
            shift[:] = cols[col], rows[row]
        template += np.roll(image, -shift.astype(int), axis=(1, 0))
    return np.asarray(shifts - shifts.mean(axis=0))


def _refined(
    level: Level,
    transforms: Array,
    generators: Array,
    objective: Objective,
    rectify: bool,
    tolerance: float = 0.1,
) -> Array:
    """Linearise and solve, until no image moves by `tolerance` samples. A start may be rough."""
    on_samples = level.to_images @ transforms @ np.linalg.inv(level.to_images)
    contrast = normalised(without_fixed_pattern(level.images, on_samples))
    motions = np.linalg.inv(level.from_grid) @ generators @ level.from_grid
    # The batch as a whole may not drift or shrink. Rectification may turn and shear it.
    is_held = ~np.isin(np.arange(len(generators)), [2, 4, 5] if rectify else [])
    for _ in range(12):
        stack = level.stack(contrast, transforms)
        change = _core.alignment_step(
            stack, motions, np.array(objective.alpha), objective.sparsity(stack)
        )
        change -= change.mean(axis=0) * is_held
        samples = abs(change).max(axis=1, keepdims=True) / level.from_grid[0, 0]
        change /= np.maximum(samples / 2, 1)  # The linearisation holds for about two samples.
        transforms = transforms @ expm(np.einsum("nk,kij->nij", change, generators))
        if samples.max() < tolerance:
            break
    return transforms


def _resembles_another(stack: Array) -> Array:
    """Whether each image correlates with some other, in either sign, by more than chance.

    Fisher's z has a standard error of about 3/√samples, as the filters tie each 3×3 together, and
    three of those are allowed. Unrelated pictures of any size may share a further 0.1, in such
    things as level lines.
    """
    samples = np.maximum(np.sum(~np.isnan(stack), axis=(1, 2)), 1)
    return np.asarray(abs(_correlations(stack)).max(axis=1) > np.tanh(0.1 + 10 / np.sqrt(samples)))


def _correlations(stack: Array) -> Array:
    """Between each two images, with zeros on the diagonal."""
    rows = np.nan_to_num(stack).reshape(len(stack), -1)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30
    correlations = np.einsum("ik,jk->ij", rows, rows)
    np.fill_diagonal(correlations, 0)
    return np.asarray(correlations)
