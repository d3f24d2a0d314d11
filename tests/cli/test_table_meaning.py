"""Which rows and columns of a file are data, and how fills are spelt."""

import csv
from collections import Counter
from pathlib import Path

import distributed
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.signal import lfilter

import lrcore
from lrcore._api import fit_problem
from lrcore._data import observe
from lrcore.cli import main
from lrcore.io.tables import open_source

SIZE = np.random.default_rng(0).uniform(20, 90, 60).round(1)


def lines(*columns, header=None):
    body = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header] * bool(header) + body) + "\n"


def with_gap(cells, gap=""):
    return [gap if i == 7 else cell for i, cell in enumerate(cells)]


def filled(run, content, *options):
    Path("in.csv").write_text(content, encoding="utf-8")
    summary = run("complete", "in.csv", "-o", "out.csv", *options)
    return summary, Path("out.csv").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize(
    "spelt",
    [
        lambda v: f"{2 * v:.1f}%",
        lambda v: f'"${1000 * v:,.2f}"',
        lambda v: f"-£{v:.1f}",
        lambda v: f"{10 * v:.0f} €",
    ],
)
@pytest.mark.parametrize("gap", ["", ".."])
def test_a_fill_is_spelt_like_its_column(run, spelt, gap):
    cells = list(map(spelt, SIZE))
    _, written = filled(run, lines(SIZE, 3 * SIZE, with_gap(cells, gap), header="a,b,c"))
    assert written == lines(SIZE, 3 * SIZE, cells, header="a,b,c").splitlines()


def test_mixed_units_are_not_numbers(run):
    money = [f"{'$£'[i % 2]}{v}" for i, v in enumerate(SIZE)]
    assert filled(run, lines(with_gap(SIZE), 3 * SIZE, money, header="a,b,c"))[0]["carried"] == [
        "c"
    ]
    content = lines(SIZE, with_gap([f"{v}%" for v in SIZE], "0.5"), header="a,b")
    summary, written = filled(run, content)
    assert (summary["observed"], summary["filled"], written) == (119, 0, content.splitlines())


def test_a_word_among_percentages_stays_and_names_the_option(run):
    content = lines(SIZE, with_gap([f"{v}%" for v in SIZE], "tbc"), header="a,share")
    assert filled(run, content)[1] == content.splitlines()
    with pytest.warns(UserWarning, match="--missing.*'tbc'"):
        open_source(Path("in.csv"))


def test_a_column_far_from_zero_keeps_its_digits(run):
    clock = [f"{1.7e9 + v / 10:.2f}" for v in SIZE]
    _, written = filled(run, lines(SIZE, 3 * SIZE, with_gap(clock), header="a,b,c"))
    assert float(written[8].split(",")[2]) == pytest.approx(float(clock[7]), abs=0.005, rel=0)


def test_a_missing_code_stays_missing(run):
    codes = with_gap(np.random.default_rng(0).integers(10000, 99999, 60))
    summary, written = filled(run, lines(with_gap(SIZE), 3 * SIZE, codes, header="a,b,zip"))
    assert (summary["carried"], summary["filled"]) == (["zip"], 1)
    assert written[8].endswith(",")


@pytest.mark.parametrize(
    "top",
    [
        "site,1,1,2\nprobe,1,2,1\nside,l,r,l",
        "site,x,x,y\nside,l,r,l\nstep,,,",
        "name,a,b,c\nTotal,9000,9000,9000",
    ],
)
def test_headers_and_totals_are_carried_through(run, top):
    summary, written = filled(run, lines(range(60), with_gap(SIZE), 2 * SIZE, 3 * SIZE, header=top))
    assert (summary["rows"], summary["columns"], summary["filled"]) == (60, 3, 1)
    assert written[:-60] == top.splitlines()
    assert float(written[-53].split(",")[1]) == pytest.approx(SIZE[7], rel=1e-4)


@pytest.mark.parametrize("at", [0, 1, 59])
def test_a_leading_zero_in_any_row_makes_a_column_of_codes(run, at):
    codes = with_gap(["007" if i == at else 100 + 37 * i % 800 for i in range(60)])
    summary, written = filled(run, lines(with_gap(SIZE), 3 * SIZE, codes, header="a,b,agent"))
    assert (summary["carried"], summary["filled"]) == (["agent"], 1)
    assert written[8].endswith(",")


@pytest.mark.parametrize("name", ["out.parquet", "out.xlsx"])
def test_carried_columns_keep_their_spelling_in_typed_formats(run, name):
    carried = {"icd": ["250.00", "401.1"], "phone": ["+49301", "5"], "part": ["12E3", "AB"]}
    columns = [30 * cells for cells in carried.values()]
    content = lines(with_gap(SIZE), 3 * SIZE, *columns, range(60), header="a,b,icd,phone,part,id")
    Path("in.csv").write_text(content)
    run("complete", "in.csv", "-o", name, "--ignore", "icd,phone")
    table = pd.read_excel(name, dtype=object) if name == "out.xlsx" else pd.read_parquet(name)
    assert table[[*carried, "id"]][:2].to_dict("list") == carried | {"id": [0, 1]}
    assert table["a"][7] == pytest.approx(SIZE[7], rel=1e-4)


