"""Fills a table, for `LowRankImputer` and the command: codings, constraints and the rows' order.

A table is an array of floats with NaN for a gap. A column of text holds the number of each level.
"""

from .cleaning import CodedSplit
from .codings import has_levels
from .constraints import Bounds, long_runs
from .factor_fits import Fitter, as_evidence, matrix_fit, relative
from .missing_codes import warn_of_missing_codes
from .panel import panel_fills
from .table_model import TableModel

__all__ = [
    "Bounds",
    "CodedSplit",
    "Fitter",
    "TableModel",
    "as_evidence",
    "has_levels",
    "long_runs",
    "matrix_fit",
    "panel_fills",
    "relative",
    "warn_of_missing_codes",
]
