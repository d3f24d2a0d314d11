"""What the solvers for M = L + S by alternating directions share."""

from ._split import Split, error_threshold, plain_split, repaired_split
from ._staged import is_coherent, staged_split
from ._threshold import Adm

__all__ = [
    "Adm",
    "Split",
    "error_threshold",
    "is_coherent",
    "plain_split",
    "repaired_split",
    "staged_split",
]
