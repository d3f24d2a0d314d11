"""Comments, titles, units, marks and notes around a table change nothing, and are not changed."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lrcore._support import deferred
from lrcore.io.tables import find_layout, open_source
from lrcore.io.tables.grid import Grid
from lrcore.io.tracks import read_tracks

COMMENTS = ["#", "# Retrieved 2020-02-20, 16:35", '# a 5" gauge,"open', "#see p. 3", "# x\ty;1|2"]
NOTES = ["", "Source: a survey", '"Wet" days only', "Table 3 of 12; draft", "Revised in May, 2020"]
MARKS = ["{}"] * 6 + ["{} p", "{} ep", "{}*", "{} [b]", "({})"]
ENDINGS = ["\n", "\r\n", "\r"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
STRAYS = ["<0.15", "7/2", "tbc", "[c]", ": c", "#DIV/0!", "inf", "3 kg", "2 bn"]


def readings(seed=0, height=30, width=4):
    """Labelled rows of numbers near 50, as text, with a gap in every third row."""
    rng = np.random.default_rng(seed)
    values = 50 + rng.normal(size=(height, 1)) * rng.uniform(1, 3, width)
    cells = np.char.mod("%.2f", values + rng.normal(0, 0.1, values.shape))
    cells[np.arange(0, height, 3), rng.integers(width, size=len(cells[::3]))] = ""
    return [[f"S{i}", *row] for i, row in enumerate(cells.tolist())]


def lines(rows, separator=","):
    return [row if isinstance(row, str) else separator.join(row) for row in rows]


@pytest.fixture
def read(tmp_path):
    """The source in these rows, and the fields of each kind of warning."""

    def call(rows, separator=",", **options):
        (tmp_path / "in.csv").write_text("\n".join(lines(rows, separator)), encoding="utf-8")
        with deferred() as said:
            source = open_source(tmp_path / "in.csv", **options)
        return source, {warning.kind: warning.fields for warning in said}

    return call


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 2**32), st.sampled_from(",;\t|"), st.sampled_from(ENDINGS), st.data())
def test_a_wrapped_table_gets_the_clean_tables_fills(run, seed, separator, ending, data):
    rng, width = np.random.default_rng(seed), data.draw(st.integers(4, 7))
    clean = [["site", *"abcdefg"[:width]], *readings(seed, rng.integers(15, 40), width)]
    wrapped = [[r[0], *(c and rng.choice(MARKS).format(c) for c in r[1:])] for r in clean[1:]]
    # To the fit, a cell that is something else is a gap.
    for row in rng.choice(len(wrapped), 3, replace=False):
        column = 1 + rng.integers(width)
        clean[1 + row][column], wrapped[row][column] = "", rng.choice(STRAYS)
    Path("clean.csv").write_text("\n".join(lines(clean)))
    run("complete", "clean.csv", "-o", "filled.csv")
    fills = [line.split(",") for line in Path("filled.csv").read_text().splitlines()[1:]]
    expected = [
        [cell or fill for cell, fill in zip(*pair, strict=True)]
        for pair in zip(wrapped, fills, strict=True)
    ]
    label, total = ["", "Upper valley", *[""] * (width - 1)], ["Total", "", *["1500"] * (width - 1)]
    extras = st.lists(st.sampled_from([*COMMENTS, *NOTES, label, total]), max_size=4)
    preface = rng.choice(COMMENTS + NOTES[:-1], data.draw(st.sampled_from([0, 400]))).tolist()
    top = preface + data.draw(extras) + clean[:1]
    top += [["", *rng.choice(["", "m", "°C", "%"], width)]] * data.draw(st.booleans())
    places = data.draw(st.sets(st.integers(0, len(wrapped)), max_size=3)) | {len(wrapped)}
    for place in sorted(places, reverse=True):
        wrapped[place:place] = expected[place:place] = data.draw(extras)
    encoding = data.draw(st.sampled_from(ENCODINGS))
    before, after = (ending.join(lines(top + rows, separator)) for rows in (wrapped, expected))
    Path("in.csv").write_bytes(before.encode(encoding))
    run("complete", "in.csv", "-o", "out.csv")
    assert Path("out.csv").read_bytes().decode(encoding) == after


HEAD, ROWS = "site,a,b,c,d", readings()
VALUES = np.array([[float(cell or "nan") for cell in row[1:]] for row in ROWS])


@pytest.mark.parametrize(
    ("rows", "skipped"),
    [
        ([*(f"Setting {i},{i}.5,,," for i in range(50)), HEAD, *ROWS], []),
        (["Rain, snow, hail, sleet, fog, and wind", HEAD, "5s,8s,8s,8s,4s", *ROWS], []),
        ([HEAD, "", ",m,s,,kg", *ROWS], []),
        ([HEAD, ",m,s,1,kg", *ROWS], [2]),
        ([HEAD, ",(1),(2),(3),(4)", *ROWS], []),
        ([HEAD, *ROWS[:9], "Subtotal,1,2,3,4", HEAD, *ROWS[9:]], []),
        ([HEAD, *ROWS[:9], "Upper valley,,,,", *ROWS[9:], "Source: a survey,,,,"], []),
        ([HEAD, *ROWS, "n,30"], [32]),
        ([HEAD, *ROWS, ",,,,", "Year,2020,,,"], [33]),
        ([HEAD, *ROWS, "", "fit,w,x,y,z", "r2,.9,.8,.7,.9"], [34]),
        (["fit,w,x,y,z", "r2,.9,.8,.7,.9", HEAD, *ROWS], [2]),
    ],
)
def test_the_data_is_the_largest_block(read, rows, skipped):
    source, said = read(rows)
    np.testing.assert_array_equal(source.matrix, VALUES)
    assert source.labels[1] == list("abcd")
    assert said == ({"rows_carried": {"rows": skipped}} if skipped else {})


@pytest.mark.parametrize(
    ("rows", "told"),
    [
        (["a,b,c", "1.5,2,3", "4,tbc,tbc,see note", "2.5,4,6"], [3]),
        (["a,b,c,d", "1.5,2,3,4", "2.5,4,6,8", "7,lost,lost"], [4]),
        (["1.5,tbc,3", "2.5,4,6", "3.5,6,9"], [1]),
        (["7", "1.5,tbc,3", "2.5,4,6", "3.5,6,9"], [1, 2]),
        (["5,2,9", "a,b,c", "1.5,2,3", "2.5,4,6"], [1]),
        (["name,a,b", "x,1.5,2", "y,2.5,4", "", "2020"], [5]),
        (["name,2018,2019,2020", *(f"n{i},{i}.5,9,{i}" for i in range(5))], []),
    ],
)
def test_a_row_with_a_number_is_fitted_or_told_of(read, rows, told):
    assert read(rows)[1].get("rows_carried", {"rows": []})["rows"] == told


def test_sparse_last_rows_are_data_where_they_are_like_the_rest(read):
    spaced = [line for row in [HEAD, *ROWS, "T,50.5,,,"] for line in (row, "")]
    assert len(read(spaced)[0].matrix) == len(ROWS) + 1
    source, _ = read([*(f"u{k // 5},i{k % 5},{k}.5" for k in range(28)), "u5,i4"])
    assert [source.label(*cell) for cell in zip(*source.gaps(), strict=True)] == [("u5", "i4")]


def test_hashes_may_begin_the_names_and_the_labels(read):
    assert read([f"# {HEAD}", *ROWS])[0].labels[1] == list("abcd")
    labelled = [[f"#{row[0]}", *row[1:]] for row in ROWS]
    np.testing.assert_array_equal(read([HEAD, "# note", *labelled])[0].matrix, VALUES)


def test_falling_years_under_a_title_are_names(read):
    source, _ = read(["Rain, snow, hail, fog", "site,2019,2018,2017,2016", *ROWS])
    np.testing.assert_array_equal(source.matrix, VALUES)


@pytest.mark.parametrize(
    ("cell", "value"),
    [("52.5 p", 52.5), ("52.5†", 52.5), ("52.5-", -52.5), ("５２．５", 52.5)],
)
def test_a_number_with_a_mark(read, cell, value):
    source, said = read([HEAD, ["S", cell, "1", "2", "3"], *ROWS])
    assert (source.matrix[0, 0], said) == (value, {})


@pytest.mark.parametrize(
    ("others", "value", "sign"),
    [
        (range(1, 30), -7.5, "negative"),
        (range(-1, 28), 7.5, "positive"),
        ([8] * 29, 7.5, "positive"),
    ],
)
def test_brackets_are_a_minus_where_a_column_reaches_zero(read, others, value, sign):
    column = ["(7.5)", *map(str, others)]
    source, said = read([f"{HEAD},e", *([*r, c] for r, c in zip(ROWS, column, strict=True))])
    assert (source.matrix[0, 4], said) == (value, {"sign_guessed": {"sign": sign}})


@pytest.mark.parametrize("stray", STRAYS)
def test_something_else_is_counted_and_is_no_gap(read, stray):
    source, said = read([HEAD, ["S", stray, "", stray, "3.5"], *ROWS, ["T", stray, "1", "2", "3"]])
    assert said == {"cells_carried": {"counts": [("a", 2), ("c", 1)]}}
    assert len(source.gaps()[0]) == 1 + np.isnan(VALUES).sum()


@pytest.mark.parametrize("at", [0, 9, 28])
def test_a_word_among_triplets_is_not_listed_again(read, at):
    rows = [[f"u{k // 5}", f"i{k % 5}", "tbc" if k == at else f"{k}.5"] for k in range(29)]
    source, said = read(["user,item,rating", *rows])
    assert said == {"cells_carried": {"counts": [("rating", 1)]}}
    assert [source.label(*cell) for cell in zip(*source.gaps(), strict=True)] == [("u5", "i4")]


def test_marks_and_words_reach_typed_formats(run):
    rows = [HEAD, "S,52.5 p,(52.5),tbc,50", *ROWS]
    Path("in.csv").write_text("\n".join(lines(rows)))
    for name, load in (("out.xlsx", pd.read_excel), ("out.parquet", pd.read_parquet)):
        run("complete", "in.csv", "-o", name)
        assert load(name).iloc[0].tolist() == ["S", "52.5 p", "(52.5)", "tbc", 50]
        assert load(name).notna().all(axis=None)


@pytest.mark.parametrize(("formulas", "height"), [([4], 3), ([1, 2, 3, 4], 4)])
def test_a_last_row_of_formulas_is_a_total(formulas, height):
    rows = [["a", "b"], ["1", "5"], ["4", "2"], ["2", "7"], ["7", "14"]]
    grid = Grid(Path("in.xlsx"), rows, locked={(row, i) for row in formulas for i in (0, 1)})
    assert len(find_layout(grid, (), None).rows) == height


def test_a_workbooks_text_may_have_decimal_commas(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1.125, "20,41"], [2.5, 20.5], ["3,125", 21.5]):
        book.active.append(row)
    book.save(tmp_path / "in.xlsx")
    expected = [[1.125, 20.41], [2.5, 20.5], [3.125, 21.5]]
    assert open_source(tmp_path / "in.xlsx").matrix.tolist() == expected


@pytest.mark.parametrize(
    ("row", "message"), [("5,x,1,9", "'x' is not a number"), ("5,2,1,9,7", "row 3 is unlike")]
)
def test_tracks_can_carry_nothing(tmp_path, row, message):
    (tmp_path / "t.csv").write_text(f"9,7,1,5\n2,8,3,4\n{row}\n5,3,2,8\n6,1,9,2\n4,4,1,7\n")
    with pytest.raises(ValueError, match=message):
        read_tracks(tmp_path / "t.csv", layout="view-rows")
