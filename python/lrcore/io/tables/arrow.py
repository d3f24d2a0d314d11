"""Arrow's kernels on cells of text. Its own conversions from and to NumPy would import pandas."""

from typing import Any

import numpy as np

from ..._support import Array, require


def as_arrow(data: bytes | bytearray, offsets: Array, valid: Array | None = None) -> Any:
    """The cells between these offsets, not copied. Those that are not `valid` are null."""
    pa = require("pyarrow", "cli")
    bits = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    buffers = [bits, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


def as_numpy(array: Any, dtype: str) -> Array:
    """Arrow's values in this type. A null gives any value."""
    return np.frombuffer(array.cast(dtype).buffers()[1] or b"", dtype, len(array))


def taken(cells: Any, at: Array) -> Any:
    """The cells at these places."""
    pa = require("pyarrow", "cli")
    return cells.take(pa.Array.from_buffers(pa.int64(), len(at), [None, pa.py_buffer(at)]))


def matches(cells: Any, pattern: str) -> Array:
    """Which cells begin with a pattern of bytes."""
    found = require("pyarrow.compute", "cli").match_substring_regex(cells, f"^(?:{pattern})")
    return as_numpy(found, "uint8").astype(bool)
