"""Factor analysis against a NumPy twin, planted tables and its symmetries."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lrcore
from lrcore import _core
from lrcore._data.intake import observe
from lrcore.solvers import factor
from lrcore.solvers._bayes._model import FactorModel, unpacked
from planted import as_sparse, error, low_rank
from tables import coverage, hiding, rms, split_ratings, uneven

L, X, NOISE = uneven()
GAPPED, HIDDEN = hiding(X)


def twin_rows(model, table, weights):
    """The scores with a one, their covariances, and each row's distance."""
    rank, units = model.rank, model.units
    seen, values = ~np.isnan(table), np.nan_to_num((table - units.centres) / units.scales)
    precisions = seen * weights / units.weights / model.noise
    sums = np.einsum("ij,jkl->ikl", precisions, unpacked(model.moments, rank + 1))
    covariances = np.linalg.inv(sums[:, :rank, :rank] + np.eye(rank))
    pulls = (precisions * values) @ model.loadings
    right = pulls[:, :rank] - sums[:, :rank, rank]
    scores = np.einsum("ikl,il->ik", covariances, right)
    at_zero = (precisions * values**2).sum(1) - 2 * pulls[:, rank] + sums[:, rank, rank]
    return np.c_[scores, np.ones(len(table))], covariances, at_zero - (scores * right).sum(1)


def twin_sweep(model, table, weights):
    """The means, the loadings' covariance and the noise after one more sweep."""
    rank, units, n = model.rank, model.units, table.shape[1]
    scores, covariances, _ = twin_rows(model, table, weights)
    seconds = scores[:, :, None] * scores[:, None] + np.pad(covariances, ((0, 0), (0, 1), (0, 1)))
    weights = ~np.isnan(table) * weights / units.weights
    values, counts = np.nan_to_num((table - units.centres) / units.scales), (weights > 0).sum(0)
    prior = np.append(1 / np.diag(unpacked(model.moments, rank + 1).mean(0))[:rank], 1e-6)
    grams, pulls = np.einsum("ij,ikl->jkl", weights, seconds), (weights * values).T @ scores
    doubts = np.linalg.inv(grams / model.noise[:, None, None] + np.diag(prior))
    loadings = np.einsum("jkl,jl->jk", doubts, pulls / model.noise[:, None])
    moments = doubts + loadings[:, :, None] * loadings[:, None]
    squares = (weights * values**2).sum(0) - 2 * (loadings * pulls).sum(1)
    squares += (grams * moments).sum((1, 2))
    logs = np.log(squares / counts)
    level = np.average(logs, weights=counts)
    pool = max(2 / max((counts @ (logs - level) ** 2 - 2 * (n - 1)) / counts.sum(), 0.02), 2)
    middle = scores.mean(0)
    covariance = loadings @ (seconds.mean(0) - np.outer(middle, middle)) @ loadings.T
    return loadings @ middle, covariance, (squares + pool * np.exp(level)) / (counts + pool)


@given(
    rank=st.integers(1, 9),
    form=st.sampled_from(["C", "F", "sparse", "f4"]),
    share=st.sampled_from([0, 0.1, 0.6]),
    weighted=st.booleans(),
)
def test_a_sweep_matches_its_twin(rank, form, share, weighted):
    table = hiding(uneven(150, 30, 9, rank)[1], rank, share)[0].astype("f4").astype(float)
    weights = np.random.default_rng(rank).integers(1, 5, table.shape) ** weighted
    forms = {"sparse": as_sparse(table, ~np.isnan(table)), "f4": table.astype("f4")}
    data = observe(forms[form] if form in forms else np.array(table, order=form), weights=weights)
    kernel = _core.FactorAnalysis(
        data.kernel, _core.standard_units(data.kernel), False, np.empty(0), 0, False
    )
    kernel.start(rank)
    kernel.sweep()
    before = FactorModel.of(kernel)
    means = np.average(np.nan_to_num(table), 0, weights * ~np.isnan(table))
    np.testing.assert_allclose(before.units.centres, means, rtol=1e-10)

    (found,), twin = before.infer_in_batches(data), twin_rows(before, table, weights)
    assert error(found.scores, twin[0][:, :-1]) < 1e-9
    assert error(unpacked(found.covariances, before.rank), twin[1]) < 1e-9
    assert error(found.distances, twin[2]) < 1e-9

    kernel.sweep()
    after, (means, covariance, noise) = FactorModel.of(kernel), twin_sweep(before, table, weights)
    assert after.rank == rank
    np.testing.assert_allclose(after.loadings[:, -1], means, atol=1e-9)
    assert error(after.directions @ after.directions.T, covariance) < 1e-9
    np.testing.assert_allclose(after.noise, noise, rtol=1e-8)


@settings(max_examples=12)
@given(seed=st.integers(0, 1000), rank=st.sampled_from([None, 2, 4]), center=st.booleans())
def test_the_columns_units_and_order_do_not_matter(seed, rank, center):
    table, g = hiding(uneven(120, 12, 3, seed)[1], seed, 0.15)[0], np.random.default_rng(seed)
    units, order = 10 ** g.uniform(-3, 3, 12) * g.choice([-1, 1], 12), g.permutation(12)
    first, second = (factor(A, rank, center=center) for A in (table, (table * units)[:, order]))
    rows, cols = np.indices(table.shape)
    expected, found = (
        f.predict(rows, at, True) for f, at in ((first, order[cols]), (second, cols))
    )
    assert first.rank == second.rank
    assert error(found[0] / units[order], expected[0]) < 1e-6
    assert error(found[1] / abs(units[order]), expected[1]) < 1e-5


