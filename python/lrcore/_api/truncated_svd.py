"""The truncated SVD."""

from typing import Unpack

import numpy as np

from .. import _core
from .._data import Operand, is_sparse, operand
from .._fit import Control, Fit, Options, no_factors, suited_to
from .._support import MatrixLike, checks, require_memory, threads
from .complex_input import embedded, embedded_options, is_complex, unembedded


def svd(A: MatrixLike, rank: int, *, center: bool = False, **options: Unpack[Options]) -> Fit:
    """Compute the leading singular triplets, by block Lanczos bidiagonalisation.

    Parameters
    ----------
    A : array-like, sparse matrix, LinearOperator or Dask array of shape (m, n)
        Without missing values. An entry absent from a sparse matrix is zero. It may be complex,
        unless it is a Dask array; `Vt` is then Vᴴ.
    rank : int
        How many triplets.
    center : bool, default False
        Take the column means out first, as PCA does. They become ``offsets[1]``, and are part of
        `low_rank`. A sparse matrix is not made dense.
    **options
        `tol`, `max_iter`, `rng`, `init`, `callback` and `progress`, as for `rpca`. It stops when
        ‖Aᵀuᵢ − σᵢvᵢ‖ ≤ tol·σᵢ for every triplet, as far as rounding allows.

    Examples
    --------
    >>> import lrcore
    >>> lrcore.svd([[3, 0], [0, 4], [0, 0]], 1).s.round(6)
    array([4.])
    """
    center = checks.flag("center", center)
    if is_complex(A):
        return _complex_svd(A, rank, center, options)
    a, offsets = operand("A", A), None
    rank = checks.rank(rank, a.shape)
    vectors = min(4 * rank + 96, *a.shape) + threads() * rank * is_sparse(A)
    require_memory(8 * sum(a.shape) * vectors, f"an SVD of rank {rank}", "lower the rank")
    if center:
        a, means = a.centred()
        offsets = np.zeros(a.shape[0]), means
    with Control(options, a.shape, a.dtype) as control:
        if (direct := _core.gram_svd(a.map, rank, control.tol)).rank:
            control.report(0.0, rank)
            return control.finish("svd", direct, offsets=offsets)
        start = control.start() or no_factors(a.shape)
        if is_sparse(A) and a.dtype == np.float64 and _core.can_square(a.largest):
            # A sparse product is cheaper than keeping the long side's vectors orthogonal.
            start = _leading_triplets(a, rank, control, start, squared=True)
            # The means are taken out after the products, and so add to their rounding.
            taken_out = a.shape[0] * float(offsets[1] @ offsets[1]) if offsets else 0.0
            if control.stop_reason or _core.survives_squaring(start.s, taken_out, control.tol):
                return control.finish("svd", start, offsets=offsets)
        found = _leading_triplets(a, rank, control, start)
        return suited_to(a.blocks, control.finish("svd", found, offsets=offsets))


def _complex_svd(A: MatrixLike, rank: int, center: bool, options: Options) -> Fit:
    from scipy.sparse.linalg import aslinearoperator

    real, means = embedded(A), None
    A = np.asarray(A) if isinstance(real, np.ndarray) else A
    rank = checks.rank(rank, A.shape)
    if center:
        operand("A", real)  # Behind an operator, its values would go unchecked.
        whole, ones = aslinearoperator(A), np.ones((A.shape[0], 1), A.dtype)
        means = whole.rmatmat(ones).conj()[:, 0] / len(ones)
        real = embedded(whole + aslinearoperator(ones) @ aslinearoperator(-means[None]))
    return unembedded(svd(real, 2 * rank, **embedded_options(options)), rank, A, means)


def _leading_triplets(
    a: Operand,
    rank: int,
    control: Control,
    start: _core.Factors,
    squared: bool = False,
) -> _core.Factors:
    """Iterate with a narrow block, and again with a wide one if that may have missed repeats."""
    rounding = max(1e-14, float(np.finfo(a.dtype).eps))
    for block in (_core.narrow_block(a.map, rank, squared), rank):
        lanczos = _core.LanczosSvd(a.map, rank, block, control.seed(), start, squared, rounding)
        for _ in control:
            if control.report(lanczos.step(), rank):
                start = lanczos.result()
                break
        else:
            return lanczos.result() if lanczos.has_result else start
        if not _core.may_hide_repeats(start.s, block, control.tol):
            break
    return start
