"""The result of a call, its file format, checkpoints, and the driver of the iterations."""

from .checkpoint import Checkpoint, PathLike, discard_standardised
from .control import MAX_ITER, Control, Options
from .diagnostics import finished, is_scarce, mostly_flagged
from .estimate import EXACT, Centring, Estimate, centred
from .result import (
    Fit,
    Offsets,
    entry_size,
    leading,
    load,
    no_factors,
    signed_svd,
    suited_to,
    values_at,
)
from .spread import Spread

__all__ = [
    "EXACT",
    "MAX_ITER",
    "Centring",
    "Checkpoint",
    "Control",
    "Estimate",
    "Fit",
    "Offsets",
    "Options",
    "PathLike",
    "Spread",
    "centred",
    "discard_standardised",
    "entry_size",
    "finished",
    "is_scarce",
    "leading",
    "load",
    "mostly_flagged",
    "no_factors",
    "signed_svd",
    "suited_to",
    "values_at",
]
