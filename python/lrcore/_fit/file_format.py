"""The file that a Fit is saved in. docs/files.md describes it.

Every release reads every earlier version. A change of layout raises VERSION and migrates in `read`.
"""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._data import is_dask, is_sparse
from .._support import Array, MatrixLike, read_npz, require_memory

FORMAT, VERSION = "lrcore.Fit", 2
_NOTES = ("method", "stop_reason", "history", "held_out_error")
FIELDS = ("U", "s", "Vt", "offsets", "outliers", "noise", "_spread", *_NOTES)
_SPREAD = ("spread_rows", "spread_cols", "spread_scales")


def write(path: Path, fields: dict[str, Any]) -> None:
    """Write a Fit's FIELDS."""
    arrays = {name: fields[name] for name in ("U", "s", "Vt")}
    if fields["offsets"] is not None:
        arrays["row_offsets"], arrays["col_offsets"] = fields["offsets"]
    if fields["noise"] is not None:
        arrays["noise"] = fields["noise"]
    if fields["_spread"] is not None:
        arrays |= dict(zip(_SPREAD, fields["_spread"], strict=True))
    kind = None
    if (outliers := fields["outliers"]) is not None:
        kind = "sparse" if is_sparse(outliers) else "dense"
        rows, cols, values = _triplets(outliers)
        arrays |= {
            "outlier_rows": rows.astype(np.int32),
            "outlier_cols": cols.astype(np.int32),
            "outlier_values": values,
        }
    notes = {"format": FORMAT, "version": VERSION, "outliers": kind} | {
        name: fields[name] for name in _NOTES
    }
    text = json.dumps(notes, default=float).encode()
    with path.open("wb") as file:
        np.savez(file, notes=np.frombuffer(text, np.uint8), **arrays)


def _triplets(outliers: MatrixLike) -> tuple[Array, Array, Array]:
    if is_dask(outliers):
        return _lazy_triplets(outliers)
    rows, cols = outliers.nonzero()
    return rows, cols, outliers[rows, cols] if len(rows) else np.empty(0, outliers.dtype)


def _lazy_triplets(outliers: MatrixLike) -> tuple[Array, Array, Array]:
    import dask

    count = int((outliers != 0).sum())
    require_memory(60 * count, f"saving {count:,} outliers", "save U, s and Vt, or use checkpoint")
    starts = [np.cumsum((0, *sizes)) for sizes in outliers.chunks]
    chunks = outliers.to_delayed()
    found = dask.compute(*map(dask.delayed(_triplets), chunks.flat))
    parts = [
        (rows + starts[0][i], cols + starts[1][j], values)
        for (i, j), (rows, cols, values) in zip(np.ndindex(chunks.shape), found, strict=True)
    ]
    rows, cols, values = map(np.concatenate, zip(*parts, strict=True))
    return rows, cols, values


def read(path: Path) -> dict[str, Any]:
    """Return a Fit's FIELDS, checked against one another."""
    arrays = read_npz(path)
    try:
        notes = json.loads(arrays["notes"].tobytes())
        version = int(notes["version"]) if notes["format"] == FORMAT else 0
    except (KeyError, TypeError, ValueError, RecursionError):
        version = 0
    if version < 1:
        raise ValueError(f"{path} is not a fit saved by lrcore")
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than {VERSION}; upgrade lrcore"
        )
    try:
        return _fields(arrays, notes)
    except (KeyError, TypeError, IndexError) as error:
        raise ValueError(f"{path} is damaged: {error} is missing or malformed") from None


def _fields(arrays: dict[str, Array], notes: dict[str, Any]) -> dict[str, Any]:
    def floats(name: str, *shape: int, kinds: str = "f") -> Array:
        array = arrays[name]
        if array.shape != shape or array.dtype.kind not in kinds or np.isnan(array).any():
            raise KeyError(name)
        return array.astype(array.dtype.newbyteorder("="), copy=False)

    entries = partial(floats, kinds="c" if arrays["U"].dtype.kind == "c" else "f")
    m, n, rank = len(arrays["U"]), arrays["Vt"].shape[-1], len(arrays["s"])
    fields = {name: notes[name] for name in _NOTES}
    if not all(isinstance(record, dict) for record in fields["history"]):
        raise KeyError("history")
    fields |= {"U": entries("U", m, rank), "s": floats("s", rank), "Vt": entries("Vt", rank, n)}
    centred = "row_offsets" in arrays or "col_offsets" in arrays
    fields["offsets"] = (entries("row_offsets", m), entries("col_offsets", n)) if centred else None
    # Version 1 has neither of these.
    fields["noise"] = floats("noise", n) if "noise" in arrays else None
    if any(name in arrays for name in _SPREAD):
        terms = arrays["spread_cols"].shape[-1]
        shapes = (m, terms or n), (n, terms), (n,)
        fields["_spread"] = tuple(
            floats(name, *shape) for name, shape in zip(_SPREAD, shapes, strict=True)
        )
    fields["outliers"] = None
    if notes["outliers"] is not None:
        values = floats("outlier_values", len(arrays["outlier_values"]))
        for name, size in (("outlier_rows", m), ("outlier_cols", n)):
            index = arrays[name]
            if (
                index.shape != values.shape
                or index.dtype.kind != "i"
                or ((index < 0) | (index >= size)).any()
            ):
                raise KeyError(name)
        cells = arrays["outlier_rows"], arrays["outlier_cols"]
        fields["outliers"] = lambda: _outliers(notes["outliers"], values, cells, (m, n))
    return fields


def _outliers(
    kind: str, values: Array, cells: tuple[Array, Array], shape: tuple[int, int]
) -> MatrixLike:
    if kind == "sparse":
        from scipy.sparse import csr_array

        return csr_array((values, cells), shape=shape)
    require_memory(
        shape[0] * shape[1] * values.itemsize, "the dense outliers", "read the file's triplets"
    )
    dense = np.zeros(shape, values.dtype)
    dense[cells] = values
    return dense