@pytest.mark.parametrize("memory", [0, 0.9])
def test_a_long_tables_order_is_used_even_if_only_its_noise_is_smooth(run, memory):
    rng = np.random.default_rng(0)
    noise = lfilter([1], [1, -memory], rng.normal(size=(6000, 5)), axis=0)
    table = rng.normal(0, 40, (6000, 1)) * np.arange(1, 6) + noise
    table[rng.random(table.shape) < 0.05] = np.nan
    summary, _ = filled(run, lines(*table.round(3).T, header="a,b,c,d,e"))
    assert summary["ordered"] == (memory > 0)


def test_the_user_says_which_columns_are_data(run):
    content = lines(with_gap(range(60)), SIZE, with_gap(2 * SIZE), 3 * SIZE, header="id,b,c,d")
    assert filled(run, content, "--ignore", "c")[0]["carried"] == ["id", "c"]
    for words in (["id,3", "d"], ["id", "--columns", "c,d"]):
        summary, _ = filled(run, content, "--columns", *words)
        assert (summary["carried"], summary["filled"]) == (["b"], 2)
    message = run("complete", "in.csv", "-o", "out.csv", "--ignore", "e", fails=True)
    assert "no column 'e', only id, b, c, d" in message


def test_measurements_that_could_be_ids_name_the_option(run):
    pairs = np.random.default_rng(0).permutation(900)[:200]
    age, height = 20 + pairs // 30, 160 + pairs % 30
    content = lines(age, height, with_gap(0.9 * height - 80), header="age,height,weight")
    Path("in.csv").write_text(content)
    with pytest.warns(UserWarning, match="pass --format table"):
        assert open_source(Path("in.csv")).kind == "triplets"
    weight = float(filled(run, content, "--format", "table")[1][8].split(",")[2])
    assert weight == pytest.approx(0.9 * height[7] - 80, abs=0.01)
    assert filled(run, content.replace("age,height", "user,item"))[0]["format"] == "triplets"


def test_ratings_with_timestamps_and_in_another_order(run):
    users, items = np.divmod(np.arange(120), 10)
    ratings = with_gap((1 + users % 3) * (1 + items % 4))
    stamps = 881_000_000 + 977 * np.arange(120)
    for content, options, at in (
        (lines(users, items, ratings, stamps), [], 2),
        (lines(stamps, ratings, items, users), ["--format", "triplets", "--columns", "4,3,2"], 1),
    ):
        summary, written = filled(run, content, *options)
        assert (summary["format"], summary["rows"], summary["columns"]) == ("triplets", 12, 10)
        assert float(written[7].split(",")[at]) == pytest.approx(4, abs=0.01)


def test_rpca_leaves_nameless_ids_alone(run):
    ids = with_gap(100_000 + 37 * np.arange(60), 9_999_999)
    Path("in.csv").write_text(lines(ids, SIZE, 2 * SIZE, 3 * SIZE + SIZE[::-1] / 9, 4 * SIZE))
    assert run("rpca", "in.csv", "-o", "out.csv")["left_alone"] == ["1"]
    assert "9999999," in Path("out.csv").read_text()


@pytest.mark.parametrize(
    ("separator", "decimal", "cell", "value"),
    [
        (";", ",", "500,25", "500.25"),
        (",", ".", "5,002.50", "5002.5"),
        (";", ",", "5.002", "5002.0"),
    ],
)
def test_the_list_of_outliers_has_a_plain_number_and_the_files_text(
    run, separator, decimal, cell, value
):
    table = [[f"{k * v:.2f}".replace(".", decimal) for k in range(1, 6)] for v in SIZE]
    table[9][1] = cell
    with Path("in.csv").open("w", newline="") as file:
        csv.writer(file, delimiter=separator).writerows([list("abcde"), *table])
    Path("out.outliers.csv").write_text("row,column,value,expected,standard_deviations\n")
    run("rpca", "in.csv", "-o", "out.csv")
    (listed,) = csv.DictReader(Path("out.outliers.csv").read_text().splitlines())
    assert (listed["number"], listed["value"]) == (value, cell)
    assert float(listed["expected"]) == pytest.approx(2 * SIZE[9], rel=1e-3)


