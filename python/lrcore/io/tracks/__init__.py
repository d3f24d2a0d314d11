"""Point tracks from files, and reconstructions to COLMAP's text format."""

from .colmap import from_pinhole, to_pinhole
from .colmap_output import write_colmap
from .intrinsics import read_intrinsics
from .record import TrackFile
from .track_files import LAYOUTS, read_tracks

__all__ = [
    "LAYOUTS",
    "TrackFile",
    "from_pinhole",
    "read_intrinsics",
    "read_tracks",
    "to_pinhole",
    "write_colmap",
]
