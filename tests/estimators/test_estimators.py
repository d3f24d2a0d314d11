"""The scikit-learn estimators."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from lrcore.estimators import LowRankImputer, RobustPCA, SubspaceClustering
from planted import as_sparse, error, low_rank, small_problem

L, X, SEEN = small_problem()

# In scikit-learn 1.6 the cases are a generator, which pytest 9 warns of.
CHECKS = parametrize_with_checks(
    [RobustPCA(), RobustPCA(1, center=True), LowRankImputer(), SubspaceClustering()]
)


# The checks' data is small and has no structure, which lrcore rightly remarks on.
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(CHECKS.args[0], list(CHECKS.args[1]), **CHECKS.kwargs)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("form", ["whole", "nan", "sparse"])
def test_new_rows_are_recovered(form):
    data = {"whole": X, "nan": np.where(SEEN, X, np.nan), "sparse": as_sparse(X, SEEN).tocsr()}[
        form
    ]
    model = pickle.loads(pickle.dumps(RobustPCA().fit(data[:80])))
    assert model.components_.shape == (3, 80)
    assert error(model.inverse_transform(model.transform(data[80:])), L[80:]) < 1e-6


def test_rows_with_more_errors_score_lower():
    model, errors = RobustPCA().fit(X), np.mean(X != L, axis=1, where=SEEN)
    dense, sparse = map(model.score_samples, (np.where(SEEN, X, np.nan), as_sparse(X, SEEN)))
    np.testing.assert_allclose(dense, sparse)
    assert np.corrcoef(dense**2, errors)[0, 1] > 0.99


def test_the_imputer_fills_new_rows_despite_their_errors_and_within_bounds():
    units = np.geomspace(0.01, 100, 80)
    clean, dirty = (np.where(SEEN, (A + 5) * units, np.nan) for A in (L, X))
    model = LowRankImputer().fit(clean[:80])
    filled, seen = model.transform(dirty[80:]), SEEN[80:]
    np.testing.assert_array_equal(filled[seen], dirty[80:][seen])
    assert error((filled / units - 5)[~seen], L[80:][~seen]) < 1e-6
    bounded = model.set_params(max_value=5 * units).transform(dirty[80:])
    np.testing.assert_allclose(bounded[~seen], np.minimum(filled, 5 * units)[~seen])


@pytest.mark.parametrize(
    ("model", "data"), [(RobustPCA, X), (LowRankImputer, np.where(SEEN, L, np.nan))]
)
def test_a_warm_start_saves_iterations(model, data):
    estimator = model(3, warm_start=True)
    assert estimator.fit(data[:90]).n_iter_ > estimator.fit(data).n_iter_


def test_feature_names():
    frame = pd.DataFrame(np.where(SEEN, X, np.nan)).add_prefix("x")
    assert list(RobustPCA().set_output(transform="pandas").fit_transform(frame)) == [
        "robustpca0",
        "robustpca1",
        "robustpca2",
    ]
    assert list(LowRankImputer(3).set_output(transform="pandas").fit_transform(frame)) == list(
        frame
    )


def test_clustering_with_gaps():
    data = np.vstack([low_rank(40, 50, 2, seed) for seed in range(3)])
    data[np.random.default_rng(0).random(data.shape) < 0.2] = np.nan
    np.testing.assert_array_equal(SubspaceClustering(3).fit_predict(data), np.arange(3).repeat(40))


def test_a_grid_search_in_two_processes():
    search = GridSearchCV(
        make_pipeline(RobustPCA(), Ridge(1e-6)), {"robustpca__n_components": [1, 3]}, n_jobs=2
    )
    search.fit(np.where(SEEN, X, np.nan), L[:, :5].sum(axis=1))
    assert (search.best_params_, search.best_score_ > 0.999) == (
        {"robustpca__n_components": 3},
        True,
    )


def test_the_missing_extra_is_named():
    code = "import sys, lrcore; sys.modules['sklearn'] = None; lrcore.estimators"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[sklearn]"' in done.stderr


def drifting(count, turn, seed=0):
    """Rows of rank 3 about a mean, in a subspace that turns by this angle in all."""
    g = np.random.default_rng(seed)
    first, last = np.split(np.linalg.qr(g.normal(size=(60, 6)))[0].T * 8, 2)
    angles, scores = np.linspace(0, turn, count)[:, None], g.normal(size=(count, 3))
    truth = np.cos(angles) * (scores @ first) + np.sin(angles) * (scores @ last)
    return truth, g.normal(0, 0.02, truth.shape), g.random(truth.shape)


def streamed(model, data, batch):
    for first in range(0, len(data), batch):
        model.partial_fit(data[first : first + batch])
    return model


@pytest.mark.parametrize("batch", [7, 500])
def test_partial_fit_follows_a_turning_subspace_in_constant_memory(batch):
    truth, noise, luck = drifting(6000, np.pi / 2)
    data = np.where(luck > 0.9, np.nan, truth + noise + 10 * (luck < 0.05))
    data[1000::100] = 1e4 * noise[1000::100]
    model = streamed(RobustPCA(3, half_life=100), data[:1000], batch)
    size, last = len(pickle.dumps(model)), slice(-50, None)
    assert error(model.inverse_transform(model.transform(data[last])), truth[last]) > 0.5
    streamed(model, data[1000:], batch)
    assert error(model.inverse_transform(model.transform(data[last])), truth[last]) < 0.06
    # The factor model has some thirty numbers for each column, and keeps no rows.
    assert len(pickle.dumps(model)) < 1.05 * size < data[:36].nbytes


def test_the_imputer_follows_a_subspace_and_a_mean():
    truth, noise, luck = drifting(6000, np.pi / 2)
    truth += np.linspace(5, 6, 6000)[:, None]
    data, last = np.where(luck > 0.8, np.nan, truth + noise), slice(-50, None)
    model, gaps = streamed(LowRankImputer(3, half_life=100), data, 50), luck[last] > 0.8
    assert np.std((model.transform(data[last]) - truth[last])[gaps]) < 0.1
    assert model.mean_.mean() == pytest.approx(6, abs=0.1)


def test_a_steady_stream_is_as_good_as_one_fit():
    truth, noise, luck = drifting(3000, 0)
    data = truth + 10 * noise + 10 * (luck < 0.05) * np.sign(noise)
    models = RobustPCA().fit(data), streamed(RobustPCA(half_life=np.inf), data, 100)
    whole, stream = (error(truth @ m.components_.T @ m.components_, truth) for m in models)
    assert stream < 1.5 * whole


def test_single_rows_keep_an_exact_fit_exact():
    model = streamed(RobustPCA().fit(X[:60]), X[60:], 1)
    assert error(L @ model.components_.T @ model.components_, L) < 1e-6


def test_a_pipeline_with_the_imputer_can_be_inverted():
    truth, _, seen = small_problem()
    steps = make_pipeline(LowRankImputer(3), StandardScaler())
    scores = steps.fit_transform(np.where(seen, truth, np.nan))
    assert error(steps.inverse_transform(scores), truth) < 1e-5
    with pytest.raises(ValueError, match="79 features"):
        steps[0].inverse_transform(scores[:, 1:])


def test_fewer_rows_than_components_score_as_they_do_among_others():
    g = np.random.default_rng(0)
    X = g.normal(size=(100, 3)) @ g.normal(size=(3, 80)) + g.normal(0, 0.1, (100, 80))
    model = RobustPCA().fit(X)
    np.testing.assert_allclose(model.score_samples(X[:1]), model.score_samples(X)[:1])
