"""Whether a matrix has two rows for each view or a row for each point.

One is the other's transpose, so their ranks are equal. They differ in which neighbours are the x
and y of one observation, and each measure here is small when rows 2f and 2f + 1 are those.
"""

from pathlib import Path

import numpy as np

from ..._support import Array, warn

VIEW_ROWS, POINT_ROWS = "view-rows", "point-rows"
_UNSEEN = -1  # OpenCV's mark, in both coordinates.


def matrix_layout(path: Path, matrix: Array, layout: str | None, note: str = "") -> str:
    """The layout that was asked for, or that the numbers show. `note` ends an error's message."""
    rows, columns = matrix.shape
    if layout is None:
        layout = _inferred_layout(matrix[: rows - rows % 2, : columns - columns % 2])
    if layout is None and columns % 2:
        layout = VIEW_ROWS
    if layout == POINT_ROWS and columns % 2:
        raise ValueError(
            f"{path} has {columns} columns of numbers, and with a row for each point each view "
            f"needs two; if it has two rows for each view, pass --layout {VIEW_ROWS}"
        )
    if layout != POINT_ROWS and rows % 2:
        raise ValueError(
            f"{path} has {rows} rows of numbers, and each view needs two{note}; "
            f"if it has a row for each point, pass --layout {POINT_ROWS}"
        )
    if layout is None:
        warn(
            "layout_guessed",
            f"reading {path} as {rows // 2} views of {columns} points (--layout {VIEW_ROWS}); "
            f"if it is {columns // 2} views of {rows} points, pass --layout {POINT_ROWS}",
            layout=VIEW_ROWS,
        )
    return layout or VIEW_ROWS


def as_tracks(matrix: Array, layout: str) -> Array:
    """(F, P, 2) from a matrix in either layout."""
    stacked = matrix if layout == VIEW_ROWS else matrix.T
    return stacked.reshape(-1, 2, stacked.shape[1]).transpose(0, 2, 1)


def without_marks(tracks: Array) -> Array:
    """NaN for (−1, −1), unless −1 is an ordinary coordinate: more often alone than in a pair."""
    marks = np.sum(tracks == _UNSEEN, axis=2, keepdims=True)
    if np.sum(marks == 1) > np.sum(marks == 2) and (tracks < _UNSEEN).any():
        return tracks
    return np.where(marks == 2, np.nan, tracks)


_CLEARLY = 2  # Rows that are paired at random score within this factor of each other.


def _inferred_layout(matrix: Array) -> str | None:
    """Gaps decide if they can. Otherwise the measures that see a clear difference must agree."""
    if min(matrix.shape) < 4:  # One of the readings has a single view.
        return None
    matrix = np.where(np.isfinite(matrix) & (matrix != _UNSEEN), matrix, np.nan)
    for measures in ((_half_seen,), (_roughness, _camera_misfit)):
        votes = set()
        for measure in measures:
            as_given, transposed = measure(matrix), measure(matrix.T)
            if _CLEARLY * as_given < transposed:
                votes.add(VIEW_ROWS)
            elif _CLEARLY * transposed < as_given:
                votes.add(POINT_ROWS)
        if len(votes) == 1:
            return votes.pop()
    return None


def _half_seen(matrix: Array) -> float:
    """One more than the number of observations that have only x or only y."""
    gaps = np.isnan(matrix)
    return 1 + float(np.sum(gaps[0::2] != gaps[1::2]))


def _roughness(matrix: Array) -> float:
    """The step from view to view over the step between x and y; at most 1, as for any order."""
    steps = [np.abs(matrix[lag:] - matrix[:-lag]) for lag in (2, 1)]
    steps = [step[~np.isnan(step)] for step in steps]
    if not all(step.size for step in steps):
        return np.nan
    between_views, between_axes = (float(np.median(step)) for step in steps)
    return between_views / between_axes if between_views < between_axes else 1.0


# Perspective leaves true cameras about this far from orthographic, so less is no evidence.
_PERSPECTIVE = 0.05


def _camera_misfit(matrix: Array) -> float:
    """How far the rank-3 factor's pairs of rows a, b are from scaled orthographic cameras.

    Those have aᵀQa = bᵀQb and aᵀQb = 0 for one symmetric Q, so these equations are singular.
    """
    known = ~np.isnan(matrix)
    means = np.nansum(matrix, axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(1)
    factor = np.linalg.svd(np.where(known, matrix - means, 0), full_matrices=False)[0][:, :3]
    # With z = a + ib, the two equations are the real and imaginary parts of zᵀQz = 0.
    z = factor[0::2] + 1j * factor[1::2]
    z /= np.linalg.norm(z, axis=1, keepdims=True).clip(np.finfo(float).tiny)
    i, j = np.triu_indices(3)
    terms = z[:, i] * z[:, j] * np.where(i == j, 1, np.sqrt(2))
    squares = np.linalg.eigvalsh((terms.conj().T @ terms).real).clip(np.finfo(float).tiny)
    return _PERSPECTIVE + float(np.sqrt(squares[0] / squares[-1]))
