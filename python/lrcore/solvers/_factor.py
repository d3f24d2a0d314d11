"""Variational Bayesian factor analysis."""

from typing import Unpack

from .._data import in_blocks, observe
from .._fit import Control, Fit, Options, finished, suited_to
from .._support import MatrixLike, checks
from ._bayes import factor_estimate


def factor(
    X: MatrixLike,
    rank: int | None = None,
    *,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    center: bool = False,
    robust: bool = False,
    **options: Unpack[Options],
) -> Fit:
    """Fit rows as means + loadings·scores + noise, with a noise level for each column.

    Rows are samples. Each column is fitted on its own scale, so its unit does not matter. Where
    columns have too few values for that and look alike, as ratings do, they share a scale, and
    each row gets an offset and a noise factor of its own.

    Parameters
    ----------
    X, mask, weights, **options
        As for `lrcore.complete`. `tol` bounds the squared move of a sweep over the noise variance.
    rank : int, optional
        If not given, the components that the priors keep.
    center : bool, default False
        Whether the means are `offsets`. Otherwise they are a component, and count in the rank.
    robust : bool, default False
        Whether cells far from what the rest of their row predicts become `outliers`, and outlying
        rows lose weight. A column of two values has no outliers.

    Returns
    -------
    Fit
        With `noise`, and with error bars from ``predict(rows, cols, return_std=True)``.
    """
    centred, robust = checks.flag("center", center), checks.flag("robust", robust)
    data = in_blocks(X, mask, weights) or observe(X, mask, weights)
    rank = None if rank is None else checks.rank(rank, data.shape)
    with Control(options, data.shape, data.dtype) as control:
        estimate = factor_estimate(data, rank, (centred, centred), control, robust=robust)
        return suited_to(data, finished("factor", data, estimate, control, rank))
