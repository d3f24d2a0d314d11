"""Reads numbers and gaps out of cells of text, whatever the decimal mark."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ..._support import Array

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


def decimal_mark(cells: Iterable[str], separator: str) -> str:
    """The mark that most cells can only have been written with."""
    votes, doubtful = {".": 0, ",": 0}, ""
    for written, count in Counter(cells).items():
        if _EITHER.fullmatch(cell := _bare(written)):
            doubtful = cell if "," in cell or (separator == ";" and not doubtful) else doubtful
        elif (dot := bool(_NUMBER["."].fullmatch(cell))) != bool(_NUMBER[","].fullmatch(cell)):
            votes["." if dot else ","] += count
    if doubtful and not any(votes.values()):
        raise ValueError(f"{doubtful} may have a decimal mark or a thousands mark; pass --decimal")
    return "," if votes[","] > votes["."] else "."


def parse(
    batches: Iterable[bytes], count: int, decimal: str, with_comma: str, missing: Sequence[str]
) -> tuple[Array, Array]:
    """The value or NaN, and the kind, of `count` cells that come as `Rows.batches` gives them.

    NumPy reads the plain numbers. Each other spelling is read once for its batch.
    """
    gaps = GAPS | {_tidy(word).lower() for word in missing}
    plain = rf"-?+(?:0|[1-9]\d{{0,30}}+)(?:[{decimal}]\d++|)(?:[eE][+-]?\d\d?|)"
    other = re.compile(rf"\xff(?!{plain}(?:\xff|\Z))([^\xff]*+)".encode())
    spaced = bytes.maketrans(b"\xff,", b" .")

    def read(cell: str) -> tuple[float, int]:
        if _tidy(cell).lower() in gaps:
            return np.nan, Kind.GAP if cell.strip() else Kind.BLANK
        cell, mark = _bare(cell), with_comma if "," in cell else decimal
        if not _NUMBER[mark].fullmatch(cell):
            return np.nan, Kind.REMARK if cell.startswith(tuple("<>≤≥:")) else Kind.WORD
        digits = cell.replace("," if mark == "." else ".", "").replace(" ", "").replace(mark, ".")
        return (value, Kind.SPELT) if abs(value := float(digits)) < np.inf else (np.nan, Kind.WORD)

    values, kinds, start = np.empty(count), np.full(count, Kind.PLAIN, np.uint8), 0
    for cells in batches:
        parts = other.split(cells)
        found = np.fromstring(b" nan".join(parts[::2]).translate(spaced), sep=" ")
        at = start + np.flatnonzero(np.isnan(found))
        values[start : (start := start + len(found))] = found
        known = {cell: read(cell.decode(errors="replace")) for cell in set(parts[1::2])}
        values[at], kinds[at] = np.reshape([known[cell] for cell in parts[1::2]], (-1, 2)).T
    values[np.isin(values, sentinels(missing))] = np.nan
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
