"""COLMAP's sparse models, binary or text, through pycolmap."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._support import Array, require
from .record import TrackFile, require_room

PARTS = ("cameras", "images", "points3D")


def read_colmap(path: Path) -> TrackFile:
    """Read the model in a folder, or the one that a file is part of. Views go by name."""
    folder = _model_folder(path if path.is_dir() else path.parent)
    pycolmap = require("pycolmap", "colmap")
    try:
        _check_records(folder / "images.bin", fixed=64, counter=8, item=24)
        _check_records(folder / "points3D.bin", fixed=43, counter=8, item=8)
        _check_records(folder / "frames.bin", fixed=64, counter=4, item=16)
        model = pycolmap.Reconstruction(folder)
        _check_cameras(folder / "cameras.bin", model)
    except (ValueError, IndexError, RuntimeError, MemoryError) as error:
        raise ValueError(f"the COLMAP model in {folder} is cut short or damaged: {error}") from None
    images = sorted(model.images.values(), key=lambda image: image.name)
    column = {point: index for index, point in enumerate(sorted(model.points3D))}
    if not images or not column:
        raise ValueError(f"the COLMAP model in {folder} holds no points")
    require_room(folder, len(images), len(column))
    points = np.array([model.points3D[point].xyz for point in column])
    cameras = [model.cameras[image.camera_id] for image in images]
    if names := {camera.model.name for camera in cameras if not camera.focal_length_idxs()}:
        raise ValueError(
            f"the COLMAP model in {folder} has a {min(names)} camera, which has no focal length; "
            "only perspective and fisheye cameras can be used"
        )
    tracks = np.full((len(images), len(column), 2), np.nan)
    for view, (image, camera) in enumerate(zip(images, cameras, strict=True)):
        try:
            seen, xy = _observations(image, camera, column, points)
        except KeyError as error:
            raise ValueError(
                f"the COLMAP model in {folder} is cut short or damaged: it lacks point {error}"
            ) from None
        tracks[view, seen] = xy
    return TrackFile(
        tracks,
        [image.name for image in images],
        list(map(str, column)),
        intrinsics=np.array([camera.calibration_matrix() for camera in cameras]),
        colmap_cameras=cameras,
        image_sizes=np.array([(camera.width, camera.height) for camera in cameras]),
        points=points,
        paths=tuple(path for part in PARTS for path in folder.glob(f"{part}.*")),
    )


def to_pinhole(tracks: Array, cameras: list[Any]) -> Array:
    """Pixels (F, P, 2) with their lenses' distortion taken out. NaN where a lens has no inverse."""
    ideal = np.full_like(tracks, np.nan)
    for pixels, result, camera in zip(tracks, ideal, cameras, strict=True):
        seen, K = np.isfinite(pixels[:, 0]), camera.calibration_matrix()
        result[seen] = camera.cam_from_img(pixels[seen]) @ K[:2, :2].T + K[:2, 2]
    return ideal


def from_pinhole(ideal: Array, cameras: list[Any]) -> Array:
    """The inverse of `to_pinhole`."""
    tracks = np.empty_like(ideal)
    for pixels, result, camera in zip(ideal, tracks, cameras, strict=True):
        rays = np.insert(pixels, 2, 1, axis=1) @ np.linalg.inv(camera.calibration_matrix()).T
        result[:] = camera.img_from_cam(rays)
    return tracks


def _model_folder(root: Path) -> Path:
    """The model's own folder, or where COLMAP puts it in a project."""
    for folder in (root / place for place in (".", "0", "sparse", "sparse/0")):
        for suffix in (".bin", ".txt"):
            if all((folder / f"{part}{suffix}").is_file() for part in PARTS):
                return folder
    raise ValueError(f"{root} holds no COLMAP model: {', '.join(PARTS)}, all .bin or all .txt")


def _check_records(path: Path, fixed: int, counter: int, item: int) -> None:
    """pycolmap reads on past the end of a binary file, and can then fill the memory.

    A file is a count and records. A record has a fixed part, perhaps a name, then a counted list.
    The arguments are the bytes of the fixed part, of the list's count, and of each item.
    """
    if not path.is_file():
        return
    raw, at = path.read_bytes(), np.uint64().itemsize
    for _ in range(int.from_bytes(raw[:at], "little")):
        at += fixed
        if path.name == "images.bin":
            at = raw.find(b"\0", at) + 1 or len(raw)
        at += counter + item * int.from_bytes(raw[at : at + counter], "little")
        if at > len(raw):
            break
    if at > len(raw):
        raise ValueError(f"{path.name} ends early")


def _check_cameras(path: Path, model: Any) -> None:
    count, header = 8, 24  # Bytes of the file's count, and before a camera's parameters.
    size = count + sum(header + camera.params.nbytes for camera in model.cameras.values())
    if path.is_file() and path.stat().st_size < size:
        raise ValueError(f"{path.name} ends early")


def _observations(
    image: Any, camera: Any, column: dict[int, int], points: Array
) -> tuple[Array, Array]:
    """An image's points and their pixels.

    COLMAP lets several features of one image share a point. The nearest to its projection stays.
    """
    features = image.get_observation_points2D()
    seen = np.array([column[feature.point3D_id] for feature in features], int)
    xy = np.array([feature.xy for feature in features]).reshape(-1, 2)
    pose = image.cam_from_world().matrix()
    projected = camera.img_from_cam(points[seen] @ pose[:, :3].T + pose[:, 3])
    order = np.argsort(np.linalg.norm(projected - xy, axis=1))
    seen, first = np.unique(seen[order], return_index=True)
    return seen, xy[order[first]]
