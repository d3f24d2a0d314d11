"""Each format of tracks is read to the planted values, and pycolmap reads the written model."""

import bz2
import gzip
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lrcore.io.tracks import from_pinhole, read_tracks, to_pinhole, write_colmap

VIEWS, POINTS = 6, 40
FLIP = np.diag([1.0, -1.0, -1.0])


def scene(turn=0.1, centre=(320, 240), radial=(0, 0), gaps=0.0, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (POINTS, 3))
    R = Rotation.from_rotvec(np.cumsum(rng.normal(0, turn, (VIEWS, 3)), axis=0)).as_matrix()
    t = rng.normal((0, 0, 8), 0.1, (VIEWS, 3))
    K = np.tile([[800.0, 0, centre[0]], [0, 800, centre[1]], [0, 0, 1]], (VIEWS, 1, 1))
    rays = points @ R.transpose(0, 2, 1) + t[:, None]
    rays = rays[..., :2] / rays[..., 2:]
    squared = np.sum(rays**2, axis=2, keepdims=True)
    tracks = 800 * rays * (1 + radial[0] * squared + radial[1] * squared**2) + centre
    tracks[2:][rng.random((VIEWS - 2, POINTS)) < gaps] = np.nan
    return SimpleNamespace(K=K, R=R, t=t, points=points, tracks=tracks)


def point_rows(tracks):
    return tracks.transpose(1, 0, 2).reshape(tracks.shape[1], -1)


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def observations(tracks):
    return [(f, p, *tracks[f, p]) for f, p in np.argwhere(~np.isnan(tracks[..., 0]))]


def bal(s):
    seen = observations(s.tracks * (1, -1))
    poses = np.hstack([Rotation.from_matrix(FLIP @ s.R).as_rotvec(), s.t @ FLIP])
    cameras = [(*pose, 800, 0.1, -0.2) for pose in poses]
    return lines([(VIEWS, POINTS, len(seen)), *seen, *cameras, *s.points])


def bundler(s):
    rows = [("# Bundle file v0.3",), (VIEWS, POINTS)]
    for R, t in zip(s.R, s.t, strict=True):
        rows += [(800, 0.1, -0.2), *FLIP @ R, FLIP @ t]
    for p, point in enumerate(s.points):
        seen = observations(s.tracks[:, [p]] * (1, -1))
        rows += [point, (0, 0, 0), (len(seen), *(v for one in seen for v in one))]
    return lines(rows)


def model(folder, s, sizes=None, distortion=None):
    files = {name: folder / name for name in ("cameras.txt", "images.txt", "points3D.txt")}
    names = [f"my view {f}.jpg" for f in range(VIEWS)]
    write_colmap(files, s.K, s.R, s.t, s.points, s.tracks, names, sizes, distortion)


def test_tracks_in_a_table(tmp_path):
    path = tmp_path / "tracks.csv"
    path.write_text("9,,7,1,5\n2,,8,3,4\n6,,1,9,2\n5,,3,2,8\n")
    np.testing.assert_array_equal(read_tracks(path).tracks[0, :, 0], [9, np.nan, 7, 1, 5])
    path.write_text("#REF!" + path.read_text()[1:])
    with pytest.raises(ValueError, match=r"3 rows of numbers.*#REF!.*read as a header"):
        read_tracks(path)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize(("turn", "centre"), [(0.05, (320, 240)), (2, (0, 0))])
def test_the_numbers_show_the_layout(tmp_path, turn, centre, gaps, transposed):
    tracks = scene(turn, centre, gaps=gaps).tracks
    matrix = point_rows(tracks).T if transposed else point_rows(tracks)
    np.savetxt(tmp_path / "t.txt", np.nan_to_num(matrix, nan=-1))
    np.save(tmp_path / "t.npy", matrix)
    for name in ("t.txt", "t.npy"):
        np.testing.assert_array_equal(read_tracks(tmp_path / name).tracks, tracks)


def test_an_unclear_layout_names_the_option(tmp_path):
    path, matrix = tmp_path / "t.txt", np.random.default_rng(0).random((40, 60))
    np.savetxt(path, matrix)
    with pytest.warns(UserWarning, match=r"--layout view-rows.*--layout point-rows"):
        np.testing.assert_array_equal(point_rows(read_tracks(path).tracks).T, matrix)
    assert read_tracks(path, layout="point-rows").tracks.shape == (30, 40, 2)
    np.savetxt(path, point_rows(scene().tracks).T[:-1])
    with pytest.raises(ValueError, match="11 rows of numbers"):
        read_tracks(path)


def test_named_matches_are_also_listed_by_index(tmp_path):
    path, chosen = tmp_path / "t.csv", np.zeros((VIEWS, POINTS), bool)
    path.write_text(lines([[f"p{p}" for p in range(POINTS)], *point_rows(scene().tracks).T], ","))
    chosen[1, 7] = True
    read_tracks(path).write_matches(path, chosen)
    assert path.read_text() == "view,point,view_index,point_index\n1,p7,1,7\n"


