"""A Parquet table, in one file or in a folder of parts, and its cells as text."""

import base64
import contextlib
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ..._support import require, warn
from .formats import part_files
from .limits import check_cells, check_size

BATCH_ROWS = 1 << 16
_PANDAS_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")
_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"
SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"


class Parquet:
    """The table at `path`, or in the bytes `raw`. Unless `whole`, it need only fit batch by batch.

    Subfolders named key=value give further columns. `labels` are the columns that the file
    declares to be no measurements. `groups` lists each part's row groups, as (part, group).
    """

    def __init__(self, path: Path, raw: bytes | None = None, whole: bool = True) -> None:
        pa, paths = require("pyarrow", "cli"), part_files(path)
        if not paths:
            raise ValueError(f"the folder {path} holds no Parquet files")
        self.path, self._unit = path, "ns"
        self._parts = [pa.py_buffer(raw)] if raw is not None else [p.resolve() for p in paths]
        footers = []
        for part, name in enumerate(paths):
            with _reading(name), self._open(part) as file:
                footers.append(file.metadata)
        self.groups = [(i, g) for i, f in enumerate(footers) for g in range(f.num_row_groups)]
        first = footers[self.groups[0][0] if self.groups else 0]
        self.leaves = [(leaf.physical_type, leaf.logical_type.type) for leaf in first.schema]
        chunks = map(first.row_group(0).column, range(first.num_columns)) if self.groups else ()
        self.codecs = {chunk.path_in_schema: chunk.compression for chunk in chunks}
        with _reading(path):
            self._check_unpacked(footers, whole)
            if any(leaf.physical_type == "INT96" for f in footers for leaf in f.schema):
                self._unit = self._int96_unit()
            self.schema, self._keys = self._joined_schema(paths)
            self.labels = _labels(self.schema, first.metadata or {}, set(self._keys))

    def row_counter(self) -> int | None:
        """The column in which pandas or Dask kept row numbers, as an index with no name."""
        found = [i for i, name in enumerate(self.schema.names) if _PANDAS_INDEX.fullmatch(name)]
        return found[0] if len(found) == 1 and self.schema.types[found[0]] == "int64" else None

    def batches(self, groups: list[tuple[int, int]] | None = None) -> Iterator[Any]:
        """The rows in order, as small Arrow tables with the one schema."""
        pa = require("pyarrow", "cli")
        with _reading(self.path):
            for part, batch in self._stored(self._unit, groups):
                table = pa.Table.from_batches([batch])
                for name, values in self._keys.items():
                    table = table.append_column(name, pa.repeat(values[part], len(table)))
                if table.schema != self.schema:
                    table = table.select(self.schema.names).cast(self.schema)
                yield table.replace_schema_metadata(self.schema.metadata)

    def _open(self, part: int, **options: Any) -> Any:
        return require("pyarrow.parquet", "cli").ParquetFile(self._parts[part], **options)

    def _stored(
        self, unit: str, groups: list[tuple[int, int]] | None = None
    ) -> Iterator[tuple[int, Any]]:
        for part, own in groupby(groups or self.groups, itemgetter(0)):
            with self._open(part, coerce_int96_timestamp_unit=unit) as file:
                for _, group in own:
                    for batch in file.iter_batches(BATCH_ROWS, [group]):
                        yield part, batch

    def _joined_schema(self, paths: list[Path]) -> tuple[Any, dict[str, Any]]:
        """One schema for all parts, and each part's value in the columns that its folders give."""
        pa, schemas, keys = require("pyarrow", "cli"), [], []
        for part, path in enumerate(paths):
            with self._open(part, coerce_int96_timestamp_unit=self._unit) as file:
                schemas.append(schema := file.schema_arrow)
            folders = (name.partition("=") for name in path.relative_to(self.path).parts[:-1])
            named = {unquote(key): unquote(value) for key, equals, value in folders if equals}
            keys.append({key: value for key, value in named.items() if key not in schema.names})
            if sorted(schema.names) != sorted(schemas[0].names) or set(keys[-1]) != set(keys[0]):
                raise ValueError(f"{paths[0]} and {path} are not one table: their columns differ")
        if any(other != schemas[0] for other in schemas):
            schemas[0] = pa.unify_schemas(schemas, promote_options="permissive")
        schema, columns = schemas[0], {}
        for name in keys[0]:
            words = [None if own[name] == _NULL_KEY else own[name] for own in keys]
            is_whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", word or "0") for word in words)
            columns[name] = pa.array(words, pa.string()).cast("int64" if is_whole else "string")
            notes = {k: v for k, v in (schema.metadata or {}).items() if k != SPARK_SCHEMA}
            schema = schema.append(pa.field(name, columns[name].type)).with_metadata(notes)
        return schema, columns

    def _int96_unit(self) -> str:
        """INT96 counts nanoseconds in any year; 64 bits hold them only from 1677 to 2262."""
        unit, is_cut = "ns", False
        for (_, fine), (_, wide) in zip(self._stored("ns"), self._stored("us"), strict=True):
            for exact, column in zip(fine.columns, wide.columns, strict=True):
                if column.type != exact.type:
                    is_cut |= column.cast(exact.type, safe=False) != exact
                    try:
                        column.cast(exact.type)
                    except ValueError:
                        unit = "us"
        if unit == "us" and is_cut:
            warn("times_rounded", f"{self.path} has such distant dates that nanoseconds are cut")
        return unit

    def _check_unpacked(self, footers: list[Any], whole: bool) -> None:
        """A few bytes can stand for a long run of values, and a dictionary for many strings."""
        rows = sum(footer.num_rows for footer in footers)
        batches = 1 if whole else rows // BATCH_ROWS + 1
        check_cells(self.path, rows // batches, footers[0].num_columns)
        size, values, in_dictionaries = 0, 0, defaultdict[int, set[str]](set)
        for part, group in self.groups:
            for index, leaf in enumerate(footers[part].schema):
                chunk = footers[part].row_group(group).column(index)
                size += max(chunk.total_uncompressed_size, (leaf.length or 0) * chunk.num_values)
                values += chunk.num_values
                if chunk.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page:
                    in_dictionaries[part].add(chunk.path_in_schema)
        check_size(self.path, size // batches)
        check_cells(self.path, values // batches, 1)
        for part, names in in_dictionaries.items():
            with self._open(part, read_dictionary=list(names)) as file:
                for group in range(file.num_row_groups):
                    for batch in file.iter_batches(BATCH_ROWS, [group], list(names)):
                        size = size * whole + sum(map(_decoded_size, batch.columns))
                        check_size(self.path, size)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (require("pyarrow", "cli").ArrowException, OSError) as error:
        raise ValueError(f"cannot read {path} as Parquet: {error}") from None


def _decoded_size(array: Any) -> int:
    pa, pc = require("pyarrow", "cli"), require("pyarrow.compute", "cli")
    if pa.types.is_dictionary(array.type):
        return int(pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0)
    if pa.types.is_struct(array.type):
        return sum(map(_decoded_size, array.flatten()))
    return _decoded_size(array.values) if pa.types.is_nested(array.type) else 0


def _labels(schema: Any, notes: dict[bytes, bytes], keys: set[str]) -> set[int]:
    """The `keys`, a pandas index, categories, and whatever is not stored as numbers."""
    pa, names = require("pyarrow", "cli"), set(keys)
    with contextlib.suppress(ValueError, LookupError, TypeError):  # Notes are optional.
        pandas = json.loads(notes[b"pandas"])
        names.update(name for name in pandas["index_columns"] if isinstance(name, str))
        names.update(
            column["field_name"]
            for column in pandas["columns"]
            if column["pandas_type"] == "categorical"
        )
    if stored := notes.get(b"ARROW:schema"):  # Categories of numbers are read as plain numbers.
        written = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored)))
        names.update(field.name for field in written if pa.types.is_dictionary(field.type))
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal
    return {
        index
        for index, field in enumerate(schema)
        if field.name in names or not any(test(field.type) for test in tests)
    }


