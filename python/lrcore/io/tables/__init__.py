"""Tables, triplets, arrays and tracks, from files and back."""

from .grid import read_grid
from .grid_output import as_text, inert
from .layout import find_layout
from .mapped_file import MappedFile, read_lines
from .sources import Source, check_output, open_source
from .track_files import read_tracks

__all__ = [
    "MappedFile",
    "Source",
    "as_text",
    "check_output",
    "find_layout",
    "inert",
    "open_source",
    "read_grid",
    "read_lines",
    "read_tracks",
]