def test_short_rows_and_marks(tmp_path):
    path, tracks = tmp_path / "t.txt", scene().tracks
    tracks[3:, 5:] = tracks[1, 2] = np.nan
    rows = [row[: 6 if p >= 5 else None] for p, row in enumerate(point_rows(tracks))]
    path.write_text(lines(rows).replace("nan", "-999"))
    np.testing.assert_array_equal(read_tracks(path, missing=["-999"]).tracks, tracks)
    path.write_text(lines([*rows[:-1], rows[-1][:-1]]))
    with pytest.raises(ValueError, match="row 40 is cut short"):
        read_tracks(path)


def test_minus_one_in_centred_pixels_is_a_coordinate(tmp_path):
    tracks = scene(centre=(0, 0)).tracks.round()
    tracks[0, 0] = tracks[1, 5, 0] = tracks[2, 9, 1] = -1
    np.savetxt(tmp_path / "t.txt", point_rows(tracks).T)
    np.testing.assert_array_equal(read_tracks(tmp_path / "t.txt").tracks, tracks)


def test_a_line_for_each_observation(tmp_path):
    path, tracks = tmp_path / "t.csv", scene(gaps=0.2).tracks
    seen = observations(tracks)
    named = [(f"im {f}", f"p{p}", x, y) for f, p, x, y in seen]
    shuffled = [("Y", "track_id", "score", "x", "Frame")]
    shuffled += [(y, p + 7, 0.5, x, 5 * f) for f, p, x, y in seen[::-1]]
    for rows, names in ((seen, ("1", "1")), (named, ("im 1", "p1")), (shuffled, ("5", "8"))):
        path.write_text(lines(rows, ","))
        found = read_tracks(path)
        np.testing.assert_array_equal(found.tracks, tracks)
        assert (found.view_names[1], found.point_names[1]) == names
    path.write_text(lines([("view", "point", "x"), *(row[:3] for row in seen)], ","))
    with pytest.raises(ValueError, match="named view, point, x and y"):
        read_tracks(path)
    path.write_text(lines([*named, named[3]], ","))
    with pytest.raises(ValueError, match="point p3 more than once in view im 0"):
        read_tracks(path)


@pytest.mark.parametrize("pack", [bytes, bz2.compress, gzip.compress])
@pytest.mark.parametrize("write", [bal, bundler])
def test_bal_and_bundler(tmp_path, write, pack):
    path, s = tmp_path / "problem", scene(centre=(0, 0), radial=(0.1, -0.2), gaps=0.2)
    path.write_bytes(pack(write(s).encode()))
    (tmp_path / "list.txt").write_text(lines((f"a {f}.jpg", 0, 800.5) for f in range(VIEWS)))
    found = read_tracks(path)
    np.testing.assert_array_equal(found.tracks, s.tracks)
    np.testing.assert_array_equal(found.intrinsics, s.K)
    np.testing.assert_array_equal(found.points, s.points)
    np.testing.assert_array_equal(found.distortion, [(0.1, -0.2)] * VIEWS)
    assert found.view_names[1] == ("1" if write is bal else "a 1.jpg")
    path.write_bytes(pack(write(s)[:-300].encode()))
    with pytest.raises(ValueError, match="cut short"):
        read_tracks(path)


@pytest.mark.parametrize("is_first", [False, True])
def test_of_two_bundler_features_on_a_point_the_nearer_stays(tmp_path, is_first):
    s = scene(radial=(0.1, -0.2), centre=(0, 0))
    *head, last = bundler(s).splitlines()
    x, y = s.tracks[2, -1] * (1, -1)
    both = [last.partition(" ")[2], f"2 99 {x + 0.4} {y}"][:: -1 if is_first else 1]
    (tmp_path / "b.out").write_text("\n".join([*head, " ".join([str(VIEWS + 1), *both])]))
    np.testing.assert_allclose(read_tracks(tmp_path / "b.out").tracks, s.tracks)


@pytest.mark.parametrize("sizes", [None, np.tile((2000, 2000), (VIEWS, 1))])
def test_a_principal_point_near_the_corner_stays(tmp_path, sizes):
    s = scene(centre=(200, 200))
    s.tracks[0, 0] = 1500
    model(tmp_path, s, sizes)
    assert (tmp_path / "cameras.txt").read_text().split()[-2:] == ["200.0", "200.0"]


def test_counts_beyond_the_memory(tmp_path):
    (tmp_path / "t.txt").write_text("90000000 90000000 1\n0 0 1.5 2.5\n")
    with pytest.raises((ValueError, MemoryError), match="GiB of memory"):
        read_tracks(tmp_path / "t.txt")


