"""Columns that say which cell a line is about: IDs and times."""

import re
import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from ..._support import Array, require
from .layout import Layout

# The whole name, or what follows a word such as "survey". "Reaction time" is none of these.
_TIME_NAME = re.compile(
    r"(.*[ _.-])?(year|yr|date|datetime|timestamp|quarter|month|week|period|wave)|time|day|hour|t",
    re.IGNORECASE,
)
_CALENDAR = re.compile(r"\d{4}[-/]\d\d?([-/]\d\d?([ T].*)?)?")
_QUARTER = re.compile(r"(\d{4})[ -]?Q([1-4])")
_YEARS = 1500, 2200
_EPOCH_SECONDS = 1e8, 5e9  # 1973 to 2128.


def id_keys(cells: Iterable[str]) -> list[str]:
    """What tells IDs apart. A no-break space is the same as a space."""
    return [cell.strip().replace("\xa0", " ").replace("\u202f", " ") for cell in cells]


def numbered(layout: Layout, index: int) -> tuple[Array, list[str]]:
    """Each row's number for its ID, in order of first appearance, and the IDs."""
    ids = layout.column(index)
    if "" in ids:
        raise ValueError(f"{layout.where(ids.index(''), index)} lacks an ID")
    numbers, distinct = require("pandas", "cli").factorize(np.array(ids, object))
    # An ID keeps its first spelling.
    same = np.array(id_keys(distinct), object)
    merged = require("pandas", "cli").factorize(same)[0]
    return merged[numbers].astype(np.int64), list(distinct[np.unique(merged, return_index=True)[1]])


def refuse_repeats(layout: Layout, columns: Sequence[int], keys: Array, form: str) -> None:
    """Name the first two rows that share a key."""
    order = np.argsort(keys, kind="stable")
    if (repeats := np.flatnonzero(np.diff(keys[order]) == 0)).size:
        first, second = order[repeats[0] : repeats[0] + 2]
        raise ValueError(
            f"{layout.grid.path}, rows {layout.row_number(first)} and {layout.row_number(second)} "
            f"both give the cell {tuple(layout.cell(first, i) for i in columns)}; "
            f"keep one, or pass --format table if this is not {form}"
        )


def is_named_as_time(layout: Layout, index: int) -> bool:
    """Such as "Year" or "survey_date"."""
    return layout.has_header and bool(_TIME_NAME.fullmatch(layout.names[index]))


def is_timestamp(layout: Layout, index: int) -> bool:
    """Whether a column holds dates, or Unix times in seconds or milliseconds."""
    values, (first, last) = layout.values[:, index], _EPOCH_SECONDS
    if layout.text[:, index].all():
        return bool(_CALENDAR.fullmatch(layout.cell(0, index)))
    return any(((first < values / unit) & (values / unit < last)).all() for unit in (1, 1000))


def times_in(layout: Layout, index: int, trusted: bool = False) -> Array | None:
    """A column's times as numbers, if its name or its contents show that it holds times."""
    values, is_named = layout.values[:, index], trusted or is_named_as_time(layout, index)
    numbers, texts = (counts[index] for counts in layout.counts)
    if numbers == len(values):
        # In a file with names, a column of such numbers under another name is a measurement.
        if is_named or layout.has_header:
            return values if is_named else None
        are_years = (_YEARS[0] < values).all() and ((values % 1 == 0) & (values < _YEARS[1])).all()
        return values if are_years else None
    first = layout.cell(0, index)
    if not (texts == len(values) and (is_named or _CALENDAR.fullmatch(first))):
        return None
    numbers, distinct = numbered(layout, index)
    times = _dates(distinct)
    return None if times is None else times[numbers]


def _dates(cells: list[str]) -> Array | None:
    quarters = list(filter(None, map(_QUARTER.fullmatch, cells)))
    if len(quarters) == len(cells):
        return np.array([4.0 * int(found[1]) + int(found[2]) for found in quarters])
    pandas, readings = require("pandas", "cli"), []
    for day_first in (False, True):
        # These are trial readings. pandas remarks on one that does not suit, which then loses.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            dates = pandas.to_datetime(cells, errors="coerce", dayfirst=day_first, utc=True)
        if not dates.isna().any():
            readings.append(np.asarray((dates - dates.min()).total_seconds()))
    # Where 01/02 can be read both ways, the wrong way bunches the dates.
    return min(readings, key=lambda times: _unevenness(np.unique(times)), default=None)


def _unevenness(times: Array) -> float:
    return float(np.diff(times).max() / np.ptp(times)) if len(times) > 1 else 1.0
