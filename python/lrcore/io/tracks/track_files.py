"""Chooses the reader for a file of tracks, and reads array files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._data import as_array, is_sparse
from ..._support import Array, require_memory
from ..tables.compressed import unpack
from ..tables.delimited import decode
from ..tables.formats import is_array_file, is_text_name
from ..tables.grid import chosen
from ..tables.matrices import read_variables
from ..tables.numbers import sentinels
from .bundles import BAL_START, BUNDLER_START, read_bal, read_bundler
from .colmap import PARTS, read_colmap
from .matrix_layout import POINT_ROWS, VIEW_ROWS, as_tracks, matrix_layout, without_marks
from .record import BYTES_PER_PAIR, TrackFile, numbered
from .track_tables import OBSERVATIONS, read_table

LAYOUTS = (VIEW_ROWS, POINT_ROWS, OBSERVATIONS, "bal", "bundler", "colmap")


def read_tracks(
    path: Path, variable: str | None = None, layout: str | None = None, missing: Sequence[str] = ()
) -> TrackFile:
    """Read tracks in one of `LAYOUTS`, by default the one that the file shows.

    `variable` picks an array, a sheet or a file in a zip. `missing` holds further marks of a gap.
    """
    if layout is not None and layout not in LAYOUTS:
        raise ValueError(f"--layout must be one of {', '.join(LAYOUTS)}, not {layout!r}")
    if not path.exists():
        raise FileNotFoundError(f"{path} is not a file or a folder")
    if layout == "colmap" or (layout is None and _is_colmap(path)):
        return read_colmap(path)
    if not path.is_file():
        raise ValueError(f"{path} is not a file, as --layout {layout} needs")
    if is_array_file(path):
        return _from_arrays(path, variable, layout, missing)
    return _from_bundle(path, variable, layout) or read_table(path, variable, layout, missing)


def _is_colmap(path: Path) -> bool:
    """A folder, or one of a model's files beside the others."""
    return path.is_dir() or (
        path.stem in PARTS and all(path.with_stem(part).is_file() for part in PARTS)
    )


def _from_bundle(path: Path, member: str | None, layout: str | None) -> TrackFile | None:
    """A BAL or Bundler file's tracks, or None for a table."""
    formats = {"bal": (BAL_START, read_bal), "bundler": (BUNDLER_START, read_bundler)}
    if layout is not None and layout not in formats:
        return None
    raw, name = unpack(
        path, lambda names: chosen(path, "file", names, member if len(names) > 1 else None)
    )
    head_bytes = 1024  # These hold the first two lines, in any encoding.
    # Their first lines are ASCII, but for a byte-order mark and the zeros of a wide encoding.
    head = raw[:head_bytes].replace(b"\0", b"").decode("ascii", "ignore")
    for kind, (start, read) in formats.items():
        if layout == kind or (layout is None and is_text_name(name) and start.match(head)):
            return read(path, decode(path, raw, None).text)
    return None


def _from_arrays(
    path: Path, variable: str | None, layout: str | None, missing: Sequence[str]
) -> TrackFile:
    """Beside a matrix named M, a W of ones and zeros says what is seen, and K is the camera."""
    if layout not in (None, VIEW_ROWS, POINT_ROWS):
        raise ValueError(f"{path} is an array file, so --layout is {VIEW_ROWS} or {POINT_ROWS}")
    arrays = {
        name: a
        for name, a in read_variables(path).items()
        if not is_sparse(a) and a.dtype.kind in "biuf"
    }
    rotations = next((arrays.pop(name) for name in ("rotations", "Rs") if name in arrays), None)
    if (
        "M" in arrays
        and "W" in arrays
        and arrays["M"].shape == arrays["W"].shape
        and np.isin(arrays["W"], (0, 1)).all()
    ):
        arrays["M"] = np.where(arrays.pop("W"), arrays["M"], np.nan)
    matrices = [name for name, a in arrays.items() if a.ndim == 2 and min(a.shape) >= 4]
    names = [name for name, a in arrays.items() if a.ndim == 3 and a.shape[2] == 2]
    names += [name for name in matrices if len(arrays[name]) % 2 == 0]
    if not names or layout == POINT_ROWS or variable in matrices:
        names = list(dict.fromkeys(names + matrices))
    if not names:
        raise ValueError(
            f"{path} holds no tracks: an array (views, points, 2), two rows for each view, "
            "or a row for each point"
        )
    name = chosen(path, "matrix of tracks", names, variable)
    require_memory(
        BYTES_PER_PAIR * arrays[name].size / 2,
        f"{path}, with tracks of shape {arrays[name].shape},",
        "use a part of the scene",
    )
    tracks = as_array("tracks", arrays[name]).astype(float)
    tracks[np.isin(arrays[name], sentinels(missing))] = np.nan
    if rotations is not None and rotations.ndim == 2 and rotations.size % 6 == 0:
        rotations = rotations.reshape(-1, 2, 3)
    if tracks.ndim == 2:
        if layout is None and rotations is not None and 2 * len(rotations) == len(tracks):
            layout = VIEW_ROWS
        tracks = as_tracks(tracks, matrix_layout(path, tracks, layout))
    views, points = tracks.shape[:2]
    return TrackFile(
        without_marks(tracks),
        numbered(views),
        numbered(points),
        rotations=rotations,
        intrinsics=_calibration(arrays.get("K"), views),
    )


def _calibration(K: Array | None, views: int) -> Array | None:
    """K for each view, if it is upper triangular with positive focal lengths and ends in 1."""
    if K is None or K.shape not in ((3, 3), (views, 3, 3)) or not np.isfinite(K).all():
        return None
    K = np.broadcast_to(K.astype(float), (views, 3, 3))
    is_valid = np.allclose(np.tril(K, -1), 0) and np.allclose(K[:, 2, 2], 1)
    return np.triu(K) if is_valid and (K[:, [0, 1], [0, 1]] > 0).all() else None
