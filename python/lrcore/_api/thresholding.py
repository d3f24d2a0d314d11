"""Singular value thresholding."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._data import as_array, operand
from .._fit import Control, Fit, Options, suited_to
from .._support import Array, MatrixLike, checks, require_memory, threads
from .complex_input import embedded, embedded_options, is_complex, unembedded


def svt(
    A: MatrixLike,
    threshold: ArrayLike,
    *,
    rank: int | None = None,
    oversampling: int = 8,
    power_iterations: int = 2,
    **options: Unpack[Options],
) -> Fit:
    """Shrink the singular values: return Σ max(σᵢ − thresholdᵢ, 0) uᵢvᵢᵀ.

    Only the triplets that survive are computed, by fast randomised thresholding (FRSVT).

    Parameters
    ----------
    A : array-like, sparse matrix or LinearOperator of shape (m, n)
        Without missing values. An entry absent from a sparse matrix is zero. It may be complex,
        as for `svd`.
    threshold : float, or array-like of shape (min(m, n),)
        One for all singular values, or one for each, largest value first. Leading zeros keep
        those values whole (partial thresholding).
    rank : int, optional
        The most values to keep.
    oversampling, power_iterations : int
        The range finder's columns beyond the rank, and its passes with A Aᵀ, in each iteration.
    **options
        `tol`, `max_iter`, `rng`, `init`, `callback` and `progress`, as for `rpca`. It stops when
        the estimated error is at most tol·σ₁ in the Frobenius norm.

    Examples
    --------
    >>> import lrcore
    >>> lrcore.svt([[3, 0], [0, 5]], 4).s.round(6)
    array([1.])
    """
    if is_complex(A):
        real = embedded(A)
        shape = real.shape[0] // 2, real.shape[1] // 2
        levels = _checked_thresholds(threshold, min(shape))
        fit = svt(
            real,
            levels.repeat(2) if len(levels) > 1 else levels[0],
            rank=None if rank is None else 2 * checks.rank(rank, shape),
            oversampling=oversampling,
            power_iterations=power_iterations,
            **embedded_options(options),
        )
        return unembedded(fit, (fit.rank + 1) // 2)
    a = operand("A", A)
    thresholds = _checked_thresholds(threshold, min(a.shape))
    if rank is not None:
        thresholds = np.append(np.resize(thresholds, checks.rank(rank, a.shape)), np.inf)
    oversampling = checks.integer("oversampling", oversampling, 1)
    power_iterations = checks.integer("power_iterations", power_iterations, 0, 100)
    with Control(options, a.shape, a.dtype) as control:
        checked = _core.CheckedSvt(
            a.map, thresholds, power_iterations, oversampling, control.seed(), control.tol
        )
        frsvt = checked.kernel
        if start := control.start():
            frsvt.start_from(start)
        for _ in control:
            require_memory(
                8 * (4 + threads()) * sum(a.shape) * min(frsvt.next_width, *a.shape),
                f"keeping {frsvt.next_width} singular vectors",
                "raise the threshold",
            )
            error, found, is_complete = checked.step()
            if control.report(error, found) and is_complete:
                break
        return suited_to(a.blocks, control.finish("svt", frsvt.result()))


def _checked_thresholds(threshold: ArrayLike, count: int) -> Array:
    values = as_array("threshold", threshold).astype(np.float64)
    if values.shape not in ((), (count,)):
        raise ValueError(
            f"threshold must be a number, or {count} numbers, one for each singular value; "
            f"got shape {values.shape}"
        )
    if (bad := ~(values >= 0)).any():
        raise ValueError(f"threshold must be zero or more, got {values[bad].flat[0]}")
    return values.reshape(-1)
