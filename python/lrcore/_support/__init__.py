"""Argument checks, warnings, types, extras, memory limits and safe files."""

from . import checks
from .aliases import Array, MatrixLike
from .atomic import UNSUPPORTED, check_writable, open_output, replacing
from .build import __version__, build_info, threads
from .extras import require
from .memory import LIMIT_VARIABLE, factor_bytes, memory_limit, parse_size, require_memory
from .moved import find_moved_modules
from .npz import read_npy, read_npz
from .output_folder import replacing_in
from .warning import ConvergenceWarning, Diagnostic, deferred, emit, warn

__all__ = [
    "LIMIT_VARIABLE",
    "UNSUPPORTED",
    "Array",
    "ConvergenceWarning",
    "Diagnostic",
    "MatrixLike",
    "__version__",
    "build_info",
    "check_writable",
    "checks",
    "deferred",
    "emit",
    "factor_bytes",
    "find_moved_modules",
    "memory_limit",
    "open_output",
    "parse_size",
    "read_npy",
    "read_npz",
    "replacing",
    "replacing_in",
    "require",
    "require_memory",
    "threads",
    "warn",
]
