"""NumPy's array files, read without pickles and without trusting their headers."""

import math
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np

from .aliases import Array
from .memory import TooLargeError, require_memory

_DAMAGE = (
    ValueError,
    EOFError,
    RuntimeError,
    SyntaxError,
    TypeError,
    OverflowError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def read_npy(path: Path) -> Array:
    """Map a ``.npy`` file into memory, read-only."""
    try:
        with path.open("rb") as file:
            size = _checked_size(file, path.stat().st_size)
        return np.asarray(np.load(path, mmap_mode="r" if size else None, allow_pickle=False))
    except _DAMAGE as error:
        raise ValueError(f"cannot read {path} as a NumPy array: {error}") from None


def read_npz(path: Path) -> dict[str, Array]:
    """Read every array of a ``.npz`` file."""
    arrays = {}
    with path.open("rb") as raw:
        try:
            with zipfile.ZipFile(raw) as archive:
                members = [
                    member for member in archive.infolist() if member.filename.endswith(".npy")
                ]
                total = sum(member.file_size for member in members)
                require_memory(total, f"reading {path}", "if that is not its size, it is damaged")
                for member in members:
                    with archive.open(member) as file:
                        _checked_size(file, member.file_size)
                        file.seek(0)
                        arrays[member.filename[:-4]] = np.lib.format.read_array(
                            file, allow_pickle=False
                        )
        except TooLargeError:
            raise
        except (*_DAMAGE, OSError) as error:
            raise ValueError(f"{path} is damaged, truncated or no .npz file: {error}") from None
    return arrays


def _checked_size(file: IO[bytes], available: int) -> int:
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded")
    size = math.prod(shape) * dtype.itemsize
    if size > available - file.tell():
        raise ValueError(
            f"its header claims {size:,} bytes of data, and {available - file.tell():,} follow"
        )
    return size
