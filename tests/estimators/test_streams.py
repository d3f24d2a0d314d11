"""`partial_fit` goes on with the model of `fit`, and copies of a row say nothing of the noise."""

import pickle

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from lrcore import ConvergenceWarning
from lrcore.estimators import LowRankImputer, RobustPCA
from tables import rms

UNITS, NOISE = np.geomspace(1e-3, 1e3, 10), np.geomspace(0.05, 0.4, 10)


def table(count, seed=0, noise=NOISE, turn=0.0):
    """Rows of rank 2 about a mean, in a subspace that turns by this angle, and those with noise."""
    g = np.random.default_rng(seed)
    first, last = g.normal(size=(2, 2, 10))
    angles, scores = np.linspace(0, turn, count)[:, None], g.normal(size=(count, 2))
    truth = 3 + np.cos(angles) * (scores @ first) + np.sin(angles) * (scores @ last)
    return truth, truth + noise * g.normal(size=truth.shape)


def hidden(X, share=0.2):
    return np.where(np.random.default_rng(1).random(X.shape) < share, np.nan, X)


def cleaned(model, X):
    if isinstance(model, LowRankImputer):
        return model.transform(X)
    return model.inverse_transform(model.transform(X))


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize(("noise", "units"), [(NOISE, UNITS), (0.1, 1), (0, 1)])
def test_one_more_row_changes_next_to_nothing(noise, units, center):
    X = table(701, noise=noise)[1] * units
    model = RobustPCA(center=center).fit(X[:500])
    scores, axes = model.score_samples(X[501:]), model.components_
    variances = model.explained_variance_
    model.partial_fit(X[500:501])
    np.testing.assert_allclose(model.score_samples(X[501:]), scores, atol=0.03)
    np.testing.assert_allclose(model.components_, axes, atol=0.02)
    np.testing.assert_allclose(model.explained_variance_, variances, rtol=0.05)


@pytest.mark.filterwarnings("ignore:rows .* fewer observations than the rank")
@pytest.mark.parametrize("model", [RobustPCA, LowRankImputer])
def test_a_stream_with_gaps_and_errors_is_as_good_as_one_fit_of_clean_rows(model):
    truth, X = table(4000)
    dirty = X + 30 * (np.random.default_rng(2).random(X.shape) < 0.02)
    dirty[::100] *= 1e4
    X, dirty = hidden(X) * UNITS, hidden(dirty) * UNITS
    stream = model(half_life=np.inf).fit(X[:60]).partial_fit(dirty[60:3000])
    whole, streamed = (
        rms((cleaned(m, X[3000:]) / UNITS - truth[3000:])[np.isnan(X[3000:])])
        for m in (model().fit(X[:3000]), stream)
    )
    assert streamed < 1.05 * whole


def test_a_table_is_followed_as_it_turns_and_its_noise_changes():
    truth, X = table(6000, turn=0.5)
    X[3000:, 4] = truth[3000:, 4] + 5 * (X - truth)[3000:, 4]
    model = RobustPCA(half_life=200).fit(X[:300] * UNITS)
    size = len(pickle.dumps(model))
    model.partial_fit(X[300:5800] * UNITS)
    assert len(pickle.dumps(model)) < 1.05 * size
    new, odd = X[5800:], np.arange(200) < 20
    new[odd, :2] += [1.5, -1.5]
    scores = model.score_samples(new * UNITS)
    assert np.median(scores[~odd]) == pytest.approx(-1, abs=0.2)
    assert roc_auc_score(odd, -scores) > 0.98


@pytest.mark.parametrize("model", [RobustPCA, LowRankImputer])
def test_a_lasting_jump_in_one_column_is_taken_in(model):
    truth, X = (part + 10 * np.outer(np.arange(4000) >= 300, UNITS < 2e-3) for part in table(4000))
    stream = model(half_life=100).fit(X[:300] * UNITS).partial_fit(X[300:3800] * UNITS)
    X[:, 0] = np.nan
    assert rms((cleaned(stream, X[3800:] * UNITS) / UNITS - truth[3800:])[:, 0]) < 0.2


