"""Robust PCA against planted answers and independent solvers."""

import numpy as np
import pytest

import lrcore
from lrcore import solvers
from planted import corrupted, error, exact_svt, low_rank, small_problem

GRID = [(10, 0.1, 1), (10, 0.1, 50), (10, 0.1, 1e4), (10, 0.4, 50), (50, 0.3, 50)]


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(("rank", "share", "size"), GRID)
def test_exact_recovery_with_defaults(rank, share, size, known, scale):
    L, S = corrupted(500, 500, rank, share, size, seed=11)
    fit = lrcore.rpca(scale * (L + S), rank if known else None)
    assert fit.rank == rank
    assert error(fit.low_rank, scale * L) < 1e-6
    assert error(fit.outliers, scale * S) < 1e-5
    assert not fit.outliers[S == 0].any()


def least_squares_on(X, seen, start, rank):
    estimate = start
    for _ in range(30):
        filled = np.where(seen, X, estimate)
        basis = np.linalg.qr(filled @ (filled.T @ estimate[:, :rank]))[0]
        estimate = basis @ (basis.T @ filled)
    return estimate


@pytest.mark.parametrize("size", [1, 50, 1e4])
def test_noisy_data_is_fitted_as_if_the_outliers_were_known(size):
    L, S = corrupted(500, 500, 10, 0.1, size, seed=12)
    X = L + S + np.random.default_rng(5).normal(0, 0.1, L.shape)
    fit = lrcore.rpca(X)
    assert fit.rank == 10
    assert np.count_nonzero(fit.outliers[S == 0]) <= 3
    assert fit.outliers[abs(S) > 1.2].all()
    if size > 1:
        assert error(fit.low_rank, L) < 1.15 * error(least_squares_on(X, S == 0, L, 10), L)


SOLVERS = {
    "pcp": lambda X, **options: solvers.pcp(X, **options),
    "pcp as published": lambda X, **options: solvers.pcp(
        X, rho=1.2, power_iterations=2, propagate=False, **options
    ),
    "psvt": lambda X, **options: solvers.psvt(X, 3, **options),
    "fradm": lambda X, **options: solvers.fradm(X, 3, **options),
    "fradm polar": lambda X, **options: solvers.fradm(X, 3, variant="polar", **options),
}


@pytest.mark.parametrize(("dtype", "tol"), [("f4", 1e-4), ("f8", 1e-6)])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("name", SOLVERS)
def test_each_solver_recovers_also_the_gaps(name, gaps, dtype, tol):
    L, X, seen = small_problem()
    fit = SOLVERS[name](X.astype(dtype), mask=seen if gaps else None)
    assert fit.rank == 3
    assert error(fit.low_rank, L) < tol
    np.testing.assert_array_equal(fit.outliers != 0, (X != L) & (seen | (not gaps)))


def test_pcp_reaches_the_convex_optimum_where_recovery_fails():
    L, S = corrupted(40, 30, 8, 0.25, 10)
    X, weight = L + S, 1 / np.sqrt(40)
    twin, Y = np.zeros_like(X), np.zeros_like(X)
    for _ in range(3000):
        T = X - twin + Y
        Y = np.clip(T, -weight, weight)
        twin = exact_svt(X - (T - Y) + Y, 1.0)

    def objective(estimate):
        return np.linalg.norm(estimate, "nuc") + weight * abs(X - estimate).sum()

    assert error(twin, L) > 0.1
    assert objective(solvers.pcp(X).low_rank) == pytest.approx(objective(twin), rel=1e-4)


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("method", ["fradm", "frnys", "pcp", "psvt"])
def test_every_method_through_the_front_door(method, noise):
    L, S = corrupted(300, 200, 4, 0.1, 20)
    fit = lrcore.rpca(L + S + np.random.default_rng(1).normal(0, noise, L.shape), 4, method=method)
    assert (fit.method, fit.rank) == (method, 4)
    assert error(fit.low_rank, L) < 1e-6 + 0.25 * noise
    assert np.count_nonzero(fit.outliers[S == 0]) <= 3


def test_pcp_through_the_front_door_finds_the_rank_in_noise():
    L, S = corrupted(150, 120, 4, 0.1, 20)
    assert (
        lrcore.rpca(L + S + np.random.default_rng(1).normal(0, 0.1, L.shape), method="pcp").rank
        == 4
    )


def test_frnys_keeps_the_order_of_rows_and_survives_zero_columns():
    L, S = corrupted(900, 700, 5, 0.1, 1)
    L[:, :80] = 0
    fit = solvers.frnys(L + S, 5)
    assert error(fit.low_rank, L) < 1e-7
    assert error(fit.outliers, S) < 1e-5


def test_frnys_refuses_to_read_outliers_from_changed_data():
    X = sum(corrupted(200, 200, 2, 0.1, 1))
    fit = solvers.frnys(X, 2)
    X[[3, 4]] = X[[4, 3]]
    with pytest.raises(ValueError, match="X has changed"):
        _ = fit.outliers


