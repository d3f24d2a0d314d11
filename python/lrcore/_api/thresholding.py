"""Singular value thresholding."""

import math
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._data import as_array, operand
from .._fit import Control, Fit, Options, no_factors, suited_to
from .._support import Array, MatrixLike, checks, require_memory, threads
from .complex_input import embedded, embedded_options, is_complex, unembedded

_BLOCK, _MOST_STEPS = 4, 1000
_GRAM_ACCURACY = 1e-10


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
        direct = control.tol >= _GRAM_ACCURACY
        frsvt = _core.Frsvt(power_iterations, True, oversampling, control.seed(), direct)
        if start := control.start():
            frsvt.start_from(start)
        previous, width, amplified = math.inf, 0, 0.0
        for _ in control:
            frsvt.widen(width)
            require_memory(
                8 * (4 + threads()) * sum(a.shape) * min(frsvt.next_width, *a.shape),
                f"keeping {frsvt.next_width} singular vectors",
                "raise the threshold",
            )
            step = frsvt.step(a.map, thresholds)
            error = 0.0 if step.exact else frsvt.error(a.map) if step.complete else 1.0
            level = thresholds[min(step.rank, len(thresholds) - 1) :].min()
            if step.complete and step.smallest and not step.exact:
                amplified += (2 * power_iterations + 1) * math.log(level / step.smallest)
            # A random start holds only about 1/√n of a singular vector. Until the products have
            # made up for that, one above the threshold may be hidden among those below.
            is_sure = step.exact or not step.smallest or amplified > _unlucky_start(a.shape)
            if error <= control.tol and not is_sure:
                found = _leading(a.map, step.rank + 1, level, control)
                if found.s[-1] > level * (1 + control.tol):
                    error = 1.0
                    frsvt.start_from(found)
            if control.report(error, step.rank) and step.complete:
                break
            # The error falls as fast as the spectrum does, from the threshold to the basis's end.
            width = step.width if step.complete and error < previous / 5 else 2 * step.width
            previous = error if step.complete else math.inf
        return suited_to(a.blocks, control.finish("svt", frsvt.result()))


def _unlucky_start(shape: tuple[int, int]) -> float:
    """The log of how little of a given vector a random block holds, but once in millions."""
    return math.log(100 * math.sqrt(min(shape)))


def _leading(a: _core.LinearMap, count: int, level: float, control: Control) -> _core.Factors:
    """So many triplets, well enough to tell whether the last value is above `level`.

    Each Lanczos step amplifies a value above it by exp(2√gap), where power steps give exp(gap).
    """
    lanczos = _core.LanczosSvd(a, count, _BLOCK, control.seed(), no_factors(a.shape))
    for steps in range(_MOST_STEPS):
        residual, found = lanczos.step(), lanczos.result()
        gap = 1 - (found.s[-1] / level) ** 2
        if residual <= control.tol or (gap > 0 and 2 * steps * gap**0.5 > _unlucky_start(a.shape)):
            break
    return found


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
