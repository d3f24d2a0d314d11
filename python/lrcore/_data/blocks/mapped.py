"""Blocks of arrays that this process can slice, such as memory maps."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..._support import Array, MatrixLike
from ..arrays import as_array, check_shape, working_dtype
from ..in_memory import Observations
from ..intake import broadcast
from ..interface import Product
from .scratch import Scratch, block_edges, release
from .store import BlockStore, LocalStore, Source
from .tasks import Task, asked, dense_block


class MappedSource(Source):
    """Reads contiguous rows or columns, unless `cuts` gives the axis and the edges."""

    def __init__(
        self,
        name: str,
        values: MatrixLike,
        mask: MatrixLike,
        weights: MatrixLike,
        missing: Sequence[float],
        cuts: tuple[int, Array] | None = None,
    ) -> None:
        self.name, self.shape = name, check_shape(name, values.shape)
        self.dtype = working_dtype(name, values.dtype)
        self.axis = cuts[0] if cuts else int(abs(values.strides[1]) > abs(values.strides[0]))
        arrays: list[MatrixLike] = [values] + [
            None if array is None else broadcast(label, as_array(label, array), self.shape)
            for label, array in (("mask", mask), ("weights", weights))
        ]
        if self.axis:
            arrays = [None if array is None else array.T for array in arrays]
        edges = cuts[1] if cuts else _edges(arrays[0].shape)
        label = f"{name}.T" if self.axis else name
        self._main = LocalStore(edges, partial(_read, arrays, edges, label, missing), arrays)

    def store(self, axis: int) -> BlockStore:
        if axis == self.axis:
            return self._main
        # Reading across a file costs a pass for every block, so a transposed copy is made once.
        main, shape = self._main, (self.shape[axis], self.shape[1 - axis])
        count = 1 if main.mapped[2] is None else 2
        storage = Scratch(2 * count * shape[0] * shape[1] * self.dtype.itemsize)
        copies = [storage.empty(shape, self.dtype) for _ in range(count)]
        edges = _edges(shape)
        for index, (first, last) in enumerate(pairwise(main.edges)):
            block = main.read(index)
            for copy, part in zip(copies, (block.values, block.weights), strict=False):
                for a, b in pairwise(edges):
                    copy[a:b, first:last] = np.asarray(part)[:, a:b].T
                    release(copy)
            release(*main.mapped)

        def read(index: int) -> Observations:
            parts = [np.asarray(copy[edges[index] : edges[index + 1]]) for copy in copies]
            return Observations(parts[0], parts[1] if count == 2 else None)

        return LocalStore(edges, read, copies)

    def assembled(self, task: Task, shared: Any, own: Mapping[int, Any]) -> MatrixLike:
        """Made on first use, since it is as large as the data."""
        main = LocalStore(self._main.edges, self._main.read, self._main.mapped)
        fingerprints = main.run(asked, _fingerprint, main.each(())).pieces

        def assemble() -> Array:
            if main.run(asked, _fingerprint, main.each(())).pieces != fingerprints:
                raise ValueError(f"{self.name} has changed since the fit; read `outliers` first")
            result = _empty((self.shape[self.axis], self.shape[1 - self.axis]), self.dtype)
            for index, (first, last) in enumerate(pairwise(main.edges)):
                result[first:last] = main.run(task, shared, {index: own[index]}).pieces[0]
                release(result)
            return result.T if self.axis else result

        return assemble

    def large_outputs(self, outliers: MatrixLike) -> tuple[MatrixLike, Product]:
        return outliers, _product


def _fingerprint(data: Observations) -> float:
    return data.kernel.fingerprint


def _edges(shape: tuple[int, ...]) -> Array:
    return block_edges(shape[0], 8 * shape[1])


def _read(
    arrays: Sequence[MatrixLike], edges: Array, name: str, missing: Sequence[float], index: int
) -> Observations:
    first, last = edges[index : index + 2]
    values, mask, weights = (None if array is None else array[first:last] for array in arrays)
    return dense_block(values, mask, weights, f"{name}[{first}:{last}]", missing).observed


def _empty(shape: tuple[int, int], dtype: np.dtype[Any]) -> Array:
    return Scratch(shape[0] * shape[1] * dtype.itemsize).empty(shape, dtype)


def _product(left: Array, right: Array) -> Array:
    result = _empty((len(left), len(right)), left.dtype)
    for first, last in pairwise(_edges(result.shape)):
        result[first:last] = left[first:last] @ right.T
        release(result)
    return result
