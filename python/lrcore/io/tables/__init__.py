"""Tables, triplets, arrays and tracks, from files and back."""

from .columns import measured_columns, named_columns
from .formats import check_output, is_array_file, is_parquet, part_files, unpacked_name
from .forms import FORMS
from .grid import read_grid
from .grid_output import as_text, check_writable_as, inert
from .grid_source import GridSource
from .layout import find_layout
from .mapped_file import MappedFile, read_lines
from .panel import Panel
from .parquet_triplets import ParquetTriplets
from .sources import Source, open_source
from .table import Table
from .triplets import Triplets

__all__ = [
    "FORMS",
    "GridSource",
    "MappedFile",
    "Panel",
    "ParquetTriplets",
    "Source",
    "Table",
    "Triplets",
    "as_text",
    "check_output",
    "check_writable_as",
    "find_layout",
    "inert",
    "is_array_file",
    "is_parquet",
    "measured_columns",
    "named_columns",
    "open_source",
    "part_files",
    "read_grid",
    "read_lines",
    "unpacked_name",
]
