"""Writes Parquet: an Arrow table again with new values, or a grid's data as typed columns."""

import contextlib
import json
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from ..._support import Array, require, warn
from .cells import Cell, Changes, stays_text
from .formats import PARQUET_CODECS
from .grid import Grid
from .layout import Layout
from .parquet import SPARK_SCHEMA, Parquet

_WHOLE = re.compile(r"\s*[+-]?\d{1,15}\s*")


def write_parquet(
    path: Path, grid: Grid, changes: Changes, extra: Sequence[Sequence[Cell]], body: Layout | None
) -> None:
    """A Parquet input keeps its schema. Any other needs the `body` that says where its data is."""
    if grid.table is not None:
        table, rows = grid.table, list(range(1, len(grid.rows)))
    elif body is not None:
        table, rows = _typed(grid, body), body.rows.tolist()
    else:
        raise TypeError("a table's layout is needed to write it as Parquet")
    pa, place = require("pyarrow", "cli"), {row: index for index, row in enumerate(rows)}
    new: dict[int, dict[int, Cell]] = defaultdict(dict)
    for row, values in changes.items():
        for index, value in values.items():
            new[index][place[row]] = value
    if extra:
        table = _lengthened(table, grid, rows, extra)
        for at, more in enumerate(extra, len(rows)):
            for index, cell in enumerate(more):
                if not isinstance(cell, str):
                    new[index][at] = cell
    for index, cells in new.items():
        schema, added = holding(table.schema, index, list(cells.values()), grid.table is not None)
        table = with_cells(table, index, np.array(list(cells)), added, schema)
    nullable = (f.nullable or c.null_count > 0 for f, c in zip(table.schema, table, strict=True))
    schema = pa.schema(map(pa.Field.with_nullable, table.schema, nullable), table.schema.metadata)
    with parquet_writer(path, schema, grid.parquet) as writer:
        writer.write_table(pa.Table.from_arrays(table.columns, schema=schema))


def parquet_writer(path: Path, schema: Any, like: Parquet | None) -> Any:
    """Stores times as the input does, and compresses as it does unless the name gives a codec."""
    known = {suffix[1:].upper(): suffix[1:] for suffix in PARQUET_CODECS} | {"UNCOMPRESSED": "none"}
    stored, leaves = (like.codecs, like.leaves) if like else ({}, [])
    codecs = {name: known.get(codec, "snappy") for name, codec in stored.items()}
    only = known.get(path.suffix[1:].upper())
    if not only and len(set(codecs.values())) < 2:
        only = next(iter(codecs.values()), "snappy")
    # Arrow writes either all timestamps as INT96 or none.
    as_int96 = any(physical == "INT96" for physical, _ in leaves)
    if as_int96 and any(logical == "TIMESTAMP" for _, logical in leaves):
        as_int96 = False
        warn("times_retyped", "INT96 timestamps become INT64, as the other timestamps are")
    return require("pyarrow.parquet", "cli").ParquetWriter(
        path, schema, compression=only or codecs, use_deprecated_int96_timestamps=as_int96
    )


def with_cells(table: Any, index: int, at: Array, added: Any, schema: Any) -> Any:
    """The table under the schema that `holding` gave, with its values in these rows of a column."""
    pa, columns, order = require("pyarrow", "cli"), table.columns, np.arange(len(table))
    order[at] = len(table) + np.arange(len(at))
    try:
        column = pa.chunked_array([*columns[index].cast(added.type).chunks, added]).take(order)
    except pa.ArrowException as error:
        name = schema.names[index]
        raise ValueError(f"column {name} cannot hold its fills ({error}); write a .csv") from None
    columns[index] = as_type(column, schema.types[index])
    return pa.Table.from_arrays(columns, schema=schema)


def as_type(column: Any, kind: Any) -> Any:
    """The column, as categories again if that is its `kind`."""
    return column if column.type == kind else column.dictionary_encode().cast(kind)


def holding(schema: Any, index: int, values: list[Any], announce: bool = True) -> tuple[Any, Any]:
    """The schema and the values: in the type of the column if it holds them, or else as doubles."""
    pa, field = require("pyarrow", "cli"), schema.field(index)
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    if values and isinstance(values[0], str):  # Levels that the column already has.
        return schema, pa.array(values).cast(kind)
    added = doubles = pa.array(list(map(float, values)), pa.float64())
    with contextlib.suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        if pa.types.is_decimal(kind) and kind.scale > 0:
            added = pa.array([Decimal(f"{value:.{kind.scale}f}") for value in values])
        elif pa.types.is_decimal(kind):  # Arrow would cut a fraction off, but not for an integer.
            added = doubles.cast(pa.int64()).cast(pa.string())
        return schema, added.cast(kind)
    if announce:
        message = f"column {field.name} becomes double, as {field.type} cannot hold its fills"
        warn("type_changed", message, column=field.name)
    # Spark and pandas would read the column as the type in their notes.
    notes = {key: text for key, text in (schema.metadata or {}).items() if key != SPARK_SCHEMA}
    if b"pandas" in notes:
        pandas = json.loads(notes[b"pandas"])
        for column in pandas.get("columns", ()):
            if column.get("field_name") == field.name:
                column.update(pandas_type="float64", numpy_type="float64", metadata=None)
        notes[b"pandas"] = json.dumps(pandas).encode()
    return schema.set(index, field.with_type(pa.float64())).with_metadata(notes), doubles


def _lengthened(table: Any, grid: Grid, rows: list[int], extra: Sequence[Sequence[Cell]]) -> Any:
    """A further row repeats IDs that the table has, so each is taken from one of its places."""
    pa, columns = require("pyarrow", "cli"), []
    for index, column in enumerate(table.columns):
        places = {grid.cell(row, index).strip(): at for at, row in enumerate(rows)}
        cells = (more[index] if index < len(more) else "" for more in extra)
        order = [places[cell] if isinstance(cell, str) and cell else None for cell in cells]
        columns.append(column.take(pa.array([*range(len(rows)), *order], pa.int64())))
    return pa.Table.from_arrays(columns, schema=table.schema)


def _typed(grid: Grid, body: Layout) -> Any:
    """Columns of integers, doubles or strings, under distinct names."""
    pa, rows = require("pyarrow", "cli"), body.rows.tolist()
    if (others := sum(any(map(str.strip, row)) for row in grid.rows) - len(rows)) > 1:
        warn(
            "rows_lost",
            f"Parquet holds only names and data, so other rows ({others - 1}) are left out",
            count=others - 1,
        )
    columns, names, seen = [], [], Counter[str]()
    for index, name in enumerate(body.names):
        cells, values = [grid.cell(row, index) for row in rows], body.values[:, index]
        known = [cell for cell, gap in zip(cells, np.isnan(values), strict=True) if not gap]
        if body.text[:, index].any() or any(map(stays_text, known)):
            columns.append(pa.array([cell or None for cell in cells], pa.string()))
        else:
            numbers = pa.array(values, from_pandas=True)
            is_whole = known and all(map(_WHOLE.fullmatch, known))
            columns.append(numbers.cast(pa.int64()) if is_whole else numbers)
        names.append(f"{name}.{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return pa.table(columns, names=names)
