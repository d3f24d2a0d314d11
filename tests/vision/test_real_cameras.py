"""Perspective, lens distortion and backdrops: where the simplest camera model is wrong."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lrcore import vision
from lrcore.cli import main
from lrcore.vision._sfm import distorted, undistorted
from scenes import ring_of_cameras, shape_error, with_mismatches

K = np.array([[600, 0, 640], [0, 600, 360], [0, 0, 1.0]])
POINTS = np.random.default_rng(0).uniform(-1, 1, (70, 3))
SHIFTS = np.random.default_rng(1).uniform(-0.3, 0.3, (8, 1, 3))
TURNED = POINTS @ ring_of_cameras(8, 1).swapaxes(1, 2) + SHIFTS
LOCAL = TURNED + np.array([0, 0, 3.5])


def pictured(local, k1=0.0, k2=0.0, noise=0.3):
    rays = local[..., :2] / local[..., 2:]
    squares = np.sum(rays**2, axis=2, keepdims=True)
    exact = 600 * rays * (1 + k1 * squares + k2 * squares**2) + K[:2, 2]
    return exact + np.random.default_rng(2).normal(0, noise, exact.shape)


@pytest.mark.parametrize("share", [0, 0.1])
@pytest.mark.filterwarnings("ignore:points .* mostly mismatches")
def test_an_affine_fit_warns_of_perspective(share):
    with pytest.warns(UserWarning, match="the views show perspective"):
        vision.affine_sfm(with_mismatches(pictured(LOCAL), share)[0])


def test_drifting_tracks_are_not_taken_for_perspective():
    tracks = 200 * POINTS @ ring_of_cameras(30, 1)[:, :2].swapaxes(1, 2)
    vision.affine_sfm(tracks + np.random.default_rng(0).normal(0, 0.3, tracks.shape).cumsum(axis=0))


@pytest.mark.filterwarnings("ignore:points .* mostly mismatches")
def test_affine_points_outside_the_sample_shed_their_mismatches():
    points = np.random.default_rng(0).uniform(-1, 1, (400, 3))
    exact = 200 * points @ ring_of_cameras(10, 1)[:, :2].swapaxes(1, 2)
    tracks, wrong = with_mismatches(exact, 0.1)
    scene = vision.affine_sfm(tracks)
    np.testing.assert_array_equal(scene.outliers, wrong)
    np.testing.assert_allclose(scene.tracks, exact, atol=0.01)


def test_the_command_adds_the_metric_scene_under_perspective(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("near.npy", pictured(LOCAL))
    np.save("far.npy", 200 * TURNED[..., :2])
    for name in ("near", "far"):
        assert main(["sfm", f"{name}.npy", "-o", name]) == 0
    assert "warning" not in capsys.readouterr().err
    with np.load("near/scene.npz") as near, np.load("far/scene.npz") as far:
        assert set(near) - set(far) == {"K", "R", "t", "metric_points"}
        assert all(near[name].shape == far[name].shape for name in far)
    body = (tmp_path / "near/points.ply").read_bytes().split(b"end_header\n")[1]
    assert shape_error(np.frombuffer(body, "3f4, 3u1")["f0"].astype(float), POINTS) < 0.005


@pytest.mark.parametrize("intrinsics", [K, None])
@pytest.mark.parametrize(("radial", "noise"), [((-0.2, 0), 0.3), ((0.2, -0.1), 0), ((0, 0), 0.3)])
def test_radial_distortion_is_found_where_it_is(radial, noise, intrinsics):
    metric = vision.projective_sfm(pictured(LOCAL, *radial, noise), intrinsics=intrinsics).metric
    np.testing.assert_allclose(metric.radial, radial, rtol=0.1 if noise else 1e-3)
    assert shape_error(metric.points, POINTS) < (0.005 if noise else 1e-5)


def test_a_distant_camera_hardly_fixes_its_focal_length():
    tracks = pictured(TURNED * [40, 40, 1] + [0, 0, 150], noise=1)
    with pytest.warns(UserWarning, match="does not fix its focal length.*--intrinsics"):
        assert vision.projective_sfm(tracks).metric


def test_a_scene_off_the_pictures_middle_fixes_it():
    metric = vision.projective_sfm(pictured(LOCAL + np.array([1.2, 0, 0]), noise=0.1)).metric
    np.testing.assert_allclose(metric.K[0], K, atol=5)


@pytest.mark.parametrize(("radial", "widest"), [((0.5, 0), 3), ((-0.3, 0), 1), ((-0.4, 0.08), 3)])
def test_a_strong_lens_is_inverted(radial, widest):
    lens = K[None], np.array([radial])
    ideal = K[:2, 2] + 600 * np.linspace(0, widest, 50)[None, :, None] * [0.6, 0.8]
    np.testing.assert_allclose(undistorted(distorted(ideal, *lens), *lens), ideal, rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "terms"), [("OPENCV", [-0.1, 0.02, 0.01, 0]), ("OPENCV_FISHEYE", [0.1, 0, 0, 0])]
)
def test_colmap_output_keeps_the_camera_and_the_pixels(model, terms, tmp_path, monkeypatch):
    pycolmap = pytest.importorskip("pycolmap")
    monkeypatch.chdir(tmp_path)
    lens = pycolmap.Camera(
        model=model, width=4000, height=3000, params=[600, 610, 640, 460, *terms]
    )
    pixels = np.array([lens.img_from_cam(local) for local in LOCAL])
    images = [
        f"{view + 1} 1 0 0 0 0 0 9 7 {view}.jpg\n"
        + " ".join(f"{x} {y} {point + 1}" for point, (x, y) in enumerate(places))
        for view, places in enumerate(pixels)
    ]
    points = [
        f"{point + 1} 0 0 0 9 9 9 0 " + " ".join(f"{view + 1} {point}" for view in range(8))
        for point in range(len(POINTS))
    ]
    cameras = [f"7 {model} 4000 3000 " + " ".join(map(str, lens.params))]
    (tmp_path / "in").mkdir()
    for name, rows in {"cameras": cameras, "images": images, "points3D": points}.items():
        (tmp_path / f"in/{name}.txt").write_text("\n".join(rows) + "\n")
    assert main(["sfm", "in", "-o", "out"]) == 0
    assert (tmp_path / "out/cameras.txt").read_text().splitlines()[1:] == cameras
    written = pycolmap.Reconstruction("out")
    np.testing.assert_allclose([point.xy for point in written.images[3].points2D], pixels[2])
    written.update_point_3d_errors()
    assert written.compute_mean_reprojection_error() < 1e-3
    with np.load("out/scene.npz") as scene:
        np.testing.assert_allclose(scene["tracks"], pixels, atol=0.01)


def before_still_points(local, count):
    still = np.random.default_rng(3).uniform((200, 50), (1080, 670), (count, 2))
    still = still + np.random.default_rng(4).normal(0, 0.3, (len(local), count, 2))
    return np.hstack([pictured(local), still])


@pytest.mark.parametrize("count", [20, 150])
def test_the_room_behind_a_turntable_is_left_out(count):
    turns = Rotation.from_euler("yx", [(10 * view, 20) for view in range(8)], degrees=True)
    local = POINTS @ turns.as_matrix().swapaxes(1, 2) + [0, 0, 5]
    with pytest.warns(UserWarning, match=f"{count} tracks stay still"):
        scene = vision.projective_sfm(before_still_points(local, count), intrinsics=K)
    assert scene.outliers[:, len(POINTS) :].all()
    assert shape_error(scene.metric.points[: len(POINTS)], POINTS) < 0.01


def test_the_horizon_behind_a_sliding_camera_is_kept():
    tracks = before_still_points(POINTS + 3 * SHIFTS + [0, 0, 6], 40)
    assert not vision.projective_sfm(tracks).outliers.any()


def test_views_between_key_frames_are_placed():
    local = POINTS[:30] @ ring_of_cameras(60, 1).swapaxes(1, 2) + [0, 0, 4]
    exact = pictured(local, noise=0)
    tracks, wrong = with_mismatches(exact, 0.02)
    scene = vision.projective_sfm(tracks)
    np.testing.assert_array_equal(scene.outliers, wrong)
    np.testing.assert_allclose(scene.tracks, exact, atol=0.01)


def test_a_film_shot(data_dir):
    shot = np.load(data_dir / "tracks/tears_of_steel.npz")
    metric = vision.projective_sfm(shot["tracks"][::10]).metric
    assert shape_error(metric.points, shot["points"]) < 0.01
