"""lmgn and varpro: derivatives, planted answers and published optima."""

import warnings

import numpy as np
import pytest
import scipy.io
import scipy.linalg

import lrcore
from lrcore import _core
from lrcore._data.intake import observe
from lrcore.solvers import lmgn, programme, varpro
from lrcore.solvers._second_order import _penalties
from planted import band, error, lost_tracks, low_rank, with_spectrum


@pytest.mark.parametrize("full", [True, False])
def test_a_step_on_a_band_is_that_of_the_shuffled_rows(full):
    g = np.random.default_rng(0)
    first, rows = g.integers(-5, 80, 300), np.arange(80)[:, None]
    seen = (first <= rows) & (rows < first + g.integers(6, 20, 300))
    X = g.normal(size=(80, 3)) @ g.normal(size=(3, 300)) + g.normal(0, 0.1, seen.shape)
    U, s, Vt = np.linalg.svd(X + g.normal(0, 0.5, X.shape), full_matrices=False)

    def stepped(order):
        kernel = _core.VarPro(observe(X[order], seen[order]).kernel)
        kernel.set_estimate(_core.Factors(U[order, :3], s[:3], Vt[:3].T))
        assert kernel.step(np.empty(0), full, 3000).gain > 0
        x = kernel.estimate()
        return (x.U * x.s @ x.V.T)[np.argsort(order)][seen]

    assert error(stepped(np.arange(80)), stepped(g.permutation(80))) < 1e-9