def test_a_rank_that_is_too_high_is_not_spent_on_errors():
    L, X, _ = small_problem()
    fit = lrcore.rpca(X, 8)
    assert fit.U.shape == (100, 8)
    np.testing.assert_allclose(fit.U.T @ fit.U, np.eye(8), atol=1e-12)
    assert error(fit.low_rank, L) < 1e-6


@pytest.mark.parametrize("fill", [1e9, 9.97e36, -1.7e308])
def test_errors_of_any_size(fill):
    L, X, _ = small_problem()
    assert error(lrcore.rpca(np.where(X == L, L, fill)).low_rank, L) < 1e-6


def test_rows_and_columns_of_very_different_sizes():
    g = np.random.default_rng(3)
    L, S = corrupted(300, 200, 5, 0.1, 10)
    L *= np.exp(g.normal(size=(300, 1))) * np.exp(g.normal(size=200))
    fit = lrcore.rpca(L + S)
    assert error(fit.low_rank, L) < 1e-6
    assert error(fit.outliers, S) < 1e-4


def test_weights_favour_the_trusted_entries():
    g = np.random.default_rng(4)
    L, S = corrupted(200, 150, 3, 0.05, 50)
    sigma = np.where(g.random(L.shape) < 0.5, 0.3, 0.03)
    X = L + S + sigma * g.normal(size=L.shape)
    weighted = lrcore.rpca(X, 3, weights=sigma**-2)
    assert error(weighted.low_rank, L) < 0.7 * error(lrcore.rpca(X, 3).low_rank, L)
    assert np.count_nonzero(weighted.outliers[S == 0]) <= 3


def test_pure_noise_has_rank_zero_and_a_warning():
    with pytest.warns(UserWarning, match="no low-rank part"):
        fit = lrcore.rpca(np.random.default_rng(0).normal(size=(60, 50)))
    assert fit.U.shape == (60, 0)


def test_a_warm_start_on_changed_data():
    L, X, _ = small_problem()
    cold = lrcore.rpca(X)
    assert lrcore.rpca(X, init=cold).n_iter < cold.n_iter / 2
    other = low_rank(100, 80, 3, seed=9)
    assert error(lrcore.rpca(other + X - L, init=cold).low_rank, other) < 1e-6


@pytest.mark.parametrize("seed", range(25))
def test_gaps_add_no_spurious_component(seed):
    L, S = corrupted(80, 60, 3, 0.06, 15, seed)
    fit = lrcore.rpca(L + S, mask=np.random.default_rng(seed).random(L.shape) < 0.75)
    assert (fit.rank, error(fit.low_rank, L) < 1e-6) == (3, True)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("variant", ["staged", "polar"])
def test_fradm_at_a_high_rank(variant, seed):
    L, S = corrupted(160, 160, 60, 0.05, 1, seed)
    assert error(solvers.fradm(L + S, 60, variant=variant).low_rank, L) < 1e-6


@pytest.mark.parametrize(
    ("options", "norm"),
    [
        ({"value_weights": [0.2, 0.5, 1.5]}, [0.2, 0.5, *[1.5] * 28]),
        ({"rank": 2}, [1, 1, *[np.inf] * 28]),
        ({"oversampling": 12}, [1] * 30),
    ],
)
def test_pcp_follows_a_twin_with_weighted_singular_values(options, norm):
    X = np.add(*corrupted(40, 30, 4, 0.05, 5))
    sparsity, twin, Y = 40**-0.5, np.zeros_like(X), np.zeros_like(X)
    for threshold in 3 * 1.4826 * np.median(abs(X)) / 1.05 ** np.arange(400):
        clipped = np.clip(X - twin + threshold * Y, -threshold, threshold)
        correction, Y = clipped - threshold * Y + clipped / 1.05, clipped / threshold
        twin = exact_svt(twin + correction, threshold / 1.05 / sparsity * np.array(norm))
    assert error(solvers.pcp(X, rho=1.05, **options).low_rank, twin) < 5e-3


@pytest.mark.parametrize("bad", [[], [1, 0.5], -1, 0, np.nan])
def test_value_weights_must_rise(bad):
    with pytest.raises(ValueError, match="value_weights must rise"):
        solvers.pcp(np.eye(4), value_weights=bad)


@pytest.mark.parametrize("is_local", [False, True])
def test_a_sampled_start_loses_nothing(is_local):
    L, S = corrupted(1000, 900, 3 - is_local, 0.05, 20)
    if is_local:  # Sixty rows at random will seldom hold one of these.
        L[:3] += np.outer([1, -2, 1.5], np.random.default_rng(1).normal(size=900))
    fit, plain = lrcore.rpca(L + S, 3), solvers.fradm(L + S, 3)
    assert error(fit.low_rank, L) < max(1e-7, 2 * error(plain.low_rank, L))


@pytest.mark.parametrize("seed", range(20))
def test_a_row_that_converges_late_adds_no_component(seed):
    rng = np.random.default_rng(seed)
    L = (rng.normal(size=(60, 3)) * rng.lognormal(0, 0.5, (60, 1))) @ rng.normal(size=(3, 40))
    fit = solvers.fradm(L + (rng.random(L.shape) < 0.15) * rng.uniform(-20, 20, L.shape))
    assert fit.rank == 3
    assert error(fit.low_rank, L) < 1e-6
