"""Gaps, noise and gross errors together: apg, parsumi, and rpca on sparse data."""

import warnings

import numpy as np
import pytest
import scipy.io

import lrcore
from lrcore.solvers import apg, lmgn, parsumi
from planted import as_sparse, band, corrupted, error, exact_svt

L, S = corrupted(40, 60, 4, 0.08, 8)
G = np.random.default_rng(5)
X, SEEN = L + S + G.normal(0, 0.02, L.shape), G.random(L.shape) < 0.55


def test_apg_reaches_the_convex_optimum():
    twin = np.zeros_like(X)
    for _ in range(1500):
        twin = exact_svt(twin + SEEN * np.clip(X - twin, -0.3, 0.3), 1.5)
    fit = apg(X, mask=SEEN, penalty=1.5, threshold=0.3)
    assert error(fit.low_rank, twin) < 1e-5
    residual = SEEN * (X - twin)
    np.testing.assert_allclose(fit.outliers, residual - residual.clip(-0.3, 0.3), atol=1e-4)


@pytest.mark.parametrize("variant", ["joint", "alternating"])
@pytest.mark.parametrize("budget", [None, 125])
def test_parsumi_is_near_the_oracle_and_its_objective_never_rises(budget, variant):
    fit = parsumi(X, 4, mask=SEEN, budget=budget, variant=variant, tol=1e-9)
    oracle = lmgn(X, 4, mask=SEEN & (S == 0))
    assert error(fit.low_rank, L) < 1.3 * error(oracle.low_rank, L)
    assert fit.outliers[SEEN & (abs(S) > 0.3)].all()
    assert np.count_nonzero(fit.outliers) <= (budget or np.count_nonzero(S * SEEN) + 2)
    objectives = np.array(
        [record["objective"] for record in fit.history if record.get("heuristics") == 0]
    )
    assert len(objectives) > 1
    assert np.all(np.diff(objectives) <= 1e-12 * objectives[0])


def test_parsumi_with_the_papers_terms_is_stationary():
    fit = parsumi(
        X, 4, mask=SEEN, budget=100, epsilon=0.01, bound=20, proximal=0.1, tol=1e-13, max_iter=5000
    )
    assert np.linalg.norm(fit.outliers) == pytest.approx(20)
    assert np.count_nonzero(fit.outliers) == 100
    gradient = np.where(SEEN, fit.low_rank + fit.outliers - X, 0.01 * fit.low_rank)
    assert max(abs(fit.U.T @ gradient).max(), abs(gradient @ fit.Vt.T).max()) < 1e-4


def test_parsumis_proximal_term_slows_the_outliers():
    quick, slow = (
        parsumi(X, 4, mask=SEEN, variant="alternating", proximal=p, tol=1e-9) for p in (0, 3)
    )
    assert slow.n_iter > quick.n_iter
    assert error(slow.low_rank, L) < 0.01


@pytest.mark.parametrize("proximal", [0.1, 1, 10])
def test_parsumi_keeps_its_budget_and_is_stationary(proximal):
    fit = parsumi(X, 4, mask=SEEN, budget=130, proximal=proximal, tol=1e-13)
    assert np.count_nonzero(fit.outliers) == 130
    gradient = SEEN * (fit.low_rank + fit.outliers - X)
    assert max(abs(fit.U.T @ gradient).max(), abs(gradient @ fit.Vt.T).max()) < 1e-5


