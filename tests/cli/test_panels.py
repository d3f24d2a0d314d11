"""Long form: an entity, a time and values on each line."""

import numpy as np
import pandas as pd
import pytest

from lrcore.cli import main

YEARS = np.array([1990, 1995, *range(2000, 2018)])


def panel(times=YEARS):
    """Twelve countries, each with a trend of its own, and a value that has no order in time."""
    rng = np.random.default_rng(0)
    country, step = np.divmod(np.arange(12 * len(YEARS)), len(YEARS))
    rain = rng.normal(50, 10, len(step))
    return pd.DataFrame(
        {
            "Entity": [f"Land {c}" for c in country],
            "Code": [f"L{c}" for c in country],
            "Year": np.asarray(times)[step],
            "life": rng.uniform(50, 70, 12)[country]
            + rng.uniform(0, 0.5, 12)[country] * (YEARS[step] - 2000)
            + rng.normal(0, 0.02, len(step)),
            "rain": rain,
            "crop": 3 * rain + rng.normal(0, 0.5, len(step)),
        }
    )


def error_of_fills(run, table, column, *options):
    hidden = table.index % 13 == 5
    table.assign(**{column: table[column].mask(hidden)}).to_csv("in.csv", index=False)
    summary = run("complete", "in.csv", "-o", "out.csv", "--uncertainty", "std.csv", *options)
    written = pd.read_csv("out.csv").set_index(table.index)
    pd.testing.assert_frame_equal(written[~hidden], table[~hidden], check_dtype=False)
    errors = abs(written[column] - table[column])[hidden]
    assert np.mean(errors < 3 * pd.read_csv("std.csv")[column][hidden].to_numpy()) > 0.8
    return summary["format"], errors.mean()


@pytest.mark.parametrize(
    "times",
    [
        YEARS,
        [f"{y}-03-01" for y in YEARS],
        [f"01/02/{y}" for y in YEARS],
        [f"{y}Q2" for y in YEARS],
    ],
)
def test_a_trend_is_followed_in_shuffled_lines(run, times):
    table = panel(times).drop(columns=["rain", "crop"]).sample(frac=0.9, random_state=0)
    form, error = error_of_fills(run, table, "life")
    assert form == "panel"
    assert error < 0.1


def test_values_inform_each_other_as_in_a_table(run):
    assert error_of_fills(run, panel(), "crop")[1] < 1.5
    assert error_of_fills(run, panel(), "life")[1] < 0.1


@pytest.mark.parametrize("keys", [["Entity", "Year"], ["Year", "Entity"]])
def test_three_columns_are_triplets_that_use_the_time(run, keys):
    form, error = error_of_fills(run, panel()[[*keys, "life"]], "life")
    assert form == "triplets"
    assert error < 0.1


def test_a_time_under_any_name_and_repeated_lines(run):
    table = panel().rename(columns={"Year": "round"}).drop(columns=["rain", "crop"])
    assert error_of_fills(run, table, "life", "--format", "panel")[1] < 0.1
    pd.concat([table, table[3:4]]).to_csv("in.csv", index=False)
    message = run("complete", "in.csv", "-o", "out.csv", "--format", "panel", fails=True)
    assert "rows 5 and 242 both give the cell ('Land 0', '2001')" in message


def test_rpca_finds_a_spike_that_is_ordinary_for_another_country(run):
    table = panel().drop(columns=["rain", "crop"])
    truth = table.life[50]
    table.loc[50, "life"] += 4
    table.to_csv("in.csv", index=False)
    run("rpca", "in.csv", "-o", "out.csv")
    worst = pd.read_csv("out.outliers.csv").iloc[0]
    assert (worst["row"], worst["column"]) == (52, "life")
    assert worst["expected"] == pytest.approx(truth, abs=0.2)


def test_the_fits_warnings_are_shown_but_for_those_that_interpolation_answers(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("lrcore._api.completion.MAX_ITER", 1)
    table = panel()[["Entity", "Code", "Year", "life"]]
    table.loc[(table.Entity == "Land 3") | (table.Year == 2005), "life"] = np.nan
    table.to_csv("in.csv", index=False)
    assert main(["complete", "in.csv", "-o", "out.csv"]) == 0
    said = capsys.readouterr().err
    assert "did not converge" in said
    assert "Land 3 has no observation" in said
    assert "2005" not in said


def test_life_expectancy(run, data_dir):
    table = pd.read_csv(data_dir / "tables/published/life_expectancy_long.csv")
    assert error_of_fills(run, table, table.columns[3])[1] < 0.3
