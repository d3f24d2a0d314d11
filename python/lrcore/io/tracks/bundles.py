"""Bundler's output, and the problems of Bundle Adjustment in the Large (BAL).

Both have y up from the image's centre, and cameras that look down −z. Turning each camera half a
turn about x gives y down and z forward, and leaves the points as they are.
"""

import re
from pathlib import Path

import numpy as np

from ..._support import Array, warn
from ..tables.delimited import decode
from .record import TrackFile, gathered, numbered, require_room

# Three counts, then the first observation: view, point, x, y.
BAL_START = re.compile(r"\s*\d+([ \t]+\d+){2}[ \t]*[\r\n]\s*\d+[ \t]+\d+([ \t]+\S+){2}[ \t]*[\r\n]")
BUNDLER_START = re.compile(r"\s*# Bundle file")
_OBSERVATION = 4  # The view, the point (BAL) or feature (Bundler), x and y.


def read_bal(path: Path, text: str) -> TrackFile:
    """Counts, then all the observations, the cameras and the points."""
    (views, points, seen), numbers = _counts_and_numbers(path, text, "BAL", 3)
    per_camera = 9  # A rotation vector, a translation, then f, k₁ and k₂.
    ends = np.cumsum([_OBSERVATION * seen, per_camera * views, 3 * points], dtype=object)
    _require_length(path, numbers, ends[-1])
    observations, cameras, positions = np.split(numbers, list(ends[:2]))
    view, point, *xy = observations.reshape(-1, _OBSERVATION).T
    names = numbered(views), numbered(points)
    tracks = gathered(path, view, point, np.transpose(xy), *names)
    return _record(tracks, names[0], cameras.reshape(views, -1)[:, -3:], positions.reshape(-1, 3))


def read_bundler(path: Path, text: str) -> TrackFile:
    """Counts, the cameras, then each point with its observations (version 0.3)."""
    text = re.sub(r"\A\s*#[^\r\n]*", "", text)
    (views, points), numbers = _counts_and_numbers(path, text, "Bundler", 2)
    per_camera = 15  # f, k₁ and k₂, then a rotation matrix and a translation.
    per_point = 7  # A position, a colour, and the number of observations.
    at, positions, lists = per_camera * views, [], []
    for point in range(points):
        start = at + per_point
        if start > len(numbers):
            raise ValueError(f"{path} is cut short: it ends before point {point} of {points}")
        if (seen := numbers[start - 1]) < 0 or seen % 1:
            raise ValueError(f"{path} is damaged: point {point} has {seen:g} observations")
        positions.append(numbers[at : at + 3])
        at = start + _OBSERVATION * int(seen)
        lists.append(numbers[start:at])
    _require_length(path, numbers, at)
    matches = np.concatenate(lists).reshape(-1, _OBSERVATION)
    view, xy = matches[:, 0], matches[:, 2:]
    owner = np.repeat(np.arange(points), [len(part) // _OBSERVATION for part in lists])
    cameras, shape = numbers[: per_camera * views].reshape(views, -1), np.array(positions)
    # COLMAP's exports let several features of an image share a point. The nearest to it stays.
    projected = _projected(cameras[view.clip(0, views - 1).astype(int)], shape[owner])
    order = np.argsort(np.hypot(*(projected - xy).T))
    kept = order[np.unique(np.column_stack([view, owner])[order], axis=0, return_index=True)[1]]
    names = _listed_names(path, views)
    tracks = gathered(path, view[kept], owner[kept], xy[kept], names, numbered(points))
    return _record(tracks, names, cameras[:, :3], shape)


def _projected(cameras: Array, points: Array) -> Array:
    """Each point in its own Bundler camera. NaN in one that was not reconstructed."""
    (focal, k1, k2), R = cameras[:, :3].T, cameras[:, 3:12].reshape(-1, 3, 3)
    with np.errstate(all="ignore"):
        local = np.einsum("nij,nj->ni", R, points) + cameras[:, 12:]
        rays = -local[:, :2] / local[:, 2:]
        squares = np.sum(rays**2, axis=1)
        return np.asarray(rays * (focal * (1 + k1 * squares + k2 * squares**2))[:, None])


def _counts_and_numbers(path: Path, text: str, kind: str, count: int) -> tuple[list[int], Array]:
    *head, rest = text.split(maxsplit=count) or [""]
    if len(head) < count or not all(word.isdecimal() and int(word) for word in head):
        raise ValueError(f"{path} does not begin as a {kind} file, with {count} positive counts")
    counts = list(map(int, head))
    require_room(path, *counts[:2])
    try:
        numbers = np.array(rest.split(), float)
    except ValueError as error:
        raise ValueError(f"{path} is not a whole {kind} file: {error}") from None
    if not np.isfinite(numbers).all():
        raise ValueError(f"{path} holds a number that is not finite")
    return counts, numbers


def _require_length(path: Path, numbers: Array, expected: int) -> None:
    if len(numbers) != expected:
        fault = "is cut short" if len(numbers) < expected else "is too long"
        raise ValueError(
            f"{path} {fault}: its counts call for {expected:,} numbers, and {len(numbers):,} follow"
        )


def _listed_names(path: Path, views: int) -> list[str]:
    listing = path.with_name("list.txt")
    if not listing.is_file():
        return numbered(views)
    lines = decode(listing, listing.read_bytes(), None).text.splitlines()
    # Bundler may follow an image's name with a flag and a focal length.
    names = [re.sub(r"\s+[01]\s+[\d.eE+-]+$", "", line.strip()) for line in lines if line.strip()]
    if len(names) == views:
        return names
    warn(
        "views_numbered",
        f"{listing} names {len(names)} images for {views} views, so the views are numbered",
        path=listing,
    )
    return numbered(views)


def _record(tracks: Array, names: list[str], lenses: Array, points: Array) -> TrackFile:
    """`lenses` holds f, k₁ and k₂. A view that was not reconstructed has f = 0."""
    intrinsics = np.tile(np.eye(3), (len(lenses), 1, 1))
    intrinsics[:, 0, 0] = intrinsics[:, 1, 1] = lenses[:, 0]
    intrinsics[lenses[:, 0] <= 0] = np.nan
    tracks[..., 1] *= -1  # To y down.
    return TrackFile(
        tracks,
        names,
        numbered(len(points)),
        intrinsics=intrinsics,
        distortion=lenses[:, 1:].copy(),
        points=points.copy(),
    )
