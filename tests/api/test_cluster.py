"""Low-rank representation and clustering."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import lrcore
from lrcore.cli import main
from planted import error, exact_svt, low_rank

LABELS = np.arange(3).repeat(30)
X = np.vstack([low_rank(30, 40, 3, seed) for seed in range(3)])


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


def test_yale_faces(data_dir):
    with np.load(data_dir / "faces/yaleb_10.npz") as faces:
        found, truth = lrcore.cluster(faces["images"].reshape(640, -1), 10), faces["labels"]
    counts = np.histogram2d(found, truth, 10)[0]
    assert counts[linear_sum_assignment(-counts)].sum() >= 0.85 * 640
