"""Checks point tracks: (F, P, 2), with NaN where a point is unseen."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._data import as_array
from .._support import Array, require_memory, warn
from ._frames import require_count


@dataclass(frozen=True)
class Tracks:
    """The usable points, centred and scaled to about unit size."""

    points: Array
    usable: Array
    centre: Array
    scale: float

    @property
    def seen(self) -> Array:
        return np.asarray(~np.isnan(self.points[..., 0]))

    def spread(self, values: Array, axis: int, fill: float = np.nan) -> Array:
        """Values for the usable points, placed among all points along `axis`."""
        shape = (*values.shape[:axis], len(self.usable), *values.shape[axis + 1 :])
        result = np.full(shape, fill, values.dtype)
        np.moveaxis(result, axis, 0)[self.usable] = np.moveaxis(values, axis, 0)
        return result


def checked_tracks(tracks: ArrayLike, least_views: int, least_points: int) -> Tracks:
    """Refuse too few views or points, and set aside the points that are seen only once."""
    points = as_array("tracks", tracks)
    require_memory(50 * points.size, f"tracks of shape {points.shape}", "pass fewer points")
    points = points.astype(float)
    if points.ndim != 3 or points.shape[2] != 2:
        raise ValueError(f"tracks must have shape (views, points, 2), got {points.shape}")
    require_count("views", len(points), least_views)
    if np.isinf(points).any():
        raise ValueError("tracks holds infinity; mark an unseen point with NaN")
    points[np.isnan(points).any(axis=2)] = np.nan
    seen = ~np.isnan(points[..., 0])
    usable = seen.sum(axis=0) >= 2
    counts = seen[:, usable].sum(axis=1)
    if counts.min() < least_points:
        raise ValueError(
            f"too few points: view {counts.argmin()} shares {counts.min()} with the others, "
            f"and {least_points} are needed"
        )
    if not usable.all():
        warn(f"{np.sum(~usable)} points are seen in fewer than two views, and come out as NaN")
    points = points[:, usable]
    centre = np.nanmedian(points, axis=(0, 1))
    scale = float(np.nanmedian(np.linalg.norm(points - centre, axis=2)))
    if not scale > 0:
        raise ValueError("the tracks are all at one place")
    return Tracks((points - centre) / scale, usable, centre, scale)


def stacked(vectors: Array) -> Array:
    """(F, P, k) as the (kF, P) matrix with k rows for each view."""
    return np.ascontiguousarray(vectors.transpose(0, 2, 1).reshape(-1, vectors.shape[1]))
