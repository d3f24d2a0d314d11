"""Filling tables: the imputer and the command, on planted and on real ones."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.sparse import csr_array
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.preprocessing import OneHotEncoder

import lrcore
from lrcore.cli import main
from lrcore.estimators import LowRankImputer, RobustPCA
from tables import coverage, fill_error, hiding, real_table, rms, split_ratings, uneven

# The errors of a plain NumPy version of the model, with a fifth of the cells hidden.
BASELINE = {"wine": 0.757, "cancer": 0.381, "housing": 0.632, "college": 0.615}
BASELINE |= {"bfi": 0.842, "mice": 0.411, "gdp": 0.094, "air": 0.392}
real_gaps = pytest.mark.filterwarnings("ignore:.*observation:UserWarning")


@pytest.fixture
def command(tmp_path, capsys):
    def run(table, *options):
        pd.DataFrame(table).add_prefix("c").to_csv(tmp_path / "in.csv", index=False)
        paths = [str(tmp_path / name) for name in ("in.csv", "out.csv", "std.csv")]
        arguments = ["complete", paths[0], "-o", paths[1], "--uncertainty", paths[2], "--json"]
        assert main([*arguments, "--format", "table", *options]) == 0
        return *(pd.read_csv(p).to_numpy() for p in paths[1:]), json.loads(capsys.readouterr().out)

    return run


def check_filling(table, baseline, command):
    errors, covered = [], []
    for seed in range(3):
        gapped, hidden = hiding(table, seed)
        fit, (filled, deviations, _) = lrcore.complete(gapped), command(gapped)
        answers = fit.low_rank, LowRankImputer().fit_transform(gapped), filled
        errors.append([fill_error(answer, table, hidden) for answer in answers])
        stated = np.mean((abs(filled - table) < 1.645 * deviations)[hidden])
        covered.append([coverage(fit, table, hidden), stated])
    assert np.mean(errors, axis=0).max() < 1.02 * baseline
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.9, atol=0.05)


@pytest.mark.parametrize(("name", "load"), [("wine", load_wine), ("cancer", load_breast_cancer)])
def test_scikit_learns_tables(name, load, command):
    check_filling(load().data, BASELINE[name], command)


@real_gaps
@pytest.mark.parametrize("name", list(BASELINE)[2:])
def test_real_tables(name, data_dir, command):
    check_filling(real_table(data_dir, name), BASELINE[name], command)


@real_gaps
@pytest.mark.parametrize("center", [False, True])
def test_real_ratings(data_dir, center):
    with np.load(data_dir / "tables/ratings.npz") as file:
        train, rows, cols, values = split_ratings(file["row"], file["column"], file["value"])
    assert (
        rms(lrcore.complete(train, center=center).predict(rows, cols).clip(0.5, 5) - values) < 0.87
    )


@real_gaps
@pytest.mark.parametrize(("run", "limit"), [(1, 0.10), (18, 0.28)])
def test_a_real_series(data_dir, run, limit):
    table = real_table(data_dir, "birmingham")
    hidden = np.random.default_rng(0).random((len(table) // run, 30)).repeat(run, axis=0) < 0.4
    filled = LowRankImputer(ordered=True).fit_transform(np.where(hidden, np.nan, table))
    assert fill_error(filled, table, hidden & ~np.isnan(table)) < limit


@pytest.mark.parametrize("seed", range(3))
def test_the_stated_error_with_early_years_hidden(data_dir, command, seed):
    table = real_table(data_dir, "gdp")
    hidden = (np.random.default_rng(seed).random((len(table), 1)) < 0.4) & (np.arange(57) < 28)
    filled, _, summary = command(np.where(hidden, np.nan, table))
    assert (
        0.5 < summary["expected_error"] / fill_error(filled, table, hidden & ~np.isnan(table)) < 2
    )


def test_fills_stay_within_what_a_column_can_hold(command):
    x = uneven(300, 6, 1)[1]
    z = (x[:, 0] - x[:, 0].mean()) / x[:, 0].std()
    table = np.c_[x, z.clip(0), -z.clip(0), z > 0, (3 + 2 * z).round().clip(1, 5), (50 * z).round()]
    gapped, hidden = hiding(table)
    plain, rounded = lrcore.complete(gapped).low_rank, command(gapped, "--round")[0]
    assert plain[:, 6].min() < 0 and plain[:, 8].max() > 1 and plain[:, 9].max() > 5  # noqa: PT018
    drawn = LowRankImputer(sample_posterior=True).fit_transform(gapped)
    for filled in (LowRankImputer().fit_transform(gapped), drawn, rounded):
        assert filled[:, 6].min() == filled[:, 7].max() == 0
        np.testing.assert_array_equal(np.sort(filled[:, 8:10], 0)[[0, -1]], [[0, 1], [1, 5]])
    np.testing.assert_array_equal((rounded % 1 == 0).all(axis=0), np.arange(11) >= 8)
    assert fill_error(rounded, table, hidden) < 0.6


def drifting_sensors():
    g = np.random.default_rng(0)
    steps = g.normal(size=(600, 2)) @ g.normal(size=(2, 6)) + 0.7 * g.normal(size=(600, 6))
    return lfilter([1], [1, -0.93], steps, axis=0)


@pytest.mark.parametrize("ordered", [False, True])
def test_draws_are_as_far_from_the_fills_as_the_truth_is(ordered):
    table = drifting_sensors() if ordered else uneven()[1]
    gapped, hidden = hiding(table, share=0.1)
    model = LowRankImputer(ordered=ordered).fit(gapped)
    means = model.transform(gapped)
    draws = np.array([model.set_params(sample_posterior=True).transform(gapped) for _ in range(40)])
    np.testing.assert_array_equal(draws[:, ~hidden], np.tile(table[~hidden], (40, 1)))
    assert rms((draws - means)[:, hidden]) == pytest.approx(rms((table - means)[hidden]), rel=0.15)
    assert rms((draws.mean(axis=0) - means)[hidden]) < 0.25 * rms((table - means)[hidden])


def test_the_order_of_the_rows_is_used_only_where_it_helps(command):
    table = drifting_sensors()
    gapped, hidden = hiding(table)
    plain, ordered = (LowRankImputer(ordered=flag).fit_transform(gapped) for flag in (False, True))
    filled, deviations, summary = command(gapped)
    assert summary["ordered"]
    assert max(fill_error(A, table, hidden) for A in (ordered, filled)) < 0.5 * fill_error(
        plain, table, hidden
    )
    assert summary["expected_error"] == pytest.approx(fill_error(filled, table, hidden), rel=0.35)
    assert 0.85 < np.mean((abs(filled - table) < 1.645 * deviations)[hidden]) < 0.95
    assert not deviations[~hidden].any()
    shuffled = np.random.default_rng(0).permutation(gapped)
    assert not command(shuffled)[2]["ordered"]
    np.testing.assert_array_equal(
        *(LowRankImputer(ordered=flag).fit_transform(shuffled) for flag in (False, True))
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_short_table_is_not_taken_for_a_series_by_chance(command, seed):
    table = uneven(60, 5, 1, seed)[1]
    table[8] = table[5, 1] = np.nan
    assert not command(np.c_[table, np.ones(60)])[2]["ordered"]


def test_empty_rows_and_columns_are_named():
    frame = pd.DataFrame(uneven()[1]).add_prefix("c").rename("r{}".format)
    model = LowRankImputer().fit(frame)
    frame.loc["r3"] = np.nan
    with pytest.warns(UserWarning, match="row r3 has no observation; the columns' means"):
        np.testing.assert_allclose(model.transform(frame)[3], model.mean_, atol=1e-3)
    with pytest.warns(UserWarning, match="column c5 has no observation"):
        model.fit(frame.assign(c5=np.nan))


def test_the_caller_may_say_what_absent_entries_are():
    table = np.outer(np.arange(1.0, 41), [1, 2, 3, 4])
    table[9, 0] = 0
    assert LowRankImputer(1, absent="zero").fit_transform(csr_array(table))[9, 0] == 0
    table[20, 2] = np.nan
    filled = LowRankImputer(1, absent="missing").fit_transform(csr_array(table))
    np.testing.assert_allclose(filled[[9, 20], [0, 2]], [10, 63], rtol=1e-2)
    with pytest.raises(ValueError, match="absent must be"):
        LowRankImputer(absent="nan").fit(table)


def test_a_sparse_matrix_that_stores_nan_keeps_its_zeros():
    rng = np.random.default_rng(0)
    kinds = rng.integers(20, size=(300, 1))
    numbers = (kinds + rng.normal(size=(300, 1))) * [1, 2, 3] + rng.normal(0, 0.1, (300, 3))
    numbers[100::4, 0] = np.nan
    encoder = make_column_transformer((OneHotEncoder(), [0]), remainder="passthrough")
    sparse = encoder.fit_transform(np.hstack([kinds, numbers])).tocsr()
    dense = sparse.toarray()
    imputer = LowRankImputer()
    filled = imputer.fit_transform(sparse)
    np.testing.assert_array_equal(filled[:, :20], dense[:, :20])
    np.testing.assert_allclose(filled, LowRankImputer().fit_transform(dense))
    # A later batch may happen to have no NaN.
    np.testing.assert_array_equal(imputer.transform(sparse[:100]), dense[:100])
    np.testing.assert_array_equal(imputer.inverse_transform(sparse), dense)
    with pytest.warns(UserWarning, match='in 20 columns of X.*absent="zero"'):
        imputer.fit(sparse[:100])
    with pytest.warns(UserWarning, match="in fit they were read as missing"):
        np.testing.assert_array_equal(imputer.transform(sparse)[:, :20], dense[:, :20])
    with pytest.warns(UserWarning, match="also stores NaN"):
        RobustPCA(1).fit(np.outer(range(1, 50), range(1, 24))).transform(sparse)
