"""Robust PCA: the front door."""

from functools import partial
from typing import Unpack

from . import _checks
from ._blocks import in_blocks
from ._checkpoint import PathLike
from ._control import MAX_ITER, Control, Options
from ._fit import Fit, leading
from ._method_choice import check_block_method, robust_method, warn_if_banded
from ._observe import observe
from ._observed import Observed
from ._opinion import Opinion
from ._second_opinion import reviewed
from ._types import MatrixLike
from ._warnings import warn
from .solvers._apg import relaxation
from .solvers._frnys import nystrom
from .solvers._noise import significant_rank
from .solvers._parsumi import robust_subspace
from .solvers._pcp import pursue
from .solvers._robust_als import reweighted_split
from .solvers._split import Split
from .solvers._staged import staged_split

_METHODS = ("auto", "fradm", "frnys", "pcp", "psvt", "parsumi", "apg", "als")


def rpca(
    X: MatrixLike,
    rank: int | None = None,
    *,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    method: str = "auto",
    checkpoint: PathLike = None,
    **options: Unpack[Options],
) -> Fit:
    """Separate a low-rank matrix from gross errors, noise and gaps.

    Parameters
    ----------
    X : array-like, sparse matrix or Dask array of shape (m, n), or Dask DataFrame of triplets
        NaN, masked entries and entries absent from a sparse matrix are gaps. float32 stays so.
    rank : int, optional
        Found if not given. If exact data has a lower rank, the last values of `s` are zero.
    mask : array-like of bool, optional
        True where observed. Broadcasts to X.
    weights : array-like, optional
        Multiply the squared residuals; zero is a gap. Broadcast to X.
    method : {"auto", "fradm", "frnys", "pcp", "psvt", "parsumi", "apg", "als"}
        "auto" is "parsumi" for small, weakly linked data of a given rank, "als" for data that is
        mostly gaps, and otherwise "fradm". It tries the others if the answer is in doubt, and
        warns if doubt remains. Noisy data is refitted on the inliers.
    checkpoint : path, optional
        The fit is saved here as it runs. If the file exists, the same call goes on from it.
    tol : float, optional
        Stop when an iteration changes L by this share or less: 1e-8, or 2e-6 in float32.
    max_iter : int, optional
        Running out gives ``converged=False`` and a `ConvergenceWarning`.
    rng : int or numpy.random.Generator, default 0
    init : Fit, optional
        A fit to start from.
    callback : callable, optional
        Called with each record of `history` as it is made. Returning True stops the fit.
    progress : bool, default False
        Show a progress bar.

    Returns
    -------
    Fit
        `outliers` is X − `low_rank` at the gross errors, and zero elsewhere.

    Examples
    --------
    >>> import lrcore, numpy as np
    >>> X = np.ones((5, 10))
    >>> X[2, 3] = 2
    >>> fit = lrcore.rpca(X)
    >>> fit.rank, np.argwhere(fit.outliers).tolist()
    (1, [[2, 3]])
    """
    _checks.choice("method", method, _METHODS)
    observed = in_blocks(X, mask, weights) or observe(X, mask, weights)
    return fit_robustly(observed, rank, method, options, checkpoint)


def fit_robustly(
    observed: Observed, rank: int | None, method: str, options: Options, path: PathLike
) -> Fit:
    """Choose a solver, and run it."""
    check_block_method(observed, method, ("auto", "fradm", "als"))
    if rank is not None or method in ("frnys", "psvt", "parsumi"):
        rank = _checks.rank(rank, observed.shape)
    if method == "frnys":
        if path is not None:
            raise ValueError('method="frnys" is one short step, and writes no checkpoint')
        return nystrom(observed.in_memory(), rank, options)
    checkpoint = observed.checkpoint(path, rank, robust=1)
    automatic = method == "auto"
    if automatic:
        method = robust_method(observed, rank)
        if rank is None:
            warn_if_banded(observed)
    limit = 1000 if method in ("fradm", "pcp", "psvt") else MAX_ITER
    with Control(options, observed.shape, observed.dtype, limit, checkpoint) as control:
        data = observed.in_memory() if method == "parsumi" else observed
        split = _split(data, control, rank, method)
        if automatic:
            opinion = Opinion(method, split, data, rank or split.low_rank.rank)
            if min(data.shape) > opinion.rank:
                opinion = reviewed(opinion, partial(_split, data, control), control, bool(rank))
            method, split = opinion.method, opinion.split
            if control.stop_reason is None:
                opinion.warn(bool(rank))
        if split.low_rank.rank == 0 and split.noisy:
            warn("no low-rank part stands out from the noise in X; pass a rank to fit one anyway")
        return observed.adopt(split.fit(method, data, control, rank))


def _split(observed: Observed, control: Control, rank: int | None, method: str) -> Split:
    if method == "parsumi" and rank:
        return robust_subspace(observed.in_memory(), rank, control)
    start = control.start(rank)
    if method == "als" and min(observed.shape) > (rank or 1):
        return reweighted_split(observed, rank, control, start)
    if method == "apg":
        start = relaxation(observed.in_memory(), control, most_steps=200)[0]
    elif method != "fradm":
        start = pursue(observed.in_memory(), rank if rank and method == "psvt" else 0, control)
    if start is not None and method != "fradm":
        start = leading(start, rank or significant_rank(observed, start))
    return staged_split(observed, rank, control, start)
