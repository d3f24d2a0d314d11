"""Plots of tracks and points."""

from pathlib import Path

import numpy as np

from ..._support import Array, require


def write_scene_plot(
    path: Path, given: Array, completed: Array, flagged: Array, points: Array
) -> None:
    """Draw the tracks as given and as completed, and the points from the front and from above."""
    figure = require("matplotlib.figure", "cli").Figure((16, 4.4), layout="constrained")
    before, after, front, top = figure.subplots(1, 4)
    most_tracks = 400  # More would hide one another.
    some = slice(None, None, given.shape[1] // most_tracks + 1)
    low, high = np.nanquantile(given, [0.01, 0.99], axis=(0, 1))
    low, high = low - 0.3 * (high - low), high + 0.3 * (high - low)
    for axes, tracks, title in (
        (before, given, "given (red: flagged)"),
        (after, completed, "completed"),
    ):
        axes.plot(tracks[:, some, 0], tracks[:, some, 1], linewidth=0.5)
        axes.set(title=title, xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
    before.plot(*given[flagged].T, "r.", markersize=3)
    low, high = np.nanquantile(points, [0.01, 0.99], axis=0)
    near = points[(abs(points - (low + high) / 2) <= high - low).all(axis=1)]
    for axes, (across, down), title in (
        (front, (0, 1), "points: x, y"),
        (top, (0, 2), "points: x, z"),
    ):
        axes.scatter(near[:, across], -near[:, down], 4, near[:, 3 - across - down])
        axes.set(title=title, aspect="equal")
    figure.savefig(path, dpi=100)
