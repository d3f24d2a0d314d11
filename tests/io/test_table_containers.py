"""Bytes to a grid and back: compression, Parquet, workbooks, text and array files."""

import bz2
import datetime
import gzip
import lzma
import tracemalloc
import zipfile
from decimal import Decimal
from types import SimpleNamespace

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
from openpyxl.worksheet.cell_range import CellRange

import lrcore
from lrcore.io.tables.formats import check_output
from lrcore.io.tables.grid import read_grid
from lrcore.io.tables.grid_output import Written, check_writable_as, inert, write_grid
from lrcore.io.tables.matrices import MatrixFile, read_variables
from lrcore.io.tables.sources import open_source

TEXT = b"name,a,b\nx,1,\ny,3,4.5\n"
ROWS = [["name", "a", "b"], ["x", "1", ""], ["y", "3", "4.5"]]
PACKERS = {".gz": gzip, ".bz2": bz2, ".xz": lzma}


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def grid_of(path, content=None, sheet=None, encoding=None):
    if content is not None:
        path.write_bytes(content)
    return read_grid(path, sheet, encoding)


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("suffix", PACKERS)
def test_compressed_text_in_and_out(tmp_path, suffix):
    packed = PACKERS[suffix].compress(TEXT)
    grid = grid_of(tmp_path / f"in.csv{suffix}", packed)
    assert grid.rows == ROWS
    write_grid(tmp_path / "partial", grid, {1: {2: 2.5}}, ".", name=tmp_path / f"o.tsv{suffix}")
    written = PACKERS[suffix].decompress((tmp_path / "partial").read_bytes())
    assert written == b"name\ta\tb\nx\t1\t2.5\ny\t3\t4.5\n"
    with pytest.raises(ValueError, match="cannot unpack"):
        grid_of(tmp_path / f"cut.csv{suffix}", packed[:-9])


def test_zip_in_and_out(tmp_path):
    path = zipped(tmp_path / "in.zip", **{"t.csv": TEXT, "u.csv": "1,2", "__MACOSX/._t.csv": "0"})
    with pytest.raises(ValueError, match=r"--variable: t.csv, u.csv$"):
        grid_of(path)
    write_grid(tmp_path / "out.zip", grid_of(path, sheet="t.csv"), {}, ".")
    with zipfile.ZipFile(tmp_path / "out.zip") as archive:
        assert archive.read("out.csv") == TEXT


def gzip_bomb(folder):
    (path := folder / "in.csv.gz").write_bytes(gzip.compress(b"1," * 500_000) * 3000)
    return path


def zip_bomb(folder):
    return zipped(folder / "in.zip", **{"in.csv": b"1," * 10**7})


def workbook_bomb(folder):
    return zipped(folder / "in.xlsx", **{"[Content_Types].xml": b" " * 2 * 10**7})


def merged_bomb(folder):
    book = openpyxl.Workbook()
    book.active["XFD99"] = 1
    book.active.merged_cells.ranges.update(CellRange(f"A{row}:XFD999999") for row in range(1, 99))
    book.save(path := folder / "in.xlsx")
    return path


def parquet_run_bomb(folder):
    pq.write_table(pa.table({"a": pa.nulls(10**7, pa.int8())}), path := folder / "in.parquet")
    return path


def parquet_dictionary_bomb(folder):
    words = pa.DictionaryArray.from_arrays(np.zeros(10**5, np.int32), ["x" * 10**5])
    path = folder / "in.parquet"
    pq.write_table(pa.table({"a": words}), path, store_schema=False, write_statistics=False)
    return path


