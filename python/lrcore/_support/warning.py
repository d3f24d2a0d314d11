"""Warnings that point at the caller's line."""

import inspect
import warnings


class ConvergenceWarning(UserWarning):
    """A solver stopped before it met its tolerance, or has reason to doubt its answer."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first frame outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "lrcore":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
