"""Complex matrices through the real kernels.

A = B + iC acts on the stacked real and imaginary parts of a vector as [[B, −C], [C, B]] does. That
real matrix has each of A's singular values twice, with the vectors v and iv.
"""

from dataclasses import replace

import numpy as np

from .._data import is_dask, is_sparse
from .._fit import Fit, Options
from .._support import Array, MatrixLike, require_memory


def is_complex(A: MatrixLike) -> bool:
    is_plain = isinstance(A, list | tuple) and np.asarray(A, object).ndim == 2
    return bool((is_plain or hasattr(A, "dtype")) and np.iscomplexobj(A))


def embedded(A: MatrixLike) -> MatrixLike:
    """The real matrix of twice the size."""
    from scipy.sparse import block_array
    from scipy.sparse.linalg import LinearOperator

    if is_dask(A):
        raise TypeError("a complex A must be in memory, or be a LinearOperator; got a Dask array")
    if hasattr(A, "matvec"):

        def matmat(x: Array) -> Array:
            return _stacked(A.matmat(_joined(x.reshape(len(x), -1))))

        def rmatmat(x: Array) -> Array:
            return _stacked(A.rmatmat(_joined(x.reshape(len(x), -1))))

        shape, dtype = (2 * A.shape[0], 2 * A.shape[1]), np.finfo(A.dtype).dtype
        return LinearOperator(shape, matmat, rmatmat, matmat, dtype, rmatmat)
    if np.ndim(A) != 2:
        raise ValueError(f"A must be two-dimensional, got shape {np.shape(A)}")
    if is_sparse(A):
        return block_array([[A.real, -A.imag], [A.imag, A.real]], format="csr")
    A = np.ma.filled(A, np.nan)
    require_memory(2 * A.nbytes, "the real form of A", "pass it as a LinearOperator")
    return np.block([[A.real, -A.imag], [A.imag, A.real]])


def embedded_options(options: Options) -> Options:
    """With `init`, if it is a fit, in the real form too."""
    if not isinstance(init := options.get("init"), Fit):
        return options
    u, v = (_stacked(np.hstack([x, 1j * x])) for x in (init.U, init.Vt.conj().T))
    return options | {"init": replace(init, U=u, s=np.tile(init.s, 2), Vt=v.T, offsets=None)}


def unembedded(fit: Fit, rank: int, A: MatrixLike = None, means: Array | None = None) -> Fit:
    """The complex fit of this rank, from the real one.

    Where equal values straddle the cut, the real vectors need not pair up. So a truncated SVD
    passes A, less its column `means`, for a Rayleigh–Ritz step on their span.
    """
    left, right = _joined(fit.U), _joined(fit.Vt.T)
    basis, lengths, _ = np.linalg.svd(right, full_matrices=False)
    basis = basis[:, : max(rank, int(np.sum(lengths > np.finfo(lengths.dtype).eps ** 0.5)))]
    if A is None:
        image = left * (fit.s / 2) @ (right.conj().T @ basis)
    else:
        image = np.asarray(A @ basis) - (0 if means is None else means @ basis)
    u, s, vh = np.linalg.svd(image.astype(left.dtype), full_matrices=False)
    u, vh = u[:, :rank], vh[:rank] @ basis.conj().T
    largest = u[abs(u).argmax(axis=0), np.arange(rank)]
    phases = largest / abs(largest)
    offsets = None if means is None else (np.zeros(len(u), u.dtype), means.astype(u.dtype))
    return replace(fit, U=u / phases, s=s[:rank], Vt=vh * phases[:, None], offsets=offsets)


def _stacked(z: Array) -> Array:
    return np.vstack([z.real, z.imag])


def _joined(x: Array) -> Array:
    real, imaginary = np.split(x, 2)
    return np.asarray(real + 1j * imaginary)
