"""The kernels against LAPACK and against plain NumPy twins."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from lrcore import _core
from lrcore._data.intake import observe
from lrcore._data.linear_maps import operand
from lrcore._fit.result import no_factors
from lrcore.solvers._regression import robust_coefficients
from planted import SPECTRA, as_sparse, corrupted, error, exact_svt, small_problem, with_spectrum


def dense(factors):
    return (factors.U * factors.s) @ factors.V.T


@pytest.mark.parametrize("condition", [1, 1e4, 1e10])
def test_newton_polar_matches_scipy(condition):
    A = with_spectrum(30, 30, np.geomspace(1, 1 / condition, 30))
    W, P, steps = _core.polar(A)
    assert 1 <= steps <= 10
    assert error(P, scipy.linalg.polar(A)[1]) < 1e-13
    assert error(W.T @ W, np.eye(30)) < 1e-13
    assert error(W @ P, A) < 1e-13


@pytest.mark.parametrize("A", [np.zeros((4, 4)), np.ones((4, 4)), np.diag([1.0, 0, 2, 0])])
def test_polar_of_a_singular_matrix(A):
    W, P, _ = _core.polar(A)
    np.testing.assert_allclose(W.T @ W, np.eye(4), atol=1e-13)
    np.testing.assert_allclose(P, scipy.linalg.polar(A)[1], atol=1e-13)


def test_range_finder_reveals_the_rank():
    A = with_spectrum(200, 150, SPECTRA["deficient"])
    Q = _core.find_range(operand("A", A).map, 12, 2, 0, np.empty((200, 0)))
    assert Q.shape == (200, 4)
    assert error(Q @ Q.T @ A, A) < 1e-13


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_power_iteration_and_propagation_each_help(dtype):
    A = with_spectrum(200, 150, 1e15 * SPECTRA["decaying"]).astype(dtype)
    a, none = operand("A", A).map, np.empty((200, 0))
    best = np.linalg.svd(A.astype(float))[0][:, :10]

    def missed(power, previous):
        Q = _core.find_range(a, 12, power, 0, previous)
        return error(Q @ (Q.T @ A), A)

    optimum = error(best @ (best.T @ A), A)
    assert missed(0, none) > 1.2 * optimum
    assert missed(3, none) < optimum
    assert missed(0, best) < optimum


def test_frsvt_predicts_the_rank_and_converges():
    A = with_spectrum(400, 300, np.r_[np.linspace(3, 2, 40), np.full(100, 0.01)])
    frsvt = _core.Frsvt(power_iterations=2, propagate=True, oversampling=2, seed=0)
    steps = [frsvt.step(operand("A", A).map, np.array([1.0])) for _ in range(6)]
    assert not steps[0].complete
    assert (steps[-1].rank, steps[-1].width, steps[-1].complete) == (40, 42, True)
    assert error(dense(frsvt.result()), exact_svt(A, 1.0)) < 1e-12


@pytest.mark.parametrize(("dtype", "tol"), [("f4", 1e-6), ("f8", 1e-12)])
def test_fixed_rank_iteration_reaches_the_truncated_svd(dtype, tol):
    A = with_spectrum(120, 90, SPECTRA["decaying"][:90])
    A[:, :6] = 0
    projection = _core.FixedRankProjection(_core.padded(no_factors(A.shape), 5, 0))
    assert projection.solve(operand("A", A.astype(dtype)).map, tol, 500) < 500
    u, s, vt = np.linalg.svd(A)
    assert error(dense(projection.result()), (u[:, :5] * s[:5]) @ vt[:5]) < 100 * tol


@given(
    m=st.integers(6, 70),
    n=st.integers(6, 70),
    order=st.sampled_from(["C", "F", "sparse"]),
    weighted=st.booleans(),
)
def test_sweep_matches_the_textbook_iteration(m, n, order, weighted):
    L, S = corrupted(m, n, 2, 0.1, 5)
    g = np.random.default_rng(m * n)
    M, seen = L + S, g.random((m, n)) < 0.9
    w = g.uniform(0.2, 1, (m, n)) if weighted else np.ones((m, n))
    data = (
        as_sparse(M, seen)
        if order == "sparse"
        else np.array(np.where(seen, M, np.nan), order=order)
    )
    observed = observe(data, weights=w)
    sweep = _core.AdmSweep(observed.kernel, 0)
    bound = np.sqrt(w / w[seen].max()) * seen
    estimate, Y, mu = np.zeros((m, n)), np.zeros((m, n)), 0.5
    for _ in range(3):
        T = M - estimate + Y / mu
        excess = np.sign(T) * np.maximum(abs(T) - bound / mu, 0)
        Y = Y + mu * (M - estimate - excess)
        report = sweep.project(_core.Influence.MULTIPLIER, 1 / mu, 0.5 / mu, np.inf, min(m, n))
        assert report.residual == pytest.approx(np.linalg.norm(M - estimate - excess), rel=1e-4)
        mu *= 2
        # A basis as wide as the matrix is exact only along the shorter side; follow the kernel's L.
        sweep.accept(2)
        target = M - excess + Y / mu
        estimate = dense(sweep.estimate())
        assert abs(np.sum((target - estimate) * estimate)) < 1e-3 * np.sum(estimate**2)


def test_adm_sweep_takes_shrunk_singular_values():
    M = np.random.default_rng(0).normal(size=(30, 8))
    sweep = _core.AdmSweep(observe(M).kernel, 0)
    for _ in range(2):  # The first pass finds the basis.
        sweep.project(_core.Influence.CLIP, 1e3, 1e3, np.inf, 8)
        values = sweep.singular_values()
        sweep.accept(0)
    sweep.project(_core.Influence.CLIP, 1e3, 1e3, np.inf, 8)
    sweep.accept_shrunk(values[:3] - values[3])
    assert error(dense(sweep.estimate()), exact_svt(M, values[3])) < 1e-4


@pytest.mark.parametrize(("dtype", "tol"), [("f4", 1e-5), ("f8", 1e-11)])
def test_robust_regression_is_exact_despite_gaps_and_errors(dtype, tol):
    L, X, seen = small_problem()
    basis = np.linalg.svd(L)[2][:3].T
    rows = np.where(seen, X, np.nan).astype(dtype)
    rows[7, np.flatnonzero(seen[7])[0]] = 1e30
    assert error(robust_coefficients(rows, basis) @ basis.T, L) < tol
