"""One block of rows or columns, and its tasks, whose results never depend on a cache."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._support import Array, MatrixLike
from ..arrays import as_matrix, with_gaps
from ..in_memory import Observations
from ..intake import observe


@dataclass
class Multiplier:
    """A cache of the ADM multiplier. `stamp` says which kernel and which step it is ready for."""

    values: Array | None = None
    stamp: tuple[str, int] | None = None
    allocate: Callable[[tuple[int], type[np.float32]], Array] = np.empty


@dataclass(eq=False)
class Block:
    """Some rows or columns, as contiguous rows. A store lends the multiplier for a task."""

    observed: Observations
    multiplier: Multiplier | None = None

    def __sizeof__(self) -> int:
        """What a worker must allow for: the values, and their multiplier or their columns."""
        values = self.observed.values
        return values.nbytes * (1 if self.observed.weights is None else 2) + 4 * values.size


@dataclass
class Part:
    """What blocks give back: pieces, which are kept in order, and a total, which is added up."""

    pieces: list[Any] = field(default_factory=list)
    total: Any = 0.0


def joined(*parts: Part) -> Part:
    """Several results as one."""
    pieces = [piece for part in parts for piece in part.pieces]
    return Part(pieces, sum(part.total for part in parts))


Task = Callable[[Block, Any, Any], Part]  # The block, what all blocks get, and what only it gets.
Edit = Callable[[Observations, Any, Any], Observations]


def dense_block(
    values: MatrixLike, mask: MatrixLike, weights: MatrixLike, name: str, missing: Sequence[float]
) -> Block:
    """Check some rows. If weights are given, the block has them even where all are one."""
    values = with_gaps(np.ascontiguousarray(as_matrix(name, values)), missing)
    observed = observe(values, mask, weights, name=name, may_be_empty=True)
    if weights is not None and observed.weights is None:
        observed = Observations(observed.values, np.ones_like(observed.values))
    return Block(observed)


class Summary(NamedTuple):
    """Of one block."""

    counts: Array
    largest: float
    largest_weight: float
    mass: float
    is_weighted: bool


def census(block: Block, _: None, __: None) -> Part:
    """A summary, and the counts for the other side."""
    data = block.observed
    kernel, mean = data.kernel, data.mean_weight() if data.count else None
    weighted = mean is not None and (mean, kernel.largest_weight) != (1, 1)
    heaviest = kernel.largest_weight if data.count else 0.0
    summary = Summary(
        kernel.row_counts(), kernel.largest, heaviest, data.count * (mean or 1), weighted
    )
    return Part([summary], kernel.col_counts())


def kernel_pass(block: Block, shared: tuple[list[Array], str, int], factor: Array) -> Part:
    """A pass of AdmSweep or Als. The piece is None if the multiplier is not ready for this step."""
    common, owner, step = shared
    cache, state = block.multiplier or Multiplier(), None
    if step > 0 and cache.stamp != (owner, step):
        return Part([None])
    if step >= 0:
        cache.stamp = None  # Until the pass is whole.
        if cache.values is None:
            cache.values = cache.allocate((block.observed.values.size,), np.float32)
        state = cache.values = cache.values if cache.values.flags.writeable else cache.values.copy()
        if step == 0:
            state[:] = 0
    result, sums = _core.run_block(block.observed.kernel, common, factor, state)
    if step >= 0:
        cache.stamp = owner, step + 1
    return Part([result], sums)


def times(block: Block, x: Array, _: None) -> Part:
    """The block times x."""
    return Part([block.observed.linear_map().apply(x, False)])


def transpose_times(block: Block, _: None, x: Array) -> Part:
    """The block's transpose times its rows of x."""
    return Part([], block.observed.linear_map().apply(x, True))


def asked(block: Block, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Part:
    """What a function of the observations gives, as a piece."""
    return Part([function(block.observed, *arguments)])


def column_groups(data: Observations) -> Array:
    """For each column, the first that this block links it with."""
    return data.kernel.column_groups().astype(np.int32)


def row_sizes(data: Observations) -> Array:
    """Each row's typical size."""
    return data.typical_sizes()[0]


def robust_rows(block: Block, basis: Array, rows: Array) -> Part:
    """Robust coefficients for some rows."""
    return Part([block.observed.robust_coefficients(0, rows, basis)])


def count_errors(block: Block, shared: tuple[Array, float], left: Array) -> Part:
    """The gross errors in each row, and in each column."""
    rows, cols = block.observed.gross_errors(_product(left, shared[0]), shared[1])[1]
    return Part([rows], cols)


def errors(block: Block, shared: tuple[Array, float, Array], own: tuple[Array, Array]) -> Part:
    """The gross errors of the block divided by row and column scales, in the block's own units."""
    (right, threshold, cols), (left, rows) = shared, own
    data = block.observed
    even = (rows == 1).all() and (cols == 1).all()
    balanced = data if even else data.scaled(1 / rows, 1 / cols)
    found = balanced.gross_errors(_product(left, right), threshold)[0]
    if not even:
        data.scale_entries(found, rows, cols)
    return Part([data.as_outliers(found)])


def _product(left: Array, right: Array) -> _core.Factors:
    return _core.Factors(left, np.ones(left.shape[1]), right)
