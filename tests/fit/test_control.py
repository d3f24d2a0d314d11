"""The shared options, and what a Fit offers."""

import doctest
import pickle

import numpy as np
import pytest
import scipy.sparse
from test_inputs import EVERY, each

import lrcore
from planted import small_problem

L, X, _ = small_problem()
ITERATIVE = {
    **EVERY,
    # A small dense matrix is solved in one step.
    "svt": lambda X, rank, **options: lrcore.svt(scipy.sparse.csr_array(X), 30, **options),
    "programme": lambda X, rank, **options: lrcore.solvers.programme(X, 30, **options),
}


@each(ITERATIVE)
def test_running_out_of_iterations(fit):
    with pytest.warns(lrcore.ConvergenceWarning, match="max_iter=2") as caught:
        result = fit(X, 3, max_iter=2)
    assert (result.converged, result.stop_reason, result.n_iter) == (False, "max_iter", 2)
    assert "lrcore/_" not in caught[0].filename


@each(ITERATIVE)
def test_the_callback_sees_the_history_and_can_stop(fit):
    records = []
    assert fit(X, 3, callback=records.append).history == records
    stopped = fit(X, 3, callback=lambda record: record["iteration"] == 2)
    assert (stopped.stop_reason, stopped.n_iter) == ("callback", 2)


@each(ITERATIVE)
def test_reruns_give_the_same_bits_and_print_only_if_asked(fit, capsys):
    first = fit(X, 3)
    assert capsys.readouterr() == ("", "")
    np.testing.assert_array_equal(first.U, fit(X, 3, rng=np.random.default_rng(0), progress=True).U)
    assert "iterations" in capsys.readouterr().err


@each(ITERATIVE)
@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({"tolerance": 1}, TypeError),
        ({"tol": -1}, ValueError),
        ({"tol": np.nan}, ValueError),
        ({"max_iter": 0}, ValueError),
        ({"rng": "a"}, TypeError),
        ({"init": L}, TypeError),
        ({"init": lrcore.svd(np.eye(3), 1)}, ValueError),
        ({"callback": 1}, TypeError),
    ],
)
def test_bad_options_are_named(fit, options, kind):
    with pytest.raises(kind, match=next(iter(options))):
        fit(X, 3, **options)


def test_an_unknown_method_lists_the_known_ones():
    with pytest.raises(ValueError, match=r"'auto', .*got 'fast'"):
        lrcore.rpca(X, method="fast")


def test_a_fit_is_an_svd_with_fixed_signs():
    fit = lrcore.rpca(X)
    u, s, _ = np.linalg.svd(L)
    signs = np.sign(u[abs(u).argmax(axis=0), np.arange(100)])
    np.testing.assert_allclose(fit.s, s[:3], rtol=1e-7)
    np.testing.assert_allclose(fit.U, (u * signs)[:, :3], atol=1e-6)
    assert repr(fit).startswith("<Fit 100×80 of rank 3, fradm: converged")


def test_predict():
    fit = lrcore.rpca(X)
    np.testing.assert_allclose(fit.predict([[0], [-1]], [1, 2]), L[[[0], [-1]], [1, 2]], atol=1e-6)
    assert fit.predict(3, 4) == pytest.approx(L[3, 4], abs=1e-6)
    with pytest.raises(ValueError, match="cols holds 80"):
        fit.predict(0, 80)
    with pytest.raises(TypeError, match="integers"):
        fit.predict(0.5, 1)


@each(EVERY)
def test_a_fit_can_be_pickled(fit):
    result = fit(X, 3)
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(copy.low_rank, result.low_rank)
    np.testing.assert_array_equal(copy.outliers, result.outliers)


@pytest.mark.parametrize(
    "module",
    [
        lrcore._api.completion,
        lrcore._api.robust_pca,
        lrcore._api.truncated_svd,
        lrcore._api.thresholding,
    ],
)
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(module)
    assert (failed, attempted > 0) == (0, True)
