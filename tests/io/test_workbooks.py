"""A workbook's output is its input with some cells replaced. Sizes are known before unpacking."""

import re
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from openpyxl.chart import BarChart, Reference

from lrcore.cli import main
from lrcore.io.tables.grid import read_grid
from lrcore.io.tables.grid_output import write_grid
from lrcore.io.tables.matrices import read_variables

SHEET, BOOK, TYPES = "xl/worksheets/sheet1.xml", "xl/workbook.xml", "[Content_Types].xml"
LINKS = "xl/_rels/workbook.xml.rels"
MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
DATA = '<row r="1"><c r="A1"><v>1</v></c><c r="C1"><v>3</v></c></row>'


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def little_memory(monkeypatch):
    """A limit of 100 MB. Gives the peak so far."""
    monkeypatch.setenv("LRCORE_MEMORY_LIMIT", "100MB")
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


def parts_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def save(parts, name="in.xlsx"):
    with zipfile.ZipFile(name, "w") as archive:
        for part, content in parts.items():
            archive.writestr(part, content)
    return Path(name)


def sheet_xml(rows, before="", after=""):
    return f'<worksheet xmlns="{MAIN}">{before}<sheetData>{rows}</sheetData>{after}</worksheet>'


def parts_with(xml):
    openpyxl.Workbook().save("blank.xlsx")
    return parts_of("blank.xlsx") | {SHEET: xml}


def patched(xml, changes, extra=()):
    write_grid(Path("out.xlsx"), read_grid(save(parts_with(xml)), None), changes, ".", extra)
    return parts_of("out.xlsx")[SHEET].decode()


def test_a_total_keeps_its_formula_and_its_stored_value():
    table = np.outer(np.random.default_rng(0).uniform(1, 9, 60), [1, 2, 3, 5]).round(4)
    book = openpyxl.Workbook()
    book.active.append(["name", *"abcd"])
    for index, row in enumerate(table.tolist()):
        book.active.append([f"n{index}", *row])
    book.active["C9"] = None
    book.active.append(["Total", "=SUM(B2:B61)"])
    book.calculation = None
    book.save("in.xlsx")
    parts, total = parts_of("in.xlsx"), float(table[:, 0].sum())
    parts[SHEET] = re.sub(rb"<v ?/>|<v></v>", f"<v>{total}</v>".encode(), parts[SHEET])
    save(parts)
    assert main(["complete", "in.xlsx", "-o", "out.xlsx"]) == 0
    result = pd.read_excel("out.xlsx")
    assert (result["a"][60], result["b"][7]) == (total, pytest.approx(table[7, 1], rel=1e-3))
    assert openpyxl.load_workbook("out.xlsx").active["B62"].value == "=SUM(B2:B61)"
    assert b'fullCalcOnLoad="1"' in parts_of("out.xlsx")[BOOK]


def test_other_parts_keep_their_bytes():
    book, chart = openpyxl.Workbook(), BarChart()
    for row in (["a", "b"], [1, "NA"], [3, 4]):
        book.active.append(row)
    chart.add_data(Reference(book.active, 1, 1, 2, 3))
    book.active.add_chart(chart)
    book.create_chartsheet().add_chart(BarChart())
    book.save("in.xlsx")
    given = parts_of("in.xlsx") | {"xl/unknown.bin": bytes(range(256))}
    write_grid(Path("out.xlsx"), read_grid(save(given), None), {1: {1: 2.5}}, ".")
    written = parts_of("out.xlsx")
    assert list(written) == list(given)
    assert {name for name in given if written[name] != given[name]} == {SHEET, BOOK}
    assert list(openpyxl.load_workbook("out.xlsx").active.values)[1] == (1, 2.5)


def test_other_cells_keep_their_bytes_and_arrays_are_locked():
    spill = '<c r="D1" cm="1"><f t="array" ref="D1:E1">_xlfn.SORT(A1:B1)</f><v>1</v></c>'
    rows = f'<row r="1"><c r="A1"><v>1.10</v></c>{{}}{spill}<c r="E1"><v>7</v></c></row>'
    xml = sheet_xml(rows, after='<drawing xmlns:r="urn:r" r:id="box"/><!-- <c r="B1"/> -->')
    given = xml.format('<c r="B1" s="0" t="e" vm="1"><v>#N/A</v></c>')
    assert patched(given, {0: {1: 0.1, 3: 9.0, 4: 9.0}}) == xml.format(
        '<c r="B1" s="0"><v>0.1</v></c>'
    )


def test_a_shared_formula_locks_only_the_cells_that_use_it():
    cells = '<c><f t="shared" ref="A1:C1" si="0">A2</f><v>1</v></c><c><v>2</v></c>'
    xml = sheet_xml(f'<row>{cells}<c><f t="shared" si="0"/><v>3</v></c></row>')
    assert read_grid(save(parts_with(xml)), None).locked == {(0, 0), (0, 2)}