@pytest.mark.parametrize(
    "make",
    [gzip_bomb, zip_bomb, workbook_bomb, merged_bomb, parquet_run_bomb, parquet_dictionary_bomb],
)
def test_what_unpacks_too_far_is_refused_in_little_memory(tmp_path, monkeypatch, make):
    path = make(tmp_path)
    monkeypatch.setenv("LRCORE_MEMORY_LIMIT", "200MB")
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"once unpacked|cells"):
            grid_of(path)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_parquet_keeps_its_schema(tmp_path):
    table = pa.table(
        {
            "id": pa.array(["007", "008"]).dictionary_encode(),
            "day": [datetime.date(2020, 1, 2), None],
            "single": pa.array([0.1, None], pa.float32()),
            "count": pa.array([None, 2], pa.int16()),
            "price": pa.array([Decimal("1.25"), None], pa.decimal128(6, 2)),
            "tags": [[1], [2, 3]],
        }
    ).replace_schema_metadata({"origin": "test"})
    pq.write_table(table, tmp_path / "in.parquet")
    grid = grid_of(tmp_path / "in.parquet")
    assert grid.rows[1] == ["007", "2020-01-02", "0.1", "", "1.25", "[1]"]
    assert (grid.typed, grid.named, grid.row_number(1)) == (True, True, 1)
    changes = {1: {3: 7.0}, 2: {2: Written(0.5, "50%"), 4: 2.499}}
    write_grid(tmp_path / "out.parquet", grid, changes, ".", [("008", "", 1.5)])
    result = pq.read_table(tmp_path / "out.parquet")
    assert result.schema.equals(pq.read_schema(tmp_path / "in.parquet"), check_metadata=True)
    assert result["id"].to_pylist() == ["007", "008", "008"]
    assert result["single"].to_pylist()[1:] == [0.5, 1.5]
    assert result["count"].to_pylist() == [7, 2, None]
    assert result["price"][1].as_py() == Decimal("2.50")
    write_grid(tmp_path / "out.xlsx", grid, changes, ".")
    row = next(openpyxl.load_workbook("out.xlsx").active.iter_rows(2, values_only=True))
    assert row == ("007", datetime.datetime(2020, 1, 2), pytest.approx(0.1), 7, 1.25, "[1]")


@pytest.mark.parametrize("fill", [2.5, 300.0])
def test_an_integer_column_widens_for_a_fill_that_it_cannot_hold(tmp_path, fill):
    pd.DataFrame({"a": pd.array([1, None], "Int8")}).to_parquet("in.parquet")
    with pytest.warns(UserWarning, match="column a becomes double"):
        write_grid(tmp_path / "o.parquet", grid_of(tmp_path / "in.parquet"), {2: {0: fill}}, ".")
    assert pd.read_parquet("o.parquet")["a"].tolist() == [1, fill]


def test_text_to_typed_formats(tmp_path):
    grid = grid_of(tmp_path / "in.csv", b"Title\nzip;n;n;who\n01;1;2,5%;=x\n02;2;NA;y\n")
    body = SimpleNamespace(
        rows=np.array([2, 3]),
        names=["zip", "n", "n", "who"],
        values=np.array([[1, 1, 2.5, np.nan], [2, 2, np.nan, np.nan]]),
        text=np.array([[False, False, False, True]] * 2),
    )
    changes = {3: {2: Written(3.5, "3,5%")}}
    with pytest.warns(UserWarning, match=r"other rows \(1\) are left out"):
        write_grid(tmp_path / "out.parquet", grid, changes, ",", body=body)
    expected = {"zip": ["01", "02"], "n": [1, 2], "n.1": [2.5, 3.5], "who": ["=x", "y"]}
    assert pq.read_table("out.parquet").equals(pa.table(expected))
    write_grid(tmp_path / "out.xlsx", grid, changes, ",", body=body)
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert list(sheet.values)[2:] == [("01", 1, 2.5, "=x"), ("02", 2, 3.5, "y")]
    assert (sheet["C4"].number_format, sheet["D3"].data_type) == ('General"%"', "s")


def test_workers_number_parquet_triplets_as_the_ids_are_listed(tmp_path):
    columns = {"user": ["b", "a", "b", "a"], "item": [9, 9, 4, 4], "r": [1.5, None, -1, 2]}
    pq.write_table(pa.table(columns), path := tmp_path / "in.parquet", row_group_size=2)
    frame = open_source(path, missing=["-1"], in_batches=True).lazy()
    assert frame.compute().to_numpy().tolist() == [[0, 0, 1.5], [1, 1, 2]]


