"""Structure from motion under the bilinear paper's objectives, by their optimality conditions."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from lrcore import vision
from planted import error
from scenes import ring_of_cameras

G = np.random.default_rng(0)
POINTS = G.uniform(-1, 1, (40, 3))
VIEWED = np.einsum("fij,pj->fpi", ring_of_cameras(8), POINTS)
PINHOLE = 800 * VIEWED[..., :2] / (VIEWED[..., 2:] + 4) + 300
GAPPY = np.where(G.random((8, 40, 1)) < 0.85, PINHOLE + G.normal(0, 0.5, PINHOLE.shape), np.nan)

ROTATIONS = ring_of_cameras(40, 12)[:, :2]
MODES = np.column_stack([np.ones(40), 0.3 * G.normal(size=(40, 2))])
SHAPES = np.einsum("fk,kpi->fpi", MODES, 50 * G.normal(size=(3, 12, 3)))
SHAPES -= SHAPES.mean(axis=1, keepdims=True)
FLAT = SHAPES @ ROTATIONS.transpose(0, 2, 1) + 100 * G.normal(size=(40, 1, 2))


def logarithmic(level):
    return lambda s: (2 * level**2 * np.log1p(s / level), 2 * level / (1 + s / level))


def options_for(penalty, level):
    if penalty == "function":
        return {"penalty": logarithmic(level)}
    return {"level": level, "penalty": penalty}


def assert_stationary(X, descent, penalty, level):
    """Minus half the data term's gradient must be a subgradient of ½ Σ f(σᵢ) at X."""
    u, s, vt = np.linalg.svd(X, full_matrices=False)
    rank = int(np.sum(s > 1e-9 * s[0]))
    u, s, vt = u[:, :rank], s[:rank], vt[:rank]
    slopes = {
        "fmu": np.maximum(level - s, 0),
        "nuclear": level,
        "function": level / (1 + s / level),
    }
    rest = descent - (u * slopes[penalty]) @ vt
    assert max(np.linalg.norm(u.T @ rest), np.linalg.norm(rest @ vt.T)) < 2e-3 * level
    assert np.linalg.norm(rest, 2) <= level


@pytest.mark.parametrize(
    ("penalty", "level", "eta"),
    [("fmu", 0.5, 0.5), ("fmu", 0.5, 0.05), ("nuclear", 0.3, 0.5), ("function", 0.5, 0.2)],
)
def test_pose_is_minimised(penalty, level, eta):
    scene = vision.projective_sfm(GAPPY, eta=eta, **options_for(penalty, level))
    centre = np.nanmedian(GAPPY, axis=(0, 1))
    unit = np.nanmedian(np.linalg.norm(GAPPY - centre, axis=2))
    images = np.einsum("fij,pj->fpi", scene.cameras, scene.points)
    m, z = (GAPPY - centre) / unit, images[..., 2:]
    x = (images[..., :2] - z * centre) / unit
    in_space = (1 - eta) * (x - z * m)
    descent = np.dstack([-in_space - eta * (x - m), np.sum(in_space * m, axis=2)])
    X, descent = (a.transpose(0, 2, 1).reshape(24, 40) for a in (np.dstack([x, z]), descent))
    assert_stationary(X, np.nan_to_num(descent), penalty, level)
    assert not scene.outliers.any()


def test_the_penalty_finds_a_rigid_scene():
    scene = vision.projective_sfm(PINHOLE, eta=1e-3, level=0.1)
    assert scene.cameras.shape == (8, 3, 4)
    np.testing.assert_allclose(scene.tracks, PINHOLE, atol=0.3)
    found, truth = pdist(scene.metric.points), pdist(POINTS)
    assert error(found / found.mean(), truth / truth.mean()) < 1e-3


def test_another_rank_has_no_metric_scene():
    scene = vision.projective_sfm(PINHOLE, eta=0.5, level=1e-3)
    with pytest.raises(ValueError, match=r"left rank [5-8]; raise its level"):
        _ = scene.metric


