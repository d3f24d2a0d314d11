"""Blocks on the workers of a Dask cluster."""

import sys
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any

import dask
from threadpoolctl import ThreadpoolController

from .._types import Array
from ._block import Block, Edit, Part, Task, joined
from ._shelf import Shelf

_FAN_IN = 16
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


class ClusterShelf(Shelf):
    """Each pass is a new graph on the blocks alone, so nothing grows from one to the next.

    Dask makes a lost block again from the user's own graph.
    """

    may_lose_caches = True

    def __init__(self, client: Any, edges: Array, blocks: Sequence[Any]) -> None:
        self.edges, self._client, self._blocks = edges, client, blocks

    @classmethod
    def of(cls, client: Any, edges: Array, delayed: Sequence[Any]) -> "ClusterShelf":
        """Compute the blocks, and keep them on the workers."""
        with dask.config.set(QUIET):
            return cls(client, edges, client.compute(list(delayed)))

    def run(self, task: Task, shared: Any, own: Mapping[int, Any]) -> Part:
        parts = self._submit(task, shared, own)
        while len(parts) > _FAN_IN:
            groups = (parts[first : first + _FAN_IN] for first in range(0, len(parts), _FAN_IN))
            parts = [self._client.submit(joined, *group, pure=False) for group in groups]
        return joined(*self._client.gather(parts))

    def edited(self, edit: Edit, shared: Any, own: Mapping[int, Any]) -> Shelf:
        blocks = self._submit(partial(_edited, edit), shared, own)
        return ClusterShelf(self._client, self.edges, blocks)

    def _submit(self, task: Any, shared: Any, own: Mapping[int, Any]) -> list[Any]:
        # As a task of its own, what is shared goes once to each worker, and outlives any of them.
        with dask.config.set(QUIET):
            common = self._client.submit(_Sealed(_Sealed(shared)), pure=False)
            futures: list[Any] = self._client.map(
                partial(run_on_one_thread, task),
                [self._blocks[index] for index in own],
                [common] * len(own),
                [_Sealed(argument) for argument in own.values()],
                key="lrcore",
                pure=False,
            )
        return futures


class _Sealed:
    """Gives a value back when called. Until then, Dask does not search it for keys."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __call__(self) -> Any:
        return self._value


def run_on_one_thread(task: Any, block: Block, shared: _Sealed, own: _Sealed) -> Any:
    """A worker has a thread for each core that it may use, and runs a task on each."""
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