@pytest.mark.parametrize("call", [factor, lrcore.complete])
@pytest.mark.parametrize("center", [False, True])
def test_the_rank_the_noise_and_the_error_bars(call, center):
    fit = call(GAPPED, center=center)
    assert (fit.method, fit.rank, fit.offsets is None) == ("factor", 4 - center, not center)
    np.testing.assert_allclose(fit.noise, NOISE, rtol=0.25, atol=0.02)
    assert 0.87 < coverage(fit, X, HIDDEN) < 0.93
    least_squares = lrcore.solvers.als(GAPPED, 4).low_rank
    assert rms((fit.low_rank - L)[HIDDEN]) < 0.6 * rms((least_squares - L)[HIDDEN])


@pytest.mark.parametrize("rank", [1, 2, 4, 9])
@pytest.mark.parametrize("center", [False, True])
def test_a_given_rank_is_honoured_and_what_it_leaves_is_noise(rank, center):
    fit = factor(GAPPED, rank, center=center)
    assert fit.rank == rank
    assert 0.85 < coverage(fit, X, HIDDEN) < 0.95


@pytest.mark.parametrize(("dtype", "tol"), [("f4", 1e-5), ("f8", 1e-9)])
def test_exact_data_with_no_means(dtype, tol):
    truth = low_rank(100, 80, 3)
    fit = factor(hiding(truth)[0].astype(dtype))
    assert (fit.rank, fit.low_rank.dtype, fit.noise.dtype) == (3, dtype, dtype)
    assert error(fit.low_rank, truth) < tol


def test_the_width_grows_to_a_high_rank():
    truth, table, _ = uneven(500, 90, 45)
    fit = factor(table, center=True)
    assert fit.rank == 45
    assert rms(fit.low_rank - truth) < rms(table - truth)


def test_row_offsets_at_a_given_rank():
    truth = L + np.random.default_rng(1).normal(0, 3, (len(L), 1))
    fit = factor(GAPPED + truth - L, 3, center=True)
    assert rms(fit.low_rank - truth) < 0.15


def test_weights_say_which_values_are_noisy():
    sigma = np.where(np.random.default_rng(2).random(L.shape) < 0.5, 1, 0.02)
    table = L + sigma * np.random.default_rng(3).normal(size=L.shape)
    weighted = factor(table, weights=1e6 * sigma**-2)
    assert rms(weighted.low_rank - L) < 0.1 * rms(factor(table).low_rank - L)
    np.testing.assert_allclose(weighted.noise, 1000, rtol=0.15)


def test_constant_empty_and_thin_columns_are_named_by_their_labels():
    frame = pd.DataFrame(GAPPED, 100 + np.arange(len(X))).add_prefix("c")
    frame["c1"], frame["c2"] = frame["c1"] * 0 + 0.1, np.nan
    frame.loc[107] = np.nan
    with pytest.warns(UserWarning, match="no observation") as said:
        fit = lrcore.complete(frame)
    assert [str(warning.message) for warning in said] == [
        "row 107 has no observation; the columns' means stand in there",
        "column c2 has no observation; the low-rank part is zero there",
    ]
    np.testing.assert_allclose(fit.low_rank[:, 1:3], [[0.1, 0]] * len(X), atol=1e-9)
    np.testing.assert_allclose(fit.low_rank[7, 3:], L.mean(axis=0)[3:], atol=0.2)
    assert fit.noise[1] == 0 < X.std() < fit.predict(0, 2, return_std=True)[1]


@pytest.mark.filterwarnings("ignore:.*observation:UserWarning")
@pytest.mark.parametrize("center", [False, True])
def test_ratings_share_a_unit_and_get_row_offsets(center):
    g = np.random.default_rng(0)
    users, items = g.normal(0, 0.5, 500), g.normal(3.5, 0.4, 800)
    cells = np.unique(g.integers(0, 500, 12000) * 800 + (800 * g.random(12000) ** 4).astype(int))
    rows, cols = np.divmod(cells, 800)
    values = users[rows] + items[cols] + g.normal(0, 0.5 * np.exp(g.normal(0, 0.4, 500))[rows])
    train, rows, cols, values = split_ratings(rows, cols, values)
    fit = lrcore.complete(train, center=center)
    assert fit.method == "factor"
    assert rms(fit.predict(rows, cols) - users[rows] - items[cols]) < 0.25
    assert not center or np.corrcoef(fit.offsets[0], users)[0, 1] > 0.9


def test_a_start_saves_sweeps():
    cold = factor(GAPPED)
    warm = factor(GAPPED, init=cold)
    assert warm.n_iter < cold.n_iter
    assert rms(warm.low_rank - cold.low_rank) < 0.02


@pytest.mark.parametrize("shape", [(400, 8), (60, 200)])
def test_error_bars_survive_saving_and_pickling(shape, tmp_path):
    fit = factor(hiding(uneven(*shape)[1], share=0.05)[0])
    fit.save(tmp_path / "fit.npz")
    for again in (lrcore.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_array_equal(again.noise, fit.noise)
        np.testing.assert_array_equal(*(f.predict(*np.indices(shape), True) for f in (again, fit)))


def test_an_operator_is_refused():
    with pytest.raises(ValueError, match="needs observed entries"):
        lrcore.recover(np.eye(12), np.ones(12), shape=(3, 4), method="factor")
