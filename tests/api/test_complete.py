"""complete, recover and als against planted answers, on the unobserved entries too."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import lrcore
from lrcore import _core, solvers
from lrcore._data.intake import observe
from planted import as_sparse, error, exact_svt, low_rank, with_spectrum


def noisy(m, n, rank, share, noise, seed=0):
    L, g = low_rank(m, n, rank, seed), np.random.default_rng(seed + 50)
    seen = g.random(L.shape) < share
    return L, np.where(seen, L + g.normal(0, noise, L.shape), np.nan), seen


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("rank", [2, 10, 30])
def test_finds_the_rank_in_noise(rank, seed):
    L, X, seen = noisy(400, 300, rank, 0.4, 0.3, seed)
    fit = lrcore.complete(X)
    assert fit.rank == rank
    found, known = (error(f.low_rank[~seen], L[~seen]) for f in (fit, lrcore.complete(X, rank)))
    assert found < 1.1 * known
    expected = np.sqrt(np.mean((fit.low_rank - L)[~seen] ** 2) + 0.3**2)
    assert fit.held_out_error == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize("method", ["auto", "programme"])
@pytest.mark.parametrize("rank", [None, 4])
def test_shrinkage_leaves_no_bias(method, rank):
    L, X, seen = noisy(150, 120, 4, 0.4, 0.05)
    fit = lrcore.complete(as_sparse(X, seen), rank, method=method)
    oracle = 0.05 * np.sqrt(4 * 266 / seen.sum()) / L.std()
    assert fit.rank == 4
    assert error(fit.low_rank, L) < 1.25 * oracle


@pytest.mark.parametrize("rank", [None, 5])
def test_ill_conditioned_exact_data(rank):
    L = with_spectrum(200, 150, np.geomspace(1, 1e-5, 5))
    fit = lrcore.complete(L, rank, mask=np.random.default_rng(0).random(L.shape) < 0.4)
    assert fit.rank == 5
    assert error(fit.low_rank, L) < 1e-7


@pytest.mark.parametrize(("dtype", "tol"), [("f4", 2e-5), ("f8", 1e-7)])
def test_a_high_rank_is_exact_by_conjugate_gradients(dtype, tol):
    L, X, _ = noisy(300, 250, 35, 0.6, 0)
    assert error(lrcore.complete(X.astype(dtype), 35).low_rank, L) < tol


@pytest.mark.parametrize("rank", [None, 3])
def test_offsets(rank):
    L, X, _ = noisy(120, 90, 3, 0.5, 0)
    g = np.random.default_rng(1)
    shift = 50 + g.normal(0, 3, (120, 1)) + g.normal(0, 2, 90)
    fit = lrcore.complete(X + shift, rank, center=True)
    assert fit.rank == 3
    assert error(fit.low_rank - shift, L) < 1e-5
    assert fit.predict(4, 5) == pytest.approx(fit.low_rank[4, 5])


def test_an_empty_row_gets_the_column_offsets():
    _, X, _ = noisy(120, 90, 3, 0.5, 0.1)
    X[7] = np.nan
    with pytest.warns(UserWarning, match="row 7"):
        fit = lrcore.complete(X + 10 * np.arange(90), 3, center=True)
    np.testing.assert_allclose(fit.low_rank[7], 10 * np.arange(90), atol=2)


def test_weights_favour_the_trusted_entries():
    L, X, _ = noisy(150, 120, 3, 0.6, 0)
    g = np.random.default_rng(2)
    sigma = np.where(g.random(L.shape) < 0.5, 1.0, 0.01)
    X += sigma * g.normal(size=L.shape)
    assert error(lrcore.complete(X, 3, weights=sigma**-2).low_rank, L) < 0.05 * error(
        lrcore.complete(X, 3).low_rank, L
    )


def test_a_rank_too_high_for_noisy_data_does_not_overfit():
    L, X, _ = noisy(200, 150, 2, 0.15, 0.5)
    assert error(lrcore.complete(X, 12).low_rank, L) < 1.15 * error(
        lrcore.complete(X, 2).low_rank, L
    )


def test_full_data_gives_the_svd_or_with_a_ridge_its_thresholding():
    A = with_spectrum(60, 40, np.linspace(10, 1, 10))
    assert error(solvers.als(A, 10, ridge=4.5).low_rank, exact_svt(A, 4.5)) < 1e-6
    assert error(lrcore.complete(A, 3).low_rank, lrcore.svd(A, 3).low_rank) < 1e-6


@pytest.mark.parametrize("single", [False, True])
@given(rank=st.integers(1, 9), form=st.sampled_from(["C", "F", "sparse"]), axis=st.integers(0, 1))
def test_a_half_step_matches_weighted_ridge_regression(single, rank, form, axis):
    _, X, seen = noisy(37, 90, 4, 0.6, 1)
    g = np.random.default_rng(rank)
    w, ridge = g.uniform(0.1, 5, X.shape), g.uniform(0, 1, rank)
    observed = observe(
        as_sparse(X, seen) if form == "sparse" else np.array(X, order=form), weights=w
    )
    kernel = _core.Als(observed.kernel, False, False, 0)
    kernel.allow_single_precision(single)
    kernel.grow(rank)
    basis = kernel.low_rank().U if axis else kernel.low_rank().V
    squares = kernel.solve(axis, ridge, np.empty(0))
    X, w = (A.T if axis else A for A in (np.nan_to_num(X), w * seen))
    grams = np.einsum("ij,jk,jl->ikl", w, basis, basis) + np.diag(ridge)
    twin = np.linalg.solve(grams, ((w * X) @ basis)[..., None])[..., 0] @ basis.T
    fit = kernel.low_rank()
    assert error((fit.U * fit.s) @ fit.V.T, twin.T if axis else twin) < (1e-6 if single else 1e-10)
    assert squares == pytest.approx(np.sum(w * (X - twin) ** 2))


@pytest.mark.parametrize("rank", [None, 2])
@pytest.mark.parametrize("form", ["dense", "stack", "sparse", "operator", "left", "mask"])
def test_recover_through_each_operator(form, rank):
    L, g = low_rank(20, 24, 2), np.random.default_rng(1)
    A = g.normal(size=(330, 480)) * (g.random((330, 480)) < 0.2)
    y, options = A @ L.ravel(), {"shape": L.shape}
    y[5] = np.nan
    if form == "left":
        A = g.normal(size=(60, 20))
        y, options = A @ L, {}
    elif form == "mask":
        A = g.random(L.shape) < 0.8
        y, options = L[A], {}
    elif form == "stack":
        A, options = A.reshape(-1, *L.shape), {}
    A = {"sparse": scipy.sparse.csr_array, "operator": aslinearoperator}.get(form, np.asarray)(A)
    fit = lrcore.recover(A, y, rank, **options)
    assert fit.rank == 2
    assert error(fit.low_rank, L) < 1e-6


def test_reduced_rank_regression_matches_its_closed_form():
    g = np.random.default_rng(0)
    A = g.normal(size=(200, 15)) * np.geomspace(1, 30, 15)
    Y = A @ low_rank(15, 12, 3) + g.normal(size=(200, 12))
    full = np.linalg.lstsq(A, Y, rcond=None)[0]
    vt = np.linalg.svd(A @ full)[2][:3]
    assert error(solvers.als(Y, 3, operator=A, ridge=0).low_rank, full @ vt.T @ vt) < 1e-6


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((np.ones((5, 12)), np.ones(5)), {}, "pass shape"),
        ((np.ones((5, 12)), np.ones(5)), {"shape": (3, 5)}, "does not take"),
        ((np.ones((3, 4), bool), np.ones(5)), {}, "is a mask"),
        ((np.ones((5, 12)), np.full(5, np.inf)), {"shape": (3, 4)}, "in y"),
        ((np.zeros((5, 12)), np.ones(5)), {"shape": (3, 4)}, "measures nothing"),
    ],
)
def test_bad_operators(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        lrcore.recover(*arguments, 1, **options)


@pytest.mark.parametrize("seed", range(3))
def test_an_ill_conditioned_matrix_from_two_observations_for_each_unknown(seed):
    L, g = with_spectrum(500, 500, np.geomspace(1e5, 1, 5), seed), np.random.default_rng(seed)
    seen = g.random(L.shape) < 2 * 5 * 995 / L.size
    assert error(lrcore.complete(L, 5, mask=seen).low_rank, L) < 1e-6


@pytest.mark.parametrize("rank", [12, 13, 17, 20])
def test_single_precision_steps_follow_double_ones_at_any_width(rank):
    observed, fits = observe(noisy(150, 700, 25, 0.6, 1)[1]), []
    for single in (False, True):
        kernel = _core.Als(observed.kernel, False, False, 0)
        kernel.allow_single_precision(single)
        kernel.grow(rank)
        kernel.solve(0, np.empty(0), np.empty(0))
        fits.append(kernel.low_rank())
    assert 0 < error(*((x.U * x.s) @ x.V.T for x in fits)) < 1e-6
