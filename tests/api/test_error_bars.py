"""The errors that a completion states, against those that it makes."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import lrcore
from planted import as_sparse, low_rank
from tables import coverage, hiding, rms


@pytest.mark.parametrize("rank", [None, 4])
@pytest.mark.parametrize("method", ["auto", "als", "lmgn", "programme", "varpro", "factor"])
def test_every_method_has_error_bars_that_hold(method, rank):
    table = low_rank(90, 70, 4) + np.random.default_rng(1).normal(0, 0.2, (90, 70))
    gapped, hidden = hiding(table, share=0.6)
    fit = lrcore.complete(gapped, 4 if method == "lmgn" else rank, method=method)
    assert method != "auto" or fit.method == "als"
    assert np.median(fit.noise) == pytest.approx(0.2, rel=0.1)
    assert 0.86 < coverage(fit, table, hidden) < 0.94


@pytest.mark.filterwarnings("ignore:.*observation:UserWarning")
@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("shape", ["block", "clouds"])
def test_the_stated_error_holds_for_gaps_of_any_shape(shape, turned):
    g = np.random.default_rng(0)
    if shape == "block":
        table = g.normal(size=(300, 40)).cumsum(axis=1)
        hidden = (g.random((300, 1)) < 0.4) & (np.arange(40) >= 20)
    else:
        table, sky = (
            gaussian_filter(g.normal(size=(150, 16, 16)), (0, 2, 2)).reshape(150, -1) for _ in "ab"
        )
        table, hidden = table + 0.01 * g.normal(size=table.shape), sky > np.quantile(sky, 0.75)
    table, hidden = (A.T if turned else A for A in (table, hidden))
    fit = lrcore.complete(np.where(hidden, np.nan, table))
    actual = rms((fit.low_rank - table)[hidden])
    assert 1 / 1.5 < fit.held_out_error / actual < 1.5
    scattered = lrcore.complete(hiding(table, share=hidden.mean())[0]).held_out_error
    assert scattered < actual / 2


def test_gaps_unlike_anything_that_can_be_held_out_get_a_warning():
    g = np.random.default_rng(0)
    table = low_rank(300, 12, 4) + g.normal(size=(300, 12)) * np.geomspace(0.01, 0.1, 12)
    table[5:, 0] = np.nan
    with pytest.warns(UserWarning, match="rough guide"):
        lrcore.complete(table)


def test_equal_values_point_to_svd():
    bought = np.random.default_rng(0).random((80, 60)) < 0.3
    with pytest.warns(UserWarning, match=r"every observed value is 1.*lrcore\.svd"):
        lrcore.complete(as_sparse(np.ones(bought.shape), bought), 2)


@pytest.mark.parametrize("seed", range(4))
def test_a_few_gaps_in_one_column_are_ordinary(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(80, 2)) @ rng.normal(size=(2, 8)) + rng.normal(0, 0.1, (80, 8))
    X[rng.choice(80, 12, replace=False), 2] = np.nan
    fit = lrcore.complete(X, method="factor")
    assert 0.05 < fit.predict(*np.nonzero(np.isnan(X)), return_std=True)[1].mean() < 0.25