SPELLINGS = {
    "plain": lambda xml: xml,
    "prefixed": lambda xml: re.sub(r"<(/?)", r"<\1x:", xml).replace("xmlns", "xmlns:x"),
    "indented": lambda xml: xml.replace("><", ">\r\n <").replace('"', "'"),
    "few references": lambda xml: re.sub(r' r="(1|A\d)"', "", xml),
    "marked": lambda xml: xml.encode("utf-8-sig"),
    "utf-16": lambda xml: f'<?xml version="1.0" encoding="UTF-16"?>{xml}'.encode("utf-16"),
    "latin": lambda xml: f'<?xml version="1.0" encoding="ISO-8859-1"?>{xml}'.encode("latin-1"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_absent_cells_and_rows_are_put_in_order(spelling):
    rows = f'{DATA}<row r="3"/><row r="4"><c r="A4" t="str"><v>é</v></c></row>'
    xml = SPELLINGS[spelling](sheet_xml(rows, '<dimension ref="A1:C4"/>'))
    changes = {3: {2: 6.0}, 0: {1: 2.0}, 1: {0: 4.0}, 2: {1: 5.0}}
    patched(xml, changes, [("=1<2 & ", "007", 1 / 3), ("12", "", 1e-20)])
    book = openpyxl.load_workbook("out.xlsx", read_only=True, data_only=True)
    assert list(book.active.values) == [
        (1, 2, 3),
        (4, None, None),
        (None, 5, None),
        ("é", None, 6),
        ("=1<2 & ", "007", 1 / 3),
        (12, None, 1e-20),
    ]
    book.close()


def test_a_new_cell_has_the_style_that_its_place_showed():
    rows = f'{DATA}<row r="2" s="7" customFormat="1"><c r="A2"><v>1</v></c></row>'
    xml = sheet_xml(rows, '<cols><col min="2" max="16384" style="5"/></cols>')
    written = patched(xml, {0: {1: 2.0, 2: 2.0}, 1: {1: 2.0}})
    assert re.findall(r'r="(\w\d)" s="(\d)"', written) == [("B1", "5"), ("B2", "7")]


def test_further_rows_go_below_merged_ranges():
    xml = sheet_xml(DATA, after='<mergeCells><mergeCell ref="A2:C4"/></mergeCells>')
    assert '<c r="A5"><v>2.0</v></c>' in patched(xml, {}, [(2.0,)])


def test_the_mark_for_recalculation_has_its_place_in_the_schema():
    parts = parts_with(sheet_xml(DATA))
    parts[BOOK] = re.sub(rb"<calcPr[^>]*>", b"<extLst/>", parts[BOOK])
    write_grid(Path("out.xlsx"), read_grid(save(parts), None), {}, ".")
    tags = re.findall(rb"<(\w+)", parts_of("out.xlsx")[BOOK])
    assert tags[-3:] == [b"definedNames", b"calcPr", b"extLst"]


def test_macros_stay_in_xlsm_and_leave_xlsx_with_a_warning():
    plain = parts_with(sheet_xml(DATA))
    kind = b'<Override PartName="/xl/vbaProject.bin" ContentType="application/x"/></Types>'
    link = b'<Relationship Id="m" Type="urn:m" Target="vbaProject.bin"/></Relationships>'
    types = plain[TYPES].replace(
        b"openxmlformats-officedocument.spreadsheetml.sheet.main",
        b"ms-excel.sheet.macroEnabled.main",
    )
    macros = {
        "xl/vbaProject.bin": b"code",
        TYPES: types.replace(b"</Types>", kind),
        LINKS: plain[LINKS].replace(b"</Relationships>", link),
    }
    grid = read_grid(save(plain | macros, "in.xlsm"), None)
    write_grid(Path("out.xlsm"), grid, {}, ".")
    assert macros.items() <= parts_of("out.xlsm").items()
    with pytest.warns(UserWarning, match="macros; write .xlsm"):
        write_grid(Path("out.xlsx"), grid, {}, ".")
    written = parts_of("out.xlsx")
    assert list(written) == list(plain)
    assert (written[TYPES], written[LINKS]) == (plain[TYPES], plain[LINKS])


@pytest.mark.parametrize(
    "rows", [DATA * 2, DATA.replace("C1", "C2"), DATA.replace(">3<", ">x<"), DATA + "<row>"]
)
def test_a_damaged_sheet_is_refused(rows):
    with pytest.raises(ValueError, match=r"cannot read in\.xlsx as a workbook"):
        read_grid(save(parts_with(sheet_xml(rows))), None)


@pytest.mark.parametrize(
    "after",
    [
        '<hyperlinks><hyperlink ref="A1:XFD1048576" location="Sheet!A1"/></hyperlinks>',
        "".join(f'<mergeCell ref="A{100 * i}:XFD{100 * i + 99}"/>' for i in range(1, 200)),
        '<mergeCell ref="C1:XFD1048576"/>',
    ],
    ids=["link", "many merged", "one merged"],
)
def test_ranges_beyond_the_cells_cost_nothing(little_memory, after):
    path = save(parts_with(sheet_xml(DATA, after=after)))
    tracemalloc.start()
    assert read_grid(path, None).rows == [["1", "", "3"]]
    assert little_memory() < 5e6


def v5_variables(zeros):
    scipy.io.savemat("in.mat", dict.fromkeys("ABCD", zeros), do_compression=True)


def v5_structure(zeros):
    scipy.io.savemat("in.mat", {"s": dict.fromkeys("ABCD", zeros)}, do_compression=True)


def v73_variables(zeros):
    with h5py.File("in.mat", "w", userblock_size=512) as file:
        for name in "ABCD":
            file.create_dataset(name, zeros.shape, zeros.dtype)
    with Path("in.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("write", [v5_variables, v5_structure, v73_variables])
def test_variables_that_only_fit_one_by_one_are_not_unpacked(little_memory, write):
    write(np.zeros((2000, 2000)))
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"in\.mat: unpacking its variables"):
        read_variables(Path("in.mat"))
    assert little_memory() < 50e6
