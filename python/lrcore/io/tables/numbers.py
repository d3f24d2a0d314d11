"""Reads numbers and gaps out of cells of text, whatever the decimal mark."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..._support import Array
from .arrow import as_arrow, as_numpy, matches, taken

GAPS = {"", "na", "n/a", "nan", "null", "none", "?", "#n/a", "<na>", "..", "...", ":"}
_TIDY = str.maketrans("−\xa0\u202f’'０１２３４５６７８９．，＋－", "-    0123456789.,+-")
# Footnote signs, and statisticians' letters for estimated, provisional and so on. Other letters may
# be a unit or a multiplier, as in 3 kg and 2 bn, and then the number alone would be wrong.
FLAG = re.compile(r"(?<=[\d%)])(\s?([*†‡]+|\[[a-z]]|\([a-z]\))|\s(?!bn)[b-fnprsuz]{1,3})\s*$")
BRACKETED = re.compile(r"\(([\d.,' ]+)\)")
_TRAILING_MINUS = re.compile(r"([\d.,' ]+)-")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 could be either.
_CURRENCY = "(?:[A-Z]{1,2})?[$€£¥₹₩]"
_ANY_UNIT = re.compile("[%$€£¥₹₩]")
_WITH_UNIT = re.compile(rf"([-+−]?)({_CURRENCY}\s?)?(.*?[\d.])(\s?(?:%|{_CURRENCY}))?", re.DOTALL)


class Kind:
    """Of a cell. SPELT is any number but a plain one. A REMARK is such as `<0.15` or `: c`."""

    BLANK, GAP, PLAIN, SPELT, REMARK, WORD = range(6)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} ]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def decimal_mark(cells: Sequence[str], separator: str) -> str:
    """The mark that most cells can only have been written with."""
    votes, doubtful = {".": 0, ",": 0}, ""
    # Cells that differ only in their nonzero digits vote alike.
    ones = str.maketrans("23456789", "1" * 8)
    shapes = "\udcff".join(cells).translate(ones).split("\udcff")
    examples = dict(zip(shapes, cells, strict=False))
    for shape, count in Counter(shapes).items():
        if _EITHER.fullmatch(cell := _bare(examples.get(shape, ""))):
            doubtful = cell if "," in cell or (separator == ";" and not doubtful) else doubtful
        elif (dot := bool(_NUMBER["."].fullmatch(cell))) != bool(_NUMBER[","].fullmatch(cell)):
            votes["." if dot else ","] += count
    if doubtful and not any(votes.values()):
        raise ValueError(f"{doubtful} may have a decimal mark or a thousands mark; pass --decimal")
    return "," if votes[","] > votes["."] else "."


def _plain_numbers(data: bytes | bytearray, offsets: Array) -> Array:
    """NaN for any other cell. A cast refuses all cells for one, so most such are hidden from it."""
    digits = np.frombuffer(data + b"  ", np.uint8) - ord("0")
    starts, stops, minus = offsets[:-1], offsets[1:], 256 + ord("-") - ord("0")
    first, second, last = digits.take(starts), digits[1:].take(starts), digits.take(stops - 1)
    valid = (stops > starts) & (last < 10) & ((first < 10) | (first == minus))
    valid &= (first > 0) | (second > 9) | (stops - starts == 1)  # Not a code, such as 007.
    try:
        values = as_numpy(as_arrow(data, offsets, valid), "float64")
    except ValueError:
        valid &= matches(as_arrow(data, offsets), r"-?\d+(\.\d+)?([eE][+-]?\d+)?$")
        values = as_numpy(as_arrow(data, offsets, valid), "float64")
    return np.where(valid, values, np.nan)


def parse(
    data: bytes | bytearray, offsets: Array, decimal: str, with_comma: str, missing: Sequence[str]
) -> tuple[Array, Array]:
    """The value or NaN, and the kind, of the cells between these offsets.

    Arrow reads the plain numbers. Each other spelling is read once for its batch.
    """
    gaps = GAPS | {_tidy(word).lower() for word in missing}
    # Names and dates are mostly distinct, and too many to read one by one.
    label = r"([A-Za-z]|\d+[-/:]\d)[^$'\x80-\xff]*$"
    gap = "(?i)" + "|".join(re.escape(word) for word in gaps if word and word.isascii())

    def read(cell: str) -> tuple[float, int]:
        if _tidy(cell).lower() in gaps:
            return np.nan, Kind.GAP if cell.strip() else Kind.BLANK
        cell, mark = _bare(cell), with_comma if "," in cell else decimal
        if not _NUMBER[mark].fullmatch(cell):
            return np.nan, Kind.REMARK if cell.startswith(tuple("<>≤≥:")) else Kind.WORD
        digits = cell.replace("," if mark == "." else ".", "").replace(" ", "").replace(mark, ".")
        return (value, Kind.SPELT) if abs(value := float(digits)) < np.inf else (np.nan, Kind.WORD)

    count, batch = len(offsets) - 1, 1 << 16  # A batch's arrays stay in the cache.
    values, kinds = np.empty(count), np.full(count, Kind.PLAIN, np.uint8)
    for start in range(0, count, batch):
        bounds = offsets[start : start + batch + 1]
        part, bounds = data[bounds[0] : bounds[-1]], bounds - bounds[0]
        pointed = part if decimal == "." else part.translate(bytes.maketrans(b",.", b".,"))
        values[start : start + batch] = found = _plain_numbers(pointed, bounds)
        at = np.flatnonzero(~np.isfinite(found))
        others = taken(as_arrow(part, bounds), at).dictionary_encode()
        known = np.full((2, len(others.dictionary)), [[np.nan], [Kind.WORD]])
        unsure = np.flatnonzero(
            ~matches(others.dictionary, label) | matches(others.dictionary, gap)
        )
        cells = taken(others.dictionary, unsure).to_pylist()
        known.T[unsure] = np.reshape([read(c.decode(errors="replace")) for c in cells], (-1, 2))
        values[start + at], kinds[start + at] = known.take(as_numpy(others.indices, "int32"), 1)
    for mark in sentinels(missing):
        values[values == mark] = np.nan
    return values, kinds


def _bare(cell: str) -> str:
    """A cell without its unit, flag or brackets, and with its sign in front."""
    cell = _tidy(affixes(cell)[1])
    if found := cell[-1:] in ")-" and (
        BRACKETED.fullmatch(cell) or _TRAILING_MINUS.fullmatch(cell)
    ):
        return "-" * cell.endswith("-") + found[1].strip()
    return cell


def are_debits(values: Array, inside: Array) -> bool:
    """Whether the values `inside` brackets are negative, and not just marked as doubtful.

    They are if their columns have no minus, and one of those could cross zero in a step no wider
    than its range.
    """
    sizes = np.ma.masked_invalid(values[:, inside.any(axis=0)])
    plain = np.ma.masked_where(inside[:, inside.any(axis=0)], sizes)
    step = plain.min(axis=0) + np.ma.masked_where(~plain.mask, sizes).min(axis=0)
    return not (sizes < 0).any() and bool((step <= sizes.ptp(axis=0)).filled(False).any())


def affixes(cell: str) -> tuple[str, str, str]:
    """A cell's currency sign before, its number, and its currency or percent sign after."""
    cell = cell.strip()
    cell = cell if cell[-1:].isdigit() else FLAG.sub("", cell)
    if not _ANY_UNIT.search(cell):
        return "", cell, ""
    is_debit = cell[0] + cell[-1] == "()"  # As accountants write a negative amount.
    if not (found := _WITH_UNIT.fullmatch(cell[1:-1] if is_debit else cell)):
        return "", cell, ""
    return found[2] or "", ("-" if is_debit else found[1]) + found[3], found[4] or ""


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return any(pattern.fullmatch(_bare(cell)) for pattern in _NUMBER.values())


def unit_of(cell: str) -> str:
    """The currency or percent sign of a number; empty if it has none."""
    before, _, after = affixes(cell)
    return (before + after).strip() if (before or after) and is_number(cell) else ""


def mixed_units(cells: Sequence[str], values: Array) -> Array:
    """The cells of one column that cannot be read as numbers in one unit. Zero needs none."""
    if not _ANY_UNIT.search("".join(cells)):
        return np.zeros(len(cells), bool)
    units, counted = np.array(list(map(unit_of, cells))), ~np.isnan(values) & (values != 0)
    kinds, counts = np.unique(units[counted], return_counts=True)
    if np.count_nonzero(kinds) > 1:
        return np.asarray(~np.isnan(values))
    return np.asarray(counted & (units != kinds[counts.argmax()])) if kinds.size else counted


def sentinels(missing: Sequence[str]) -> list[float]:
    """The numbers among the words given for a gap."""
    words = (_tidy(word).replace(",", ".") for word in missing)
    return [float(word) for word in words if _NUMBER["."].fullmatch(word)]


def _tidy(cell: str) -> str:
    return cell.translate(_TIDY).strip()
