"""Turns SciPy's sparse formats into sorted compressed rows, keeping stored zeros."""

from dataclasses import dataclass

import numpy as np

from .. import _core
from .._support import Array, MatrixLike, require_memory
from .arrays import check_shape, is_sparse, working_dtype


@dataclass(frozen=True)
class Pattern:
    """Where the entries of a sparse matrix are, row by row, with increasing columns."""

    shape: tuple[int, int]
    columns: Array
    offsets: Array

    @classmethod
    def stacked(cls, parts: list["Pattern"]) -> "Pattern":
        """One below the other."""
        counts = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])
        columns = np.concatenate([part.columns for part in parts])
        return cls((len(counts) - 1, parts[0].shape[1]), columns, np.cumsum(counts))

    def rows(self) -> Array:
        """The row of each entry."""
        return np.repeat(np.arange(self.shape[0], dtype=np.int32), np.diff(self.offsets))

    def find(self, rows: Array, cols: Array) -> Array:
        """The numbers of the entries in these cells, by bisection within each row."""
        low, high = self.offsets[rows], self.offsets[rows + 1]
        while np.any(high - low > 1):
            middle = (low + high) // 2
            above = self.columns[middle] > cols
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return low

    def where(self, keep: Array) -> "Pattern":
        """The pattern of the entries for which `keep` is true."""
        if 2 * np.count_nonzero(keep) < len(keep):
            offsets = np.searchsorted(np.flatnonzero(keep), self.offsets)
        else:
            offsets = self.offsets - np.searchsorted(np.flatnonzero(~keep), self.offsets)
        return Pattern(self.shape, self.columns[keep], offsets.astype(np.int64))

    def row_range(self, rows: slice) -> tuple["Pattern", slice]:
        """Some consecutive rows, and which entries they take."""
        offsets = self.offsets[rows.start : rows.stop + 1]
        taken = slice(offsets[0], offsets[-1])
        return Pattern(
            (len(offsets) - 1, self.shape[1]), self.columns[taken], offsets - offsets[0]
        ), taken

    def take_as_rows(self, axis: int, indices: Array) -> tuple["Pattern", Array]:
        """Some rows or columns as the rows of a new pattern, and which entries it takes."""
        numbered = self.matrix(np.arange(len(self.columns)))
        part = numbered[:, indices].T.tocsr() if axis else numbered[indices]
        part.sort_indices()
        return Pattern(
            part.shape, part.indices.astype(np.int32), part.indptr.astype(np.int64)
        ), part.data

    def matrix(self, values: Array) -> MatrixLike:
        """A SciPy array of these values, which shares no indices with the user's."""
        from scipy.sparse import csr_array

        # SciPy's arrays keep the widest index type given, and scikit-learn takes only 32 bits.
        offsets = self.offsets.astype(np.int32 if len(self.columns) < 2**31 else np.int64)
        return csr_array((values, self.columns.copy(), offsets), shape=self.shape)


def compress(name: str, matrix: MatrixLike) -> tuple[Pattern, Array]:
    """Return a sparse matrix's pattern and values. A cell given twice is an error."""
    shape = check_shape(name, matrix.shape)
    dtype = working_dtype(name, matrix.dtype)
    if max(shape) >= 2**31:
        raise ValueError(f"{name} has shape {shape}; each side must be below 2**31")
    require_memory(
        32 * sum(shape), f"indexing {name} of shape {shape}", "drop its empty rows and columns"
    )
    if matrix.format == "csr" and matrix.has_canonical_format:
        size = matrix.indptr[-1]
        columns = np.ascontiguousarray(matrix.indices[:size], np.int32)
        pattern = Pattern(shape, columns, np.ascontiguousarray(matrix.indptr, np.int64))
        return pattern, np.ascontiguousarray(matrix.data[:size], dtype)
    entries = matrix.tocoo()
    try:
        values, columns, offsets = _core.compress(
            np.ascontiguousarray(entries.data, dtype), entries.row, entries.col, *shape
        )
    except ValueError as error:
        raise ValueError(f"in {name}, {error}") from None
    return Pattern(shape, columns, offsets), values


def with_nan(matrix: MatrixLike, absent: float = np.nan) -> Array:
    """A dense copy of a float matrix, with NaN, or `absent`, where a sparse one has no entry."""
    m, n = matrix.shape
    require_memory(
        3 * m * n * matrix.dtype.itemsize, f"all {m}×{n} cells", "use lrcore.complete and predict()"
    )
    if not is_sparse(matrix):
        return np.array(matrix)
    dense, entries = np.full((m, n), absent, matrix.dtype), matrix.tocoo()
    dense[entries.row, entries.col] = entries.data
    return dense
