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

from ..._support import require, warn
from .cells import Body, Cell, Changes, stays_text
from .grid import Grid

_WHOLE = re.compile(r"\s*[+-]?\d{1,15}\s*")


def write_parquet(
    path: Path, grid: Grid, changes: Changes, extra: Sequence[Sequence[Cell]], body: Body | None
) -> None:
    """A Parquet input keeps its schema. Any other needs the `body` that says where its data is."""
    if grid.table is not None:
        table, rows = grid.table, list(range(1, len(grid.rows)))
    elif body is not None:
        table, rows = _typed(grid, body), body.rows.tolist()
    else:
        raise TypeError("a table's layout is needed to write it as Parquet")
    pa, place = require("pyarrow", "cli"), {row: index for index, row in enumerate(rows)}
    new: dict[int, dict[int, float]] = defaultdict(dict)
    for row, values in changes.items():
        for index, value in values.items():
            new[index][place[row]] = value
    fields, columns, metadata = [], [], dict(table.schema.metadata or {})
    for index, (field, column) in enumerate(zip(table.schema, table.columns, strict=True)):
        # A further row repeats IDs that the column has, so each is taken from its first place.
        order: list[int | None] = list(range(len(rows))) if extra or new[index] else []
        cells = (grid.cell(row, index).strip() for row in (rows if extra else ()))
        places = {cell: at for at, cell in enumerate(cells) if cell}
        for more in extra:
            cell = more[index] if index < len(more) else ""
            if not isinstance(cell, str):
                new[index][len(order)] = cell
            order.append(places[cell] if isinstance(cell, str) and cell else None)
        if new[index]:
            column = _followed_by(field.name, column, list(new[index].values()))
            for offset, at in enumerate(new[index]):
                order[at] = len(rows) + offset
        if order:
            column = column.take(pa.array(order, pa.int64()))
        if column.type != field.type and grid.table is not None:
            warn(
                "type_changed",
                f"column {field.name} becomes {column.type}, as {field.type} cannot hold its fills",
                column=field.name,
            )
            _retype_for_pandas(metadata, field.name)
        fields.append(
            field.with_type(column.type).with_nullable(field.nullable or column.null_count > 0)
        )
        columns.append(column)
    result = pa.Table.from_arrays(columns, schema=pa.schema(fields, metadata or None))
    require("pyarrow.parquet", "cli").write_table(result, path)


def _followed_by(name: str, column: Any, values: list[float]) -> Any:
    """The column and then the values: in its type if that holds them, and otherwise as doubles."""
    pa = require("pyarrow", "cli")
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_decimal(kind) and kind.scale > 0:
        added = pa.array([Decimal(f"{value:.{kind.scale}f}") for value in values])
    else:
        added = pa.array(list(map(float, values)), pa.float64())
    with contextlib.suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        # Arrow refuses to cut a fraction off for an integer, but not for a decimal.
        exact = added.cast(pa.int64()).cast(pa.string()) if _is_whole_decimal(kind) else added
        joined = pa.chunked_array([*column.cast(kind).chunks, exact.cast(kind)])
        return joined if kind == column.type else joined.dictionary_encode().cast(column.type)
    try:
        return pa.chunked_array([*column.cast(pa.float64()).chunks, added.cast(pa.float64())])
    except pa.ArrowException as error:
        raise ValueError(f"column {name} cannot hold its fills ({error}); write a .csv") from None


def _is_whole_decimal(kind: Any) -> bool:
    return bool(require("pyarrow", "cli").types.is_decimal(kind) and kind.scale <= 0)


def _retype_for_pandas(metadata: dict[bytes, bytes], name: str) -> None:
    """pandas would cast the column back to the type in its notes."""
    if b"pandas" in metadata:
        notes = json.loads(metadata[b"pandas"])
        for column in notes.get("columns", ()):
            if column.get("field_name") == name:
                column.update(pandas_type="float64", numpy_type="float64", metadata=None)
        metadata[b"pandas"] = json.dumps(notes).encode()


def _typed(grid: Grid, body: Body) -> Any:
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
