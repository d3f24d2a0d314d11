"""svd and svt against LAPACK."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lrcore
from planted import SPECTRA, error, exact_svt, with_spectrum

FORMS = {"dense": np.asarray, "sparse": scipy.sparse.csc_array, "operator": aslinearoperator}


def assert_orthonormal(fit, tol):
    np.testing.assert_allclose(fit.U.T @ fit.U, np.eye(fit.rank), atol=tol)
    np.testing.assert_allclose(fit.Vt @ fit.Vt.T, np.eye(fit.rank), atol=tol)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_svd_matches_lapack(spectrum, form):
    A = with_spectrum(260, 400, SPECTRA[spectrum])
    fit = lrcore.svd(FORMS[form](A), 20)
    np.testing.assert_allclose(fit.s, np.linalg.svd(A, compute_uv=False)[:20], atol=1e-12)
    np.testing.assert_allclose(A @ fit.Vt.T, fit.U * fit.s, atol=1e-7)
    assert_orthonormal(fit, 1e-12)
    assert fit.outliers is None


@pytest.mark.parametrize(("dtype", "tol"), [("f4", 1e-4), ("f8", 1e-7)])
@pytest.mark.parametrize("threshold", [0.95, 0.5, 0.04, 0.0, 2.0])
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_svt_matches_lapack(spectrum, threshold, dtype, tol):
    A = with_spectrum(300, 220, SPECTRA[spectrum])
    fit = lrcore.svt(A.astype(dtype), threshold)
    assert fit.U.dtype == dtype
    assert np.linalg.norm(fit.low_rank - exact_svt(A, threshold)) < tol
    assert_orthonormal(fit, tol)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "thresholds",
    [np.linspace(0.01, 2, 150), np.r_[np.zeros(12), np.full(138, 0.5)], np.linspace(0.2, 0, 150)],
    ids=["weighted", "partial", "falling"],
)
def test_svt_with_a_threshold_for_each_value(thresholds, form):
    A = with_spectrum(150, 200, SPECTRA["decaying"])
    fit = lrcore.svt(FORMS[form](A), thresholds)
    assert error(fit.low_rank, exact_svt(A, thresholds)) < 1e-7
    assert np.all(np.diff(fit.s) <= 0)


@given(m=st.integers(1, 60), n=st.integers(1, 60), share=st.floats(0, 1), fortran=st.booleans())
def test_any_shape_and_rank(m, n, share, fortran):
    A = np.random.default_rng(m * n).normal(size=(m, n))
    A = np.asfortranarray(A) if fortran else A
    rank = max(1, round(share * min(m, n)))
    u, s, vt = np.linalg.svd(A, full_matrices=False)
    assert error(lrcore.svd(A, rank).low_rank, (u[:, :rank] * s[:rank]) @ vt[:rank]) < 1e-6
    np.testing.assert_allclose(
        lrcore.svt(A, share * s[0]).low_rank, exact_svt(A, share * s[0]), atol=1e-6
    )


@pytest.mark.parametrize(
    "A", [np.zeros((90, 70)), np.full((90, 70), 3.0), np.eye(120), np.eye(300, 5)]
)
def test_degenerate_matrices(A):
    fit = lrcore.svd(A, 4)
    np.testing.assert_allclose(fit.s, np.linalg.svd(A, compute_uv=False)[:4], atol=1e-11)
    assert_orthonormal(fit, 1e-12)
    np.testing.assert_allclose(lrcore.svt(A, 0.5).low_rank, exact_svt(A, 0.5), atol=1e-11)


def test_a_huge_sparse_matrix_stays_sparse():
    index = np.arange(0, 70000, 70)
    A = scipy.sparse.coo_array((1 / np.arange(1, 1001), (index, index[::-1])), shape=(70000, 70000))
    fit = lrcore.svd(A, 3)
    np.testing.assert_allclose(fit.s, [1, 1 / 2, 1 / 3])
    np.testing.assert_allclose(fit.predict(index[:2], index[::-1][:2]), [1, 1 / 2])
    np.testing.assert_allclose(lrcore.svt(A, 0.4).s, [0.6, 0.1])


def test_a_warm_start_saves_iterations():
    A = with_spectrum(400, 300, SPECTRA["decaying"])
    cold = lrcore.svd(A, 5)
    warm = lrcore.svd(A, 5, init=cold)
    assert warm.n_iter < cold.n_iter
    np.testing.assert_allclose(warm.U, cold.U, atol=1e-6)


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: lrcore.svd([[1, np.nan]], 1), ValueError, "NaN"),
        (lambda: lrcore.svd(np.full((3, 3), 1e200), 1), ValueError, "rescale"),
        (lambda: lrcore.svt(np.eye(3), -1), ValueError, "threshold must be zero or more, got -1"),
        (lambda: lrcore.svt(np.eye(3), [1, 2]), ValueError, "3 numbers"),
        (lambda: lrcore.svd(LinearOperator((3, 3), lambda x: x), 1), TypeError, "rmatvec"),
        (lambda: lrcore.svd(aslinearoperator(np.full((3, 3), np.nan)), 1), ValueError, "NaN"),
    ],
)
def test_bad_input(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


@pytest.mark.parametrize("form", ["csr", "csc"])
@pytest.mark.parametrize("shape", [(400, 150), (150, 400)])
@pytest.mark.parametrize(("fall", "unit"), [(0.9, 1), (0.1, 1), (0.9, 1e-90)])
def test_sparse_triplets_meet_the_tolerance_however_steep_the_spectrum(form, shape, fall, unit):
    A = scipy.sparse.random_array(shape, density=0.1, random_state=0).toarray()
    A = unit * A * fall ** np.minimum(np.arange(shape[1]), 12)
    fit = lrcore.svd(scipy.sparse.csr_array(A).asformat(form), 8)
    np.testing.assert_allclose(fit.s, np.linalg.svd(A, compute_uv=False)[:8], rtol=1e-8)
    assert (
        np.linalg.norm(A.T @ fit.U - fit.Vt.T * fit.s, axis=0) <= 1e-8 * fit.s + 1e-13 * fit.s[0]
    ).all()


@pytest.mark.parametrize(("threshold", "side"), [(1.01, 600), (1.15, 8000)])
@pytest.mark.parametrize("clear", [[], [9.0, 7.0]])
def test_svt_finds_a_value_above_a_flat_spectrum(clear, threshold, side):
    s = np.r_[clear, threshold + 0.02, np.random.default_rng(3).uniform(0.9, 1, side)]
    fit = lrcore.svt(scipy.sparse.diags_array(s), threshold)
    np.testing.assert_allclose(fit.s, s[: len(clear) + 1] - threshold, atol=1e-6)


def test_svd_beyond_the_rank_of_a_float32_matrix():
    fit = lrcore.svd(with_spectrum(300, 200, np.arange(6.0, 0, -1)).astype("f4"), 10)
    assert fit.n_iter < 10
    np.testing.assert_allclose(fit.s, [6, 5, 4, 3, 2, 1, 0, 0, 0, 0], atol=1e-5)


@pytest.mark.parametrize(("oversampling", "power_iterations"), [(1, 0), (2, 1), (20, 3)])
def test_svt_with_a_cap_on_the_rank(oversampling, power_iterations):
    s = 0.7 ** np.arange(60)
    options = {"oversampling": oversampling, "power_iterations": power_iterations}
    fit = lrcore.svt(with_spectrum(200, 150, s), 0.01, rank=5, **options)
    np.testing.assert_allclose(fit.s, s[:5] - 0.01, atol=1e-7)


def random_matrix(m, n, is_complex, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(1, 1, size=(2, m, n))
    return real + 1j * imaginary if is_complex else real


@given(
    st.integers(1, 40),
    st.integers(1, 40),
    st.floats(0, 1),
    st.sampled_from(list(FORMS)),
    st.booleans(),
    st.booleans(),
)
def test_complex_and_centred_svd_match_lapack(m, n, share, form, is_complex, center):
    A, rank = random_matrix(m, n, is_complex), max(round(share * min(m, n)), 1)
    means = center * A.mean(axis=0)
    u, s, vh = np.linalg.svd(A - means)
    fit = lrcore.svd(FORMS[form](A), rank, center=center)
    np.testing.assert_allclose(fit.s, s[:rank], atol=1e-7)
    expected = u[:, :rank] * s[:rank] @ vh[:rank] + means
    np.testing.assert_allclose(fit.low_rank, expected, atol=1e-5)
    np.testing.assert_allclose(fit.U.conj().T @ fit.U, np.eye(rank), atol=1e-7)
    np.testing.assert_allclose(fit.Vt @ fit.Vt.conj().T, np.eye(rank), atol=1e-7)
    assert fit.predict(-1, 0) == pytest.approx(expected[-1, 0], abs=1e-5)


@given(st.integers(1, 60), st.integers(1, 60), st.floats(0, 1.1), st.sampled_from(list(FORMS)))
def test_complex_svt_matches_lapack(m, n, share, form):
    A = random_matrix(m, n, True)
    threshold = share * np.linalg.norm(A, 2)
    found = lrcore.svt(FORMS[form](A), threshold).low_rank
    np.testing.assert_allclose(found, exact_svt(A, threshold), atol=1e-5)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(900, 90), (90, 900), (150, 150)])
@pytest.mark.parametrize("fall", [1, 0.5, 1e-3, 1e-4, 1e-9])
@pytest.mark.parametrize("repeats", [1, 4])
def test_dense_triplets_meet_the_tolerance_whether_or_not_squaring_can(order, shape, fall, repeats):
    g, side = np.random.default_rng(0), min(shape)
    s = np.repeat(fall ** (np.arange(side) / (40 / repeats)), repeats)[:side]
    u, v = (np.linalg.qr(g.normal(size=(size, side)))[0] for size in shape)
    A = np.array((u * s) @ v.T, order=order)
    fit = lrcore.svd(A, 40)
    np.testing.assert_allclose(fit.s, s[:40], rtol=1e-8, atol=1e-14)
    for residuals in (A.T @ fit.U - fit.Vt.T * fit.s, A @ fit.Vt.T - fit.U * fit.s):
        assert (np.linalg.norm(residuals, axis=0) <= 1e-8 * fit.s + 1e-13).all()
    for basis in (fit.U, fit.Vt.T):
        np.testing.assert_allclose(basis.T @ basis, np.eye(40), atol=1e-12)
    level = 0.99 * s[39]
    assert np.linalg.norm(lrcore.svt(A, level).low_rank - (u * (s - level).clip(0)) @ v.T) < 1e-8


@pytest.mark.parametrize("shape", [(300, 80), (80, 300)])
def test_means_that_dwarf_a_sparse_matrix_cost_no_accuracy(shape):
    A = np.random.default_rng(0).normal(size=shape)
    fit = lrcore.svd(scipy.sparse.csr_array(A + 1e6), 5, center=True)
    np.testing.assert_allclose(fit.s, np.linalg.svd(A - A.mean(axis=0))[1][:5], rtol=1e-8)


def test_complex_svd_cuts_through_equal_values():
    A = np.fft.fft(np.eye(64), norm="ortho") * np.repeat([3.0, 1.0], [4, 60])
    fit = lrcore.svd(A, 7)
    np.testing.assert_allclose(fit.s, [3, 3, 3, 3, 1, 1, 1])
    assert np.linalg.norm(A - fit.low_rank) == pytest.approx(57**0.5)


def test_a_complex_fit_keeps_its_precision_and_is_saved_whole(tmp_path):
    A = random_matrix(80, 50, True).astype("c8")
    fit = lrcore.svd(A, 3, center=True)
    assert (fit.U.dtype, fit.s.dtype, fit.low_rank.dtype) == ("c8", "f4", "c8")
    fit.save(tmp_path / "fit.npz")
    np.testing.assert_array_equal(lrcore.load(tmp_path / "fit.npz").low_rank, fit.low_rank)
    np.testing.assert_allclose(lrcore.svd(A, 3, center=True, init=fit).s, fit.s, rtol=1e-4)
    with pytest.raises(TypeError, match="init is a complex fit"):
        lrcore.svd(A.real, 3, init=fit)
    A[2, 3] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        lrcore.svd(A, 3, center=True)
