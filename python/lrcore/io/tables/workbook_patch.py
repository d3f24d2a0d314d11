"""Writes a workbook with some cells replaced. Its other cells and parts keep their bytes."""

import codecs
import io
import math
import re
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from ..._support import require, warn
from .cells import Cell

NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_PLAIN_TYPE = b"application/vnd.openxmlformats-officedocument.spreadsheetml.sheet.main+xml"
_MACRO_TYPE = b"application/vnd.ms-excel.sheet.macroEnabled.main+xml"
_MAIN_TYPE = re.compile(rb"application/vnd\.[\w.-]+\.main\+xml")
_MACROS = "vbaProject"  # In the names of the parts that hold macros and their signatures.
_BEFORE_CALCULATION = ("sheets", "functionGroups", "externalReferences", "definedNames")


class Sheet(NamedTuple):
    """`raw` is the whole workbook, whose members `book_part` and `part` list and hold the sheet.

    `uncalculated` names the formulas with no stored value. Rows from `end` on are free.
    """

    raw: bytes
    book_part: str
    part: str
    rows: list[list[str]]
    locked: set[tuple[int, int]]
    uncalculated: list[str]
    end: int


class _Element(NamedTuple):
    """XML that is parsed one level at a time. ElementTree would rename and drop namespaces."""

    prefix: str
    tag: str
    attributes: dict[str, str]
    xml: bytes = b""

    def children(self) -> list["_Element"]:
        """Each with the bytes from its start to the next one's."""
        parser, depth = expat.ParserCreate("utf-8"), 0
        found, edges = list[tuple[str, str, dict[str, str]]](), list[int]()

        def step(name: str, attributes: dict[str, str] | None = None) -> None:
            nonlocal depth
            depth += -1 if attributes is None else 1
            if depth == (0 if attributes is None else 2):
                prefix, colon, tag = name.rpartition(":")
                found.append((prefix + colon, tag, attributes or {}))
                edges.append(parser.CurrentByteIndex)

        parser.StartElementHandler = parser.EndElementHandler = step
        parser.Parse(self.xml or b"<empty/>", True)
        pieces = zip(found, edges, edges[1:], strict=False)
        return [_Element(*head, self.xml[start:stop]) for head, start, stop in pieces]

    def holding(self, content: Iterable[bytes], **attributes: str | None) -> "_Element":
        """This element with other content, and with attributes set, or removed by None."""
        kept = {k: v for k, v in (self.attributes | attributes).items() if v is not None}
        name, listed = self.prefix + self.tag, (f" {k}={quoteattr(v)}" for k, v in kept.items())
        pieces = f"<{name}{''.join(listed)}>".encode(), *content, f"</{name}>".encode()
        return _Element(self.prefix, self.tag, kept, b"".join(pieces))


def patch_workbook(
    path: Path, sheet: Sheet, cells: Mapping[int, Mapping[int, Cell]], macros: bool
) -> None:
    """Write the workbook with these cells, by row and column, to be recalculated when it opens."""
    with zipfile.ZipFile(io.BytesIO(sheet.raw)) as given, zipfile.ZipFile(path, "w") as written:
        if lost := [name for name in given.namelist() if _MACROS in name and not macros]:
            warn("macros_lost", ".xlsx cannot hold the workbook's macros; write .xlsm to keep them")
        for name in dict.fromkeys(name for name in given.namelist() if name not in lost):
            content = given.read(name)
            if name == sheet.part:
                content = _with_cells(_root(content), sheet, cells)
            elif name == sheet.book_part:
                content = _to_recalculate(_root(content))
            elif name == "[Content_Types].xml":
                content = _MAIN_TYPE.sub(_MACRO_TYPE if macros else _PLAIN_TYPE, content)
            if lost and name.endswith(("[Content_Types].xml", ".rels")):
                links = (root := _root(content)).children()
                content = root.holding(e.xml for e in links if not _names_macros(e)).xml
            member = zipfile.ZipInfo(name, given.getinfo(name).date_time)
            written.writestr(member, content, zipfile.ZIP_DEFLATED)


