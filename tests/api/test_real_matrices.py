"""The default calls on data of one unit and a slowly falling spectrum, and on its neighbours."""

import numpy as np
import pytest
from sklearn.datasets import load_sample_image

import lrcore
from lrcore import solvers
from planted import corrupted, error, exact_svt, low_rank
from scenes import frames_in_columns, score
from tables import coverage, hiding, real_table, rms


@pytest.fixture(scope="module")
def picture():
    return load_sample_image("flower.jpg")[1::2, 1::2, 0].astype(float)


@pytest.mark.parametrize(("name", "least"), [("highway", 0.8), ("road", 0.66), ("hall", 0.65)])
def test_outliers_of_frames_are_what_moves(data_dir, name, least):
    X, truth = frames_in_columns(data_dir, name, 60, 4)
    for outliers in (
        lrcore.rpca(X).outliers,
        lrcore.rpca(X.T).outliers.T,
        lrcore.rpca(X, 3).outliers,
    ):
        assert score(abs(outliers) > 20, truth) > least


def test_a_memory_map_of_frames_gets_the_same_method(data_dir, tmp_path):
    X, truth = frames_in_columns(data_dir, "highway", 60, 4)
    np.save(tmp_path / "frames.npy", X)
    fit = lrcore.rpca(np.load(tmp_path / "frames.npy", mmap_mode="r"))
    assert fit.method == "pcp"
    assert score(abs(np.asarray(fit.outliers)) > 20, truth) > 0.8


def test_a_photograph_is_filled_as_by_soft_thresholding(picture):
    gapped, hidden = hiding(picture, share=0.5)
    twin = np.zeros(picture.shape)
    for threshold in np.geomspace(2000, 40, 60):
        twin = exact_svt(np.where(hidden, twin, picture), threshold)
    fit = lrcore.complete(gapped)
    found = rms((fit.low_rank - picture)[hidden])
    assert found < 1.05 * rms((twin - picture)[hidden])
    assert fit.held_out_error == pytest.approx(found, rel=0.25)
    assert 0.85 < coverage(fit, picture, hidden) < 0.95


@pytest.mark.parametrize("name", ["flower.jpg", "china.jpg"])
@pytest.mark.parametrize("turns", [0, 1])
def test_specks_leave_a_photograph(name, turns):
    picture = np.rot90(load_sample_image(name)[1::2, 1::2, 0], turns).astype(float)
    g = np.random.default_rng(1)
    X = np.where(g.random(picture.shape) < 0.1, 255 * g.integers(0, 2, picture.shape), picture)
    fit = lrcore.rpca(X)
    assert rms(fit.low_rank - picture) < 1.1 * rms(solvers.pcp(X).low_rank - picture)
    assert np.mean(fit.outliers[abs(X - picture) > 150] != 0) > 0.95
    assert (fit.predict([0, 9], [0, 9], return_std=True)[1] > 0).all()


@pytest.mark.parametrize("seed", [5, 9])
def test_spikes_leave_a_smooth_field(seed):
    x = np.linspace(0, 1, 140)
    L = np.exp(-np.square(x[:110, None] - x) / 0.03)
    spikes = np.random.default_rng(seed).random(L.shape) < 0.05
    fit = lrcore.rpca(L + 4 * spikes)
    assert error(fit.low_rank, L) < 0.1
    assert (fit.outliers[spikes] > 3).all()


def test_a_high_rank_is_recovered():
    L, S = corrupted(150, 150, 50, 0.05, 1)
    assert error(lrcore.rpca(L + S, 50).low_rank, L) < 1e-6


@pytest.mark.parametrize("shape", [(240, 40), (60, 300), (1500, 100)])
@pytest.mark.parametrize("spread", [3, 10])
def test_a_sharp_rank_with_uneven_noise_stays_with_the_factor_model(shape, spread):
    L, S = corrupted(*shape, 3, 0.02, 30)
    noise = np.random.default_rng(2).normal(size=shape) * np.geomspace(0.2, 0.2 * spread, shape[1])
    fit = lrcore.rpca(L + S + noise)
    assert (fit.method, fit.rank) == ("factor", 3)


@pytest.mark.parametrize("seed", range(4, 8))
def test_of_two_exact_fits_the_lower_rank_wins(seed):
    places = np.random.default_rng(seed).random((100, 2))
    distances = np.square(places[:, None] - places).sum(axis=2)
    fit = lrcore.complete(np.where(distances > 0.6**2, np.nan, distances))
    assert fit.rank == 4
    assert error(fit.low_rank, distances) < 1e-5


def test_a_start_does_not_limit_the_rank():
    noise = np.random.default_rng(1).normal(size=(300, 24)) * np.geomspace(0.05, 0.4, 24)
    gapped, _ = hiding(low_rank(300, 24, 6) + noise)
    for method in ("auto", "als", "factor"):
        assert lrcore.complete(gapped, init=lrcore.complete(gapped, 1), method=method).rank >= 6


def test_nor_does_a_checkpoint(tmp_path):
    table = low_rank(400, 100, 48) + np.random.default_rng(1).normal(0, 0.3, (400, 100))
    gapped, _ = hiding(table)
    options = {"method": "factor", "checkpoint": tmp_path / "fit.npz"}
    assert not lrcore.complete(gapped, callback=lambda _: True, **options).converged
    assert (
        lrcore.complete(gapped, **options).rank
        == lrcore.complete(gapped, method="factor").rank
        > 40
    )


def test_a_stall_is_not_called_convergence():
    noise = np.random.default_rng(1).standard_t(2, (300, 8)) * np.geomspace(0.02, 0.5, 8)
    with pytest.warns(lrcore.ConvergenceWarning) as said:
        fit = lrcore.rpca(hiding(low_rank(300, 8, 3) + noise)[0], method="factor", tol=1e-12)
    assert (fit.converged, fit.stop_reason) == (False, "stalled")
    (stall,) = (each.message for each in said if each.message.kind == "stalled")
    assert stall.fields == {"residual": fit.history[-1]["residual"], "tol": 1e-12}


def test_a_whole_matrix_with_little_noise_converges():
    X = low_rank(240, 40, 1) + np.random.default_rng(1).normal(0, 1e-3, (240, 40))
    assert lrcore.complete(X, 1).n_iter < 10


@pytest.mark.parametrize("seed", range(3))
def test_coarse_rounding_is_not_flagged(seed):
    table = low_rank(400, 12, 1, seed) + np.random.default_rng(seed).normal(0, 0.02, (400, 12))
    assert np.mean(lrcore.rpca(np.round(2 * table) / 2).outliers != 0) < 0.005


def test_air_quality(data_dir):
    table = real_table(data_dir, "air")
    table = (table - np.nanmean(table, axis=0)) / np.nanstd(table, axis=0)
    gapped, hidden = hiding(table, seed=7)
    with pytest.warns(UserWarning, match="fewer observations than the rank"):
        fit = lrcore.complete(gapped)
    assert rms((fit.low_rank - table)[hidden]) <= 0.43


@pytest.mark.parametrize("mean", [0.3, 0.6, 2])
def test_the_zeros_of_low_counts_are_no_background(mean):
    g = np.random.default_rng(7)
    L = g.gamma(2, 1, (150, 2)) @ g.gamma(2, mean / 8, (2, 120))
    spikes = g.random(L.shape) < 0.003
    fit = lrcore.rpca(g.poisson(L) + 40.0 * spikes)
    assert error(fit.low_rank, L) < 0.4
    assert np.mean((fit.outliers != 0) != spikes) < 0.01
