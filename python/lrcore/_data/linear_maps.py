"""Dense matrices, sparse matrices and SciPy LinearOperators as the kernels' linear maps."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._support import Array, MatrixLike
from .arrays import as_matrix, check_shape, is_sparse, working_dtype
from .blocks import in_blocks
from .in_memory import Observations
from .interface import Observed, check_magnitude
from .sparse import compress


@dataclass(frozen=True)
class Operand:
    """A fully known matrix."""

    map: _core.LinearMap
    dtype: np.dtype[np.floating]
    blocks: Observed | None = None
    dense: Array | None = None
    largest: float = math.nan  # Of the magnitudes, where they are in memory.

    @property
    def shape(self) -> tuple[int, int]:
        return self.map.shape

    def centred(self) -> tuple["Operand", Array]:
        """With its column means taken out, and those. Only a dense matrix is copied."""
        m = self.shape[0]
        if self.dense is not None:
            means = self.dense.mean(axis=0, dtype=float)
            return operand("A", self.dense - means.astype(self.dtype)), means
        means = self.map.apply(np.full((m, 1), 1 / m), True)[:, 0]
        return replace(self, map=_core.centred(self.map)), means


def operand(name: str, matrix: MatrixLike) -> Operand:
    """Check a matrix that may have no gaps. Absent sparse entries are zeros."""
    if hasattr(matrix, "matvec"):
        return _from_operator(name, matrix)
    gaps = f"{name} has NaN or masked entries; those need lrcore.rpca or lrcore.complete"
    if blocks := in_blocks(matrix, name=name):
        if blocks.density < 1 and not hasattr(matrix, "columns"):
            raise ValueError(gaps)
        check_magnitude(name, blocks.kernel.largest, blocks.dtype)
        return Operand(blocks.linear_map(), blocks.dtype, blocks)
    if is_sparse(matrix):
        pattern, values = compress(name, matrix)
        observed = Observations(values, None, pattern)
    else:
        observed = Observations(as_matrix(name, matrix))
    if observed.pattern and np.isnan(observed.values).any():
        raise ValueError(gaps)
    if observed.checked(name).count < observed.values.size:
        raise ValueError(gaps)
    check_magnitude(name, observed.kernel.largest, observed.dtype)
    dense = None if observed.pattern else observed.values
    return Operand(observed.linear_map(), observed.dtype, None, dense, observed.kernel.largest)


def _from_operator(name: str, operator: MatrixLike) -> Operand:
    from scipy.sparse.linalg import aslinearoperator

    wrapped = aslinearoperator(operator)
    shape = check_shape(name, wrapped.shape)
    dtype = working_dtype(name, wrapped.dtype)
    try:
        wrapped.rmatvec(np.zeros(shape[0], dtype))
    except NotImplementedError:
        raise TypeError(f"{name} is a LinearOperator with no rmatvec, which is needed") from None

    def apply(x: Array, transposed: bool) -> Array:
        product = np.asarray((wrapped.rmatmat if transposed else wrapped.matmat)(x.astype(dtype)))
        working_dtype(f"a product with {name}", product.dtype)
        return product

    return Operand(_core.callback_map(*shape, apply), dtype)
