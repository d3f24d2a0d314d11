"""Reads numbers and gaps out of cells of text, whatever the decimal mark."""

import re
from collections.abc import Sequence

import numpy as np

from ..._support import Array

GAPS = {"", "na", "n/a", "nan", "null", "none", "?", "#n/a", "<na>"}
_TIDY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "’": " ", "'": " "})
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 could be either.


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} ]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def decimal_mark(cells: Sequence[str], separator: str) -> str:
    """The mark that most cells can only have been written with."""
    votes, doubtful = {".": 0, ",": 0}, ""
    for cell in map(_tidy, cells):
        if _EITHER.fullmatch(cell):
            doubtful = cell if "," in cell or (separator == ";" and not doubtful) else doubtful
        elif (dot := bool(_NUMBER["."].fullmatch(cell))) != bool(_NUMBER[","].fullmatch(cell)):
            votes["." if dot else ","] += 1
    if doubtful and not any(votes.values()):
        raise ValueError(f"{doubtful} may have a decimal mark or a thousands mark; pass --decimal")
    return "," if votes[","] > votes["."] else "."


def parse(cells: Sequence[str], decimal: str, missing: Sequence[str]) -> tuple[Array, Array]:
    """Return the values, with NaN where there is none, and which cells are text."""
    pattern, group = _NUMBER[decimal], "," if decimal == "." else "."
    gaps = GAPS | {_tidy(word).lower() for word in missing}

    def value(cell: str) -> float:
        """Infinity stands for text."""
        cell = _tidy(cell)
        if cell.lower() in gaps:
            return np.nan
        if not pattern.fullmatch(cell):
            return np.inf
        return float(cell.replace(group, "").replace(" ", "").replace(decimal, "."))

    known = {cell: value(cell) for cell in set(cells)}
    values = np.fromiter(map(known.__getitem__, cells), float, len(cells))
    text = np.isinf(values)
    values[text | np.isin(values, sentinels(missing))] = np.nan
    return values, text


def sentinels(missing: Sequence[str]) -> list[float]:
    """The numbers among the words given for a gap."""
    words = (_tidy(word).replace(",", ".") for word in missing)
    return [float(word) for word in words if _NUMBER["."].fullmatch(word)]


def _tidy(cell: str) -> str:
    return cell.translate(_TIDY).strip()
