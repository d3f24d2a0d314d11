"""Weighted alternating least squares."""

from typing import Unpack

from .._data import problem
from .._fit import Control, Fit, Options, finished
from .._support import MatrixLike, checks
from ._alternating import AlsRun, initial, is_full_and_unweighted


def als(
    X: MatrixLike,
    rank: int,
    *,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    operator: MatrixLike = None,
    shape: tuple[int, int] | None = None,
    ridge: float | None = None,
    center: bool = False,
    **options: Unpack[Options],
) -> Fit:
    """Minimise Σ weight·(X − BCᵀ)² + ridge·(‖B‖² + ‖C‖²), row by row and column by column.

    Parameters
    ----------
    X, rank, mask, weights, center, **options
        As for `lrcore.complete`. The start is spectral.
    operator, shape
        As for `lrcore.recover`; X is then the measurements.
    ridge : float, optional
        Zero is plain least squares. By default each component gets its own ridge, estimated from
        the noise, which vanishes on exact data. Offsets are not penalised by a given ridge.
    """
    data = problem(X, mask, weights, operator, shape)
    rank = checks.rank(rank, data.shape)
    centred = checks.flag("center", center)
    ridge = None if ridge is None else checks.number("ridge", ridge)
    with Control(options, data.shape, data.dtype) as control:
        run = AlsRun(
            data,
            control,
            (centred, centred),
            0.0 if ridge is None and is_full_and_unweighted(data) else ridge,
        )
        run.start_from(initial(control, rank, centred))
        run.fill(rank)
        return finished("als", data, run.estimate(), control, rank)
