"""Writes a matrix to .npz or .mat, beside the other variables of the file that it came from."""

import io
import re
import shutil
import sys
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from ..._data import is_sparse
from ..._support import Array, MatrixLike, require, warn

_HEADER = 128  # Bytes of a v5 file. Its last two give the byte order.
_WORKSPACE_AT = slice(116, 124)  # In the header: where the unnamed variable of objects starts.
_MATLAB_NAME = re.compile(r"[A-Za-z]\w{0,62}", re.ASCII)


def write_npz(path: Path, variables: dict[str, MatrixLike]) -> None:
    """Write what needs no pickle."""
    kept = {n: v for n, v in variables.items() if not is_sparse(v) and not v.dtype.hasobject}
    _warn_of_lost([name for name in variables if name not in kept], ".npz")
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in kept.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, value, allow_pickle=False)


def write_mat(path: Path, source: Path, name: str, variables: dict[str, MatrixLike]) -> None:
    """Write `variables`, of which only `name` differs from the source's."""
    import scipy.io

    version = None
    if source.suffix.lower() == ".mat":
        version = scipy.io.matlab.matfile_version(source)[0]
    if version == 2 and _holds_more(source, variables):
        _replace_in_hdf5(path, source, name, variables[name])
    elif version == 1 and _has_native_order(source):
        _replace_in_v5(path, source, name, variables[name])
    else:
        kept = {
            key: value
            for key, value in variables.items()
            if _MATLAB_NAME.fullmatch(key) and value.dtype.kind not in "mM"
        }
        if name not in kept:
            raise ValueError(f"MATLAB allows no variable named {name!r}; write .npz")
        _warn_of_lost([key for key in variables if key not in kept], ".mat")
        with path.open("wb") as file:
            scipy.io.savemat(file, kept, long_field_names=True)


def _warn_of_lost(names: list[str], suffix: str) -> None:
    if names:
        warn(
            "variables_lost",
            f"{suffix} cannot hold the variables {', '.join(names)}, which are left out",
            names=names,
        )


def _has_native_order(source: Path) -> bool:
    with source.open("rb") as file:
        return file.read(_HEADER).endswith(b"IM") == (sys.byteorder == "little")


def _replace_in_v5(path: Path, source: Path, name: str, matrix: Array) -> None:
    """The other variables are copied as bytes, since SciPy cannot write all that MATLAB can."""
    import scipy.io

    replacement = io.BytesIO()
    scipy.io.savemat(replacement, {name: matrix})
    with source.open("rb") as given, path.open("wb") as file:
        header = bytearray(given.read(_HEADER))
        file.seek(_HEADER)
        for key, variable in _variables_of(given):
            if not key:
                header[_WORKSPACE_AT] = file.tell().to_bytes(8, sys.byteorder)
            file.write((replacement if key == name else variable).getbuffer()[_HEADER:])
        file.seek(0)
        file.write(header)


def _holds_more(source: Path, variables: dict[str, MatrixLike]) -> bool:
    """Whether a v7.3 file has more than these arrays. If not, v5 holds it, and SciPy reads that."""
    with require("h5py", "cli").File(source, "r") as file:
        return any(name not in variables and not name.startswith("#") for name in file)


def _replace_in_hdf5(path: Path, source: Path, name: str, matrix: Array) -> None:
    shutil.copyfile(source, path)
    with require("h5py", "cli").File(path, "r+") as file:
        del file[name]
        file[name] = matrix.T
        kind = "single" if matrix.dtype == np.float32 else "double"
        file[name].attrs["MATLAB_class"] = np.bytes_(kind)


def _variables_of(file: IO[bytes]) -> list[tuple[str, io.BytesIO]]:
    """Each variable of a v5 file as a file of its own. SciPy's function is private before 1.15."""
    from scipy.io import matlab

    module = matlab if hasattr(matlab, "varmats_from_mat") else matlab._mio5
    return list(module.varmats_from_mat(file))