@pytest.mark.filterwarnings("ignore:column 0 has no observation")
@pytest.mark.parametrize("before", [np.nan, 0.0])
def test_a_column_that_was_empty_or_constant_is_learnt(before):
    truth, X = (1e4 * part for part in table(3000))
    X[:400, 0] = before
    model = LowRankImputer(half_life=100).fit(X[:300]).partial_fit(X[300:2800])
    X[:, 0] = np.nan
    assert rms((model.transform(X[2800:]) - truth[2800:])[:, 0]) < 1500


def test_a_stream_keeps_the_noise_of_rounding():
    g = np.random.default_rng(0)
    X = np.round(g.normal(0, 5, (3000, 1)) + np.zeros(6)) * UNITS[:6]
    X = np.c_[X, g.normal(size=(3000, 2))]
    model = RobustPCA(half_life=100).fit(X[:300]).partial_fit(X[300:])
    X[:, 0] += UNITS[0]
    assert np.median(model.score_samples(X)) > -2


@pytest.mark.parametrize("model", [RobustPCA, LowRankImputer])
def test_first_rows_warn_of_all_but_their_fewness(model):
    X, stream = hidden(table(40)[1], 0.1) * UNITS, model()
    for row in X:
        stream.partial_fit(row[None])
    with pytest.warns(ConvergenceWarning) as caught:
        model(max_iter=1).partial_fit(X)
    assert {each.message.kind for each in caught} == {"max_iter"}


@pytest.mark.parametrize("rank", [None, 3])
@pytest.mark.parametrize("copied", [8, 150])
@pytest.mark.parametrize("noise", [NOISE, 0.2], ids=["uneven", "even"])
def test_copies_leave_new_rows_ordinary(noise, copied, rank):
    X = table(500, noise=noise)[1]
    model = RobustPCA(rank).fit(X[:200], sample_weight=np.where(np.arange(200) < copied, 80, 1))
    assert model.n_components_ == RobustPCA(rank).fit(X[:200]).n_components_
    assert np.median(model.score_samples(X[200:])) == pytest.approx(-1, abs=0.2)


def test_copies_do_not_narrow_the_imputers_draws():
    X = table(500)[1]
    new, spreads = hidden(X[200:]), []
    for rows in (X[:200], np.r_[X[:200], X[:8].repeat(80, axis=0)]):
        model = LowRankImputer(sample_posterior=True).fit(rows)
        assert model.n_components_ == 2
        spreads.append(rms(model.transform(new) - model.transform(new)))
    assert spreads[1] == pytest.approx(spreads[0], rel=0.15)


def test_streamed_copies_leave_new_rows_ordinary():
    X = table(600)[1] * UNITS
    model = RobustPCA().fit(X[:300]).partial_fit(X[300:310].repeat(150, axis=0))
    assert np.median(model.score_samples(X[310:])) > -1.5


def test_weights_choose_the_components_that_are_kept():
    g = np.random.default_rng(0)
    axes = np.linalg.qr(g.normal(size=(30, 2)))[0].T
    X = g.normal(0, 5, (200, 1)) * axes[np.arange(200) % 2] + g.normal(0, 0.1, (200, 30))
    for heavy in (0, 1):
        weights = np.where(np.arange(200) % 2 == heavy, 100, 1)
        for rank in (None, 1):
            model = RobustPCA(rank).fit(X, sample_weight=weights)
            assert abs(model.components_[0] @ axes[heavy]) > 0.99


def test_a_stream_keeps_more_components_than_its_model_needs():
    X = table(400)[1] * UNITS
    axes = RobustPCA(6, center=True).fit(X[:300]).partial_fit(X[300:]).components_
    np.testing.assert_allclose(axes @ axes.T, np.eye(6), atol=1e-9)
