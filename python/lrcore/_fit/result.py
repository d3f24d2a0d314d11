"""What every solver returns."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import _core
from .._data import Observed
from .._support import Array, MatrixLike, checks, replacing, require_memory
from . import file_format
from .spread import Spread

Offsets = tuple[Array, Array] | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A low-rank matrix in factors, and how it was found. Solvers make it; users only read it.

    Attributes
    ----------
    U, s, Vt : ndarray of shapes (m, rank), (rank,) and (rank, n)
        The thin SVD. The entry of largest magnitude in each column of `U` is positive.
    method : str
        The solver that gave the answer.
    stop_reason : {"converged", "max_iter", "stalled", "callback", "checkpoint"}
    history : list of dict
        One record for each iteration, with ``iteration``, ``residual`` (the relative measure
        that `tol` bounds) and ``rank``, and whatever else the solver reports.
    offsets : pair of ndarray of shapes (m,) and (n,), or None
        With ``center=True``, what is added to each row and to each column.
    held_out_error : float or None
        Where observations were held out: the root mean square error to expect in imputed values.
    noise : ndarray of shape (n,), or None
        Each column's standard deviation about the low-rank part, at weight one. None where the
        solver has no model of the noise.
    """

    U: Array
    s: Array
    Vt: Array
    method: str
    stop_reason: str
    history: list[dict[str, float]]
    offsets: Offsets = None
    held_out_error: float | None = None
    noise: Array | None = None
    _spread: tuple[Array, ...] | None = None  # A Spread, which is pickled as a plain tuple.
    _outliers: MatrixLike | Callable[[], MatrixLike] = field(default=None)
    _product: Callable[[Array, Array], MatrixLike] | None = None

    @property
    def rank(self) -> int:
        """The number of columns of `U`."""
        return len(self.s)

    @property
    def converged(self) -> bool:
        """Whether the solver met its stopping rule."""
        return self.stop_reason == "converged"

    @property
    def n_iter(self) -> int:
        """The number of iterations."""
        return len(self.history)

    @cached_property
    def low_rank(self) -> MatrixLike:
        """The dense (m, n) matrix with its offsets, built on first use; lazy for Dask input."""
        if self._product is not None:
            return self._product(*self._sides(True, self.U.dtype))
        m, n = self._shape
        require_memory(
            m * n * self.U.itemsize, f"the dense {m}×{n} matrix", "use predict(), or U, s and Vt"
        )
        matrix: Array = (self.U * self.s) @ self.Vt
        if self.offsets is not None:
            matrix += self.offsets[0][:, None]
            matrix += self.offsets[1]
        return matrix

    @cached_property
    def outliers(self) -> MatrixLike:
        """The (m, n) outliers, sparse for sparse data; None if the model has none."""
        return self._outliers() if callable(self._outliers) else self._outliers

    @overload
    def predict(
        self, rows: ArrayLike, cols: ArrayLike, return_std: Literal[False] = False
    ) -> Array: ...
    @overload
    def predict(
        self, rows: ArrayLike, cols: ArrayLike, return_std: Literal[True]
    ) -> tuple[Array, Array]: ...
    def predict(
        self, rows: ArrayLike, cols: ArrayLike, return_std: bool = False
    ) -> Array | tuple[Array, Array]:
        """Return ``low_rank[rows, cols]`` for integer indices that broadcast, from the factors.

        With `return_std`, also the standard deviation of a new observation there, noise included.
        """
        if checks.flag("return_std", return_std) and self._spread is None:
            raise ValueError(
                f"this fit, by {self.method}, has no error bars; those of lrcore.complete, "
                "lrcore.solvers.factor and lrcore.rpca on noisy data do, unless they were saved in "
                "format version 1"
            )
        indices = [
            _indices(name, given, size)
            for name, given, size in zip(("rows", "cols"), (rows, cols), self._shape, strict=True)
        ]
        i, j = np.broadcast_arrays(*indices)
        result = np.empty(i.size, self.U.dtype)
        chunk = 1 << 14  # Bounds the copies of the factors' rows, which are `rank` times larger.
        parts = [slice(start, start + chunk) for start in range(0, i.size, chunk)]
        for part in parts:
            left, right = self.U[i.flat[part]] * self.s, self.Vt.T[j.flat[part]]
            result[part] = np.einsum("ik,ik->i", left, right)
        if self.offsets is not None:
            result += (self.offsets[0][i] + self.offsets[1][j]).reshape(-1)
        if not (return_std and self._spread):
            return result.reshape(i.shape)[()]
        spread, deviations = Spread(*self._spread), np.empty_like(result)
        for part in parts:
            deviations[part] = spread.at(i.flat[part], j.flat[part])
        return result.reshape(i.shape)[()], deviations.reshape(i.shape)[()]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one ``.npz`` file, at exactly this path, for `lrcore.load`."""
        with replacing(Path(path)) as temporary:
            file_format.write(temporary, {name: getattr(self, name) for name in file_format.FIELDS})

    def __getstate__(self) -> dict[str, object]:
        kept = {name: value for name, value in vars(self).items() if name != "low_rank"}
        return {**kept, "_outliers": self.outliers}

    def __repr__(self) -> str:
        m, n = self._shape
        state = "converged" if self.converged else f"stopped by {self.stop_reason}"
        summary = f"{self.method}: {state} after {self.n_iter} iterations"
        if self.held_out_error is not None:
            summary += f", held-out error {self.held_out_error:.3g}"
        return f"<Fit {m}×{n} of rank {self.rank}, {summary}>"

    @property
    def _shape(self) -> tuple[int, int]:
        return self.U.shape[0], self.Vt.shape[1]

    def _factors(self, with_offsets: bool) -> _core.Factors:
        """The kernels' form, orthonormal to double precision whatever the dtype."""
        return _core.factored_svd(*self._sides(with_offsets, np.float64))

    def _sides(self, with_offsets: bool, dtype: DTypeLike) -> tuple[Array, Array]:
        """The matrix as left · rightᵀ."""
        left, right = self.U * self.s.astype(dtype), self.Vt.T
        if with_offsets and self.offsets is not None:
            left = np.column_stack([left, self.offsets[0], np.ones(len(left))])
            right = np.column_stack([right, np.ones(len(right)), self.offsets[1]])
        return left.astype(dtype, copy=False), right.astype(dtype, copy=False)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote. Nothing in the file is ever run."""
    fields = file_format.read(Path(path))
    return Fit(_outliers=fields.pop("outliers"), **fields)


def no_factors(shape: tuple[int, int]) -> _core.Factors:
    """The zero matrix."""
    return _core.Factors(np.empty((shape[0], 0)), np.empty(0), np.empty((shape[1], 0)))


def leading(factors: _core.Factors, rank: int | None) -> _core.Factors:
    """At most `rank` components; all of them if it is None."""
    return _core.Factors(factors.U[:, :rank], factors.s[:rank], factors.V[:, :rank])


def entry_size(s: Array, shape: tuple[int, int]) -> float:
    """The root mean square of a matrix with these singular values."""
    return math.hypot(*s) / math.sqrt(math.prod(shape))


def values_at(factors: _core.Factors, rows: Array, cols: Array) -> Array:
    """The matrix's values in these cells."""
    return np.asarray(np.einsum("ik,ik->i", factors.U[rows] * factors.s, factors.V[cols]))


