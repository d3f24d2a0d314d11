"""Checked data in blocks. Each query is one pass."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, Self

import numpy as np

from ... import _core
from ..._support import Array, MatrixLike, memory_limit, require_memory
from ..in_memory import Observations, stacked
from ..interface import Observed, Product, T
from . import tasks
from .kernel_passes import Passes
from .store import BlockStore, Source, located


@dataclass
class _Errors:
    """The residuals above a threshold, of the data divided by `scales`."""

    factors: tuple[Array, Array]
    threshold: float
    scales: tuple[Array, Array]


class BlockData(Observed):
    """`store(axis)` gives the blocks of a side. The second side is made only if it is needed."""

    def __init__(self, source: Source, store: Callable[[int], BlockStore]) -> None:
        self._source, self._axis, self._store = source, source.axis, cache(store)
        self._main = self._store(self._axis)
        found = self._main.run(tasks.census, None, self._main.each())
        self._summaries: list[tasks.Summary] = found.pieces
        own = np.concatenate([summary.counts for summary in found.pieces])
        self._counts = self._ordered(own, found.total.astype(np.int64))

    @classmethod
    def of(cls, source: Source) -> Self:
        """Make the blocks, and check them."""
        require_memory(
            100 * sum(source.shape), f"a fit of shape {source.shape}", "drop empty rows and columns"
        )
        data = cls(source, source.store)
        if data.count == 0:
            raise ValueError(f"{source.name} has no observed entry")
        return data

    @cached_property
    def kernel(self) -> _core.Blocks:
        return _core.Blocks(
            *self._counts,
            max(summary.largest for summary in self._summaries),
            max(summary.largest_weight for summary in self._summaries),
            self._axis,
            Passes(self._store),
            partial(_entries, self._main, self._axis, self._counts[self._axis]),
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self._source.shape

    @property
    def dtype(self) -> np.dtype[np.floating]:
        return self._source.dtype

    @property
    def stored_here(self) -> int:
        return 0

    @property
    def is_weighted(self) -> bool:
        return any(summary.is_weighted for summary in self._summaries)

    def mean_weight(self) -> float | None:
        if not self.is_weighted:
            return None
        return sum(summary.mass for summary in self._summaries) / self.count

    def linked_groups(self) -> int:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        occupied = self._counts[1 - self._axis] > 0
        labels, blocks = np.arange(len(occupied)), list(self._main.each())
        for first in range(-15, len(blocks), 16):  # The first block alone usually links them all.
            batch = dict.fromkeys(blocks[max(first, 0) : first + 16], ())
            roots = self._main.run(tasks.asked, tasks.column_groups, batch).pieces
            links = np.tile(labels, len(roots)), labels[np.concatenate(roots)]
            graph = coo_array((np.ones(len(links[0])), links), shape=(len(labels), len(labels)))
            labels = connected_components(graph, directed=False)[1][labels]
            if np.ptp(labels[occupied]) == 0:
                break
        return len(np.unique(labels[occupied]))

    def typical_sizes(self) -> tuple[Array, Array]:
        own = np.concatenate(self._ask(tasks.row_sizes))
        sample_size = 64  # Twice what the kernel's typical_sizes reads of a row or column.
        # The major indices that the kernel would sample first, in the order that it reads them.
        count = min(math.ceil(sample_size / self.occupancy()), len(own))
        wanted = np.empty(count, int)
        wanted[_core.sampling_order(count, count)] = _core.sampling_order(len(own), count)
        sample = self.take_as_rows(self._axis, np.sort(wanted)).take_as_rows(
            0, wanted.argsort().argsort()
        )
        return self._ordered(own, sample.typical_sizes()[1])

    def linear_map(self) -> _core.LinearMap:
        main, axis = self._main, self._axis

        def apply(x: Array, transposed: bool) -> Array:
            if transposed == bool(axis):
                return np.concatenate(main.run(tasks.times, x, main.each()).pieces)
            return np.asarray(main.run(tasks.transpose_times, None, main.cut(x)).total)

        return _core.callback_map(*self.shape, apply)

    def entries(self, numbers: Array) -> tuple[Array, Array, Array, Array]:
        return _entries(self._store(0), 0, self._counts[0], numbers)

    def sample(self, count: int) -> tuple[Array, Array, Array, Array]:
        numbers = np.arange(0, self.count, self.count // count + 1)
        return _entries(self._main, self._axis, self._counts[self._axis], numbers)

    def take_as_rows(self, axis: int, indices: Array) -> Observations:
        store = self._store(axis)
        own = {i: (0, rows) for i, rows in located(indices, store.edges).items()}
        return stacked(store.run(tasks.asked, Observations.take_as_rows, own).pieces)

    def submatrix(self, rows: Array, cols: Array) -> Observations:
        major, minor = self._ordered(rows, cols)
        own = {i: (part, minor) for i, part in located(major, self._main.edges).items()}
        found = stacked(self._main.run(tasks.asked, Observations.submatrix, own).pieces)
        return found.take_as_rows(1, np.arange(len(rows))) if self._axis else found

    def map_rows(self, function: Callable[[Observations], T]) -> list[T]:
        rows = self._store(0)
        return rows.run(tasks.asked, function, rows.each(())).pieces

    def without_cells(self, rows: Array, cols: Array) -> Self:
        return self._edited(
            _without, lambda store, axis: (None, _by_block(store, axis, rows, cols))
        )

    def scaled(self, rows: Array, cols: Array) -> Self:
        sides = rows, cols
        return self._edited(_scaled, lambda store, axis: (sides[1 - axis], store.cut(sides[axis])))

    def indicator(self) -> Self:
        return self._edited(_indicator, lambda store, _: (None, store.each()))

    def gathered(self) -> Observations:
        size = self.count if self._source.is_sparse else math.prod(self.shape)
        require_memory(40 * size, "a second-order fit", 'use method="als"')
        whole = self.take_as_rows(self._axis, np.arange(self.shape[self._axis]))
        weights = whole.weights if self.is_weighted else None
        if self._axis == 0:
            return Observations(whole.values, weights, whole.pattern)
        return Observations(whole.values.T, None if weights is None else weights.T)

    def robust_coefficients(self, axis: int, indices: Array, basis: Array) -> Array:
        if axis == self._axis:
            own = located(indices, self._main.edges)
            return np.concatenate(self._main.run(tasks.robust_rows, basis, own).pieces)
        # Rows or columns that cross the blocks come to this process, as many at a time as fit.
        step = max(memory_limit() // (200 * len(basis)), 1)
        found = []
        for first in range(0, len(indices), step):
            batch = indices[first : first + step]
            part = stacked(self._ask(_columns, batch))
            found.append(part.robust_coefficients(1, np.arange(len(batch)), basis))
        return np.concatenate(found)

    def gross_errors(
        self, low_rank: _core.Factors, threshold: float, reuse: MatrixLike = None
    ) -> tuple[_Errors, tuple[Array, Array]]:
        factors = low_rank.U * low_rank.s, low_rank.V
        own, other = self._ordered(*factors)
        found = self._main.run(tasks.count_errors, (other, threshold), self._main.cut(own))
        flagged = self._ordered(np.concatenate(found.pieces), found.total.astype(np.int64))
        return _Errors(
            factors, threshold, (np.ones(self.shape[0]), np.ones(self.shape[1]))
        ), flagged

    def scale_entries(self, entries: _Errors, rows: Array, cols: Array) -> None:
        entries.scales = rows, cols

    def as_outliers(self, errors: _Errors) -> MatrixLike:
        (left, right), (own, other) = self._ordered(*errors.factors), self._ordered(*errors.scales)
        lefts, scales = self._main.cut(left), self._main.cut(own)
        shared = right, errors.threshold, other
        return self._source.assembled(
            tasks.errors, shared, {i: (lefts[i], scales[i]) for i in lefts}
        )

    def outliers_at(self, rows: Array, cols: Array, errors: Array) -> MatrixLike:
        own = _by_block(self._main, self._axis, rows, cols, errors)
        return self._source.assembled(tasks.asked, Observations.outliers_at, own)

    def large_outputs(self, outliers: MatrixLike) -> tuple[MatrixLike, Product]:
        return self._source.large_outputs(outliers)

    def _ordered(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Turns rows and columns into the blocks' major and minor axes, or back."""
        return (second, first) if self._axis else (first, second)

    def _ask(self, function: Callable[..., Any], *arguments: object) -> list[Any]:
        return self._main.run(tasks.asked, function, self._main.each(arguments)).pieces

    def _edited(
        self, edit: tasks.Edit, arguments: Callable[[BlockStore, int], tuple[Any, dict[int, Any]]]
    ) -> Self:
        before = self._store
        return type(self)(
            self._source, lambda axis: before(axis).edited(edit, *arguments(before(axis), axis))
        )