def test_a_calibration_beside_the_tracks(tmp_path):
    path, s = tmp_path / "t.npz", scene()
    np.savez(path, M=point_rows(s.tracks).T, K=s.K[0])
    np.testing.assert_array_equal(read_tracks(path).intrinsics, s.K)
    np.savez(path, M=point_rows(s.tracks).T, K=np.ones((3, 3)))
    assert read_tracks(path).intrinsics is None


@pytest.mark.parametrize("radial", [(0, 0), (0.1, -0.2)])
@pytest.mark.parametrize("centre", [(0, 0), (320, 240)])
def test_pycolmap_reads_the_written_model(tmp_path, centre, radial):
    pycolmap = pytest.importorskip("pycolmap")
    s = scene(centre=centre, radial=radial, gaps=0.2)
    s.tracks += (0.3, 0.4)
    s.R[3] = s.points[7] = s.tracks[4] = np.nan
    model(tmp_path, s, distortion=np.tile(radial, (VIEWS, 1)))
    read = pycolmap.Reconstruction(tmp_path)
    assert (read.num_images(), read.num_points3D()) == (VIEWS - 1, POINTS - 1)
    assert read.compute_mean_reprojection_error() == pytest.approx(0.5)
    read.update_point_3d_errors()
    assert read.compute_mean_reprojection_error() == pytest.approx(0.5)
    found = read_tracks(tmp_path)
    assert found.view_names[1] == "my_view_1.jpg"
    assert not ((found.tracks < 0) | (found.tracks > found.image_sizes[:, None])).any()


def test_colmap_models(tmp_path, monkeypatch):
    pycolmap = pytest.importorskip("pycolmap")
    s, sizes = scene(radial=(0.1, -0.2), gaps=0.2), np.tile((640, 480), (VIEWS, 1))
    distortion, binary = np.tile((0.1, -0.2), (VIEWS, 1)), tmp_path / "project/sparse/0"
    model(tmp_path, s, sizes, distortion)
    binary.mkdir(parents=True)
    pycolmap.Reconstruction(tmp_path).write_binary(binary)
    for path in (tmp_path, tmp_path / "images.txt", tmp_path / "project"):
        found = read_tracks(path)
        np.testing.assert_allclose(found.tracks, s.tracks)
        np.testing.assert_allclose(found.intrinsics, s.K)
        np.testing.assert_allclose([lens.params[3:] for lens in found.colmap_cameras], distortion)
        np.testing.assert_array_equal(found.image_sizes, sizes)

    for name in ("cameras.bin", "images.bin", "points3D.bin", "frames.bin"):
        whole = (binary / name).read_bytes()
        (binary / name).write_bytes(whole[:-5])
        with pytest.raises(ValueError, match=f"cut short.*{name}"):
            read_tracks(binary)
        (binary / name).write_bytes(whole)

    ideal = scene(gaps=0.2).tracks
    s.K[:, 1] *= 2  # Unequal focal lengths need the OPENCV model.
    s.tracks[..., 1] *= 2
    model(tmp_path, s, sizes * (1, 2), distortion)
    found = read_tracks(tmp_path)
    np.testing.assert_allclose(found.tracks, s.tracks)
    lenses = found.colmap_cameras
    np.testing.assert_allclose(to_pinhole(found.tracks, lenses), ideal * (1, 2), atol=1e-4)
    np.testing.assert_allclose(from_pinhole(ideal * (1, 2), lenses), s.tracks)

    monkeypatch.setitem(sys.modules, "pycolmap", None)
    with pytest.raises(ModuleNotFoundError, match="'colmap' extra"):
        read_tracks(tmp_path)


@pytest.mark.parametrize(
    ("name", "views", "points"),
    [
        ("tracks/backyard_tracks.txt", 100, 63),
        ("tracks/desktop_tracks.txt", 250, 26),
        ("tracks/dubrovnik-3-7-pre.txt", 3, 7),
        ("tracks/kermit.out", 11, 634),
        ("tracks/colmap", 7, 699),
        ("projective/corridor.mat", 11, 737),
    ],
)
def test_published_files(data_dir, name, views, points):
    assert read_tracks(data_dir / name).tracks.shape == (views, points, 2)


def test_tracks_too_many_to_fit_are_refused_before_they_are_laid_out(tmp_path, monkeypatch):
    monkeypatch.setenv("LRCORE_MEMORY_LIMIT", "80MB")
    seen = [(index, index, 1.5, 2.5) for index in range(1000)]
    (tmp_path / "t.csv").write_text(lines([("view", "point", "x", "y"), *seen], ","))
    np.savez_compressed(tmp_path / "t.npz", np.zeros((1000, 1000, 2), np.uint8))
    for name in ("t.csv", "t.npz"):
        with pytest.raises(MemoryError, match=rf"{name}, with .* GiB of memory"):
            read_tracks(tmp_path / name)
