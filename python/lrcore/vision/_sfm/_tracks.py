"""Checks point tracks: (F, P, 2), with NaN where a point is unseen."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..._data import as_array
from ..._support import Array, require_memory, warn
from .._frames import require_count

FINEST = 1e-3  # Of the tracks' radius: a fraction of a pixel, which no mismatch is as small as.
# Scales of Cauchy's loss, in median distances: for a start, where mismatches and misplaced views
# must not count, and for the last fit, which is least squares in all but name.
STRICT, LENIENT = 5, 30
VIEW_POINTS = 7  # Six points fix a pinhole camera, and one more tests it.
LINK_POINTS = 5  # Enough to fix the 4×4 transform between two groups of views.


@dataclass(frozen=True)
class Tracks:
    """The `usable` points in the usable `views`, centred and scaled to about unit size."""

    points: Array
    views: Array
    usable: Array
    centre: Array
    scale: float

    @property
    def seen(self) -> Array:
        return np.asarray(~np.isnan(self.points[..., 0]))

    @property
    def middle(self) -> Array:
        """Of the box around the tracks: the best guess at the picture's."""
        return np.asarray(np.nanmin(self.points, (0, 1)) + np.nanmax(self.points, (0, 1))) / 2

    @property
    def to_pixels(self) -> Array:
        """The 3×3 matrix that undoes the centring and scaling."""
        return np.vstack([np.column_stack([self.scale * np.eye(2), self.centre]), [0, 0, 1]])

    def only(self, kept: Array) -> "Tracks":
        """With just these matches, and the views and points that still have enough of them."""
        points = kept.sum(axis=0) >= 2
        views = kept[:, points].sum(axis=1) > 0
        return replace(
            self,
            points=np.where(kept[..., None], self.points, np.nan)[views][:, points],
            views=self.of_views(views, False),
            usable=self.of_points(points, False),
        )

    def of_views(self, values: Array, fill: float = np.nan) -> Array:
        """Values for the usable views, placed among all views."""
        return _placed(values, self.views, fill)

    def of_points(self, values: Array, fill: float = np.nan) -> Array:
        """Values for the usable points, placed among all points."""
        return _placed(values, self.usable, fill)

    def of_matches(self, values: Array, fill: float = np.nan) -> Array:
        """Both at once, for (F, P, …)."""
        return self.of_views(self.of_points(values.swapaxes(0, 1), fill).swapaxes(0, 1), fill)


def _placed(values: Array, where: Array, fill: float) -> Array:
    result = np.full((len(where), *values.shape[1:]), fill, values.dtype)
    result[where] = values
    return result


def checked_tracks(tracks: ArrayLike, least_views: int, least_points: int) -> Tracks:
    """Set aside the points that are seen only once, and the views that have too few points."""
    points = as_array("tracks", tracks)
    require_memory(50 * points.size, f"tracks of shape {points.shape}", "pass fewer points")
    points = points.astype(float)
    if points.ndim != 3 or points.shape[2] != 2:
        raise ValueError(f"tracks must have shape (views, points, 2), got {points.shape}")
    require_count("views", len(points), least_views)
    if np.isinf(points).any():
        raise ValueError("tracks holds infinity; mark an unseen point with NaN")
    points[np.isnan(points).any(axis=2)] = np.nan
    seen = supported(~np.isnan(points[..., 0]), least_points)
    views, usable = seen.sum(axis=1) > 0, seen.sum(axis=0) > 0
    if views.sum() < least_views:
        raise ValueError(
            f"too few points: {least_views} views must each share {least_points} or more with the "
            f"others, and {views.sum()} do"
        )
    if not views.all():
        warn(
            "views_left_out",
            f"views {listed(np.flatnonzero(~views))} share fewer than {least_points} points with "
            "the others; they are left out, and come out as NaN",
            indices=np.flatnonzero(~views),
        )
    if not usable.all():
        warn(
            "points_left_out",
            f"{np.sum(~usable)} points are seen in fewer than two views, and come out as NaN",
            indices=np.flatnonzero(~usable),
        )
    points = points[views][:, usable]
    centre = np.nanmedian(points, axis=(0, 1))
    scale = float(np.nanmedian(np.linalg.norm(points - centre, axis=2)))
    if not scale > 0:
        raise ValueError("the tracks are all at one place")
    return Tracks((points - centre) / scale, views, usable, centre, scale)


def supported(seen: Array, least_points: int) -> Array:
    """The matches that remain when every point has two views, and every view enough points."""
    while True:
        kept = seen & (seen.sum(axis=0) >= 2) & (seen.sum(axis=1, keepdims=True) >= least_points)
        if np.array_equal(kept, seen):
            return seen
        seen = kept


def listed(indices: Array, most: int = 8) -> str:
    """The first few, for a message."""
    more = f" and {len(indices) - most} more" if len(indices) > most else ""
    return ", ".join(map(str, indices[:most].tolist())) + more


def stacked(vectors: Array) -> Array:
    """(F, P, k) as the (kF, P) matrix with k rows for each view."""
    return np.ascontiguousarray(vectors.transpose(0, 2, 1).reshape(-1, vectors.shape[1]))
