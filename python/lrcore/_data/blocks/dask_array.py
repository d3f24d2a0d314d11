"""Blocks of a Dask array, and lazy outputs."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..._support import Array, MatrixLike
from ..arrays import as_array, check_shape, is_dask, working_dtype
from ..intake import broadcast
from ..interface import Product
from .dask_store import ClusterStore, active_client, lazily
from .mapped import MappedSource
from .scratch import Releasing, Scratch, block_edges
from .store import BlockStore, Source
from .tasks import Task, dense_block


class ArraySource(Source):
    """Keeps the user's chunks if they are whole rows or whole columns."""

    def __init__(
        self,
        name: str,
        values: Any,
        mask: MatrixLike,
        weights: MatrixLike,
        missing: Sequence[float],
    ) -> None:
        self.name, self.shape = name, check_shape(name, _with_known_shape(name, values).shape)
        self.dtype, self._missing = working_dtype(name, values.dtype), missing
        (m, n), (down, across) = self.shape, values.numblocks
        self.axis = int(across > 1 and (down == 1 or n > 4 * m))
        self._chunks = values.chunks
        self._arrays = [values] + [
            None if array is None else broadcast(label, _with_known_shape(label, array), self.shape)
            for label, array in (("mask", mask), ("weights", weights))
        ]
        self._client = active_client()
        self._edges = {axis: self._cuts(axis) for axis in (0, 1)}

    def store(self, axis: int) -> BlockStore:
        if self._client is None:
            return self._local.store(axis)
        return ClusterStore.of(self._client, self._edges[axis], self._delayed(axis))

    def assembled(self, task: Task, shared: Any, own: Mapping[int, Any]) -> MatrixLike:
        pieces = lazily(task, self._delayed(self.axis), shared, own)
        sizes, length = np.diff(self._edges[self.axis]).tolist(), self.shape[1 - self.axis]
        whole = da.concatenate(
            [
                da.from_delayed(piece, (size, length), self.dtype)
                for piece, size in zip(pieces, sizes, strict=True)
            ]
        )
        return (whole.T if self.axis else whole).rechunk(self._chunks)

    def large_outputs(self, outliers: MatrixLike) -> tuple[MatrixLike, Product]:
        lazy = None if outliers is None else da.asarray(outliers).rechunk(self._chunks)
        return lazy, partial(lazy_product, self._chunks)

    def _cuts(self, axis: int) -> Array:
        size, chunks = self.shape[axis], self._chunks
        edges = block_edges(size, 8 * self.shape[1 - axis])
        if axis == self.axis and len(chunks[1 - axis]) == 1 and self._client is not None:
            return np.unique(np.cumsum((0, *chunks[axis])))
        count = max(len(edges) - 1, min(len(chunks[self.axis]), size))
        return np.arange(count + 1) * size // count

    def _delayed(self, axis: int) -> list[Any]:
        edges = self._edges[axis]
        chunks = tuple(np.diff(edges).tolist()), -1
        parts = [
            [None] * len(chunks[0])
            if array is None
            else (array.T if axis else array).rechunk(chunks).to_delayed()[:, 0]
            for array in self._arrays
        ]
        label = f"{self.name}.T" if axis else self.name
        return [
            dask.delayed(partial(dense_block, name=f"{label}[{a}:{b}]", missing=self._missing))(
                *own
            )
            for (a, b), *own in zip(pairwise(edges), *parts, strict=True)
        ]

    @cached_property
    def _local(self) -> MappedSource:
        """With no cluster, the array is computed once: into memory, or into a temporary file."""
        lazy = [array.T if self.axis else array for array in self._arrays if array is not None]
        storage = Scratch(len(lazy) * math.prod(self.shape) * self.dtype.itemsize)
        stored = [storage.empty(array.shape, self.dtype) for array in lazy]
        names = zip((self.name, "mask", "weights"), self._arrays, strict=True)
        chunks = [f"each chunk of {name}" for name, array in names if array is not None]
        da.store(lazy, list(map(Releasing, stored, chunks)), lock=False, scheduler="threads")
        views = (array.T if self.axis else array for array in stored)
        values, mask, weights = (None if array is None else next(views) for array in self._arrays)
        cuts = self.axis, self._edges[self.axis]
        return MappedSource(self.name, values, mask, weights, self._missing, cuts)


def lazy_product(chunks: Any, left: Array, right: Array) -> Any:
    """left · rightᵀ, as a Dask array."""
    rows, cols = da.core.normalize_chunks(chunks, (len(left), len(right)), dtype=left.dtype)
    if not left.size:
        return da.zeros((len(left), len(right)), chunks=(rows, cols), dtype=left.dtype)
    factors = da.from_array(left, (rows, -1)), da.from_array(right.T, (-1, cols))
    return da.blockwise(
        np.matmul, "ij", factors[0], "ik", factors[1], "kj", concatenate=True, dtype=left.dtype
    )


def _with_known_shape(name: str, array: MatrixLike) -> Any:
    if not is_dask(array):
        return da.from_array(as_array(name, array))
    if not isinstance(array, da.Array):
        raise TypeError(f"{name} must be an array or a DataFrame, got a {type(array).__name__}")
    if any(math.isnan(size) for size in array.shape):
        raise ValueError(
            f"{name} has unknown chunk sizes, and shape {array.shape}; "
            f"call {name}.compute_chunk_sizes() first"
        )
    working_dtype(name, array.dtype)
    return array
