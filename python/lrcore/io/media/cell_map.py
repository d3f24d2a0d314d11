"""A picture of which cells of a matrix were filled, and which were replaced."""

from pathlib import Path

import numpy as np

from ..._data import Labels
from ..._support import Array, require

_MOST_BINS = 600  # Along each side. A bin shows the worst of its cells.
_KINDS = {"kept": "#eeeeee", "filled": "#3b75af", "flagged": "#c0392b"}
PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


class CellMap:
    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._bins = np.zeros((min(shape[0], _MOST_BINS), min(shape[1], _MOST_BINS)), np.uint8)

    def mark(self, kind: str, rows: Array, cols: Array) -> None:
        """`kind` is "filled" or "flagged"."""
        (m, n), (height, width) = self._shape, self._bins.shape
        at = rows.astype(np.int64) * height // m, cols.astype(np.int64) * width // n
        self._bins[at] = np.maximum(self._bins[at], list(_KINDS).index(kind))

    def write(self, path: Path, labels: Labels) -> None:
        """Draw it, with the input's own names for rows and columns."""
        figure = require("matplotlib.figure", "cli").Figure((9, 8), layout="constrained")
        colours, patches = (require(f"matplotlib.{name}", "cli") for name in ("colors", "patches"))
        axes, (m, n) = figure.subplots(), self._shape
        axes.imshow(
            self._bins,
            colours.ListedColormap(list(_KINDS.values())),
            vmin=0,
            vmax=len(_KINDS) - 1,
            aspect="auto",
            interpolation="nearest",
            extent=(-0.5, n - 0.5, m - 0.5, -0.5),
        )
        most_ticks = 20, 60  # Row names, and column names, that stay legible.
        for side, size, names, most in zip(
            (axes.yaxis, axes.xaxis),
            self._shape,
            labels or (None, None),
            most_ticks,
            strict=True,
        ):
            places = range(0, size, -(-size // most))
            texts = [f"{names[i] if names else i!s:.24}" for i in places]
            side.set_ticks(places, texts, size=8, parse_math=False)
        axes.tick_params("x", labelrotation=90)
        axes.set(xlabel="column", ylabel="row")
        handles = [patches.Patch(color=colour, label=kind) for kind, colour in _KINDS.items()]
        figure.legend(
            handles=handles, loc="outside upper center", ncols=len(handles), frameon=False
        )
        figure.savefig(path, dpi=110)
