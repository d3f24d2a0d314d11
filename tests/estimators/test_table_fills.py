"""Skewed, bounded, mixed and ordered tables get fills that could be true."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import lrcore
from lrcore._tables.constraints import Sums
from lrcore.estimators import LowRankImputer, RobustPCA
from tables import fill_error, hiding, mixed_frame, rms, skewed, uneven

pytestmark = pytest.mark.filterwarnings("ignore:.*no observation:UserWarning")


def filled_frame(frame, **options):
    return LowRankImputer(**options).set_output(transform="pandas").fit_transform(frame)


@pytest.mark.parametrize("in_batches", [False, True])
def test_log_normal_columns_are_filled_within_a_small_factor(in_batches):
    table = skewed()
    gapped, hidden = hiding(table, share=0.1)
    imputer = LowRankImputer()
    for batch in np.split(gapped, 2 if in_batches else 1):
        imputer.partial_fit(batch)
    assert set(imputer.codings_) == {"log"}
    assert np.quantile(abs(np.log(imputer.transform(gapped) / table))[hidden], 0.75) < 0.4
    np.testing.assert_allclose(imputer.mean_, table.mean(axis=0), rtol=0.3)


def test_skewed_columns_that_are_linear_in_each_other_keep_their_scale():
    g = np.random.default_rng(0)
    table = np.exp(g.normal(size=(300, 2))) @ g.uniform(size=(2, 8))
    table += g.normal(0, 0.01, table.shape)
    gapped, hidden = hiding(table, share=0.1)
    imputer = LowRankImputer().fit(gapped)
    assert set(imputer.codings_) == {"identity"}
    assert fill_error(imputer.transform(gapped), table, hidden) < 0.03


@pytest.mark.parametrize("draws", [False, True])
def test_sums_hold_in_the_filled_rows(draws):
    parts = skewed(200, 9, noise=0.8, spread=0.6)
    shares = (100 * parts[:, :5] / parts[:, :5].sum(axis=1, keepdims=True)).round(2)
    table = np.c_[shares, parts[:, 5:], parts[:, 5:8].sum(axis=1)]
    filled = LowRankImputer(sample_posterior=draws).fit_transform(hiding(table, share=0.1)[0])
    np.testing.assert_allclose(filled[:, :5].sum(axis=1), 100, atol=0.03)
    np.testing.assert_allclose(filled[:, 5:8].sum(axis=1), filled[:, 9])
    assert filled.min() >= 0


def test_a_sum_that_later_rows_break_is_dropped():
    parts = np.random.default_rng(0).normal(size=(500, 3))
    table = np.c_[parts, parts.sum(axis=1) + 0.3 * (np.arange(500) >= 250)]
    table = table.round(1)
    imputer = LowRankImputer(half_life=20).fit(table[:250]).partial_fit(table[250:])
    assert imputer.transform([[0, 0, 0, np.nan]])[0, 3] == pytest.approx(0.3, abs=0.05)


def test_learnt_bounds_give_way_to_stated_ones_and_to_a_rows_own_values():
    g = np.random.default_rng(0)
    warm = g.uniform(0, 20, (300, 1)) + np.array([1, 9, 10, 11]) + g.normal(0, 0.1, (300, 4))
    chilly, frosty = [np.nan, 4, 5, 6], [np.nan, -6, -5, -4]
    fills = LowRankImputer().fit(warm).transform([chilly, frosty])[:, 0]
    np.testing.assert_allclose(fills, [0, -14], atol=0.3)
    fills = LowRankImputer(min_value=-10).fit(warm).transform([chilly, frosty])[:, 0]
    np.testing.assert_allclose(fills, [-4, -10], atol=0.3)


def test_text_and_codes_predict_numbers_and_are_filled_with_levels():
    frame, hidden = mixed_frame()
    gapped = frame.mask(hidden)
    filled = filled_frame(gapped)
    pd.testing.assert_frame_equal(filled.mask(hidden), gapped)
    assert rms((filled.crop - frame.crop)[hidden.crop & ~hidden.soil]) < 1.5
    # Loam and sand lie between the others, and so are never the largest regression.
    assert np.mean((filled.soil == frame.soil)[hidden.soil & ~hidden.crop]) > 0.95
    assert set(filled.station) == set(frame.station)
    assert np.mean((filled.station == frame.station)[hidden.station]) > 0.8
    np.testing.assert_array_equal(LowRankImputer().fit_transform(gapped), filled.to_numpy(object))


def test_new_levels_stay_and_drawn_levels_have_their_shares():
    g = np.random.default_rng(0)
    kinds = pd.Categorical(g.choice(["a", "b"], 400, p=[0.7, 0.3]))
    frame = pd.DataFrame({"x": g.normal(size=400), "kind": kinds, "id": map(hex, range(400))})
    imputer = LowRankImputer(sample_posterior=True).set_output(transform="pandas").fit(frame)
    drawn = imputer.transform(frame.assign(kind=pd.Categorical(["c", *[None] * 399])))
    assert drawn.kind.dtype == "category"
    assert drawn.kind[0] == "c"
    assert np.mean(drawn.kind == "b") == pytest.approx(0.3, abs=0.1)
    with pytest.raises(TypeError, match="must be a DataFrame"):
        imputer.transform(frame.to_numpy())


@pytest.mark.parametrize("seed", range(5))
def test_column_order_units_and_level_names_do_not_matter(seed):
    g = np.random.default_rng(seed)
    frame, hidden = mixed_frame(seed)
    amounts = pd.DataFrame(skewed(len(frame), 4, seed=seed)).add_prefix("amount")
    gapped = frame.mask(hidden).join(amounts.mask(g.random(amounts.shape) < 0.1))
    numbers = gapped.columns.difference(["soil", "station"])
    units = 10 ** g.uniform(-4, 4, len(numbers))
    names = dict(zip(frame.soil.unique(), g.permutation(list("wxyz")), strict=True))
    other = gapped.assign(soil=gapped.soil.map(names), **(gapped[numbers] * units))
    first, second = filled_frame(gapped), filled_frame(other[g.permutation(other.columns)])
    pd.testing.assert_frame_equal(second[other.columns].mask(other.isna()), other)
    assert np.mean((first.soil.map(names) == second.soil)[hidden.soil]) > 0.9
    gaps, draws = gapped[numbers].isna().to_numpy(), filled_frame(gapped, sample_posterior=True)
    changes, spreads = (
        ((each - first[numbers]) / gapped[numbers].std()).to_numpy()[gaps]
        for each in (second[numbers] / units, draws[numbers])
    )
    assert rms(changes) < 0.2 * rms(spreads)


@pytest.mark.parametrize("seed", range(3))
def test_a_short_smooth_series_is_filled_about_as_well_as_by_straight_lines(seed):
    table = np.random.default_rng(seed).normal(size=(50, 4)).cumsum(axis=0).cumsum(axis=0)
    gapped, hidden = hiding(table, seed, 0.15)
    lines = pd.DataFrame(gapped).interpolate(limit_direction="both").to_numpy()
    filled = LowRankImputer(ordered=True).fit_transform(gapped)
    assert fill_error(filled, table, hidden) < 1.5 * fill_error(lines, table, hidden)


def test_meters_never_turn_back():
    steps = skewed(200, 4, noise=0.7, spread=1)
    gapped = hiding(steps.cumsum(axis=0) * [1, 1, 1, -1])[0]
    filled = LowRankImputer(ordered=True).fit_transform(gapped)
    assert (np.diff(filled, axis=0) * [1, 1, 1, -1]).min() >= 0


def test_max_gap_leaves_long_runs_empty():
    table = lfilter([1], [1, -0.9], uneven(100, 4, 1)[1], axis=0)
    table[:4, 0] = table[20:23, 1] = table[50:54, 2] = table[-3:, 3] = np.nan
    left = np.isnan(LowRankImputer(ordered=True, max_gap=3).fit_transform(table))
    np.testing.assert_array_equal(left.sum(axis=0), [4, 0, 4, 0])
    with pytest.raises(ValueError, match="max_gap"):
        LowRankImputer(max_gap=-1).fit(table)


def test_rubins_rules_hold_on_small_tables():
    g, slopes, covered = np.random.default_rng(1), [], []
    for table in g.normal(size=(50, 40, 4)):
        table[:, 0] = 0.5 * table[:, 1] + 0.75**0.5 * table[:, 0]
        table[:16, 0] = np.nan
        imputer = LowRankImputer(sample_posterior=True).fit(table)
        fits = [
            np.polyfit(table[:, 1], imputer.transform(table)[:, 0], 1, cov=True) for _ in range(10)
        ]
        each, within = np.array([(line[0], covariance[0, 0]) for line, covariance in fits]).T
        slopes.append(each.mean())
        covered.append(abs(each.mean() - 0.5) < 2.1 * np.sqrt(within.mean() + 1.2 * each.var()))
    assert np.mean(slopes) == pytest.approx(0.5, abs=0.09)
    assert np.mean(covered) > 0.85


def test_copies_of_an_imputer_draw_different_values():
    gapped, hidden = hiding(uneven(60, 5, 1)[1])
    imputer = LowRankImputer(sample_posterior=True).fit(gapped)
    saved = pickle.dumps(imputer)
    copies = imputer, copy.deepcopy(imputer), pickle.loads(saved), pickle.loads(saved)
    assert len({each.transform(gapped)[hidden][0] for each in copies}) == 4


def test_the_zeros_of_a_sparse_frame_are_values():
    table = hiding(uneven(60, 6, 2)[1].round().clip(0), share=0.05)[0]
    frame = pd.DataFrame(table).astype(pd.SparseDtype(float, 0))
    np.testing.assert_array_equal(*map(LowRankImputer().fit_transform, (frame, table)))


def test_a_code_for_gaps_and_sparse_counts_are_named():
    frame = pd.DataFrame(uneven(60, 4, 1)[1]).add_prefix("c")
    frame.loc[:3, "c2"] = -999
    with pytest.warns(UserWarning, match="column c2 has -999 in 4 rows"):
        LowRankImputer().fit(frame)
    counts = np.random.default_rng(0).poisson(skewed(200, 20) / 200)
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        RobustPCA(2).fit(counts)
    assert "sparse_counts" in [each.message.kind for each in caught]


def test_a_long_table_keeps_its_weak_component_and_no_other():
    g = np.random.default_rng(0)
    loadings = np.linalg.qr(g.normal(size=(20, 4)))[0] * np.sqrt([1000, 500, 200, 0.5])
    table = g.normal(size=(10_000, 4)) @ loadings.T + g.normal(size=(10_000, 20))
    assert lrcore.solvers.factor(hiding(table, share=0.05)[0], center=True).rank == 4


def test_a_thin_column_of_a_narrow_table_keeps_its_own_unit():
    table = np.random.default_rng(0).normal([5e4, 0.5], [1e4, 0.1], (40, 2))
    table[8:, 1] = np.nan
    assert np.all(abs(LowRankImputer().fit_transform(table)[:, 1] - 0.5) < 0.4)


def test_a_few_full_rows_of_flags_show_no_sum():
    for seed in range(5):
        table = 1.0 * (np.random.default_rng(seed).random((46, 40)) < 0.5)
        assert not len(Sums.of(table, np.ones(40, bool)).signs)
