"""lrcore complete and lrcore rpca, on files as people save them."""

import csv
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

import lrcore
from lrcore.cli import main
from planted import as_sparse, error, low_rank

UNITS = np.array([1, 1000, 0.01, 5, 1, 20, 1, 300])
TRUTH = (low_rank(60, 8, 2) + 3) * UNITS
GAPS = (np.arange(60)[:, None] + np.arange(8)) % 7 == 0


def rows(gap=""):
    body = [
        [
            str(100 + 3 * i),
            f"Zoë {i}",
            *(gap if g else f"{v:.10g}" for v, g in zip(TRUTH[i], GAPS[i], strict=True)),
        ]
        for i in range(60)
    ]
    return [["id", "name", *"abcdefgh"], *body]


def text(table, separator=",", decimal=".", ending="\n"):
    return "".join(separator.join(row).replace(".", decimal) + ending for row in table)


@pytest.mark.parametrize(
    ("encoding", "separator", "decimal", "ending", "top", "bottom"),
    [
        ("utf-8", ",", ".", "\n", "", ""),
        ("utf-8-sig", ";", ",", "\r\n", "", ";;;\r\n;;;\r\n"),
        ("utf-16", "\t", ",", "\r\n", "Results of 2024\r\n\r\n", ""),
        ("cp1252", ";", ".", "\n", "sep=;\n", "Source: a survey\n"),
        ("cp850", "|", ".", "\r", "", ""),
        ("utf-8", ",", ".", "\n", "Report, 2024,,,,,,,,\n", "Total,,1,2,3,4,5,6,7,8\n"),
    ],
)
def test_dialects_are_read_and_kept(
    run, tmp_path, encoding, separator, decimal, ending, top, bottom
):
    (tmp_path / "in.csv").write_bytes(
        (top + text(rows(), separator, decimal, ending) + bottom).encode(encoding)
    )
    summary = run("complete", "in.csv", "-o", "out.csv")
    assert (summary["rows"], summary["columns"], summary["rank"]) == (60, 8, 2)
    assert summary["carried"] == ["id", "name"]
    written = (tmp_path / "out.csv").read_bytes().decode(encoding)
    assert written.startswith(top)
    assert written.endswith(ending + bottom)
    lines = written.removeprefix(top).removesuffix(bottom).split(ending)[:-1]
    cells = np.array([line.replace(decimal, ".").split(separator) for line in lines])
    given = np.array(rows())
    np.testing.assert_array_equal(cells[given != ""], given[given != ""])
    assert error(cells[1:, 2:].astype(float) / UNITS, TRUTH / UNITS) < 1e-5


@pytest.mark.parametrize("gap", ["NA", "NaN", "null", "?", "#N/A", "-200", "-200.0", "n.d"])
def test_marks_of_a_gap(run, tmp_path, gap):
    (tmp_path / "in.csv").write_text(text(rows(gap)))
    summary = run(
        "complete",
        "in.csv",
        "-o",
        "out.csv",
        "--missing",
        "-200",
        "--missing",
        "n.d",
        "--save-model",
        "m.npz",
    )
    assert summary["filled"] == GAPS.sum()
    assert error(lrcore.load("m.npz").low_rank, TRUTH) < 1e-5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\n1,234;2,345\n3,456;4,567\n", "pass --decimal"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "row 2 has 4 cells"),
        ('a,b\n1,"2\n3,4\n', "bad quoting"),
        ("only words\n", "no column of numbers"),
        ("", "no column of numbers"),
    ],
)
def test_unclear_tables_are_refused(run, tmp_path, content, message):
    (tmp_path / "in.csv").write_text(content)
    assert message in run("complete", "in.csv", "-o", "out.csv", fails=True)
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