def table_text(table: Any) -> list[list[str]]:
    """An Arrow table's cells under a row of names."""
    names = ["index" if _PANDAS_INDEX.fullmatch(name) else name for name in table.column_names]
    return [names, *map(list, zip(*map(column_text, table.columns), strict=True))]


def column_text(column: Any) -> list[str]:
    """An Arrow column's cells. A float has the fewest digits that give it back."""
    pa = require("pyarrow", "cli")
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        column = column.cast(pa.string())
    return ["" if value is None else str(value) for value in column_values(column)]


def column_values(column: Any) -> list[Any]:
    """Python's values, or text where it has none, as for a date past the year 9999."""
    pa, values = require("pyarrow", "cli"), []
    with contextlib.suppress(OverflowError, ValueError):
        return list(column.to_pylist())
    for cell in column:
        try:
            values.append(cell.as_py())
        except (OverflowError, ValueError):
            alone = pa.repeat(cell, 1)
            if pa.types.is_timestamp(cell.type) or pa.types.is_date(cell.type):
                zone = "+00:00" if getattr(cell.type, "tz", None) else ""
                values.append(str(alone.to_numpy(False)[0]).replace("T", " ") + zone)
            else:
                values.append(" ".join(alone.to_string(container_window=1 << 30).split()))
    return values
