"""Recover a low-rank matrix from data with gaps, noise and gross errors."""

import importlib
from types import ModuleType

from . import solvers
from ._build_info import __version__, build_info
from ._cluster import cluster
from ._complete import complete, recover
from ._fit import Fit, load
from ._rpca import rpca
from ._svd import svd
from ._svt import svt
from ._warnings import ConvergenceWarning

__all__ = [
    "ConvergenceWarning",
    "Fit",
    "__version__",
    "build_info",
    "cluster",
    "complete",
    "load",
    "recover",
    "rpca",
    "solvers",
    "svd",
    "svt",
    "vision",
]


def __getattr__(name: str) -> ModuleType:
    # These import scikit-learn and parts of SciPy, which the solvers do without.
    if name in ("estimators", "vision"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