def test_parsumi_without_heuristics_is_the_alternation_from_its_start():
    start = lmgn(L + G.normal(0, 0.3, L.shape), 4)
    fit = parsumi(X, 4, mask=SEEN, budget=125, init=start, heuristics=False, tol=1e-13)
    assert all(record["heuristics"] == 0 for record in fit.history)
    first = np.sort(abs(X - start.low_rank)[SEEN])[:-125]
    assert fit.history[0]["objective"] < np.sum(first**2) / 2
    assert error(fit.low_rank, lmgn(X, 4, mask=SEEN & (fit.outliers == 0)).low_rank) < 1e-5


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_parsumi_does_not_run_away_on_tiny_matrices():
    for g in map(np.random.default_rng, range(200, 230)):
        truth = g.uniform(-1, 1, (7, 3)) @ g.uniform(-1, 1, (3, 12))
        luck = g.random(truth.shape)
        data = truth + (luck < 0.1) * g.uniform(-5, 5, truth.shape)
        assert abs(parsumi(data, 3, mask=luck < 0.8).low_rank).max() < 15


def test_parsumi_warns_beyond_the_edge():
    with warnings.catch_warnings(record=True, action="always") as said:
        parsumi(X, 4, mask=np.random.default_rng(1).random(X.shape) < 0.25)
    assert "few_observations" in {each.message.kind for each in said}


def test_apg_with_weights_reaches_the_convex_optimum():
    roots, twin = SEEN * np.random.default_rng(1).uniform(0.4, 1, X.shape), np.zeros_like(X)
    roots /= roots.max()
    for _ in range(4000):
        twin = exact_svt(twin + roots * np.clip(roots * (X - twin), -0.3, 0.3), 1.5)
    fit = apg(X, weights=7 * roots**2, penalty=1.5, threshold=0.3)
    assert error(fit.low_rank, twin) < 1e-5
    scaled = roots * (X - twin)
    np.testing.assert_allclose(roots * fit.outliers, scaled - scaled.clip(-0.3, 0.3), atol=1e-4)


def test_a_band_with_errors():
    truth, errors = corrupted(40, 200, 3, 0.02, 10)
    seen = band(40, 200, 16)
    fit = lrcore.rpca(as_sparse(truth + errors, seen), 3)
    assert fit.method == "parsumi"
    assert error(fit.low_rank, truth) < 1e-5


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("rank", [None, 4])
def test_sparse_data_with_weights(rank, noise):
    truth, errors = corrupted(1200, 800, 4, 0.05, 50)
    g = np.random.default_rng(1)
    seen, sigma = g.random(truth.shape) < 0.06, g.uniform(0.3, 3, 800)
    fit = lrcore.rpca(
        as_sparse(truth + errors + noise * sigma * g.normal(size=truth.shape), seen),
        rank,
        weights=sigma**-2,
    )
    assert (fit.method, fit.rank) == ("als", 4)
    assert error(fit.low_rank, truth) < 1e-6 + 0.35 * noise
    flagged = fit.outliers.toarray() != 0
    assert flagged[seen & (abs(errors) > 3)].all()
    assert flagged[errors == 0].sum() <= 10


def test_apg_through_the_front_door():
    truth, errors = corrupted(100, 80, 3, 0.05, 10)
    assert error(lrcore.rpca(truth + errors, method="apg").low_rank, truth) < 1e-6


def test_the_corrupted_dinosaur(data_dir):
    data = scipy.io.loadmat(data_dir / "factorization/dino_trimmed.mat")
    seen, g = data["W"] > 0, np.random.default_rng(100)
    scale = data["M"][seen].max()
    errors = seen * (g.random(seen.shape) < 0.01) * g.uniform(-2, 2, seen.shape)
    M = data["M"] / scale + errors
    fit = lrcore.rpca(M, 4, mask=seen)
    assert fit.outliers[abs(errors) > 0.02].all()
    assert scale * np.sqrt(np.mean((fit.low_rank - M)[seen & (fit.outliers == 0)] ** 2)) <= 0.5
    # A bent subspace fits the rest as well, but is 1.6 px or more from the clean tracks.
    resumed = lrcore.rpca(M, 4, mask=seen, init=fit)
    for answer in (fit, resumed):
        assert np.sqrt(np.mean((scale * answer.low_rank - data["M"])[seen] ** 2)) <= 1.5
