"""A reconstruction as a COLMAP text model."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..._support import Array


def write_colmap(
    folder_files: Mapping[str, Path],
    K: Array,
    R: Array,
    t: Array,
    points: Array,
    tracks: Array,
    view_names: Sequence[str],
    image_sizes: Array | None,
    distortion: Array | None,
    colmap_cameras: Sequence[Any] | None = None,
) -> None:
    """Write cameras.txt, images.txt and points3D.txt, with x_cam = R·X + t.

    Views and points that hold NaN are left out. The others' IDs are their indices plus one.
    `colmap_cameras` are written as they are, in place of K and `distortion`.
    """
    posed = np.isfinite(K + R + t[:, None]).all(axis=(1, 2))
    seen = np.isfinite(tracks).all(axis=2) & posed[:, None] & np.isfinite(points).all(axis=1)
    radial = np.zeros((len(K), 2)) if distortion is None else np.nan_to_num(distortion)
    sizes, shift = _frames(K[:, :2, 2], tracks, seen, image_sizes)
    cameras, images, errors = {}, [], np.zeros(len(points))
    for view in map(int, np.flatnonzero(posed)):
        (fx, skew, cx), (_, fy, cy) = K[view, :2]
        ids = np.flatnonzero(seen[view])
        xy = tracks[view, ids] + shift[view]
        # COLMAP's cameras have no skew, so it is taken out of the pixels.
        xy[:, 0] -= skew * (tracks[view, ids, 1] - cy) / fy
        centre = (cx, cy) + shift[view]
        local = points[ids] @ R[view].T + t[view]
        if colmap_cameras is None:
            number, projected = view + 1, _distorted(local, radial[view]) * (fx, fy) + centre
            model, parameters = _camera_model(fx, fy, centre, radial[view])
        else:
            camera = colmap_cameras[view]
            number, projected = camera.camera_id, camera.img_from_cam(local)
            model, parameters = camera.model.name, camera.params
        errors[ids] += np.linalg.norm(projected - xy, axis=1)
        cameras[number] = [number, model, *sizes[view], *parameters]
        x, y, z, w = Rotation.from_matrix(R[view]).as_quat()
        name = re.sub(r"\s", "_", view_names[view])  # COLMAP ends a name at its first space.
        images.append([view + 1, w, x, y, z, *t[view], number, name])
        images.append([v for pixel, p in zip(xy, ids, strict=True) for v in (*pixel, p + 1)])
    feature = np.cumsum(seen, axis=1) - 1
    grey = (128, 128, 128)  # Tracks have no colour, and this shows on white and on black.
    rows = []
    for point in np.flatnonzero(seen.any(axis=0)):
        views = np.flatnonzero(seen[:, point])
        track = np.column_stack([views + 1, feature[views, point]]).ravel()
        rows.append([point + 1, *points[point], *grey, errors[point] / len(views), *track])
    _write(folder_files["cameras.txt"], "CAMERA_ID MODEL WIDTH HEIGHT PARAMS[]", cameras.values())
    _write(
        folder_files["images.txt"],
        "IMAGE_ID QW QX QY QZ TX TY TZ CAMERA_ID NAME, then a line of (X Y POINT3D_ID)[]",
        images,
    )
    _write(
        folder_files["points3D.txt"], "POINT3D_ID X Y Z R G B ERROR (IMAGE_ID POINT2D_IDX)[]", rows
    )


def _frames(centres: Array, tracks: Array, seen: Array, sizes: Array | None) -> tuple[Array, Array]:
    """Each view's size, and the shift that puts the origin at the image's corner.

    Known sizes come with pixels that count from the corner. An unknown size is the least that holds
    all the matches around the principal point.
    """
    if sizes is not None:
        return sizes, np.zeros_like(centres)
    offsets = np.abs(tracks - centres[:, None])[seen].max(axis=0, initial=1)
    half = np.ceil(np.maximum(offsets, centres[seen.any(axis=1)].max(axis=0, initial=1)))
    # Coordinates count from the centre if the principal point is nearer to the origin than to the
    # middle, and the matches go further below zero than it is from there.
    is_centred = np.abs(centres) <= np.minimum(half / 2, -tracks[seen].min(axis=0, initial=0))
    sizes = np.tile(2 * half.astype(int), (len(tracks), 1))
    return sizes, np.where(is_centred.all(axis=1, keepdims=True), half, 0.0)


def _distorted(in_camera: Array, radial: Array) -> Array:
    rays = in_camera[:, :2] / in_camera[:, 2:]
    squared = np.sum(rays**2, axis=1, keepdims=True)
    return np.asarray(rays * (1 + radial[0] * squared + radial[1] * squared**2))


def _camera_model(fx: float, fy: float, centre: Array, radial: Array) -> tuple[str, list[float]]:
    if not radial.any():
        return "PINHOLE", [fx, fy, *centre]
    if fx == fy:
        return "RADIAL", [fx, *centre, *radial]
    return "OPENCV", [fx, fy, *centre, *radial, 0, 0]


def _write(path: Path, header: str, rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", encoding="utf-8", errors="surrogateescape", newline="\n") as file:
        file.write(f"# {header}\n")
        file.writelines(" ".join(map(str, row)) + "\n" for row in rows)
