"""Point clouds and meshes as binary PLY."""

from pathlib import Path

import numpy as np

from ..._support import Array
from .images import to_bytes


def write_ply(
    path: Path, points: Array, colours: Array | None = None, triangles: Array | None = None
) -> None:
    """Write (N, 3) points, with (N, 3) colours whose white is 1 and (M, 3) vertex indices."""
    vertices = np.zeros(len(points), [("place", "<f4", 3), ("colour", "u1", 3)])
    vertices["place"], vertices["colour"] = points, 200 if colours is None else to_bytes(colours)
    faces = np.zeros(
        0 if triangles is None else len(triangles), [("sides", "u1"), ("corners", "<i4", 3)]
    )
    if triangles is not None:
        faces["sides"], faces["corners"] = 3, triangles
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"element vertex {len(vertices)}",
        *(f"property float {axis}" for axis in "xyz"),
        *(f"property uchar {channel}" for channel in ("red", "green", "blue")),
        f"element face {len(faces)}",
        "property list uchar int vertex_indices",
        "end_header\n",
    ]
    path.write_bytes("\n".join(header).encode() + vertices.tobytes() + faces.tobytes())


def write_relief(path: Path, depth: Array, colours: Array) -> None:
    """Write a depth map, NaN where there is none, as a mesh with x to the right and y up."""
    inside = ~np.isnan(depth)
    index = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)
    a, b, c, d = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    triangles = np.vstack(
        [np.stack(corners, axis=-1).reshape(-1, 3) for corners in ((a, b, c), (a, c, d))]
    )
    rows, cols = np.nonzero(inside)
    shades = np.broadcast_to(colours[inside].reshape(len(rows), -1), (len(rows), 3))
    write_ply(
        path,
        np.column_stack([cols, -rows, depth[inside]]),
        shades,
        triangles[(triangles >= 0).all(axis=1)],
    )