@pytest.mark.parametrize(("command", "rank"), [("complete", None), ("rpca", None), ("rpca", 1)])
def test_a_checkpoint_of_the_standardised_table_starts_afresh(run, capsys, command, rank):
    table = np.outer(SIZE, range(1, 6))
    table[7, 1] = np.nan
    known = [column[~np.isnan(column)] for column in table.T]
    if command == "complete":
        standardised = (table - [c.mean() for c in known]) / [c.std() for c in known]
        fit_problem(observe(standardised), None, (False, True), "auto", {}, path="c.npz")
    else:
        spreads = [1.4826 * np.median(abs(c - np.median(c))) for c in known]
        centres = 0 if rank else [np.median(c) for c in known]
        lrcore.rpca((table - centres) / spreads, rank, checkpoint="c.npz")
    words = [command, "in.csv", "-o", "out.csv", "--checkpoint", "c.npz"]
    words += ["--rank", str(rank)] * bool(rank)
    Path("in.csv").write_text(lines(*table[::-1].T))
    assert "not a checkpoint of this call" in run(*words, fails=True)
    Path("in.csv").write_text(lines(*table.T))
    for is_old in (True, False):
        assert main(words) == 0
        assert ("starting afresh" in capsys.readouterr().err) == is_old
        assert np.loadtxt("out.csv", delimiter=",")[7, 1] == pytest.approx(2 * SIZE[7], rel=1e-3)


def test_the_list_of_outliers_does_not_replace_the_users_file(run):
    Path("in.csv").write_text(lines(SIZE, 2 * SIZE, 3 * SIZE))
    Path("out.outliers.csv").write_text("mine\n")
    assert "--force" in run("rpca", "in.csv", "-o", "out.csv", fails=True)
    assert Path("out.outliers.csv").read_text() == "mine\n"
    run("rpca", "in.csv", "-o", "out.csv", "--force")
    run("rpca", "in.csv", "-o", "out.csv")
    assert "is the input" in run(
        "rpca", "in.csv", "-o", "o.csv", "--checkpoint", "in.csv", fails=True
    )


@pytest.mark.parametrize("command", ["complete", "rpca"])
def test_published_files_change_only_in_their_gaps(run, data_dir, command):
    for path in (data_dir / "tables/published").iterdir():
        summary = run(command, path, "-o", output := Path(f"out{path.suffix}"))
        texts = [file.read_text("latin1") for file in (path, output)]
        separator = "\t" if "\t" in texts[0] else ","
        before, after = (csv.reader(text.splitlines(), delimiter=separator) for text in texts)
        changed = [
            (str(number), old.strip())
            for number, rows in enumerate(zip(before, after, strict=True), 1)
            for old, new in zip(*rows, strict=True)
            if old != new
        ]
        listed = []
        if command == "rpca":
            listing = csv.DictReader(Path("out.outliers.csv").read_text().splitlines())
            listed = [(line["row"], line["value"]) for line in listing]
        assert Counter(c for c in changed if c[1] not in ("", "?", ":")) <= Counter(listed), path
        assert sum(old in ("", "?", ":") for _, old in changed) == summary["filled"], path.name


@pytest.mark.parametrize("name", ["out.parquet", "out.xlsx", "out.tsv.gz", "out.csv.zip"])
def test_any_format_out_and_in_again(run, name):
    Path("in.csv").write_text(lines(SIZE, with_gap(2 * SIZE), 3 * SIZE, header="a,b,c"))
    run("complete", "in.csv", "-o", name)
    run("complete", name, "-o", "back.csv")
    np.testing.assert_allclose(pd.read_csv("back.csv")["b"], 2 * SIZE, rtol=1e-4)


def test_a_no_break_space_is_a_space_in_an_id(run):
    users, items = np.divmod(np.arange(120), 10)
    names = [
        f"user{' ' if item % 2 else chr(160)}{user}"
        for user, item in zip(users, items, strict=True)
    ]
    assert (
        filled(run, lines(names, items, with_gap(users + items), header="who,what,n"))[0]["rows"]
        == 12
    )


def test_formulas_are_neither_filled_nor_replaced(run):
    table = pd.DataFrame(
        {"a": SIZE, "b": with_gap(2 * SIZE, None), "c": with_gap(3 * SIZE, "=A9*3")}
    )
    table.to_excel("in.xlsx", index=False)
    assert run("complete", "in.xlsx", "-o", "out.xlsx")["filled"] == 1
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert (sheet["B9"].value, sheet["C9"].value) == (pytest.approx(2 * SIZE[7], rel=1e-4), "=A9*3")


def test_parquet_triplets_on_a_cluster(run):
    users, items = np.divmod(np.arange(600), 20)
    values = with_gap((1.0 + users % 3) * (1 + items % 4), np.nan)
    pd.DataFrame({"user": users, "item": items, "value": values}).to_parquet("in.parquet")
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        run("complete", "in.parquet", "-o", "out.parquet", "--scheduler", cluster.scheduler_address)
    assert pd.read_parquet("out.parquet")["value"][7] == pytest.approx(4, abs=0.01)
