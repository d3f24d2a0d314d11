"""Low-rank representation and clustering."""

import warnings

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.optimize import linear_sum_assignment
from sklearn.datasets import load_digits

import lrcore
from lrcore._api import clustering
from lrcore._support import warn
from lrcore.cli import main
from lrcore.estimators import SubspaceClustering
from lrcore.solvers._fradm import robust_components
from planted import error, exact_svt, low_rank

LABELS = np.arange(3).repeat(30)
X = np.vstack([low_rank(30, 40, 3, seed) for seed in range(3)])
# Compact groups along one ray: no subspace tells them apart.
BLOBS = np.random.default_rng(0).normal(10.0 * (1 + LABELS[:, None]), 1, (90, 3))


def accuracy(found, truth):
    counts = np.histogram2d(found, truth, found.max() + 1)[0]
    return counts[linear_sum_assignment(-counts)].sum() / len(found)


def test_clean_data_gives_the_shape_interaction_matrix():
    u = np.linalg.svd(X)[0][:, :9]
    assert error(lrcore.solvers.lrr(X, tol=1e-8).low_rank, u @ u.T) < 1e-6


def test_lrr_reaches_the_optimum_of_the_textbook_iteration():
    A = X[::3] + np.random.default_rng(0).normal(0, 0.4, (30, 40))
    Z, E, Y, W = np.zeros((30, 30)), np.zeros_like(A), np.zeros_like(A), np.zeros((30, 30))
    inverse = np.linalg.inv(np.eye(30) + 0.05 * A @ A.T)
    for _ in range(3000):
        J = exact_svt(Z + W, 1.0)
        Z = (0.05 * (A - E + Y) @ A.T + J - W) @ inverse
        T = A - Z @ A + Y
        E = T * np.maximum(1 - 0.2 / 0.05 / np.linalg.norm(T, axis=1, keepdims=True), 0)
        Y, W = T - E, W + Z - J
    fit = lrcore.solvers.lrr(A, sparsity=0.2, tol=1e-6)
    assert error(fit.low_rank, Z) < 2e-3
    assert error(fit.outliers, E) < 2e-3


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_subspaces_in_noise(scale):
    noisy = X + np.random.default_rng(0).normal(0, 0.05, X.shape)
    np.testing.assert_array_equal(lrcore.cluster(scale * noisy, 3), LABELS)


def test_fradm_clusters_despite_gaps_and_errors():
    g = np.random.default_rng(0)
    data = (
        g.normal(size=(3, 60))[LABELS]
        + g.normal(0, 0.3, (90, 60))
        + 50 * (g.random((90, 60)) < 0.05)
    )
    data[g.random(data.shape) < 0.1] = np.nan
    np.testing.assert_array_equal(lrcore.cluster(data, 3, method="fradm"), LABELS)


def test_the_command(tmp_path, capsys):
    np.save(tmp_path / "in.npy", X)
    arguments = ["cluster", str(tmp_path / "in.npy"), "-o", str(tmp_path), "--clusters"]
    assert main([*arguments, "3"]) == 0
    np.testing.assert_array_equal(
        np.loadtxt(tmp_path / "labels.csv", delimiter=",", skiprows=1)[:, 1], LABELS
    )
    assert main([*arguments, "91"]) == 1
    assert "from 1 to 90" in capsys.readouterr().err


@pytest.mark.parametrize(("data", "method"), [(X, "lrr"), (BLOBS, "fradm")])
def test_auto_chooses_and_says_which(data, method, tmp_path, capsys):
    np.testing.assert_array_equal(lrcore.cluster(data, 3, method="auto"), LABELS)
    model = SubspaceClustering(3, method="auto").fit(data)
    np.testing.assert_array_equal(model.labels_, LABELS)
    assert model.method_ == method
    np.save(tmp_path / "in.npy", data)
    options = ["-o", str(tmp_path), "--clusters", "3", "--method", "auto"]
    assert main(["cluster", str(tmp_path / "in.npy"), *options]) == 0
    assert f"chose --method {method}" in capsys.readouterr().out


def test_auto_finds_subspaces_despite_gaps():
    data = np.where(np.random.default_rng(0).random(X.shape) < 0.05, np.nan, X)
    np.testing.assert_array_equal(lrcore.cluster(data, 3, method="auto"), LABELS)
    assert np.isnan(data).any()


def test_auto_warns_only_for_the_method_it_keeps(monkeypatch):
    def noisy(*arguments):
        warn("test", "from fradm")
        return robust_components(*arguments)

    monkeypatch.setattr(clustering, "robust_components", noisy)
    with warnings.catch_warnings(action="error"):
        lrcore.cluster(X, 3, method="auto")
    with pytest.warns(UserWarning, match="from fradm"):
        lrcore.cluster(BLOBS, 3, method="auto")


@pytest.mark.parametrize(("n_clusters", "gap"), [(2, 0), (3, np.sqrt(30 / 29)), (4, 0)])
def test_the_eigengap_of_three_cliques(n_clusters, gap):
    graph = np.equal.outer(LABELS, LABELS).astype(float)
    assert clustering.eigengap(graph, n_clusters) == pytest.approx(gap, abs=1e-6)


@pytest.mark.parametrize("method", ["lrr", "auto"])
def test_yale_faces(data_dir, method):
    with np.load(data_dir / "faces/yaleb_10.npz") as faces:
        found = lrcore.cluster(faces["images"].reshape(640, -1), 10, method=method)
        assert accuracy(found, faces["labels"]) >= 0.9


def test_auto_on_digits():
    images, truth = load_digits(return_X_y=True)
    assert accuracy(lrcore.cluster(images, 10, method="auto"), truth) >= 0.8


def test_auto_on_every_eighth_hopkins_sequence(data_dir):
    scores = []
    for path in sorted((data_dir / "hopkins").glob("*.mat"))[::8]:
        motion = loadmat(path)
        truth = motion["s"][:, 0]
        tracks = motion["x"][:2].transpose(1, 0, 2).reshape(len(truth), -1)
        scores.append(accuracy(lrcore.cluster(tracks, len(set(truth)), method="auto"), truth))
    assert np.mean(scores) >= 0.98


@pytest.mark.parametrize("method", ["lrr", "auto"])
@pytest.mark.parametrize(
    ("dimension", "count", "is_parallel", "noise"),
    [(1, 2, False, 0.005), (1, 3, True, 0), (2, 3, False, 0.005)],
)
def test_flats_that_miss_the_origin(method, dimension, count, is_parallel, noise):
    g, truth = np.random.default_rng(0), np.arange(60 * count) % count
    bases = np.linalg.qr(g.normal(size=(count, dimension + 1, dimension)))[0]
    along = bases[truth * (not is_parallel)] @ g.uniform(-1, 1, (len(truth), dimension, 1))
    points = g.normal(3, 0.3, (count, dimension + 1))[truth] + along[..., 0]
    found = lrcore.cluster(points + g.normal(0, noise, points.shape), count, method=method)
    assert accuracy(found, truth) > 0.93


def test_a_row_of_round_groups_is_not_taken_for_lines():
    truth = np.arange(300) // 50
    points = np.random.default_rng(0).normal(size=(300, 2)) + np.c_[10 * truth, 0 * truth] + 5
    np.testing.assert_array_equal(lrcore.cluster(points, 6, method="auto"), truth)
