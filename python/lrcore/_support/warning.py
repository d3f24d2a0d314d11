"""Warnings as objects with a kind and fields, which point at the caller's line."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any


class Diagnostic(UserWarning):
    """`kind` names the cause, and `fields` holds the message's facts. Its wording may change."""

    def __init__(self, message: object = "", kind: str = "", **fields: Any) -> None:
        super().__init__(message)
        self.kind, self.fields = kind, fields


class ConvergenceWarning(Diagnostic):
    """A solver stopped before it met its tolerance, or has reason to doubt its answer."""


_deferred: ContextVar[list[Diagnostic] | None] = ContextVar("deferred", default=None)


def warn(kind: str, message: str, category: type[Diagnostic] = Diagnostic, **fields: Any) -> None:
    emit(category(message, kind, **fields))


def emit(*diagnostics: Diagnostic) -> None:
    """Warn from the first frame outside this package, unless a caller has deferred that."""
    if (waiting := _deferred.get()) is not None:
        waiting.extend(diagnostics)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "lrcore":
        frame, level = frame.f_back, level + 1
    for diagnostic in diagnostics:
        warnings.warn(diagnostic, stacklevel=level)


@contextlib.contextmanager
def deferred() -> Iterator[list[Diagnostic]]:
    """Collect this thread's warnings, for a caller that knows the labels or which fit is kept."""
    waiting: list[Diagnostic] = []
    token = _deferred.set(waiting)
    try:
        yield waiting
    finally:
        _deferred.reset(token)
