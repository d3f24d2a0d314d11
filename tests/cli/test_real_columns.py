"""What the commands do with skewed columns, text, sums and long gaps."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lrcore.cli import main
from tables import hiding, mixed_frame, rms, skewed

FORMATS = {
    "csv": (pd.DataFrame.to_csv, pd.read_csv),
    "xlsx": (pd.DataFrame.to_excel, pd.read_excel),
    "parquet": (pd.DataFrame.to_parquet, pd.read_parquet),
}


def save(table):
    pd.DataFrame(table).add_prefix("c").to_csv("in.csv", index=False)


@pytest.mark.parametrize(
    ("given", "wanted"),
    [*zip(FORMATS, FORMATS, strict=True), ("csv", "parquet"), ("csv", "xlsx"), ("parquet", "csv")],
)
def test_text_is_filled_in_every_format(run, given, wanted):
    frame, hidden = mixed_frame(m=150)
    frame["soil"] = frame.soil.astype("category")
    FORMATS[given][0](frame.mask(hidden), f"in.{given}", index=False)
    summary = run("complete", f"in.{given}", "-o", f"out.{wanted}", "--fill-text")
    assert summary["codings"]["soil"] == summary["codings"]["station"] == "indicators"
    assert summary["filled_text"] == hidden.soil.sum()
    filled = FORMATS[wanted][1](f"out.{wanted}")
    assert (filled.soil.astype(str) == frame.soil.astype(str))[~(hidden.soil & hidden.crop)].all()
    assert set(filled.station) == set(frame.station)


def test_text_predicts_unless_ignored_and_its_gaps_are_named(run, capsys):
    frame, hidden = mixed_frame()
    frame.mask(hidden).replace("clay", "None").to_csv("in.csv", index=False)
    for options, (least, most) in (((), (0, 1.5)), (("--ignore", "soil"), (8, 15))):
        assert main(["complete", "in.csv", "-o", "out.csv", *options]) == 0
        assert ("--fill-text: soil" in capsys.readouterr().err) == (not options)
        filled = pd.read_csv("out.csv", keep_default_na=False)
        assert least < rms((filled.crop - frame.crop)[hidden.crop & ~hidden.soil]) < most
        np.testing.assert_array_equal(filled.soil == "", hidden.soil)


def test_intervals_of_amounts_stay_above_zero_and_cover_the_large_ones(run):
    table = skewed(600, noise=0.25, spread=1)
    gapped, hidden = hiding(table, share=0.1)
    save(gapped)
    summary = run("complete", "in.csv", "-o", "out.csv", "--uncertainty", "std.csv")
    assert set(summary["codings"].values()) == {"log"}
    fills, bars = (pd.read_csv(name).to_numpy()[hidden] for name in ("out.csv", "std.csv"))
    is_covered = abs(fills - table[hidden]) < 1.645 * bars
    assert np.mean(fills < 1.645 * bars) < 0.05
    assert 0.85 < is_covered.mean() < 0.95
    assert is_covered[fills > np.quantile(fills, 0.75)].mean() > 0.8


def test_rounded_parts_add_up_to_their_total(run):
    parts = (5 * skewed(200, 5, noise=0.8, spread=0.6)).round()
    save(hiding(np.c_[parts, parts.sum(axis=1)])[0])
    run("complete", "in.csv", "-o", "out.csv", "--round")
    filled = pd.read_csv("out.csv").to_numpy()
    assert not (filled % 1).any()
    np.testing.assert_array_equal(filled[:, :5].sum(axis=1), filled[:, 5])


def test_clip_replaces_the_learnt_bound(run):
    table = np.random.default_rng(0).uniform(0, 20, (100, 1)) + np.array([0.5, 9.5, 10.5])
    save(np.r_[table, [[np.nan, 4, 5]]])
    for options, wanted in (((), 0), (("--clip", -50, 50), -5)):
        run("complete", "in.csv", "-o", "out.csv", *options)
        assert pd.read_csv("out.csv").c0[100] == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize("form", ["table", "panel", "triplets"])
def test_max_gap_leaves_long_runs_empty(run, form):
    table = pd.DataFrame(np.log(skewed(30, 6)).cumsum(axis=0), range(1990, 2020), list("abcdef"))
    table.iloc[5:9, 0] = table.iloc[12:15, 1] = np.nan
    if form != "table":
        table = table.reset_index(names="year").melt("year").sample(frac=1, random_state=0)
        table = table[["variable", "year", "value"]]
    table.to_csv("in.csv", index=False)
    summary = run("complete", "in.csv", "-o", "out.csv", "--max-gap", 3, "--format", form)
    assert (summary["filled"], summary["left_empty"]) == (3, 4)
    assert pd.read_csv("out.csv").isna().to_numpy().sum() == 4


def test_the_new_options_are_refused_where_they_mean_nothing(run):
    np.save("in.npy", hiding(skewed(20, 5))[0])
    for option in ("--max-gap=2", "--fill-text"):
        assert option[:9] in run("complete", "in.npy", "-o", "out.npy", option, fails=True)
    assert not Path("out.npy").exists()


def test_rpca_finds_amounts_that_are_ten_times_too_small(run):
    table = skewed()
    slipped = np.random.default_rng(0).random(table.shape) < 0.02
    save(np.where(slipped, table / 10, table))
    assert "log" in run("rpca", "in.csv", "-o", "out.csv")["codings"].values()
    ratios = pd.read_csv("out.csv").to_numpy() / table
    assert np.mean(abs(np.log(ratios[slipped])) < 1) > 0.8
    assert np.mean(abs(np.log(ratios[~slipped])) > 1e-6) < 0.003
