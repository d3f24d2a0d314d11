"""Where blocks come from, and where they are kept."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._fit import Fit
from .._observations import Observations
from .._types import Array, MatrixLike
from ._block import Block, Edit, Multiplier, Part, Task, joined, kernel_pass
from ._storage import Storage, release


class Shelf(ABC):
    """The blocks of one side. Block i holds lines edges[i] to edges[i + 1]."""

    edges: Array
    may_lose_caches = False

    @abstractmethod
    def run(self, task: Task, shared: Any, own: Mapping[int, Any]) -> Part:
        """Run a task on the blocks that `own` names, and join the results in order."""

    @abstractmethod
    def edited(self, edit: Edit, shared: Any, own: Mapping[int, Any]) -> "Shelf":
        """New blocks, each made from one of these."""

    def each(self, value: Any = None) -> dict[int, Any]:
        """The same value for every block."""
        return dict.fromkeys(range(len(self.edges) - 1), value)

    def cut(self, lines: Array) -> dict[int, Array]:
        """Each block's rows of an array with a row for each line."""
        return {i: lines[a:b] for i, (a, b) in enumerate(pairwise(self.edges))}


def located(indices: Array, edges: Array) -> dict[int, Array]:
    """Sorted indices as those within each block, for the blocks that have any."""
    cuts = enumerate(pairwise(indices.searchsorted(edges)))
    return {i: indices[a:b] - edges[i] for i, (a, b) in cuts if a < b}


class LocalShelf(Shelf):
    """Reads one block after another in this process, and lets the kernels use every thread.

    `mapped` are the arrays that the blocks are views of.
    """

    def __init__(
        self, edges: Array, read: Callable[[int], Observations], mapped: Sequence[MatrixLike] = ()
    ) -> None:
        self.edges, self.read, self.mapped = edges, read, mapped
        self._multipliers: dict[int, Multiplier] = {}
        self._storage: Storage | None = None

    def run(self, task: Task, shared: Any, own: Mapping[int, Any]) -> Part:
        result = Part()
        for index, argument in own.items():
            block = Block(self.read(index), self._multipliers.setdefault(index, Multiplier()))
            if task is kernel_pass and shared[-1] >= 0 and block.multiplier.values is None:
                values = block.observed.values
                self._storage = self._storage or Storage(values.nbytes * len(self.edges))
                block.multiplier.values = self._storage.empty((values.size,), np.float32)
            result = joined(result, task(block, shared, argument))
            release(block.multiplier.values, *self.mapped)
        return result

    def edited(self, edit: Edit, shared: Any, own: Mapping[int, Any]) -> Shelf:
        return LocalShelf(self.edges, lambda i: edit(self.read(i), shared, own[i]), self.mapped)


class Source(ABC):
    """A matrix that can be cut into blocks. Those along `axis` are the cheaper to make."""

    name: str
    axis: int
    shape: tuple[int, int]
    dtype: np.dtype[np.floating]
    is_sparse = False

    @abstractmethod
    def shelf(self, axis: int) -> Shelf:
        """Blocks of rows (axis 0), or transposed blocks of columns (axis 1)."""

    @abstractmethod
    def assembled(self, task: Task, shared: Any, own: Mapping[int, Any]) -> MatrixLike:
        """The matrix of the pieces that a task gives for the blocks along `axis`, or its maker."""

    @abstractmethod
    def adopt(self, fit: Fit) -> Fit:
        """The fit, with a `low_rank` and `outliers` that need not fit in memory."""