def _entries(
    store: BlockStore, axis: int, counts: Array, numbers: Array
) -> tuple[Array, Array, Array, Array]:
    own = located(numbers, np.append(0, np.cumsum(counts))[store.edges])
    found = store.run(tasks.asked, Observations.entries, {i: (own[i],) for i in own}).pieces
    shifted = [(part[0] + store.edges[i], *part[1:]) for i, part in zip(own, found, strict=True)]
    major, minor, values, weights = map(np.concatenate, zip(*shifted, strict=True))
    return (minor, major, values, weights) if axis else (major, minor, values, weights)


def _by_block(
    store: BlockStore, axis: int, rows: Array, cols: Array, *values: Array
) -> dict[int, tuple[Array, ...]]:
    """Cells as each block's own major and minor indices, with any values."""
    major, minor = (cols, rows) if axis else (rows, cols)
    order = np.lexsort((minor, major))
    parts = np.split(order, major[order].searchsorted(store.edges[1:-1]))
    return {
        i: (major[part] - store.edges[i], *(array[part] for array in (minor, *values)))
        for i, part in enumerate(parts)
    }


def _columns(data: Observations, indices: Array) -> Observations:
    return data.take_as_rows(1, indices).take_as_rows(1, np.arange(data.shape[0]))


def _without(data: Observations, _: None, cells: tuple[Array, ...]) -> Observations:
    return data.without_cells(*cells)


def _scaled(data: Observations, cols: Array, rows: Array) -> Observations:
    return data.scaled(rows, cols)


def _indicator(data: Observations, _: None, __: None) -> Observations:
    return data.indicator()
