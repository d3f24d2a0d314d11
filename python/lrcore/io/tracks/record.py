"""What every format of tracks is read into."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._support import Array, require_memory
from ..tables import inert

# What a fit needs for each view and point, seen or not: x and y in float64, about six times over.
BYTES_PER_PAIR = 100


@dataclass(frozen=True)
class TrackFile:
    """The tracks of P points in F views, and whatever else their file states.

    Attributes
    ----------
    tracks : (F, P, 2)
        Pixels, with x to the right and y down. NaN where a point is unseen.
    view_names, point_names : list of str
        The file's names, or else indices from 0.
    rotations : (F, 2, 3) or None
        Orthographic cameras.
    intrinsics : (F, 3, 3) or None
        Calibration matrices. NaN for a view that has none.
    distortion : (F, 2) or None
        k₁ and k₂, which move a normalised point p to (1 + k₁‖p‖² + k₂‖p‖⁴) p.
    colmap_cameras : list of pycolmap.Camera, or None
        Each view's lens, in place of `distortion`.
    image_sizes : (F, 2) or None
        Width and height.
    points : (P, 3) or None
        The file's own reconstruction.
    paths : tuple of Path
        The files of a model that has several.
    """

    tracks: Array
    view_names: list[str]
    point_names: list[str]
    rotations: Array | None = None
    intrinsics: Array | None = None
    distortion: Array | None = None
    colmap_cameras: list[Any] | None = None
    image_sizes: Array | None = None
    points: Array | None = None
    paths: tuple[Path, ...] = ()

    def write_matches(self, path: Path, chosen: Array) -> None:
        """List the matches where `chosen` (F, P) is True by name, and by index if that differs."""
        are_named = any(
            names != numbered(len(names)) for names in (self.view_names, self.point_names)
        )
        with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["view", "point", *["view_index", "point_index"] * are_named])
            for view, point in np.argwhere(chosen):
                names = map(inert, (self.view_names[view], self.point_names[point]))
                writer.writerow([*names, *[view, point] * are_named])


def numbered(count: int) -> list[str]:
    """Names for views or points that have none."""
    return list(map(str, range(count)))


def require_room(path: Path, views: int, points: int) -> None:
    """Refuse counts whose tracks could not be fitted in memory."""
    require_memory(
        BYTES_PER_PAIR * views * points,
        f"{path}, with {views:,} views of {points:,} points,",
        "use a part of the scene",
    )


def gathered(
    path: Path, view: Array, point: Array, xy: Array, views: Sequence[str], points: Sequence[str]
) -> Array:
    """Tracks (F, P, 2) from a list of observations, whose indices count `views` and `points`."""
    require_room(path, len(views), len(points))
    for kind, index, count in (("view", view, len(views)), ("point", point, len(points))):
        if (stray := ~np.isin(index, np.arange(count))).any():
            raise ValueError(
                f"{path} refers to {kind} {index[stray][0]:g}, and has {count} {kind}s from 0"
            )
    view, point = view.astype(np.int64), point.astype(np.int64)
    pairs, counts = np.unique(view * len(points) + point, return_counts=True)
    if (counts > 1).any():
        f, p = divmod(int(pairs[counts.argmax()]), len(points))
        raise ValueError(f"{path} has point {points[p]} more than once in view {views[f]}")
    tracks = np.full((len(views), len(points), 2), np.nan)
    tracks[view, point] = xy
    return tracks