@pytest.mark.parametrize("block", [1, 3])
@pytest.mark.parametrize("full", [True, False])
def test_normal_equations_against_finite_differences(full, block):
    g = np.random.default_rng(0)
    B, seen = g.normal(size=(12, 2)), (g.random((12 // block, 15)) < 0.85).repeat(block, axis=0)
    # Ruhe-Wedin 2 is exact where the residual is zero.
    M = B @ g.normal(size=(2, 15)) + full * g.normal(size=seen.shape)
    roots = [
        g.normal(size=(count // block, block, block)) + 2 * np.eye(block) for count in seen.sum(0)
    ]

    def residuals(B):
        parts = []
        for j, root in enumerate(roots):
            A = scipy.linalg.block_diag(*root)
            D, y = A @ B[seen[:, j]], A @ M[seen[:, j], j]
            parts.append(y - D @ np.linalg.lstsq(D, y, rcond=None)[0])
        return np.concatenate(parts)

    steps = 1e-6 * np.eye(B.size).reshape(-1, *B.shape)
    J = np.column_stack([(residuals(B - step) - residuals(B + step)) / 2e-6 for step in steps])
    metric = np.concatenate([root.transpose(0, 2, 1) @ root for root in roots])
    kernel = _core.VarPro(observe(M, seen).kernel, block, metric)
    hessian, gradient = kernel.linearise(B, np.empty(0), full)
    assert error(hessian, J.T @ J) < 1e-7
    np.testing.assert_allclose(gradient, J.T @ residuals(B), atol=1e-6)


L, SEEN = low_rank(40, 150, 3), band(40, 150, 9)


@pytest.mark.parametrize(
    "options", [{}, {"jacobian": "full"}, {"continuation": False, "starts": 12}], ids=str
)
def test_a_band_is_completed(options):
    assert error(lmgn(L, 3, mask=SEEN, **options).low_rank, L) < 1e-6


def test_conjugate_gradients_take_over_on_large_systems(monkeypatch):
    monkeypatch.setattr("lrcore.solvers._second_order._steps.MOST_FACTORED", 0)
    assert error(lmgn(L.T, 3, mask=SEEN.T).low_rank, L.T) < 1e-6


def test_auto_turns_to_second_order_on_a_band_only():
    fit = lrcore.complete(L, 3, mask=SEEN)
    assert (fit.method, error(fit.low_rank, L) < 1e-6) == ("lmgn", True)
    assert (
        lrcore.complete(L, 3, mask=np.random.default_rng(0).random(L.shape) < 0.7).method == "als"
    )
    noisy = L + np.random.default_rng(0).normal(size=L.shape)
    assert lrcore.complete(noisy, 3, mask=band(40, 150, 18)).method == "als"
    with warnings.catch_warnings(record=True, action="always") as said:
        lrcore.complete(noisy, mask=SEEN)
    assert {each.message.kind for each in said} <= {
        "weakly_linked",
        "error_extrapolated",
        "rank_undetermined",
    }
    assert said[0].category is lrcore.ConvergenceWarning
    assert "give the rank" in str(said[0].message)


@pytest.mark.parametrize("method", ["auto", "lmgn", "varpro"])
def test_scarce_measurements(method):
    truth, A = low_rank(14, 16, 2), np.random.default_rng(1).normal(size=(110, 224))
    assert (
        error(
            lrcore.recover(A, A @ truth.ravel(), 2, shape=truth.shape, method=method).low_rank,
            truth,
        )
        < 1e-6
    )


@pytest.mark.parametrize("seed", range(20))
def test_lost_tracks(seed):
    truth, M, seen = lost_tracks(seed)
    assert error(lrcore.complete(M, 4, mask=seen).low_rank, truth) < 0.06


def test_varpro_finds_the_rank_of_lost_tracks():
    truth, M, seen = lost_tracks(0, share=0.7)
    fit = varpro(M, np.sqrt(512), mask=seen)
    assert (fit.rank, error(fit.low_rank, truth) < 0.06) == (4, True)


@pytest.mark.parametrize("name", ["fmu", "nuclear", "mcp", "scad", "log", "etp", "geman", "own"])
def test_each_penalty_gives_its_thresholding_on_full_data(name):
    s = np.array([12, 9, 7, 6, 5, 4.5, 4, 3.5, 3, 2.5, 1.5, 0.4, 0.2])
    own = name == "own"
    penalty = (
        (lambda t: (4 * np.log1p(t / 2), 2 / (1 + t / 2))) if own else _penalties.named(name, 1.0)
    )
    grid = np.linspace(0, 13, 130_001)
    value, slope = penalty(grid)
    np.testing.assert_allclose(np.gradient(value, grid), slope, atol=1e-3)
    expected = grid[((grid - s[:, None]) ** 2 + value).argmin(axis=1)]
    A = with_spectrum(30, 40, s)
    fit = varpro(A, penalty=penalty, tol=1e-12) if own else varpro(A, 1.0, penalty=name, tol=1e-12)
    np.testing.assert_allclose(fit.s, expected[expected > 0], atol=1e-3)


def test_the_nuclear_penalty_agrees_with_programme():
    _, M, seen = lost_tracks(1)
    assert (
        error(
            varpro(M, 8, mask=seen, penalty="nuclear").low_rank, programme(M, 8, mask=seen).low_rank
        )
        < 1e-3
    )


def test_theorem_3():
    A = with_spectrum(30, 40, [10, 5, 0.5])
    assert varpro(A, 2, rip=0.3).history[-1]["optimal"] == 1
    with pytest.warns(lrcore.ConvergenceWarning, match="does not certify"):
        assert varpro(A, 4, rip=0.3).history[-1]["optimal"] == 0


@pytest.mark.parametrize(
    ("name", "best"), [("dino_trimmed", 1.084673), ("dino", 1.134558), ("face", 0.022259)]
)
@pytest.mark.filterwarnings("ignore:.*fewer observations than the rank")
def test_published_optima(data_dir, name, best):
    data = scipy.io.loadmat(data_dir / f"factorization/{name}.mat")
    M, W = data["M"], data["W"]
    fit = lrcore.complete(M, 4, mask=W)
    assert np.sqrt(np.mean((fit.low_rank - M)[W > 0] ** 2)) == pytest.approx(best, rel=3e-5)


def test_the_commonest_minimum_of_the_trimmed_face_is_left(data_dir):
    data = scipy.io.loadmat(data_dir / "factorization/face.mat")
    kept = data["W"].sum(axis=0) >= 4
    M, seen = data["M"][:, kept].astype(float), data["W"][:, kept] > 0
    fit = lrcore.complete(M, 4, mask=seen)
    assert np.sqrt(np.mean((fit.low_rank - M)[seen] ** 2)) < 1.001 * 0.022461


@pytest.mark.parametrize("smoothing", [0, 1e-12, 1e-6])
def test_a_steep_penalty_keeps_what_its_closed_form_keeps(smoothing):
    def penalty(s):
        return 8 * (np.sqrt(s + smoothing) - smoothing**0.5), 4 / np.sqrt(s + smoothing)

    values, grid = np.arange(9.0, 0, -1), np.linspace(1e-30, 9, 90_001)
    best = grid[((grid - values[:, None]) ** 2 + penalty(grid)[0]).argmin(axis=1)]
    fit = varpro(with_spectrum(35, 25, values), penalty=penalty)
    np.testing.assert_allclose(fit.s, best[best > 1e-9], atol=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_varpro_on_few_measurements(seed):
    truth = low_rank(20, 25, 3, seed)
    A = np.random.default_rng(seed + 10).normal(size=(165, 500)) / 165**0.5
    y = A @ truth.ravel()
    for fit in (
        varpro(y, 3, operator=A, shape=truth.shape, max_iter=400),
        lrcore.recover(A, y, shape=truth.shape, method="varpro"),
    ):
        assert error(fit.low_rank, truth) < 1e-4
