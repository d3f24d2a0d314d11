"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .cells import END, LAST, UTF8, Rows, Texts, find, packed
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


def split(path: Path, text: str) -> tuple[Rows, Texts, str]:
    """The rows of cells, each row as it was written, and the separator."""
    lines = _lines(path, text.encode(*UTF8))
    separator = _separator(lines)
    if lines and separator != " ":
        codes, mark = np.frombuffer(lines.data, np.uint8), separator.encode()
        count = sum(np.count_nonzero(part == mark[0]) for part in np.array_split(codes, 100))
        check_cells(path, len(lines), int(count) // len(mark) // len(lines))
    joined: list[int] = []
    rows = Rows(_packed_rows(path, lines, separator, joined))
    check_cells(path, len(rows), int(rows.lengths.max(initial=0)))
    return rows, Texts(lines.data, np.delete(lines.offsets, joined)), separator


def _lines(path: Path, data: bytes) -> Texts:
    ends = find(data, lambda codes: codes == ord("\n"))
    if b"\r" in data:
        returns = find(data, lambda codes: codes == ord("\r"))
        is_alone = np.frombuffer(data, np.uint8).take(returns + 1, mode="clip") != ord("\n")
        ends = np.sort(np.append(ends, returns[is_alone]), kind="stable")
    check_cells(path, len(ends), 1)
    starts = np.append(0, ends + 1)
    return Texts(data, np.append(starts[starts < len(data)], len(data)))


def _packed_rows(
    path: Path, lines: Texts, separator: str, joined: list[int]
) -> Iterator[bytes | bytearray]:
    """`joined` gets the lines that continue a quoted cell."""
    mark, done = separator.encode(), 0
    ends = bytes.maketrans(b"\r\n" + mark * (len(mark) == 1), LAST * 2 + END * (len(mark) == 1))
    for start in [*_irregular(lines, mark), len(lines)]:
        if start < done:
            continue
        for first in range(done, start, 1000):
            plain = lines.data[lines.offsets[first] : lines.offsets[min(first + 1000, start)]]
            plain = plain.replace(b"\r\n", b"\n") if b"\r" in plain else plain
            yield (plain.replace(mark, END) if len(mark) > 1 else plain).translate(ends)
        if start == len(lines):
            return
        # A quote in a comment opens nothing.
        end = start + 1 if (line := lines[start]).startswith("# ") else len(lines)
        try:
            more = map(lines.__getitem__, range(start + 1, end))
            row, count = _row(chain([line], more), separator)
        except csv.Error as error:
            row, count = [line.strip()], 1
            if row[0][0] != "#" and any(map(is_number, row[0].split(separator))):
                raise ValueError(f"{path}, line {start + 1}: bad quoting ({error})") from None
        joined += range(start + 1, done := start + count)
        yield packed(row)


def _irregular(lines: Texts, mark: bytes) -> list[int]:
    """The lines that need the csv module: blank, quoted or padded, or the last if it has no end."""
    codes, starts = np.frombuffer(lines.data, np.uint8), lines.offsets[:-1]
    found = np.isin(codes[starts], list(b" \r\n")) | (mark == b" ")
    quotes = find(lines.data, lambda codes: codes == ord('"'))
    spaces = find(lines.data, lambda codes: codes == ord(" "))
    for at in (quotes, spaces[codes[spaces - 1] == mark[-1]]):
        found[starts.searchsorted(at, "right") - 1] = True
    found[-1:] |= not lines.data.endswith((b"\r", b"\n"))
    return list(np.flatnonzero(found).tolist())


def _row(lines: Iterable[str], separator: str, strict: bool = True) -> tuple[list[str], int]:
    """The first row's cells, and how many lines it takes."""
    if separator == "::":
        row, count = _row((line.replace("::", _STAND_IN) for line in lines), _STAND_IN, strict)
        return [cell.replace(_STAND_IN, "::") for cell in row], count
    lines = map(str.strip, lines) if separator == " " else lines
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    return next(reader), reader.line_num


def _separator(lines: Texts) -> str:
    """The first candidate that cuts most lines alike, of those in which it sets off numbers."""
    if lines and (declared := re.fullmatch(r"sep=(.)\s*?", lines[0])):
        return declared[1]
    firsts = np.frombuffer(lines.data, np.uint8)[lines.offsets[:-1]]
    is_kept = ~np.isin(firsts, list(b"\r\n"))
    hashed = np.flatnonzero(firsts == ord("#"))
    is_kept[hashed] = [not line.startswith("# ") for line in lines.take(hashed)]
    sample = lines.take(np.flatnonzero(is_kept)[:: is_kept.sum() // _SAMPLE + 1])
    # A whole line is one cell to a wrong candidate, and the csv module limits a cell's length.
    sample = [line[: csv.field_size_limit() - 1] for line in sample if line.strip()]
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