def _names_macros(link: _Element) -> bool:
    return _MACROS in link.attributes.get("PartName", link.attributes.get("Target", ""))


def _root(xml: bytes) -> _Element:
    """A part's outermost element, in UTF-8."""
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", xml)
    is_wide = xml.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = xml.decode("utf-16" if is_wide else declared[1].decode() if declared else "utf-8-sig")
    text = re.sub(r"^<\?xml[^>]*>", "", text)
    return _Element("", "", {}, f"<part>{text}</part>".encode()).children()[0]


def _to_recalculate(book: _Element) -> bytes:
    children = book.children()
    if "calcPr" not in (child.tag for child in children):
        at = max(i for i, child in enumerate(children) if child.tag in _BEFORE_CALCULATION)
        children.insert(at + 1, _Element(book.prefix, "calcPr", {}))
    marked = (e.holding((), fullCalcOnLoad="1") if e.tag == "calcPr" else e for e in children)
    return book.holding(child.xml for child in marked).xml


def _with_cells(root: _Element, sheet: Sheet, cells: Mapping[int, Mapping[int, Cell]]) -> bytes:
    letter, children = require("openpyxl.utils", "cli").get_column_letter, root.children()
    named = {child.tag: child for child in children}
    data, width = named["sheetData"], len(sheet.rows[0])
    styles = {
        col: column.attributes.get("style")
        for column in (named["cols"].children() if "cols" in named else ())
        for col in range(width)[int(column.attributes["min"]) - 1 : int(column.attributes["max"])]
    }
    rows = _by_index(data.children())
    for row, values in cells.items():
        line = rows.get(row, _Element(data.prefix, "row", {"r": str(row + 1)}))
        has_style = line.attributes.get("customFormat") in ("1", "true")
        held = _by_index(line.children())
        for col, value in values.items():
            # A cell that the file omits has its row's style, or else its column's.
            style = line.attributes.get("s") if has_style else styles.get(col)
            style = held[col].attributes.get("s") if col in held else style
            held[col] = _cell(data.prefix, f"{letter(col + 1)}{row + 1}", style, value)
        rows[row] = line.holding((held[col].xml for col in sorted(held)), spans=None)
    new = {"sheetData": data.holding(rows[row].xml for row in sorted(rows))}
    if "dimension" in named and (last := max(cells, default=0)) >= sheet.end:
        new["dimension"] = named["dimension"].holding((), ref=f"A1:{letter(width)}{last + 1}")
    return root.holding(new.get(child.tag, child).xml for child in children).xml


def _by_index(elements: list[_Element]) -> dict[int, _Element]:
    """Rows or cells. One with no reference follows the one before, and extensions come last."""
    place, found, number = require("openpyxl.utils.cell", "cli").coordinate_to_tuple, {}, 0
    for element in elements:
        if reference := element.attributes.get("r"):
            number = place(reference)[1] if element.tag == "c" else int(float(reference))
        else:
            number += 1 if element.tag in ("row", "c") else 2**20
        found[number - 1] = element
    return found


def _cell(prefix: str, reference: str, style: str | None, value: Cell) -> _Element:
    if isinstance(value, str) or math.isinf(value):
        text = escape(NOT_IN_XML.sub("\ufffd", str(value)), {"\r": "&#13;"})
        kind, content = "inlineStr", f'<{prefix}t xml:space="preserve">{text}</{prefix}t>'
        content = f"<{prefix}is>{content}</{prefix}is>"
    else:
        kind, content = None, "" if math.isnan(value) else f"<{prefix}v>{float(value)}</{prefix}v>"
    return _Element(prefix, "c", {}).holding([content.encode()], r=reference, s=style, t=kind)
