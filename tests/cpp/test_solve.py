"""The calls of <lrcore/solve.hpp> beside the matching Python solvers."""

import warnings
from functools import partial

import numpy as np
import pytest
import scipy.io
from programs import solved

from lrcore import solvers
from planted import SPECTRA, corrupted, error, exact_svt, low_rank, with_spectrum
from scenes import frames_in_columns, score


@pytest.fixture
def solve(built):
    return partial(solved, built)


def noisy(X, level, missing=0.0):
    g = np.random.default_rng(5)
    return np.where(g.random(X.shape) < missing, np.nan, X + g.normal(0, level, X.shape))


def assert_as_good(found, fit, truth):
    assert found.stop_reason == "converged"
    assert error(found.low_rank, truth) < 1.05 * error(fit.low_rank, truth) + 1e-7


@pytest.mark.parametrize("spectrum", SPECTRA)
def test_svd_and_svt(spectrum, solve):
    A = with_spectrum(500, 600, SPECTRA[spectrum])
    s = np.linalg.svd(A, compute_uv=False)
    left = np.linalg.norm(A - solve("svd", A, 7).low_rank)
    assert left == pytest.approx(np.linalg.norm(s[7:]), abs=1e-9)
    assert error(solve("svt", A, 0.9 * s[4]).low_rank, exact_svt(A, 0.9 * s[4])) < 1e-6


@pytest.mark.parametrize(("noise", "missing"), [(0, 0), (0, 0.2), (0.1, 0), (0.1, 0.2)])
def test_planted_errors(noise, missing, solve):
    L, S = corrupted(200, 160, 4, 0.1, 30)
    X = noisy(L + S, noise, missing)
    assert_as_good(solve("pcp", X), solvers.pcp(X), L)
    assert_as_good(found := solve("rpca", X, 4), solvers.fradm(X, 4), L)
    gross = (abs(S) > 1) & ~np.isnan(X)
    np.testing.assert_allclose(found.outliers[gross], (X - found.low_rank)[gross], atol=1e-9)
    assert np.count_nonzero(found.outliers[S == 0]) <= 3


def test_rpca_of_lines_in_other_units(solve):
    L, S = corrupted(150, 120, 3, 0.05, 10)
    units = np.where(np.arange(120) % 30, 1, 1000)
    found = solve("rpca", (L + S) * units, 3)
    assert error(found.low_rank / units, L) < 1e-6
    assert error(found.outliers / units, S) < 1e-6


@pytest.mark.parametrize("local", [0, 1])
def test_rpca_from_a_sample_finds_what_the_sample_misses(local, solve):
    L, S = corrupted(1000, 900, 2, 0.05, 10)
    L[:12] += local * low_rank(12, 900, 1, seed=3)
    X = L + S
    with warnings.catch_warnings(action="ignore"):
        assert_as_good(solve("rpca", X, 3), solvers.fradm(X, 3), L)


@pytest.mark.parametrize(("noise", "missing", "rank"), [(0, 0.8, 5), (0.3, 0.5, 5), (0.3, 0.8, 10)])
def test_complete(noise, missing, rank, solve):
    L = low_rank(300, 200, 5)
    X = noisy(L, noise, missing)
    found, fit, unseen = solve("complete", X, rank), solvers.als(X, rank), np.isnan(X)
    assert found.stop_reason == "converged"
    own, python = (error(x.low_rank[unseen], L[unseen]) for x in (found, fit))
    assert own < 1.01 * python + 1e-7


def test_highway(data_dir, solve):
    X, truth = frames_in_columns(data_dir, "highway", 40, 6)
    assert score(abs(solve("pcp", X).outliers) > 20, truth) > 0.95 * score(
        abs(solvers.pcp(X).outliers) > 20, truth
    )
    with warnings.catch_warnings(action="ignore"):
        python = score(abs(solvers.fradm(X, 3).outliers) > 20, truth)
    assert score(abs(solve("rpca", X, 3).outliers) > 20, truth) > 0.95 * python > 0.6


@pytest.fixture
def dinosaur(data_dir):
    file = scipy.io.loadmat(data_dir / "factorization" / "dino_trimmed.mat")
    return np.where(file["W"] > 0, file["M"], np.nan)


def rms(found, tracks):
    return np.sqrt(np.nanmean((found.low_rank - tracks) ** 2))


def test_factorize_reaches_the_dinosaurs_optimum(dinosaur, solve):
    errors = [rms(solve("factorize", dinosaur, 4, seed), dinosaur) for seed in range(20)]
    assert np.sum(np.array(errors) < 1.0846735) >= 19


def test_factorize_leaves_out_the_dinosaurs_mismatches(dinosaur, solve):
    figures = []
    for seed in range(100, 105):
        g = np.random.default_rng(seed)
        errors = (g.random(dinosaur.shape) < 0.01) * g.uniform(-2, 2, dinosaur.shape)
        X = dinosaur + np.nanmax(dinosaur) * errors
        figures.append(rms(found := solve("robust", X, 4), dinosaur))
        assert np.mean(found.outliers[abs(X - dinosaur) > 20] != 0) > 0.95
    assert np.median(figures) < 1.6