def test_workbooks_keep_formulas_merged_cells_and_other_sheets(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "b", "c"], [1, None, "=A2*2"], [3, None, 5]):
        book.active.append(row)
    book.active.merge_cells("A3:B3")
    book.create_sheet("sums").append(["total", "=SUM(Sheet!A:A)"])
    book.save("in.xlsx")
    grid = grid_of(tmp_path / "in.xlsx", sheet="Sheet")
    assert grid.locked == {(1, 2), (2, 1)}
    write_grid(tmp_path / "out.xlsx", grid, {1: {1: 2.5}}, ".")
    result = openpyxl.load_workbook("out.xlsx")
    assert list(result["Sheet"].values)[1] == (1, 2.5, "=A2*2")
    assert str(result["Sheet"].merged_cells) == "A3:B3"
    assert result["sums"]["B1"].value == "=SUM(Sheet!A:A)"
    with pytest.warns(UserWarning, match="no stored value .*cell C2"):
        write_grid(tmp_path / "out.csv", grid, {}, ".")
    with zipfile.ZipFile("in.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    name = "xl/worksheets/sheet1.xml"
    parts[name] = parts[name].replace(b"<v></v>", b"<v>2</v>").replace(b"<v />", b"<v>2</v>")
    grid = grid_of(zipped(tmp_path / "stored.xlsx", **parts), sheet="Sheet")
    write_grid(tmp_path / "out.csv", grid, {}, ".")
    assert (tmp_path / "out.csv").read_text() == "a,b,c\n1,,2\n3,,5\n"


def test_old_workbooks_are_refused_by_name(tmp_path):
    with pytest.raises(ValueError, match=r"\.xls workbooks are not read; save it as \.xlsx"):
        grid_of(tmp_path / "in.xls", b"\xd0\xcf\x11\xe0" + bytes(600))
    assert grid_of(tmp_path / "text.xls", TEXT).rows == ROWS
    for name in ("out.xls", "out.xlsx.gz", "out.npy"):
        with pytest.raises(ValueError, match=f"not as {name[3:]}"):
            check_output(tmp_path / "in.csv", tmp_path / name)


@pytest.mark.parametrize(
    ("content", "row"),
    [
        ("1::2::3,5\n4::5::6,5\n", ["1", "2", "3,5"]),
        ("std::a,1,2\nstd::b,3,4\n", ["std::a", "1", "2"]),
        ("New\xa0York 1 2\nRome 3 4\n", ["New\xa0York", "1", "2"]),
    ],
)
def test_separators(tmp_path, content, row):
    assert grid_of(tmp_path / "in.dat", content.encode()).rows[0] == row


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ('a,b,c\r\n"x,""y""", NA ,"1"', 'a,b,c\r\n"x,""y""", 2.5 ,"1"'),
        ('a,b,c\n"two\nlines","",=1\n', 'a,b,c\n"two\nlines","2.5",=1\n'),
        ("a;b;c\nx\n1;2;3\n", "a;b;c\nx;2.5\n1;2;3\n"),
        (' a  b c\n "x  y"   NA  1 \n', ' a  b c\n "x  y"   2.5  1 \n'),
        ("a\tb\tc\nx\t\t\n", "a\tb\tc\nx\t2.5\t\n"),
        ("1::2::3\n4::::6\n", "1::2::3\n4::2.5::6\n"),
    ],
)
def test_only_the_changed_cell_changes(tmp_path, given, expected):
    grid = grid_of(tmp_path / "in.csv", given.encode())
    write_grid(tmp_path / "out.csv", grid, {1: {1: 2.5}}, ".")
    assert (tmp_path / "out.csv").read_bytes().decode() == expected


def test_csv_from_tabs_holds_commas(tmp_path):
    grid = grid_of(tmp_path / "in.tsv", b"=a\tb\n-1,5\t")
    write_grid(tmp_path / "out.csv", grid, {1: {1: 2.5}}, ",", [("x", Written(1, "1%"))])
    assert (tmp_path / "out.csv").read_text() == '\'=a,b\n"-1,5","2,5"\nx,1%'


