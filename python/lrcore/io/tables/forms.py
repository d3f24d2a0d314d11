"""Tells a table from triplets and from a panel."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from ..._support import warn
from .columns import is_named_as_code, measured_columns, named_columns
from .grid_source import GridSource
from .keys import is_named_as_time, is_timestamp, numbered
from .layout import Layout
from .panel import Panel, find_keys
from .table import Table
from .triplets import Triplets

FORMS = ("table", "triplets", "panel")
_INDEX_NAME = re.compile(r"rows?|col(umn)?s?|[ij]|user|item|movie|product|customer", re.IGNORECASE)
_DISTINCT_PAIRS = 0.9  # Triplets with a few repeats get a message that names those.
_SIGNIFICANT = 3.5  # Standard errors of a correlation.


def read_form(
    layout: Layout, form: str | None, columns: Sequence[str], ignore: Sequence[str]
) -> GridSource:
    """The matrix in a layout. `columns` and `ignore` are the user's words."""
    ignored = named_columns(layout, "--ignore", ignore)
    chosen = [i for i in named_columns(layout, "--columns", columns) if i not in ignored]
    others = [i for i in layout.used_columns() if i not in ignored + chosen]
    if form == "triplets":
        three = chosen or [i for i in range(len(layout.names)) if i not in ignored][:3]
        if len(three) != 3:
            raise ValueError(f"{layout.grid.path} needs three columns: row, column and value")
        return Triplets(layout, three)
    if form is None and not columns and _are_triplets(layout, others):
        return Triplets(layout, others[:3])
    for index in chosen:
        if layout.text[:, index].any() and np.isnan(layout.values[:, index]).all():
            raise ValueError(f"--columns: column {layout.names[index]} holds no numbers")
    keys = None if form == "table" else find_keys(layout, others, trusted=form == "panel")
    if form == "panel" and keys is None:
        raise ValueError(
            f"{layout.grid.path} is no panel: it needs a column of IDs and one of times"
        )
    rest = [i for i in others if i not in (keys[:2] if keys else ())]
    if not (measured := chosen if columns else measured_columns(layout, rest)):
        raise ValueError(
            f"{layout.grid.path} has no column of measurements; name some with --columns"
        )
    if keys:
        return Panel(layout, keys, measured)
    if form is None and not columns:
        _warn_of_ids(layout, others)
    return Table(layout, measured)


def _are_triplets(layout: Layout, used: list[int]) -> bool:
    """Two columns of IDs, then numbers, then at most a time."""
    if len(used) not in (3, 4) or layout.text[:, used[2]].mean() >= 0.5:
        return False
    if len(used) == 4:
        is_time = is_timestamp(layout, used[3]) and not layout.has_header
        if not (is_time or re.fullmatch(r"(?i).*(timestamp|date)|time", layout.names[used[3]])):
            return False
    if (distinct := _distinct_pairs(layout, *used[:2])) < _DISTINCT_PAIRS:
        return False
    if not _may_be_measurements(layout, *used[:3]):
        return True
    if distinct < 1:
        return False
    first, second, value = (layout.names[i] for i in used[:3])
    message = f"reading {first} and {second} as the IDs of {value}"
    warn("format_guessed", f"{message}; if they are measurements, pass --format table")
    return True


def _distinct_pairs(layout: Layout, *columns: int) -> float:
    """The share of distinct pairs, if two columns each repeat their words or whole numbers."""
    ids = [layout.column(index) for index in columns]
    whole = (layout.text[:, columns] | (layout.values[:, columns] % 1 == 0)).all()
    if not whole or any(2 * len(set(column)) > len(column) for column in ids):
        return 0.0
    return len(set(zip(*ids, strict=True))) / len(layout.rows)


def _may_be_measurements(layout: Layout, first: int, second: int, value: int) -> bool:
    """IDs show themselves by a word, a name or the lines' order; and their size means nothing."""
    values, follows = layout.values[:, value], False
    for index in (first, second):
        ids = layout.values[:, index]
        is_named = is_named_as_code(layout, index) or is_named_as_time(layout, index)
        if is_named or _INDEX_NAME.fullmatch(layout.names[index]) or np.isnan(ids).any():
            return False
        numbers, distinct = numbered(layout, index)
        if np.count_nonzero(np.diff(numbers)) < len(distinct):
            return False
        known = ~np.isnan(values)
        levels, groups, counts = np.unique(ids[known], return_inverse=True, return_counts=True)
        means = np.bincount(groups, values[known]) / counts
        if len(levels) > 1 and np.ptp(means) > 0:
            trend = abs(np.corrcoef(levels, means)[0, 1])
            follows |= trend > min(max(_SIGNIFICANT / np.sqrt(len(levels)), 0.5), 0.95)
    return bool(follows)


def _warn_of_ids(layout: Layout, used: list[int]) -> None:
    for first, second in itertools.combinations(used if len(used) <= 4 else (), 2):
        if _distinct_pairs(layout, first, second) == 1:
            warn(
                "format_guessed",
                f"reading a table, though {layout.names[first]} and {layout.names[second]} look "
                "like IDs; if they are, pass --format triplets --columns ROW,COLUMN,VALUE, "
                "or --format panel",
            )
            return
