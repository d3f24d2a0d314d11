"""Tracks in a table: a row for each observation, or a matrix."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._support import Array
from ..tables import find_layout, measured_columns, read_grid
from ..tables.layout import Layout
from .matrix_layout import POINT_ROWS, as_tracks, matrix_layout, without_marks
from .record import TrackFile, gathered, numbered

OBSERVATIONS = "observations"


def read_table(
    path: Path, sheet: str | None, layout: str | None, missing: Sequence[str]
) -> TrackFile:
    """Read any of the three layouts of a table."""
    grid = read_grid(path, sheet)
    width = max(map(len, grid.rows), default=0)
    rows = [row + [""] * (width - len(row)) if len(row) > 1 else row for row in grid.rows]
    table = find_layout(replace(grid, rows=rows), missing, None)
    columns = _observation_columns(table, layout) if layout in (None, OBSERVATIONS) else None
    if columns:
        found = _from_observations(table, columns)
    else:
        found, layout = _from_matrix(table, layout)
    if layout != POINT_ROWS and rows != grid.rows:
        find_layout(grid, missing, None).numbers([])  # Only a point's row may stop early.
    return found


def _observation_columns(table: Layout, layout: str | None) -> list[int] | None:
    """The columns of view, point, x and y, or None for a matrix."""
    path, used = table.grid.path, table.used_columns()
    suffix = "(id|idx|index|name|no|number)?"
    # Each is matched against a column's name in lower case, with only its letters and digits.
    roles = (
        f"(view|frame|image|img|camera|cam){suffix}",
        f"(point|point3d|pt|track|feature|landmark|keypoint|marker|particle){suffix}|id",
        "[xu](px|pixels?)?",
        "[yv](px|pixels?)?",
    )
    names = {index: re.sub(r"[\W_]", "", table.names[index].lower()) for index in used}
    named = [[index for index in used if re.fullmatch(role, names[index])] for role in roles]
    if all(len(found) == 1 for found in named):
        return [found[0] for found in named]
    is_in_order = len(used) == len(roles) and all(
        found in ([], [index]) for found, index in zip(named, used, strict=True)
    )
    if layout == OBSERVATIONS and is_in_order:
        return used
    is_partly_named = all(named[:2]) or all(len(found) == 1 for found in named[2:])
    if layout == OBSERVATIONS or is_partly_named:
        raise ValueError(
            f"{path} needs one filled column each named view, point, x and y, or just those four "
            f"in that order with --layout {OBSERVATIONS}; it has {', '.join(table.names)}"
        )
    if not is_in_order or not all(map(table.holds_ids, used[:2])):
        return None
    # Every view has several points and every point several views, so IDs repeat.
    if any(2 * len(set(table.column(index))) > len(table.rows) for index in used[:2]):
        return None
    # So do whole pixels, when there are many.
    ids_rise = (np.diff(table.values[:, used[:2]], axis=0) >= 0).all(axis=0).any()
    if (table.values[:, used] % 1 == 0).all() and not ids_rise:
        raise ValueError(
            f"{path} could be rows of view, point, x, y (--layout {OBSERVATIONS}) or two views "
            f"with a row for each point (--layout {POINT_ROWS}); say which"
        )
    return used


def _from_observations(table: Layout, columns: list[int]) -> TrackFile:
    (view, views), (point, points) = (_ids(table, index) for index in columns[:2])
    tracks = gathered(table.grid.path, view, point, table.numbers(columns[2:]), views, points)
    return TrackFile(without_marks(tracks), views, points)


def _ids(table: Layout, index: int) -> tuple[Array, list[str]]:
    """Each row's index, and the names: numbers in rising order, words as they first appear."""
    cells, values = table.column(index), table.values[:, index]
    if "" in cells:
        raise ValueError(f"{table.where(cells.index(''), index)} is empty")
    if not np.isnan(values).any() and (np.abs(values) < 1 / np.finfo(float).eps).all():
        _, first, codes = np.unique(values, return_index=True, return_inverse=True)
        return codes, [cells[row] for row in first]
    names = list(dict.fromkeys(cells))
    if all(name.isdecimal() for name in names):  # Too long for a float, or equal to a gap's mark.
        names.sort(key=int)
    position = {name: code for code, name in enumerate(names)}
    return np.array([position[cell] for cell in cells]), names


def _from_matrix(table: Layout, layout: str | None) -> tuple[TrackFile, str]:
    used = table.used_columns()
    measured = measured_columns(table, used)
    if not measured:
        raise ValueError(f"{table.grid.path} has no column of coordinates")
    # A point that is never seen keeps its place, so that the others keep their numbers.
    columns = sorted({*measured, *(set(range(measured[0], measured[-1])) - set(used))})
    matrix = table.numbers(columns)
    note = f"; {', '.join(table.names[:3])}… was read as a header" * table.has_header
    layout = matrix_layout(table.grid.path, matrix, layout, note)
    tracks = without_marks(as_tracks(matrix, layout))
    names = numbered(tracks.shape[1])
    if layout == POINT_ROWS:
        _refuse_cut_rows(table, matrix)
        if used[0] < measured[0]:
            names = table.column(used[0])
    elif table.has_header:
        names = [table.names[index] for index in columns]
    return TrackFile(tracks, numbered(len(tracks)), names), layout


def _refuse_cut_rows(table: Layout, matrix: Array) -> None:
    """A point's row may stop after any view, but not between an x and its y."""
    lengths = np.max(~np.isnan(matrix) * np.arange(1, matrix.shape[1] + 1), axis=1)
    if (cut := np.flatnonzero(lengths % 2)).size:
        raise ValueError(
            f"{table.grid.path}, row {table.row_number(cut[0])} is cut short: its last x has no y"
        )