def test_refinement_removes_the_bias_of_eta():
    np.testing.assert_allclose(vision.projective_sfm(PINHOLE, eta=0.5).tracks, PINHOLE, atol=0.02)


@pytest.mark.parametrize("penalty", ["fmu", "nuclear", "function"])
def test_the_nonrigid_objective_is_minimised(penalty):
    tracks = FLAT + np.random.default_rng(1).normal(0, 1, FLAT.shape)
    shapes = vision.nonrigid_sfm(tracks, ROTATIONS, **options_for(penalty, 30)).shapes
    misses = tracks - tracks.mean(axis=1, keepdims=True) - shapes @ ROTATIONS.transpose(0, 2, 1)
    assert_stationary(shapes.reshape(40, -1), (misses @ ROTATIONS).reshape(40, -1), penalty, 30)


@pytest.mark.parametrize("share", [1, 0.9])
def test_fmu_recovers_planted_shapes_without_bias(share):
    tracks = np.where(np.random.default_rng(1).random((40, 12, 1)) < share, FLAT, np.nan)
    shapes = vision.nonrigid_sfm(tracks, ROTATIONS, level=30).shapes
    assert np.linalg.matrix_rank(shapes.reshape(40, -1), 1e-6) == 3
    assert error(shapes, SHAPES) < (1e-6 if share == 1 else 1e-3)


def test_one_basis_shape_matches_alternating_least_squares():
    tracks = SHAPES[0] @ ROTATIONS.transpose(0, 2, 1)
    noisy = tracks + np.random.default_rng(1).normal(0, 1, tracks.shape)
    shapes = vision.nonrigid_sfm(noisy, ROTATIONS, rank=1, level=1e-3).shapes
    noisy -= noisy.mean(axis=1, keepdims=True)
    scales = np.ones(40)
    for _ in range(50):
        cameras = (scales[:, None, None] * ROTATIONS).reshape(-1, 3)
        basis = np.linalg.lstsq(cameras, noisy.transpose(0, 2, 1).reshape(80, -1))[0].T
        views = basis @ ROTATIONS.transpose(0, 2, 1)
        scales = np.sum(views * noisy, axis=(1, 2)) / np.sum(views**2, axis=(1, 2))
    assert error(shapes, scales[:, None, None] * basis) < 1e-5


def test_a_level_above_the_data_leaves_nothing():
    assert not vision.nonrigid_sfm(FLAT, ROTATIONS, level=1e5).shapes.any()
    with pytest.raises(ValueError, match="every camera is zero"):
        vision.projective_sfm(PINHOLE, level=1e3)


@pytest.mark.parametrize(
    "solve",
    [
        lambda **options: vision.projective_sfm(PINHOLE, **options),
        lambda **options: vision.nonrigid_sfm(FLAT, ROTATIONS, **options),
    ],
)
@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"level": 0}, ValueError, "level must be"),
        ({"level": "1"}, TypeError, "level must be"),
        ({"penalty": "log"}, ValueError, "needs a level"),
        ({"level": 1, "penalty": "rank"}, ValueError, "must be one of"),
        ({"level": 1, "penalty": logarithmic(1)}, ValueError, "not to a function"),
        ({"penalty": np.sqrt}, ValueError, "must return"),
    ],
)
def test_bad_penalties(solve, options, kind, message):
    with pytest.raises(kind, match=message):
        solve(**options)


@pytest.mark.parametrize("eta", [0, 1, np.nan])
def test_bad_eta(eta):
    with pytest.raises(ValueError, match="eta must be"):
        vision.projective_sfm(PINHOLE, eta=eta)


@pytest.mark.parametrize("rank", [0, 37])
def test_bad_rank(rank):
    with pytest.raises(ValueError, match="from 1 to 36"):
        vision.nonrigid_sfm(FLAT, ROTATIONS, rank=rank)
