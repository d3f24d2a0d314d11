"""What the solvers for M = L + S by alternating directions share."""

from ._split import Split, error_threshold, mostly_flagged, plain_split, repaired_split
from ._staged import staged_split
from ._threshold import CLIP, MULTIPLIER, PATIENT, Adm

__all__ = [
    "CLIP",
    "MULTIPLIER",
    "PATIENT",
    "Adm",
    "Split",
    "error_threshold",
    "mostly_flagged",
    "plain_split",
    "repaired_split",
    "staged_split",
]
