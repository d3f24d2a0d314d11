"""A .npy file that is read and written a block at a time."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..._data import block_edges, check_shape, release, with_gaps, working_dtype
from ..._support import Array, MatrixLike, read_npy
from .numbers import sentinels


class ArrayFile:
    """A matrix whose cells have no names."""

    kind = "array"
    carried: Sequence[str] = ()
    labels = None
    matrix: MatrixLike

    def label(self, row: int, col: int) -> tuple[str, str]:
        """A cell's indices, from zero."""
        return str(row), str(col)

    def text(self, row: int, col: int) -> str:
        """A value, with all of its digits."""
        return str(self.matrix[row, col])


class MappedFile(ArrayFile):
    """`matrix` is the file's memory map, in which NaN and the values in `marks` are gaps."""

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        self.path, self.matrix, self.marks = path.resolve(), read_npy(path), sentinels(missing)
        check_shape(str(path), self.matrix.shape)
        self._dtype = working_dtype(str(path), self.matrix.dtype)
        self.by_columns = not self.matrix.flags.c_contiguous

    def edges(self) -> Array:
        """Where the file's contiguous lines are cut into blocks."""
        lines, length = self.matrix.shape[:: -1 if self.by_columns else 1]
        return block_edges(lines, 32 * length)

    def rewrite(self, path: Path, change: Callable[[slice, slice, Array], None]) -> None:
        """Write a copy. change(rows, columns, values) edits each block, whose gaps are NaN."""
        header = {
            "descr": self._dtype.str,
            "fortran_order": self.by_columns,
            "shape": self.matrix.shape,
        }
        with path.open("wb") as file:
            np.lib.format.write_array_header_1_0(file, header)
            for first, last in pairwise(self.edges().tolist()):
                rows, cols = (slice(first, last), slice(0, None))[:: -1 if self.by_columns else 1]
                block = with_gaps(
                    self.matrix[rows, cols].astype(self._dtype, order="K"), self.marks
                )
                change(rows, cols, block)
                file.write(np.ascontiguousarray(block.T if self.by_columns else block).data)
                release(self.matrix)


def read_lines(path: Path, by_columns: bool, first: int, last: int) -> Array:
    """A copy of some rows or columns, for a worker that sees the same file."""
    matrix = read_npy(path)
    return np.array(matrix[:, first:last] if by_columns else matrix[first:last])
