"""Runs the kernels' passes on stores, and restores the multipliers that a cluster has lost."""

import pickle
import secrets
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np

from ..._support import Array
from .store import BlockStore
from .tasks import Part, kernel_pass

_MOST_REPLAYS = 5  # Workers that lose blocks this often in one pass are short of memory.
_Step = tuple[list[Array], Array]


class Passes:
    """A block's multiplier is a function of the block and of the factors at every earlier step.

    So those are logged, in a nameless temporary file. If a worker dies or a task runs twice, the
    block finds its multiplier at the wrong step, and the log is replayed for that block alone.
    """

    def __init__(self, store: Callable[[int], BlockStore]) -> None:
        self._store, self._owner = store, ""
        self._log: IO[bytes] | None = None

    def __del__(self) -> None:
        if self._log is not None:
            self._log.close()

    def __call__(
        self, axis: int, common: list[Array], factor: Array, step: int
    ) -> tuple[Array, Array]:
        store = self._store(axis)
        if step == 0:
            self._owner = secrets.token_hex(8)
        if step >= 0 and store.may_lose_caches:
            self._record((common, factor), step)
        result = self._run(store, (common, factor), step, store.each())
        for _ in range(_MOST_REPLAYS):
            if not (stale := [i for i, piece in enumerate(result.pieces) if piece is None]):
                return np.concatenate(result.pieces), np.asarray(result.total)
            for number, logged in enumerate(self._replay(step + 1)):
                again = self._run(store, logged, number, stale)
            result.total += again.total
            for index, piece in zip(stale, again.pieces, strict=True):
                result.pieces[index] = piece
        raise MemoryError("the workers keep losing their blocks; give them more memory")

    def _run(self, store: BlockStore, what: _Step, step: int, blocks: Iterable[int]) -> Part:
        own = store.cut(what[1])
        return store.run(kernel_pass, (what[0], self._owner, step), {i: own[i] for i in blocks})

    def _record(self, what: _Step, step: int) -> None:
        self._log = self._log or tempfile.TemporaryFile()  # noqa: SIM115
        if step == 0:
            self._log.truncate(0)
        self._log.seek(0, 2)
        pickle.dump(what, self._log, pickle.HIGHEST_PROTOCOL)

    def _replay(self, count: int) -> Iterator[_Step]:
        if self._log is not None:
            self._log.seek(0)
            yield from (pickle.load(self._log) for _ in range(count))
