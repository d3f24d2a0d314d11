"""Cells as the csv module splits them, and numbers as Python reads them."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lrcore.io.tables import find_layout
from lrcore.io.tables.delimited import spliced, split
from lrcore.io.tables.grid import Grid

CELLS = st.text('a1 ,"\n\x0b\x85é日\udc81', max_size=4).filter(lambda cell: cell[:1] != " ")


def written(rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()


@given(st.lists(st.lists(CELLS, max_size=4), max_size=6))
def test_rows_come_back_as_they_were_written(rows):
    found, source, _ = split(Path("in.csv"), "sep=,\n" + written(rows))
    assert (found[1:], source[1:]) == (rows, [written([row]) for row in rows])
    assert found.column(np.arange(1, len(found)), 1) == ["".join(row[1:2]) for row in rows]


@given(st.lists(CELLS, min_size=2, max_size=5), st.integers(0, 6))
def test_one_cell_of_a_line_is_replaced(row, at):
    expected = [*row, *[""] * (at + 1 - len(row))]
    expected[at] = "2.5"
    assert list(csv.reader([spliced(written([row]), ",", {at: "2.5"})])) == [expected]


def test_a_long_table_is_read_to_the_last_bit():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(9000, 9)) * 10.0 ** rng.integers(-150, 150, (9000, 9))
    values[rng.random(values.shape) < 0.1] = np.nan
    for decimal in ".,":
        rows = [[repr(v).replace(".", decimal) for v in row] for row in values.tolist()]
        layout = find_layout(Grid(Path("in.csv"), [list("abcdefghi"), *rows]), (), None)
        np.testing.assert_array_equal(layout.values, values)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_quoted_and_blank_lines_part_long_runs_of_plain_ones(ending):
    rows = [[f"{i}.5", "x" * 90, ""] for i in range(4000)]
    rows[1000], rows[1001], rows[2500] = [], ["1", "two\nlines", "3"], ["1", "a,b"]
    lines = [written([row]).removesuffix("\r\n") + ending for row in rows]
    found, source, _ = split(Path("in.csv"), "".join(lines))
    assert (found, list(source)) == (rows, lines)


@pytest.mark.parametrize("neighbour", ["3", "2020-01-02"])  # The date makes Arrow refuse the cast.
def test_a_cell_is_read_alike_whatever_its_neighbours(neighbour):
    numbers = {"-0.5": -0.5, "1.e2": 100, "-.5": -0.5, "+2": 2, "007": 7, "0": 0, "US$0": 0}
    words = ["inf", "1e999", "0x10", "nan(1)", "1-2", "M8"]
    cells = [*numbers, *words, "NaN", "m9", ""]
    rows = [list("abcd"), *(["1.5", "2", neighbour, cell] for cell in cells)]
    layout = find_layout(Grid(Path("in.csv"), rows), ["M9"], None)
    np.testing.assert_array_equal(layout.values[:, 3], [*numbers.values(), *[np.nan] * 9])
    assert layout.text[:, 3].tolist() == [cell in words for cell in cells]
    assert layout.codes == {3}
