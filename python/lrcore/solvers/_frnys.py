"""FR-Nys: FR-ADM on a few rows and a few columns, joined by Nyström's formula."""

from functools import partial
from typing import Unpack

import numpy as np

from .. import _core
from .._data import Observations, Observed, observe
from .._fit import Control, Fit, Options
from .._support import Array, ConvergenceWarning, MatrixLike, checks, warn
from ._adm import Split, error_threshold, staged_split
from ._validation import flag_level, inlier_noise


def frnys(X: MatrixLike, rank: int, *, oversampling: int = 10, **options: Unpack[Options]) -> Fit:
    """Split a large X into L of a given rank and sparse S, from a sample of rows and columns.

    Beyond one checking pass, the cost is linear in m + n. The sample must see all of L, so a
    component that lives in a few rows or columns is missed; and it averages less noise than
    `fradm` does. `outliers` is computed on first use, from X, which must not change until then.

    Parameters
    ----------
    X : array-like of shape (m, n)
        Dense, without missing values.
    rank, **options
        As for `lrcore.rpca`.
    oversampling : int
        Rows, and columns, sampled for each unit of rank; at least 60 of each are.
    """
    return nystrom(observe(X), rank, options, oversampling)


def nystrom(observed: Observations, rank: object, options: Options, oversampling: int = 10) -> Fit:
    """Algorithm 2, with the columns sampled at random too."""
    if not _is_dense_and_full(observed):
        raise ValueError("frnys needs a dense X with no missing values and no weights; use fradm")
    rank = checks.rank(rank, observed.shape)
    fewest = _core.sampled_lines(2**30, 2**30, 1)  # The kernels' sample of any large rank-1 matrix.
    count = max(checks.integer("oversampling", oversampling, 1) * rank, fewest)
    with Control(options, observed.shape, observed.dtype) as control:
        low_rank, is_noisy = _from_sample(observed, rank, count, control)
        threshold = _checked_threshold(observed, low_rank, control, is_noisy)
        outliers = partial(
            _outliers, observed.values, observed.kernel.fingerprint, low_rank, threshold
        )
        return control.finish("frnys", low_rank, outliers, rank=rank)


def sampled_split(observed: Observed, rank: int | None, control: Control) -> Split:
    """FR-ADM on all the data, from FR-Nys's answer if the data is large enough for that to pay.

    A sample can miss a component that lives in a few rows or columns. Those then fit badly, and
    FR-ADM starts afresh.
    """
    start, count = control.start(rank), _core.sampled_lines(*observed.shape, rank or 1)
    if (
        rank
        and count
        and not start
        and isinstance(observed, Observations)
        and _is_dense_and_full(observed)
    ):
        with control.held_out(is_saved=False):
            work = partial(_from_sample, observed, rank, count, control)
            (guess, _), cut_short = control.attempt(work, _core.SAMPLE_ITERATIONS)
        if not cut_short and guess.rank == rank:
            split = staged_split(observed, rank, control, guess)
            if control.stop_reason or not any(
                split.mostly_flagged(observed, k).size for k in (0, 1)
            ):
                return split
            del split
    return staged_split(observed, rank, control, start)


def _is_dense_and_full(observed: Observations) -> bool:
    return not observed.pattern and observed.density == 1 and observed.weights is None


def _from_sample(
    observed: Observations, rank: int, count: int, control: Control
) -> tuple[_core.Factors, bool]:
    """L from so many rows and as many columns, and whether they are noisy."""
    rows, cols = (np.sort(control.rng.permutation(size)[:count]) for size in observed.shape)
    start = control.start(rank)
    left, left_noisy = _block(observed, 1, cols, rank, control, start)
    top, top_noisy = _block(observed, 0, rows, rank, control, start)
    # The block of columns is transposed: left.V spans L's columns, and top is L[rows].
    return _core.nystrom(left, rows, top), left_noisy or top_noisy


def _block(
    observed: Observations,
    axis: int,
    indices: Array,
    rank: int,
    control: Control,
    start: _core.Factors | None,
) -> tuple[_core.Factors, bool]:
    if start is not None:
        factors = start.U * start.s, start.V
        start = _core.factored_svd(factors[axis][indices], factors[1 - axis])
    split = staged_split(observed.take_as_rows(axis, indices), rank, control, start)
    return split.low_rank, split.noisy


def _checked_threshold(
    observed: Observations, low_rank: _core.Factors, control: Control, noisy: bool
) -> float:
    """The threshold for gross errors, from entries that the blocks did not see."""
    probe = _core.AdmSweep(observed.kernel, control.seed())
    probe.set_estimate(low_rank)
    residuals = probe.residual_sample()
    limit = flag_level(observed.count) * inlier_noise(residuals, 0.0) if noisy else 0.0
    threshold = error_threshold(observed, low_rank, control.tol, limit)
    if control.stop_reason is None and (share := np.mean(residuals > threshold)) > 0.5:
        warn(
            "sample_misfit",
            f"frnys fits its sample, but misses {share:.0%} of the other entries; "
            "raise oversampling, or use fradm",
            ConvergenceWarning,
            share=share,
        )
    return threshold


def _outliers(
    values: Array, fingerprint: float, low_rank: _core.Factors, threshold: float
) -> Array:
    observed = Observations(values)
    if observed.kernel.fingerprint != fingerprint:
        raise ValueError("X has changed since frnys ran; read `outliers` before changing X")
    return observed.gross_errors(low_rank, threshold)[0]
