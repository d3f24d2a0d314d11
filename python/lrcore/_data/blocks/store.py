"""Where blocks come from, and where they are kept.

As in SciPy's compressed formats, the major axis is the one that is cut, and the minor the other.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..._support import Array, MatrixLike
from ..in_memory import Observations
from ..interface import Product
from .scratch import Scratch, release
from .tasks import Block, Edit, Multiplier, Part, Task, joined


class BlockStore(ABC):
    """The blocks of one side. Block i holds the rows, or the columns, edges[i] to edges[i + 1]."""

    edges: Array
    may_lose_caches = False

    @abstractmethod
    def run(self, task: Task, shared: Any, own: Mapping[int, Any]) -> Part:
        """Run a task on the blocks that `own` names, and join the results in order."""

    @abstractmethod
    def edited(self, edit: Edit, shared: Any, own: Mapping[int, Any]) -> "BlockStore":
        """New blocks, each made from one of these."""

    def each(self, value: Any = None) -> dict[int, Any]:
        """The same value for every block."""
        return dict.fromkeys(range(len(self.edges) - 1), value)

    def cut(self, array: Array) -> dict[int, Array]:
        """Each block's rows of an array that has a row for each of the side's indices."""
        return {i: array[a:b] for i, (a, b) in enumerate(pairwise(self.edges))}


def located(indices: Array, edges: Array) -> dict[int, Array]:
    """Sorted indices as those within each block, for the blocks that have any."""
    cuts = enumerate(pairwise(indices.searchsorted(edges)))
    return {i: indices[a:b] - edges[i] for i, (a, b) in cuts if a < b}


class _Allocator:
    """Gives arrays for this many blocks, from memory if all will fit, and otherwise from a file."""

    def __init__(self, blocks: int) -> None:
        self._blocks = blocks
        self._scratch: Scratch | None = None

    def __call__(self, shape: tuple[int], dtype: type[np.float32]) -> Array:
        # The blocks' own values, which may be twice the size, share the memory.
        self._scratch = self._scratch or Scratch(
            2 * np.dtype(dtype).itemsize * shape[0] * self._blocks
        )
        return self._scratch.empty(shape, dtype)


class LocalStore(BlockStore):
    """Reads one block after another in this process, and lets the kernels use every thread.

    `mapped` are the arrays that the blocks are views of.
    """

    def __init__(
        self, edges: Array, read: Callable[[int], Observations], mapped: Sequence[MatrixLike] = ()
    ) -> None:
        self.edges, self.read, self.mapped = edges, read, mapped
        self._multipliers: dict[int, Multiplier] = {}
        self._allocate = _Allocator(len(edges))

    def run(self, task: Task, shared: Any, own: Mapping[int, Any]) -> Part:
        result = Part()
        for index, argument in own.items():
            multiplier = self._multipliers.setdefault(index, Multiplier(allocate=self._allocate))
            result = joined(result, task(Block(self.read(index), multiplier), shared, argument))
            release(multiplier.values, *self.mapped)
        return result

    def edited(self, edit: Edit, shared: Any, own: Mapping[int, Any]) -> BlockStore:
        return LocalStore(self.edges, lambda i: edit(self.read(i), shared, own[i]), self.mapped)


class Source(ABC):
    """A matrix that can be cut into blocks. Those along `axis` are the cheaper to make."""

    name: str
    axis: int
    shape: tuple[int, int]
    dtype: np.dtype[np.floating]
    is_sparse = False

    @abstractmethod
    def store(self, axis: int) -> BlockStore:
        """Blocks of rows (axis 0), or transposed blocks of columns (axis 1)."""

    @abstractmethod
    def assembled(self, task: Task, shared: Any, own: Mapping[int, Any]) -> MatrixLike:
        """The matrix of the pieces that a task gives for the blocks along `axis`, or its maker."""

    @abstractmethod
    def large_outputs(self, outliers: MatrixLike) -> tuple[MatrixLike, Product]:
        """As `Observed.large_outputs`, in forms that need not fit in memory."""