def test_a_code_page_must_be_named_for_typed_outputs(tmp_path):
    content = "a,b\nМосква,1\n".encode("cp1251")
    grid = grid_of(tmp_path / "in.csv", content)
    write_grid(tmp_path / "out.csv", grid, {}, ".")
    assert (tmp_path / "out.csv").read_bytes() == content
    with pytest.raises(ValueError, match=r"row 2 .* --encoding"):
        check_writable_as(grid, tmp_path / "out.xlsx")
    write_grid(tmp_path / "out.xlsx", grid_of(grid.path, encoding="cp1251"), {}, ".")
    assert openpyxl.load_workbook("out.xlsx").active["A2"].value == "Москва"
    with pytest.warns(UserWarning, match="read as cp1252"):
        write_grid(
            tmp_path / "west.xlsx",
            grid_of(tmp_path / "west.csv", "a,b\nGröße,1\n".encode("cp1252")),
            {},
            ".",
        )
    assert openpyxl.load_workbook("west.xlsx").active["A2"].value == "Größe"
    for wrong in ("utf-8", "klingon", "hex"):
        with pytest.raises(ValueError, match="--encoding"):
            grid_of(grid.path, encoding=wrong)


def test_formulas_are_made_inert_and_numbers_are_not():
    for text in ("=1", "@a", "-2+3+SUM(1,1)", "+1+1", "\t=1", "\r1", "\t-1", " =1", "-A1"):
        assert inert(text) == f"'{text}"
    for text in ("-2", "+1.5e-3", "-1,5", "-.5", "-12%", "-$3", "-", "a=b", ""):
        assert inert(text) == text


def fill_first_cell(source, output):
    MatrixFile(source, "M", ()).write(output, np.array([0]), np.array([0]), np.array([9.0]))


@pytest.mark.parametrize("given", [".mat", ".npz"])
@pytest.mark.parametrize("wanted", [".mat", ".npz"])
def test_other_variables_are_kept(tmp_path, given, wanted):
    variables = {"M": np.eye(2), "other": np.arange(6, dtype=np.int16).reshape(2, 3)}
    scipy.io.savemat("in.mat", variables, do_compression=True)
    np.savez("in.npz", **variables)
    fill_first_cell(tmp_path / f"in{given}", tmp_path / f"out{wanted}")
    result = read_variables(tmp_path / f"out{wanted}")
    assert result["M"].tolist() == [[9, 0], [0, 1]]
    np.testing.assert_array_equal(result["other"], variables["other"], strict=True)


def test_matlab_s_workspace_is_no_matrix_and_is_kept(tmp_path):
    path = tmp_path / "in.mat"
    scipy.io.savemat(path, {"M": np.eye(2, dtype=np.uint8), "w": np.ones((1, 8), np.uint8)})
    named, unnamed = b"\x01\x00\x01\x00w\x00\x00\x00", b"\x01" + bytes(7)
    path.write_bytes(path.read_bytes().replace(named, unnamed))
    assert list(read_variables(path)) == ["M"]
    fill_first_cell(path, tmp_path / "out.mat")
    assert "__function_workspace__" in scipy.io.loadmat("out.mat")
    written = (tmp_path / "out.mat").read_bytes()
    assert path.read_bytes().endswith(written[int.from_bytes(written[116:124], "little") :])


def test_v73_handles_are_no_matrices_and_are_kept(tmp_path):
    with h5py.File(path := tmp_path / "in.mat", "w", userblock_size=512) as file:
        file["M"], file["label"] = np.eye(2), np.ones((1, 6), np.uint32)
        file["label"].attrs["MATLAB_class"] = np.bytes_("string")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    fill_first_cell(path, tmp_path / "out.mat")
    result = read_variables(tmp_path / "out.mat")
    assert {name: value.tolist() for name, value in result.items()} == {"M": [[9, 0], [0, 1]]}
    with h5py.File("out.mat") as file:
        assert "label" in file


def test_a_pattern_matrix_is_refused(tmp_path):
    path = tmp_path / "in.mtx"
    path.write_text("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 1\n")
    with pytest.raises(ValueError, match="holds no values"):
        read_variables(path)


def test_polars_dates_are_not_numbers():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame({"day": [datetime.date(2020, 1, d) for d in (1, 2)], "a": [1.0, 2]})
    with pytest.raises(TypeError, match="column 'day' is Date"):
        lrcore.complete(frame, rank=1)
