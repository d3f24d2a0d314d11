"""Recover cameras and 3-D points from point tracks."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._support import Array, deferred, emit
from ..io.media import write_ply, write_scene_plot
from ..io.tracks import (
    LAYOUTS,
    TrackFile,
    from_pinhole,
    read_intrinsics,
    read_tracks,
    to_pinhole,
    write_colmap,
)
from ._shared import add_folder_paths, add_variable, finished, output_folder, working

_COLMAP = ("cameras.txt", "images.txt", "points3D.txt")


def add_arguments(parser: ArgumentParser) -> None:
    add_folder_paths(parser, "tracks: an array file, a table, BAL, Bundler or a COLMAP folder")
    parser.add_argument(
        "--model",
        choices=("affine", "projective", "nonrigid"),
        help="projective with --intrinsics and for BAL, Bundler and COLMAP; otherwise affine, "
        "with the metric scene added if the views show perspective",
    )
    parser.add_argument(
        "--intrinsics",
        nargs="+",
        metavar="K",
        help="F,CX,CY or FX,FY,CX,CY in pixels, a file of 3×3 matrices, or 'unknown'",
    )
    parser.add_argument("--layout", choices=LAYOUTS, help="found if not given")
    parser.add_argument(
        "--missing", action="append", default=[], metavar="VALUE", help="marks an unseen point"
    )
    add_variable(parser)


def run(arguments: Namespace) -> None:
    given = read_tracks(arguments.input, arguments.variable, arguments.layout, arguments.missing)
    has_cameras = arguments.intrinsics or given.points is not None
    model = arguments.model or ("projective" if has_cameras else "affine")
    if arguments.intrinsics:
        if model != "projective":
            raise ValueError(f"--intrinsics needs --model projective, not {model}")
        K = read_intrinsics(arguments.intrinsics)
        given = replace(given, intrinsics=K, distortion=None, colmap_cameras=None)
    cameras = _COLMAP if model == "projective" else ()
    names = ("scene.npz", "points.ply", "flagged.csv", *cameras, "plot.png")
    calibration = [Path(" ".join(arguments.intrinsics))] if arguments.intrinsics else []
    with output_folder(arguments, names, [*given.paths, *calibration]) as files:
        with working("fitting"):
            if cameras:
                arrays, points = _projective(given, files)
            else:
                arrays, points = _orthographic(model, given) if arguments.model else _either(given)
        if not np.isfinite(points).any():
            raise ValueError(
                f"the tracks in {arguments.input} place no point in front of the views"
            )
        tracks = given.tracks
        flagged = arrays.get("outliers", np.zeros(tracks.shape[:2], bool))
        np.savez(files["scene.npz"], **arrays)  # type: ignore[arg-type]
        write_ply(files["points.ply"], points[np.isfinite(points).all(axis=1)])
        given.write_matches(files["flagged.csv"], flagged)
        write_scene_plot(files["plot.png"], tracks, arrays["tracks"], flagged, points)
    distances = np.linalg.norm(arrays["tracks"] - tracks, axis=2)[~flagged]
    print(f"{len(tracks)} views of {tracks.shape[1]} points, {flagged.sum()} matches flagged")
    print(f"RMS reprojection distance of the others: {np.sqrt(np.nanmean(distances**2)):.4g}")
    if "K" in arrays and not cameras:
        print("the views show perspective: use metric_points, K, R and t in scene.npz")
    if "K" in arrays:
        source = "self-calibrated" if given.intrinsics is None else "given"
        focal = np.nanmedian(arrays["K"][:, 0, 0])
        print(f"metric shape, with a {source} focal length of {focal:.5g}")
    finished(files, arguments.output)


def _either(given: TrackFile) -> tuple[dict[str, Array], Array]:
    """The affine result. Under perspective, only its `cameras` and `points` are kept."""
    with deferred() as diagnostics:
        affine, points = _orthographic("affine", given)
    if all(diagnostic.kind != "not_affine" for diagnostic in diagnostics):
        emit(*diagnostics)
        return affine, points
    arrays, points = _projective(given, None)
    return arrays | {name: affine[name] for name in ("cameras", "points")}, points


def _projective(given: TrackFile, files: dict[str, Path] | None) -> tuple[dict[str, Array], Array]:
    """The result's arrays, and the metric points. Also writes the COLMAP model, to any `files`."""
    from ..vision._sfm import distorted, distortion_free_metric, projective_sfm, undistorted

    K, radial, lenses, tracks = (
        given.intrinsics,
        given.distortion,
        given.colmap_cameras,
        given.tracks,
    )
    if lenses is not None:
        scene = projective_sfm(ideal := to_pinhole(tracks, lenses), intrinsics=K)
        metric, completed = distortion_free_metric(scene), from_pinhole(scene.tracks, lenses)
        scene.outliers[np.isnan(ideal[..., 0]) & ~np.isnan(tracks[..., 0])] = True
    elif K is not None and radial is not None:
        # A view with no intrinsics has no distortion either.
        K_or_identity, radial = np.where(np.isnan(K), np.eye(3), K), np.nan_to_num(radial)
        scene = projective_sfm(undistorted(tracks, K_or_identity, radial), intrinsics=K)
        metric = distortion_free_metric(scene)
        completed = distorted(scene.tracks, K_or_identity, radial)
    else:
        scene = projective_sfm(tracks, intrinsics=K)
        metric, completed = scene.metric, scene.tracks
        radial = np.tile(metric.radial, (len(tracks), 1))
    K, R, t, points = metric.K, metric.R, metric.t, metric.points
    if files is not None:
        kept = np.where(scene.outliers[..., None], np.nan, tracks)
        names, sizes = given.view_names, given.image_sizes
        write_colmap(files, K, R, t, points, kept, names, sizes, radial, lenses)
    arrays = {"cameras": scene.cameras, "points": scene.points, "tracks": completed}
    arrays |= {"outliers": scene.outliers, "K": K, "R": R, "t": t, "metric_points": points}
    return arrays, points


def _orthographic(model: str, given: TrackFile) -> tuple[dict[str, Array], Array]:
    """The result's arrays, and 3-D points to show."""
    from .. import vision

    if model == "affine":
        scene = vision.affine_sfm(given.tracks)
        return vars(scene), scene.points
    if given.rotations is None:
        raise ValueError(
            "--model nonrigid needs a variable named rotations or Rs beside the tracks"
        )
    shapes = vision.nonrigid_sfm(given.tracks, given.rotations).shapes
    placed = np.flatnonzero(np.isfinite(shapes).any(axis=(1, 2)))
    projected = shapes @ given.rotations.transpose(0, 2, 1)
    projected[placed] += np.nanmean((given.tracks - projected)[placed], axis=1, keepdims=True)
    return {"shapes": shapes, "tracks": projected}, shapes[placed[0]]
