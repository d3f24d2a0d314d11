"""Blocks of a Dask DataFrame of triplets."""

from collections.abc import Mapping
from functools import cache, partial
from itertools import pairwise
from typing import Any

import dask
import numpy as np

from ..._support import Array, MatrixLike, require, require_memory
from ..arrays import working_dtype
from ..in_memory import Observations
from ..interface import Product
from ..sparse import compress
from .dask_array import lazy_product
from .dask_store import QUIET, ClusterStore, active_client
from .placement import seceded
from .store import BlockStore, LocalStore, Source
from .tasks import Block, Task

_BLOCK_ENTRIES = 4_000_000  # About 50 MB: small for a worker, and large for a task's overhead.
_Triplets = tuple[Array, Array, Array]


class FrameSource(Source):
    """The entries are sorted into blocks of rows, and again into blocks of columns."""

    axis = 0
    is_sparse = True

    def __init__(self, name: str, frame: Any, shape: tuple[int, int] | None = None) -> None:
        frame = frame[_columns(name, frame)]
        kind = frame.dtypes.iloc[2]
        self.name, self.dtype = name, working_dtype(name, getattr(kind, "numpy_dtype", kind))
        self._client = active_client()
        partitions = list(
            map(dask.delayed(partial(_triplets, name, self.dtype)), frame.to_delayed())
        )
        with dask.config.set(QUIET):
            surveys = dask.compute(*map(dask.delayed(_survey), partitions))
        counts, ends, samples = zip(*surveys, strict=True)
        if not (total := sum(counts)):
            raise ValueError(f"{name} has no observed entry")
        if self._client is None:
            require_memory(
                40 * total, f"sorting {total:,} triplets", "start a Client, which can spill"
            )
        rows, cols = np.max(ends, axis=0).tolist()
        self.shape = shape or (rows, cols)
        threads = sum(self._client.nthreads().values()) if self._client else 1
        blocks = max(-(-total // _BLOCK_ENTRIES), min(2 * threads, frame.npartitions))
        edges = [_cuts(samples, counts, axis, self.shape[axis], blocks) for axis in (0, 1)]
        self._store = cache(partial(_store, self._client, partitions, edges, self.shape, name))

    def store(self, axis: int) -> BlockStore:
        return self._store(axis)

    def assembled(self, task: Task, shared: Any, own: Mapping[int, Any]) -> MatrixLike:
        from scipy.sparse import vstack

        return vstack(self.store(0).run(task, shared, own).pieces, format="csr")

    def large_outputs(self, outliers: MatrixLike) -> tuple[MatrixLike, Product]:
        return outliers, partial(lazy_product, "auto")


def _columns(name: str, frame: Any) -> list[Any]:
    names = list(frame.columns)
    for known in (["row", "column", "value"], ["row", "col", "value"]):
        names = known if set(known) <= set(names) else names
    if len(names) != 3:
        raise ValueError(
            f"{name} must have the three columns row, column and value, by name or in that order; "
            f"got {names}. For a dense table, pass {name}.to_dask_array(lengths=True)"
        )
    for label in names[:2]:
        if getattr(frame.dtypes[label], "kind", "O") not in "iu":
            raise TypeError(
                f"column {label!r} of {name} must hold indices, got {frame.dtypes[label]}; "
                "number other IDs with categorize() and .cat.codes"
            )
    return names


def _triplets(name: str, dtype: np.dtype[np.floating], part: Any) -> _Triplets:
    indices = []
    for label in part.columns[:2]:
        column = part[label]
        if len(column) and (column.hasnans or column.min() < 0 or column.max() >= 2**31 - 1):
            raise ValueError(
                f"column {label!r} of {name} must hold indices from 0 to 2**31 - 2, with no NaN; "
                f"it has values from {column.min()} to {column.max()}"
            )
        indices.append(column.to_numpy(np.int32))
    return indices[0], indices[1], part.iloc[:, 2].to_numpy(dtype, na_value=np.nan)


def _survey(triplets: _Triplets) -> tuple[int, list[int], Array]:
    """How many there are, the shape that they need, and a sample of their cells."""
    count = len(triplets[2])
    sample = np.array([index[:: count // 1000 + 1] for index in triplets[:2]])
    return count, [int(index.max(initial=-1)) + 1 for index in triplets[:2]], sample


def _cuts(samples: Any, counts: Any, axis: int, size: int, blocks: int) -> Array:
    """Edges that give the blocks about as many entries each."""
    lengths = np.array([sample.shape[1] for sample in samples])
    indices = np.concatenate([sample[axis] for sample in samples])
    order = np.argsort(indices)
    below = np.repeat(np.array(counts) / np.maximum(lengths, 1), lengths)[order].cumsum()
    cuts = indices[order][np.searchsorted(below / below[-1], np.arange(1, blocks) / blocks)]
    return np.unique([0, *cuts.astype(int), size])


def _store(
    client: Any,
    partitions: list[Any],
    cuts: list[Array],
    shape: tuple[int, int],
    name: str,
    axis: int,
) -> BlockStore:
    edges = cuts[axis]
    split = dask.delayed(partial(_split, edges, axis), nout=len(edges) - 1)
    pieces = [list(split(partition)) for partition in partitions]
    label = f"{name}.T" if axis else name

    def blocks(pieces: list[list[Any]]) -> list[Any]:
        return [
            dask.delayed(partial(_block, f"{label}[{a}:{b}]", (b - a, shape[1 - axis])))(*own)
            for (a, b), *own in zip(pairwise(edges.tolist()), *pieces, strict=True)
        ]

    if client is None:
        computed = dask.compute(*blocks(pieces))
        return LocalStore(edges, lambda index: computed[index].observed)
    # All at once, the pieces would be copied between the workers, and kept until the last block.
    wait, wave = require("distributed", "dask").wait, sum(client.nthreads().values()) or 1
    with dask.config.set(QUIET):
        waiting, done = blocks(dask.persist(*pieces)), []
    with seceded():
        wait(waiting)
        while waiting:
            done += client.compute(waiting[:wave])
            del waiting[:wave]
            wait(done[:-wave])
    return ClusterStore(client, edges, done)


def _split(edges: Array, axis: int, triplets: _Triplets) -> list[_Triplets]:
    """The entries of each block, with its major indices counted from zero. NaN is a gap."""
    major, minor, values = triplets[axis], triplets[1 - axis], triplets[2]
    count = len(edges) - 1
    placed = (edges.searchsorted(major, "right") - 1).astype(np.min_scalar_type(count))
    placed[np.isnan(values)] = count
    order = placed.argsort(kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(placed, minlength=count))[:count])
    return [
        (_narrowed(major[at] - int(first)), _narrowed(minor[at]), values[at])
        for first, at in zip(edges[:-1], groups, strict=False)
    ]


def _narrowed(indices: Array) -> Array:
    return indices.astype(np.uint16) if indices.max(initial=0) < 1 << 16 else indices


def _block(name: str, shape: tuple[int, int], *pieces: _Triplets) -> Block:
    from scipy.sparse import coo_array

    major, minor, values = map(np.concatenate, zip(*pieces, strict=True))
    pattern, values = compress(name, coo_array((values, (major, minor)), shape=shape))
    return Block(Observations(values, None, pattern).checked(name))