def signed_svd(factors: _core.Factors, dtype: np.dtype[np.floating]) -> tuple[Array, Array, Array]:
    """U, s and Vt in the data's precision, with their signs fixed."""
    u, v = factors.U, factors.V
    signs = np.where(u.max(axis=0) >= -u.min(axis=0), 1.0, -1.0)
    if factors.rank and factors.s[0] > np.finfo(dtype).max:
        raise ValueError(f"the largest singular value overflows {dtype}; rescale the data")
    return (
        np.multiply(u, signs, np.empty(u.shape, dtype)),
        factors.s.astype(dtype),
        (v * signs).T.astype(dtype),
    )


def _indices(name: str, given: ArrayLike, size: int) -> Array:
    indices = np.asarray(given)
    if indices.size == 0:
        return indices.astype(np.intp)
    if indices.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integers, got dtype {indices.dtype}")
    for extreme in (int(indices.min()), int(indices.max())):
        if not -size <= extreme < size:
            raise ValueError(f"{name} holds {extreme}, which is outside the matrix's {size} {name}")
    return indices


def suited_to(data: Observed | None, fit: Fit) -> Fit:
    """The fit, with a `low_rank` and `outliers` that are lazy or on disk if the data is."""
    if data is None or data.stored_here:
        return fit
    outliers, product = data.large_outputs(fit._outliers)
    return replace(fit, _outliers=outliers, _product=product)
