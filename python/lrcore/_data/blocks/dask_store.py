"""Blocks on the workers of a Dask cluster."""

import asyncio
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, wait
from functools import cache, partial
from typing import Any

import dask
from threadpoolctl import ThreadpoolController

from ..._support import Array
from .placement import Placement, seceded
from .store import BlockStore
from .tasks import Block, Edit, Multiplier, Part, Task, joined

_FAN_IN = 16  # Results are joined in a tree, so that the client fetches at most this many.
_POLL_SECONDS = 0.5  # Between checks that the workers are alive.
# A task's arguments are factors, which are meant to travel.
QUIET = {"distributed.admin.large-graph-warning-threshold": "1 TiB"}


def active_client() -> Any:
    """The Client that Dask would use now, or None."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].get_client()
    except ValueError:
        return None


class ClusterStore(BlockStore):
    """Each pass is a new graph on the blocks alone, so nothing grows from one to the next.

    Dask makes a lost block again from the user's own graph.
    """

    may_lose_caches = True

    def __init__(self, client: Any, edges: Array, blocks: Sequence[Any]) -> None:
        self.edges, self._client, self._blocks = edges, client, blocks
        self._placement = Placement(client, blocks)

    @classmethod
    def of(cls, client: Any, edges: Array, delayed: Sequence[Any]) -> "ClusterStore":
        """Compute the blocks, and keep them on the workers."""
        with dask.config.set(QUIET):
            return cls(client, edges, client.compute(list(delayed)))

    @seceded()
    def run(self, task: Task, shared: Any, own: Mapping[int, Any]) -> Part:
        if not self._placement.workers:
            self._placement.settle()
        futures = self._submit(task, shared, own)
        parts, pending = self._gathering([futures[index] for index in own])
        try:
            while wait([pending], _POLL_SECONDS).not_done:
                # A task would wait for ever for a worker that has gone.
                if moved := {
                    index: own[index] for index in self._placement.settle() if index in own
                }:
                    pending.cancel()
                    futures |= self._submit(task, shared, moved)
                    parts, pending = self._gathering([futures[index] for index in own])
        finally:
            pending.cancel()
        found = pending.result()
        return joined(*(found if len(found) == len(parts) else self._client.gather(parts)))

    def edited(self, edit: Edit, shared: Any, own: Mapping[int, Any]) -> BlockStore:
        self._placement.settle()
        blocks = self._submit(partial(_edited, edit), shared, own, anywhere=True)
        return ClusterStore(self._client, self.edges, [blocks[index] for index in own])

    def _gathering(self, parts: list[Any]) -> tuple[list[Any], Future[list[Part]]]:
        """Join the parts on the workers, and fetch them in the background.

        Those that fail are left out, since a fetch that would raise logs errors if it is cancelled.
        """
        while len(parts) > _FAN_IN:
            groups = (parts[first : first + _FAN_IN] for first in range(0, len(parts), _FAN_IN))
            parts = [self._client.submit(joined, *group, pure=False) for group in groups]
        fetch = self._client.gather(parts, errors="skip", asynchronous=True)
        return parts, asyncio.run_coroutine_threadsafe(fetch, self._client.loop.asyncio_loop)

    def _submit(
        self, task: Any, shared: Any, own: Mapping[int, Any], *, anywhere: bool = False
    ) -> dict[int, Any]:
        """With `anywhere`, a task gets no multiplier, so that any worker can run it again."""
        by_worker, futures = defaultdict[str, list[int]](list), dict[int, Any]()
        for index in own:
            by_worker[self._placement.workers[index]].append(index)
        # As a task of its own, what is shared goes once to each worker, and outlives any of them.
        with dask.config.set(QUIET):
            common = self._client.submit(_Sealed(_Sealed(shared)), pure=False)
            for worker, indices in by_worker.items():
                submitted = self._client.map(
                    partial(run_on_one_thread, task),
                    [self._blocks[index] for index in indices],
                    [common] * len(indices),
                    [_Sealed(own[index]) for index in indices],
                    [None if anywhere else self._placement.multipliers[index] for index in indices],
                    key="lrcore",
                    pure=False,
                    workers=[worker],
                    allow_other_workers=anywhere,
                )
                futures.update(zip(indices, submitted, strict=True))
        return futures


class _Sealed:
    """Gives a value back when called. Until then, Dask does not search it for keys."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __call__(self) -> Any:
        return self._value


def run_on_one_thread(
    task: Any, block: Block, shared: _Sealed, own: _Sealed, multiplier: Multiplier | None = None
) -> Any:
    """A worker has a thread for each core that it may use, and runs a task on each."""
    if multiplier is not None:
        block = Block(block.observed, multiplier)
    with _thread_pools().limit(limits=1):
        return task(block, shared(), own())


def lazily(task: Task, blocks: Sequence[Any], shared: Any, own: Mapping[int, Any]) -> list[Any]:
    """Each delayed block's piece, delayed."""
    common = dask.delayed(_Sealed(_Sealed(shared)))()
    return [
        dask.delayed(partial(run_on_one_thread, task))(block, common, _Sealed(own[i])).pieces[0]
        for i, block in enumerate(blocks)
    ]


def _edited(edit: Edit, block: Block, shared: Any, own: Any) -> Block:
    return Block(edit(block.observed, shared, own))


@cache
def _thread_pools() -> Any:
    """OpenMP's limit belongs to the calling thread, so setting it disturbs no other task."""
    return ThreadpoolController().select(user_api="openmp")