@pytest.mark.parametrize(
    ("stray", "message"), [("broken", "1 in b (such as 'broken')"), ("1,2", "(1, from row 6)")]
)
def test_a_stray_cell_or_separator_stays_and_is_named(tmp_path, capsys, stray, message):
    table = rows()
    table[5][3] = stray
    (tmp_path / "in.csv").write_text(text(table))
    assert main(["complete", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv")]) == 0
    assert message in capsys.readouterr().err
    written = (tmp_path / "out.csv").read_text().splitlines()
    assert written.pop(5).startswith(",".join(table[5][:5]))
    filled = np.loadtxt(written[1:], delimiter=",", usecols=range(2, 10))
    assert error(filled / UNITS, np.delete(TRUTH, 4, axis=0) / UNITS) < 1e-5


@pytest.mark.parametrize(
    "header", [[], [[str(year) for year in range(2001, 2009)]], [list("01234567")]]
)
def test_numbers_as_a_header_and_no_header(run, tmp_path, header):
    (tmp_path / "in.csv").write_text(text(header + [row[2:] for row in rows()[1:]]))
    assert (
        run("complete", "in.csv", "-o", "out.csv", "--rank", "2", "--clip", "0", "4")["rows"] == 60
    )
    filled = np.loadtxt("out.csv", delimiter=",", skiprows=len(header))
    np.testing.assert_allclose(filled[GAPS], TRUTH[GAPS].clip(0, 4), atol=1e-4)


def test_workbooks_keep_text_as_text(run, tmp_path):
    table = rows()
    table[1][1] = "=1+1"
    (tmp_path / "in.csv").write_text(text(table))
    run("complete", "in.csv", "-o", "a.xlsx")
    book = openpyxl.load_workbook("a.xlsx")
    book.active["D2"] = None
    book.create_sheet("other").append([1, 2])
    book.save("a.xlsx")
    assert "Sheet, other" in run("complete", "a.xlsx", "-o", "b.xlsx", fails=True)
    run("complete", "a.xlsx", "-o", "b.xlsx", "--variable", "Sheet")
    sheet = openpyxl.load_workbook("b.xlsx")["Sheet"]
    assert (sheet["B2"].value, sheet["B2"].data_type) == ("=1+1", "s")
    assert sheet["D2"].value == pytest.approx(TRUTH[0, 1], rel=1e-4)


@pytest.mark.parametrize("queries", [True, False])
def test_triplets(run, tmp_path, queries):
    L = low_rank(30, 21, 2) + 3
    lines = [
        [f"u{i}", str(1000 - j), f"{L[i, j]:.10g}" if (i + j) % 5 else ""]
        for i, j in np.ndindex(L.shape)
    ]
    (tmp_path / "in.csv").write_text(
        text([["user", "item", "rating"]] + [n for n in lines if queries or n[2]])
    )
    assert run("complete", "in.csv", "-o", "out.csv")["format"] == "triplets"
    _, *written = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert len(written) == L.size
    assert max(abs(float(v) - L[int(u[1:]), 1000 - int(j)]) for u, j, v in written) < 1e-4
    (tmp_path / "in.csv").write_text(text([*lines, lines[3]]))
    assert "rows 4 and 631 both give the cell ('u0', '997')" in run(
        "complete", "in.csv", "-o", "out.csv", fails=True
    )


def save_v73(path, X):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["M"] = X.T
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "a.npy": np.save,
    "a.npz": lambda path, X: np.savez(path, M=X, count=3),
    "sparse.npz": lambda path, X: scipy.sparse.save_npz(path, as_sparse(X, ~np.isnan(X)).tocsr()),
    "a.mtx": lambda path, X: scipy.io.mmwrite(path, as_sparse(X, ~np.isnan(X))),
    "a.mat": lambda path, X: scipy.io.savemat(path, {"M": X, "note": "text"}),
    "v73.mat": save_v73,
}


@pytest.mark.parametrize("name", SAVERS)
def test_array_files(run, tmp_path, name):
    L = low_rank(60, 8, 2)
    SAVERS[name](name, np.where(GAPS, np.nan, L))
    run("complete", name, "-o", "out.npy")
    assert error(np.load("out.npy"), L) < 1e-5
    if name.endswith(".mat"):
        run("complete", name, "-o", "out.mat")
        assert error(scipy.io.loadmat("out.mat")["M"], L) < 1e-5
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:700])
    assert name in run("complete", name, "-o", "out.npy", fails=True)


def test_several_variables_are_listed_and_pickles_refused(run):
    np.savez("two.npz", A=TRUTH, B=TRUTH)
    assert "--variable: A, B" in run("complete", "two.npz", "-o", "out.npy", fails=True)
    np.save("objects.npy", np.array([{}]))
    assert "pickled" in run("complete", "objects.npy", "-o", "out.npy", fails=True)
    assert "is also an input" in run("complete", "two.npz", "-o", "two.npz", fails=True)


def test_rpca_lists_and_replaces_the_flagged_cells(run, tmp_path):
    table = rows()
    table[10][3], table[30][6] = "99999", "-40"
    (tmp_path / "in.csv").write_text(text(table))
    assert run("rpca", "in.csv", "-o", "out.csv")["flagged"] == 2
    flagged = list(csv.reader((tmp_path / "out.outliers.csv").read_text().splitlines()))
    assert sorted(line[:3] for line in flagged[1:]) == [["11", "b", "99999"], ["31", "e", "-40"]]
    cleaned = np.loadtxt("out.csv", delimiter=",", skiprows=1, usecols=range(2, 10))
    assert error(cleaned / UNITS, TRUTH / UNITS) < 1e-5


def test_air_quality(run, data_dir, tmp_path):
    source = data_dir / "tables/AirQualityUCI.csv"
    summary = run("complete", str(source), "--missing", "-200", "-o", "filled.csv")
    assert (summary["rows"], summary["columns"], summary["carried"]) == (9357, 13, ["Date", "Time"])
    assert summary["ordered"]
    assert 0.3 < summary["expected_error"] < 0.8  # Half of the gaps are one column's last year.
    before, after = (path.read_text().splitlines() for path in (source, tmp_path / "filled.csv"))
    assert (len(after), after[:3], after[-1]) == (len(before), before[:3], before[-1])
    assert not any(";-200;" in line for line in after)
