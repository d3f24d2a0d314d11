"""Saves a fit as it runs, so that the same call can go on from there."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import _core
from .._data import Observed, observe
from .._support import Array, check_writable, deferred, warn
from .result import Fit, Offsets, load

PathLike = str | os.PathLike[str] | None


_LONGEST_WAIT = 60.0  # Seconds of work that a crash may lose, unless saving itself is slow.


class Checkpoint:
    """With no path, it saves nothing.

    `identity` tells this call from others. It is saved with `notes`, which say how far the
    call has come, in a last record of the history.
    """

    def __init__(self, path: PathLike = None, **identity: float) -> None:
        if path is not None and not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path or None, got {path!r}")
        self._path = None if path is None else Path(path)
        self._identity = identity
        self.saved = self._read(self._path) if self._path else None
        self.notes: dict[str, float] = dict(self.saved.history[-1]) if self.saved else {}
        self.as_fit: Callable[[_core.Factors, Offsets], Fit] | None = None
        self._convert: Callable[[_core.Factors], _core.Factors] | None = None
        self._start = self._due = time.monotonic()

    @classmethod
    def of(cls, data: Observed, path: PathLike, rank: int | None, **call: float) -> "Checkpoint":
        """One that only the same call on the same data resumes from."""
        return cls() if path is None else cls(path, **data.identity(), given_rank=rank or 0, **call)

    def offer(self, state: Callable[[], tuple[_core.Factors, Offsets]]) -> None:
        """Save the state if a save is due. Saving takes at most a twentieth of the time."""
        if self._path is None or self.as_fit is None or (now := time.monotonic()) < self._due:
            return
        low_rank, offsets = state()
        self.write(self.as_fit(self._convert(low_rank) if self._convert else low_rank, offsets))
        cost = time.monotonic() - now
        self._due = now + max(20 * cost, min((now - self._start) / 10, _LONGEST_WAIT))

    def write(self, fit: Fit) -> None:
        """Replace the file with this fit, less its outliers and error bars."""
        if self._path is not None:
            history = [*fit.history, self.notes | self._identity]
            replace(fit, history=history, _outliers=None, _spread=None).save(self._path)

    @contextlib.contextmanager
    def through(self, convert: Callable[[_core.Factors], _core.Factors]) -> Iterator[None]:
        """While a solver works in other units: how its factors go back to the data's."""
        self._convert = convert
        try:
            yield
        finally:
            self._convert = None

    def _read(self, path: Path) -> Fit | None:
        check_writable(path)
        if not path.exists():
            return None
        try:
            saved = load(path)
        except ValueError as error:
            raise ValueError(f"cannot resume: {error}; remove it to start afresh") from None
        last = saved.history[-1] if saved.history else {}
        if any(last.get(name) != value for name, value in self._identity.items()):
            raise ValueError(
                f"{path} is not a checkpoint of this call: the data, rank or centring differ; "
                "choose another path, and pass the saved fit as init to start from it"
            )
        return saved


def discard_standardised(
    path: Path | None, table: Array, rank: int | None, robust: bool = False
) -> None:
    """Remove the checkpoint that a command of release 0.1 left for this table and rank.

    That release fitted the standardised table, with another model, so its state cannot be resumed.
    """
    if path is None or not path.is_file():
        return
    standardised = _standardised(table, robust, centred=not robust or rank is None)
    if np.array_equal(standardised, table, equal_nan=True):
        return
    call = {"robust": 1} if robust else {"robust": 0, "centred": 2}
    try:
        with deferred():
            Checkpoint.of(observe(standardised), path, rank, **call)
    except ValueError:
        return
    warn("checkpoint_outdated", f"{path} is from an earlier release; starting afresh", path=path)
    path.unlink()


def _standardised(table: Array, robust: bool, centred: bool) -> Array:
    """As release 0.1 had it, to the last bit, since the identity holds a checksum of the values."""
    centres, scales = np.zeros(table.shape[1]), np.ones(table.shape[1])
    for index, column in enumerate(table.T):
        if (values := column[~np.isnan(column)]).size:
            centre = np.median(values) if robust else values.mean()
            spread = 1.4826 * np.median(abs(values - centre)) if robust else 0.0
            scales[index] = spread or values.std() if np.ptp(values) else abs(centre) or 1.0
            centres[index] = centre if centred else 0.0
    return np.asarray((table - centres) / scales)
