"""What tables, triplets and panels share: a matrix whose cells are cells of a grid."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from ..._data import Labels
from ..._support import Array, MatrixLike
from .cells import Cell, Changes
from .columns import warn_of_carried
from .formats import is_parquet, is_workbook
from .grid_output import Written, write_grid
from .layout import Layout
from .spelling import Spelling


class _Changes(Mapping[int, Mapping[int, float]]):
    """New values by row and column. A row's are spelt only when it is asked for."""

    def __init__(self, cells: Sequence[Array], spelt: Callable[[int, float], float]) -> None:
        order, self._spelt = np.argsort(cells[0], kind="stable"), spelt
        self._columns, self._values = cells[1][order], cells[2][order]
        self._starts = np.append(0, np.bincount(cells[0]).cumsum())

    def __iter__(self) -> Iterator[int]:
        return iter(np.flatnonzero(np.diff(self._starts)).tolist())

    def __len__(self) -> int:
        return int(np.count_nonzero(np.diff(self._starts)))

    def __getitem__(self, row: int) -> dict[int, float]:
        if len(bounds := self._starts[row : row + 2].tolist()) < 2 or bounds[0] == bounds[1]:
            raise KeyError(row)
        part = slice(*bounds)
        pairs = zip(self._columns[part].tolist(), self._values[part].tolist(), strict=True)
        return {column: self._spelt(column, value) for column, value in pairs}


class GridSource(ABC):
    """`times` holds the time of each step along `time_axis`, if the matrix has one."""

    kind: str
    matrix: MatrixLike
    labels: Labels
    times: Array | None = None
    time_axis = 1

    def __init__(self, layout: Layout, read: Sequence[int], keys: int = 0) -> None:
        warn_of_carried(layout, read[keys:])
        self.layout, self._fitted = layout, read[keys:]
        self.carried = [layout.names[i] for i in layout.used_columns() if i not in read]
        self.words: Changes = {}  # Further cells to write, by the grid's rows and columns.
        self._spelling = cache(lambda column: Spelling.of(layout, column))

    @abstractmethod
    def places(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """Where cells are among the layout's rows and columns; the row is -1 if there is none."""

    def gaps(self, listed_only: bool = False) -> tuple[Array, Array]:
        """The cells to fill."""
        rows, cols = np.nonzero(np.isnan(self.matrix))
        wanted = self.is_writable(rows, cols)
        return rows[wanted], cols[wanted]

    def is_writable(self, rows: Array, cols: Array) -> Array:
        """Whether the file has these cells, and holds no formula or text in them."""
        lines, columns = self.places(rows, cols)
        is_kept = self.layout.locked[lines, columns] | self.layout.text[lines, columns]
        return np.asarray((lines >= 0) & ~is_kept)

    def label(self, row: int, col: int) -> tuple[str, str]:
        """A cell's row number in the file, and its column's name."""
        line, column = self._place(row, col)
        return str(self.layout.row_number(line)), self.layout.names[column]

    def text(self, row: int, col: int) -> str:
        """A value as the file has it."""
        return self.layout.cell(*self._place(row, col))

    def number(self, row: int, col: int) -> str:
        """A value as a plain number: the file's text, if that is one."""
        text, value = self.text(row, col), float(self.layout.values[self._place(row, col)])
        is_plain = re.fullmatch(r"[+-]?[0-9]*\.?[0-9]+([eE][+-]?[0-9]+)?", text)
        return text if is_plain and float(text) == value else repr(value)

    def digits(self, row: int, col: int, value: float) -> str:
        """A computed value as a plain number, with the digits that its column needs."""
        return self._spelling(self._place(row, col)[1]).digits(value)

    def write(
        self, path: Path, rows: Array, cols: Array, values: Array, name: Path, exact: bool = False
    ) -> None:
        """Write the input again, with new values in these cells, for a file that will be `name`.

        They are spelt as their columns are, but with every digit that they need if `exact`.
        """
        lines, columns = self.places(rows, cols)

        def written(column: int, value: float) -> Written:
            return Written(value, self._spelling(column).spell(value, exact))

        at = self.is_writable(rows, cols)
        changes: Changes = _Changes((self.layout.rows[lines[at]], columns[at], values[at]), written)
        if (words := self.words) and not exact:
            changes = {i: {**changes.get(i, {}), **words.get(i, {})} for i in {*changes, *words}}
        new = lines < 0
        added = map(written, columns[new].tolist(), values[new].tolist())
        extra = self._lines(rows[new], cols[new], added)
        body = self.layout
        if is_parquet(name) or is_workbook(name):
            changes, body = dict(changes), body if body.grid.named else self._with_codes_as_text()
        write_grid(path, body.grid, changes, body.decimal, extra, body=body, name=name)

    def _with_codes_as_text(self) -> Layout:
        """A carried column is text if a number would respell one of its cells, as 250.00 or +49."""
        body = replace(self.layout, values=self.layout.values.copy(), text=self.layout.text.copy())
        for index in set(body.used_columns()) - set(self._fitted):
            pairs = zip(body.column(index), body.values[:, index].tolist(), strict=True)
            numbers = ((c.replace(body.decimal, "."), v) for c, v in pairs if not math.isnan(v))
            if any(cell not in (repr(value), f"{value:.15g}") for cell, value in numbers):
                body.values[:, index], body.text[:, index] = np.nan, True
        return body

    def _lines(self, rows: Array, cols: Array, values: Iterable[Cell]) -> Iterable[Sequence[Cell]]:
        """New lines for cells that the file lacks."""
        return ()

    def _place(self, row: int, col: int) -> tuple[int, int]:
        lines, columns = self.places(np.array([row]), np.array([col]))
        return int(lines[0]), int(columns[0])
