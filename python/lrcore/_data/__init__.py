"""Any input, checked, behind one interface: in memory, or in blocks."""

from .arrays import as_array, as_matrix, check_shape, is_dask, is_sparse, with_gaps, working_dtype
from .blocks import in_blocks
from .blocks.scratch import block_edges, fits, release
from .column_limits import ColumnLimits
from .in_memory import Observations
from .intake import observe
from .interface import MOSTLY_EMPTY, Labels, Observed, check_magnitude
from .linear_maps import Operand, operand
from .measurements import AnyProblem, Problem, in_memory, measure, problem
from .sparse import Pattern, compress, with_nan

__all__ = [
    "MOSTLY_EMPTY",
    "AnyProblem",
    "ColumnLimits",
    "Labels",
    "Observations",
    "Observed",
    "Operand",
    "Pattern",
    "Problem",
    "as_array",
    "as_matrix",
    "block_edges",
    "check_magnitude",
    "check_shape",
    "compress",
    "fits",
    "in_blocks",
    "in_memory",
    "is_dask",
    "is_sparse",
    "measure",
    "observe",
    "operand",
    "problem",
    "release",
    "with_gaps",
    "with_nan",
    "working_dtype",
]
