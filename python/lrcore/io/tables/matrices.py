"""Array files: .npy, .npz, .mtx and .mat."""

import inspect
import io
import re
import struct
import zlib
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from ..._data import as_matrix, compress, is_sparse, with_gaps, with_nan
from ..._support import (
    Array,
    MatrixLike,
    memory_limit,
    open_output,
    read_npy,
    read_npz,
    require,
    require_memory,
)
from .grid import chosen
from .limits import check_arrays
from .mapped_file import ArrayFile
from .numbers import sentinels
from .variables_output import write_mat, write_npz

# Other classes of v7.3, such as strings and tables, are stored as integer handles.
_NUMERIC_CLASS = re.compile(rb"double|single|logical|u?int\d+")
_DAMAGE = (ValueError, TypeError, OSError, IndexError, KeyError, OverflowError, zlib.error)
_COMPRESSED = 15  # The type of a v5 element that holds a deflated variable.
_CHUNK = 1 << 14  # Deflate expands at most about a thousandfold.


class MatrixFile(ArrayFile):
    """One matrix from an array file. NaN and absent sparse entries are gaps."""

    def __init__(self, path: Path, variable: str | None, missing: Sequence[str]) -> None:
        self._path, variables = path, read_variables(path)
        candidates = {
            name: value
            for name, value in variables.items()
            if value.ndim == 2 and value.dtype.kind in "biufc" and max(value.shape) > 1
        }
        self._name = chosen(path, "matrix", list(candidates), variable)
        matrix, marks = variables.pop(self._name), sentinels(missing)
        self._others = variables
        if is_sparse(matrix):
            pattern, values = compress(str(path), matrix)
            known = ~np.isnan(with_gaps(values, marks))
            self.matrix = pattern.where(known).matrix(values[known])
        else:
            self.matrix = with_gaps(as_matrix(str(path), matrix), marks)

    def gaps(self, listed_only: bool = False) -> tuple[Array, Array]:
        """The cells to fill."""
        rows, cols = np.nonzero(np.isnan(self._dense()))
        return rows, cols

    def write(self, path: Path, rows: Array, cols: Array, values: Array) -> None:
        """Write the dense matrix, with new values in these cells, as the suffix says."""
        import scipy.io

        dense = self._dense()
        dense[rows, cols] = values
        variables = {self._name: dense, **self._others}
        match path.suffix.lower():
            case ".npz":
                write_npz(path, variables)
            case ".mat":
                write_mat(path, self._path, self._name, variables)
            case ".npy":
                with open_output(path) as file:
                    np.save(file, dense)
            case ".mtx":
                with path.open("wb") as file:
                    scipy.io.mmwrite(file, dense)
            case _:
                np.savetxt(path, dense, "%.17g", ",")

    def _dense(self) -> Array:
        m, n = self.matrix.shape
        require_memory(
            40 * m * n,
            f"writing all {m}×{n} cells",
            "give triplets, with a row for each cell that you want",
        )
        return with_nan(self.matrix)


def read_variables(path: Path) -> dict[str, MatrixLike]:
    """The arrays and sparse matrices in a file, by name."""
    import scipy.io

    suffix = path.suffix.lower()
    if suffix == ".npy":
        return {"X": read_npy(path)}
    arrays = read_npz(path) if suffix == ".npz" else {}
    try:
        if suffix == ".npz":
            return (
                {"X": _checked(scipy.sparse.load_npz(path))}
                if {"format", "shape", "data"} <= set(arrays)
                else arrays
            )
        if suffix == ".mtx":
            rows, cols, entries, _, field, _ = scipy.io.mminfo(path)
            if field == "pattern":
                raise ValueError("it is a pattern matrix, which lists cells and holds no values")
            if entries > path.stat().st_size:
                raise ValueError(f"its header claims {entries:,} entries of a {rows}×{cols} matrix")
            # SciPy's reader crashes on a last line that is cut short and has no end.
            text = io.BytesIO(path.read_bytes() + b"\n")
            return {"X": scipy.io.mmread(text, **_as_arrays())}
        if (version := scipy.io.matlab.matfile_version(path)[0]) == 2:
            return _read_hdf5(path)
        if version == 1:
            _check_v5(path)
        found = scipy.io.loadmat(path, **_as_arrays())
        # No variable's name begins with "_": those are SciPy's notes, and the data of objects.
        return {name: _checked(value) for name, value in found.items() if name[:1] != "_"}
    except (*_DAMAGE, scipy.io.matlab.MatReadError) as error:
        raise ValueError(f"cannot read {path}: {error}") from None


def _as_arrays() -> dict[str, bool]:
    """Asks SciPy's readers for sparse arrays. Before 1.15 they have no such keyword."""
    from scipy.io import loadmat

    return {"spmatrix": False} if "spmatrix" in inspect.signature(loadmat).parameters else {}


def _checked(value: MatrixLike) -> MatrixLike:
    """SciPy trusts a compressed matrix's indices unless it is told not to."""
    if hasattr(value, "check_format"):
        value.check_format(full_check=True)
    return value


def _check_v5(path: Path) -> None:
    """Unpack the variables without keeping them: their shapes do not show what cells hold."""
    size, end, limit = 0, path.stat().st_size, memory_limit()
    with path.open("rb") as file:
        order = "<" if file.read(128).endswith(b"IM") else ">"
        while len(tag := file.read(8)) == 8:
            kind, length = struct.unpack(f"{order}II", tag)
            unpack = zlib.decompressobj().decompress if kind == _COMPRESSED else bytes
            stop = min(file.tell() + length, end)
            while chunk := file.read(min(stop - file.tell(), _CHUNK)):
                if (size := size + len(unpack(chunk))) > limit:
                    check_arrays(size)


def _read_hdf5(path: Path) -> dict[str, MatrixLike]:
    """MATLAB v7.3, which stores matrices transposed."""
    from scipy.sparse import csc_array

    h5py, dense, sparse = require("h5py", "cli"), {}, {}
    with h5py.File(path, "r") as file:
        for name in file:
            if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                continue
            item = file[name]
            if "MATLAB_sparse" in item.attrs and "data" in item:
                sparse[name] = item["data"], item["ir"], item["jc"]
            elif (
                isinstance(item, h5py.Dataset)
                and item.dtype.kind in "biuf"
                and _NUMERIC_CLASS.fullmatch(np.bytes_(item.attrs.get("MATLAB_class", "double")))
                and not item.attrs.get("MATLAB_empty")
            ):
                dense[name] = item
        check_arrays(sum(item.nbytes for item in chain(dense.values(), *sparse.values())))
        found = {name: np.asarray(item[()]).T for name, item in dense.items()}
        for name, (values, rows, starts) in sparse.items():
            parts = values[()], rows[()].astype(np.int64), starts[()].astype(np.int64)
            shape = int(file[name].attrs["MATLAB_sparse"]), len(starts) - 1
            found[name] = _checked(csc_array(parts, shape=shape))
    return dict(sorted(found.items()))
