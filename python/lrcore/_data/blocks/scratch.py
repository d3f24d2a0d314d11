"""Arrays on disk, which take memory only while they are in use."""

import mmap
import os
import tempfile
from dataclasses import dataclass
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from ..._support import UNSUPPORTED, Array, MatrixLike, memory_limit
from ..arrays import as_array


def fits(size: float) -> bool:
    """Whether data of this many bytes fits in memory along with a solver's work arrays."""
    return 3 * size <= memory_limit()


def block_edges(rows: int, row_bytes: int) -> Array:
    """Where to cut, so that a block and a few copies of it are a small part of the memory."""
    step = max(min(memory_limit() // 32, 1 << 27) // row_bytes, 1)
    return np.append(np.arange(0, rows, step), rows)


def is_large_map(value: object) -> bool:
    """True for a memory-mapped matrix that would not fit."""
    if not isinstance(value, np.ndarray) or value.ndim != 2 or _mapping(value) is None:
        return False
    return not fits(value.size * (4 if value.dtype in (np.float16, np.float32) else 8))


def release(*arrays: MatrixLike) -> None:
    """Let go of the pages of those arrays that are mapped. The files keep the data."""
    for mapped in map(_mapping, arrays):
        # A copy-on-write mapping is the only place where its changes exist.
        if mapped is not None and mapped.mode != "c" and isinstance(mapped.base, mmap.mmap):
            mapped.base.madvise(mmap.MADV_DONTNEED)


def _mapping(array: MatrixLike) -> "np.memmap | None":
    while isinstance(array, np.ndarray):
        if isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap):
            return array
        array = array.base
    return None


def _reserve(descriptor: int, offset: int, size: int) -> None:
    """Take disk space for part of a file. With no call for that, as on macOS, write zeros."""
    if hasattr(os, "posix_fallocate"):
        try:
            os.posix_fallocate(descriptor, offset, size)
            return
        except OSError as error:
            if error.errno not in UNSUPPORTED:
                raise
    mebibyte = 1 << 20  # Enough for a write to run at the disk's speed.
    zeros, end = memoryview(bytes(mebibyte)), offset + size
    while offset < end:
        offset += os.pwrite(descriptor, zeros[: end - offset], offset)


class Scratch:
    """Makes arrays: in memory if `size` bytes fit, and otherwise in one nameless temporary file."""

    def __init__(self, size: float) -> None:
        self._file: IO[bytes] | None = None
        self._end = 0
        if not fits(size):
            self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def __del__(self) -> None:
        if self._file is not None:
            self._file.close()

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """An array with arbitrary values. Its disk space is reserved now, so no write can fail."""
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if self._file is None or size == 0:
            return np.empty(shape, dtype)
        offset, self._end = self._end, self._end + -(-size // 64) * 64
        try:
            _reserve(self._file.fileno(), offset, size)
        except OSError as error:
            raise OSError(
                f"no room for {self._end / 2**30:,.1f} GiB of working data in "
                f"{tempfile.gettempdir()}: {error.strerror}; set TMPDIR to a larger disk"
            ) from None
        return np.memmap(self._file, dtype, "r+", offset, shape)


@dataclass
class Releasing:
    """A target for writes, which lets go of each once it is made. `name` is for messages."""

    array: Array
    name: str

    def __setitem__(self, where: MatrixLike, values: MatrixLike) -> None:
        self.array[where] = as_array(self.name, values)
        release(self.array)
