"""Parquet triplets that a cluster's workers read, and that this process sees a batch at a time."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._support import Array, require, warn
from .keys import id_keys
from .limits import check_unlisted
from .numbers import sentinels
from .parquet import Parquet, column_text
from .parquet_output import as_type, holding, parquet_writer, with_cells
from .triplets import Triplets


class ParquetTriplets:
    """The whole of the table whose first rows are `head`. IDs are numbered as in `Triplets`."""

    kind = "triplets"

    def __init__(self, file: Parquet, head: Triplets, missing: Sequence[str]) -> None:
        from scipy.sparse import coo_array

        pa, pd = require("pyarrow", "cli"), require("pandas", "cli")
        self._file, self._marks, self.carried = file, sentinels(missing), head.carried
        *self._keys, self._value = head.columns
        self._ids = [_plain(file.schema.empty_table()[key]) for key in self._keys]
        empty, infinite = [file.schema.empty_table()], 0
        for batch in file.batches():
            empty.append(batch.filter(np.isnan(values := self._values(batch))))
            infinite += int(np.isinf(values).sum())
            for axis, key in enumerate(self._keys):
                self._ids[axis] = pa.chunked_array([self._ids[axis], _plain(batch[key])]).unique()
        if infinite:
            name = file.schema.names[self._value]
            message = f"infinite values stay as they are: {infinite} in {name}"
            warn("cells_carried", message, counts=[(name, infinite)])
        self._lookups, labels = [], []
        for axis, (ids, key) in enumerate(zip(self._ids, self._keys, strict=True)):
            if "" in (words := id_keys(column_text(ids))):
                raise ValueError(f"{file.path}, column {file.schema.names[key]} lacks an ID")
            numbers, stored = pd.factorize(np.array(words, object))[0], ids.to_numpy(False)
            self._lookups.append((pd.Index(stored, stored.dtype), numbers))
            self._ids[axis] = ids.take(np.unique(numbers, return_index=True)[1])
            labels.append([word.strip() for word in column_text(self._ids[axis])])
        self.labels = labels[0], labels[1]
        self.matrix = coo_array(tuple(map(len, labels)))  # Only its shape: workers hold the values.
        self._empty = self._cells(pa.concat_tables(empty))
        self._replaced: dict[tuple[int, int], str] = {}

    def lazy(self) -> Any:
        """A Dask DataFrame of row, column and value, with a partition for each row group."""
        dask, dd = require("dask", "dask"), require("dask.dataframe", "dask")
        source = dask.delayed(self, traverse=False)
        parts = [dask.delayed(ParquetTriplets._known)(source, group) for group in self._file.groups]
        return dd.from_delayed(parts, {"row": "i8", "column": "i8", "value": "f8"})

    def gaps(self, listed_only: bool = False) -> tuple[Array, Array]:
        """The lines with no value; if there are none, every cell that is not listed, if allowed."""
        if listed_only or self._empty[0].size:
            return self._empty
        m, n = self.matrix.shape
        check_unlisted(m, n)
        absent = np.ones((m, n), bool)
        for batch in self._file.batches():
            absent[self._cells(batch)] = False
        rows, cols = np.nonzero(absent)
        return rows, cols

    def label(self, row: int, col: int) -> tuple[str, str]:
        """A cell's two IDs."""
        return self.labels[0][row], self.labels[1][col]

    def text(self, row: int, col: int) -> str:
        """A value that `write` has replaced, as the file has it."""
        return self._replaced[row, col]

    def write(
        self, path: Path, rows: Array, cols: Array, values: Array, zero_others: bool = False
    ) -> None:
        """Write the input again with these values, on further lines where it has none for them."""
        pa, pd = require("pyarrow", "cli"), require("pandas", "cli")
        width, index = self.matrix.shape[1], self._value
        wanted, lines = pd.Index(rows * width + cols), np.zeros(len(rows), int)
        schema, added = holding(self._file.schema, index, [*values.tolist(), 0.0])
        if rows.size and not self._empty[0].size:  # Further lines have only IDs and a value.
            fields = [f.with_nullable(f.nullable or f.name in self.carried) for f in schema]
            schema = pa.schema(fields, schema.metadata)

        def changed(batch: Any) -> Any:
            i, j = self._cells(batch)
            found, known = wanted.get_indexer(i * width + j), np.isfinite(self._values(batch))
            np.add.at(lines, found[found >= 0], 1)
            old = known & (found >= 0)
            cells = zip(i[old].tolist(), j[old].tolist(), strict=True)
            self._replaced.update(zip(cells, column_text(batch[index].filter(old)), strict=True))
            at = np.flatnonzero((found >= 0) | (known & zero_others))
            return with_cells(batch, index, at, added.take(found[at] % len(added)), schema)

        if wanted.has_duplicates:
            raise self._repeat(rows, cols, wanted.duplicated())
        with parquet_writer(path, schema, self._file) as writer:
            for batch in self._file.batches():
                writer.write_table(changed(batch))
            if (lines > 1).any():
                raise self._repeat(rows, cols, lines > 1)
            if (new := np.flatnonzero(lines == 0)).size:
                columns = [pa.nulls(len(new), field.type) for field in schema]
                for key, ids, numbers in zip(self._keys, self._ids, (rows, cols), strict=True):
                    columns[key] = as_type(ids.take(numbers[new]), schema.types[key])
                columns[index] = added.take(new)
                writer.write_table(pa.Table.from_arrays(columns, schema=schema))

    def _repeat(self, rows: Array, cols: Array, repeated: Array) -> ValueError:
        cell = self.label(rows[repeated][0], cols[repeated][0])
        return ValueError(f"{self._file.path} has two rows that give the cell {cell}; keep one")

    def _cells(self, batch: Any) -> tuple[Array, Array]:
        rows, cols = (
            numbers[stored.get_indexer(_plain(batch[key]).to_numpy(False))]
            for key, (stored, numbers) in zip(self._keys, self._lookups, strict=True)
        )
        return rows, cols

    def _values(self, batch: Any) -> Array:
        # Through its text, a float32 becomes the same double as in a grid.
        values = batch[self._value].cast("string").cast("float64").to_numpy()
        return np.where(np.isin(values, self._marks), np.nan, values)

    def _known(self, group: tuple[int, int]) -> Any:
        found = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
        for batch in self._file.batches([group]):
            (rows, cols), known = self._cells(batch), np.isfinite(values := self._values(batch))
            found.append((rows[known], cols[known], values[known]))
        columns = map(np.concatenate, zip(*found, strict=True))
        names = "row", "column", "value"
        return require("pandas", "cli").DataFrame(dict(zip(names, columns, strict=True)))


def _plain(column: Any) -> Any:
    """One array, with each category's value in place of its code."""
    return column.cast(getattr(column.type, "value_type", column.type)).combine_chunks()
