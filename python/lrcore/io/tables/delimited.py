"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

from .cells import END, UTF8, Rows, packed
from .limits import check_cells
from .numbers import is_number

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# These codecs would write a mark that the input did not have.
_UNMARKED = {"utf-8-sig": "utf-8", "utf-16": None, "utf-32": "utf-32-le"}
# The csv module takes one character. This one is a lone surrogate, which no decoder gives.
_STAND_IN = "\ud800"
_NEEDS_QUOTES = re.compile(r'["\r\n]')
_SAMPLE = 300  # Lines.


class Decoded(NamedTuple):
    """`is_guess` means that the bytes are in some legacy code page, and nothing says which."""

    text: str
    encoding: str
    mark: bytes
    is_guess: bool


def decode(path: Path, raw: bytes, given: str | None) -> Decoded:
    """Follow the byte-order mark, or else the given encoding, or else the look of the bytes."""
    mark, encoding = next(((m, e) for m, e in _MARKS if raw.startswith(m)), (b"", None))
    encoding = encoding or (given and _codec(given)) or _wide_encoding(raw[:200])
    try:
        decoded = Decoded(
            raw[len(mark) :].decode(encoding or "utf-8"), encoding or "utf-8", mark, False
        )
    except UnicodeError as error:
        if encoding:
            advice = "it is damaged" if mark else "pass the right --encoding"
            raise ValueError(f"{path} is not valid {encoding} ({error}); {advice}") from None
        # Numbers read the same in every legacy code page, and labels go back as the same bytes.
        decoded = Decoded(raw.decode("cp1252", "surrogateescape"), "cp1252", mark, True)
    if "\0" in decoded.text:
        raise ValueError(
            f"{path} is not a text table in {decoded.encoding}; pass --encoding if it is text; "
            "array files need .npy, .npz, .mtx or .mat"
        )
    return decoded


def _codec(given: str) -> str | None:
    try:
        "".encode(given)
    except LookupError:
        raise ValueError(
            f"--encoding {given} is not known; examples are utf-8, cp1252, cp1251 and shift_jis"
        ) from None
    name = codecs.lookup(given).name
    return _UNMARKED.get(name, name)


def _wide_encoding(head: bytes) -> str | None:
    """Half of the bytes of digits in UTF-16 are zero."""
    if head.count(0) <= len(head) / 4:
        return None
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def split(path: Path, text: str) -> tuple[Rows, list[str], str]:
    """The rows of cells, each row as it was written, and the separator."""
    check_cells(path, max(text.count("\n"), text.count("\r")), 1)
    lines = io.TextIOWrapper(io.BytesIO(text.encode(*UTF8)), *UTF8, newline="").readlines()
    separator = _separator(lines)
    if lines and separator != " ":
        check_cells(path, len(lines), text.count(separator) // len(lines))
    source: list[str] = []
    rows = Rows(_packed_rows(path, lines, separator, source))
    check_cells(path, len(rows), int(rows.lengths.max(initial=0)))
    return rows, source, separator


def _packed_rows(
    path: Path, lines: list[str], separator: str, source: list[str]
) -> Iterator[bytes]:
    """Each row's text is added to `source`. Only quotes and leading spaces need the csv module."""
    mark, padded, done = separator.encode(), f"{separator} ", 0
    for start, line in enumerate(lines):
        if start < done:
            continue
        if not ('"' in line or line[0] in " \r\n" or mark == b" " or padded in line):
            source.append(line)
            yield line.rstrip("\r\n").encode(*UTF8).replace(mark, END) + END
            continue
        # A quote in a comment opens nothing.
        end = start + 1 if line.startswith("# ") else len(lines)
        try:
            row, count = _row(map(lines.__getitem__, range(start, end)), separator)
        except csv.Error as error:
            row, count = [line.strip()], 1
            if row[0][0] != "#" and any(map(is_number, row[0].split(separator))):
                raise ValueError(f"{path}, line {start + 1}: bad quoting ({error})") from None
        source.append("".join(lines[start : (done := start + count)]))
        yield packed(row)


def _row(lines: Iterable[str], separator: str, strict: bool = True) -> tuple[list[str], int]:
    """The first row's cells, and how many lines it takes."""
    if separator == "::":
        row, count = _row((line.replace("::", _STAND_IN) for line in lines), _STAND_IN, strict)
        return [cell.replace(_STAND_IN, "::") for cell in row], count
    lines = map(str.strip, lines) if separator == " " else lines
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    return next(reader), reader.line_num


def _separator(lines: list[str]) -> str:
    """The first candidate that cuts most lines alike, of those in which it sets off numbers."""
    if lines and (declared := re.fullmatch(r"sep=(.)\s*?", lines[0])):
        return declared[1]
    lines = [line for line in lines if line.strip() and not line.startswith("# ")]
    # A whole line is one cell to a wrong candidate, and the csv module limits a cell's length.
    sample = [line[: csv.field_size_limit() - 1] for line in lines[:: len(lines) // _SAMPLE + 1]]
    votes = {candidate: Counter[int]() for candidate in ("::", "\t", ";", "|", ",", " ")}
    for candidate, line in product(votes, sample):
        if len(cells := _row([line], candidate, strict=False)[0]) > 1:
            numbers = sum(map(is_number, cells))
            # Spaces also part words, so there a line counts by its share of numbers.
            weight = _SAMPLE * numbers // (len(cells) if candidate == " " else max(numbers, 1))
            votes[candidate][len(cells)] += 1 + weight
    scores = {candidate: max(widths.values(), default=0) for candidate, widths in votes.items()}
    marks = [c for c in votes if c != " " and votes[c].total() > max(scores.values()) / 2]
    marks = marks or [" " if scores[" "] else ","]
    return next(c for c in marks if scores[c] >= 0.6 * max(scores[m] for m in marks))


def quoted(cell: str, separator: str, always: bool = False) -> str:
    """A cell as a line must hold it."""
    needed = separator in cell or _NEEDS_QUOTES.search(cell) or (separator == " " and not cell)
    return '"' + cell.replace('"', '""') + '"' if always or needed else cell


def spliced(line: str, separator: str, new: dict[int, str]) -> str:
    """A row's `line`, with nothing changed but the `new` cells."""
    body = line.strip() if separator == " " else line.rstrip("\r\n")
    start, cells = line.index(body), body.split(separator)
    if separator == " " or '"' in body:
        # A cell takes the spaces before it, and the separators between its quotes.
        pairs = re.findall(rf'(?s)( *(?:(?:"[^"]*")+|.*?))({re.escape(separator)}|\Z)', body)
        cells = [cell for cell, _ in pairs[: [mark for _, mark in pairs].index("") + 1]]
    cells += [""] * (max(new, default=0) + 1 - len(cells))
    for column, text in new.items():
        old = cells[column]
        before, after = old[: len(old) - len(old.lstrip(" "))], ""
        written = quoted(text, separator, always=old.lstrip(" ").startswith('"'))
        if old.strip(" ") and written == text:
            after = old[len(old.rstrip(" ")) :]
        cells[column] = before + written + after
    return line[:start] + separator.join(cells) + line[start + len(body) :]
