"""Robust PCA: the public call."""

import math
from dataclasses import replace
from typing import Unpack

from .._data import Observed, in_blocks, in_memory, observe
from .._fit import (
    MAX_ITER,
    Centring,
    Checkpoint,
    Control,
    Estimate,
    Fit,
    Options,
    PathLike,
    centred,
    finished,
    leading,
    suited_to,
)
from .._support import Array, MatrixLike, checks
from ..solvers._adm import Split, staged_split
from ..solvers._alternating import reweighted_split
from ..solvers._apg import relaxation
from ..solvers._frnys import nystrom
from ..solvers._parsumi import robust_subspace
from ..solvers._pcp import partial_sum, pursue
from ..solvers._validation import significant_rank
from .candidates import FACTOR
from .method_choice import separation
from .task import Task


def rpca(
    X: MatrixLike,
    rank: int | None = None,
    *,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    center: bool = False,
    method: str = "auto",
    checkpoint: PathLike = None,
    **options: Unpack[Options],
) -> Fit:
    """Robust PCA: separate a low-rank matrix from outliers, noise and missing values.

    Parameters
    ----------
    X : array-like, sparse matrix or Dask array of shape (m, n), or Dask DataFrame of triplets
        NaN, masked entries and entries absent from a sparse matrix are missing. float32 stays so.
    rank : int, optional
        Found if not given. If exact data has a lower rank, the last values of `s` are zero.
    mask : array-like of bool, optional
        True where observed. Broadcasts to X.
    weights : array-like, optional
        Multiply the squared residuals; zero marks a missing value. Broadcast to X.
    center : bool, default False
        Fit offsets beside the low-rank part, as `complete` does. Needs "auto" or "factor".
    method : {"auto", "fradm", "frnys", "pcp", "psvt", "parsumi", "apg", "als", "factor"}
        "auto" is "parsumi" for small data of a given rank whose observations are weakly linked, as
        in a band. Otherwise it is "fradm", or "als" if many values are missing, as long as that
        fits exactly or leaves one noise level throughout. If not, held-out values choose between
        "pcp", which suits frames and photographs, and "factor", which judges each column of a
        table on its own scale.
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
        `outliers` is X − `low_rank` at the outliers, and zero elsewhere.

    Examples
    --------
    >>> import lrcore, numpy as np
    >>> X = np.ones((5, 10))
    >>> X[2, 3] = 2
    >>> fit = lrcore.rpca(X)
    >>> fit.rank, np.argwhere(fit.outliers).tolist()
    (1, [[2, 3]])
    """
    methods = ("auto", "fradm", "frnys", "pcp", "psvt", "parsumi", "apg", "als", "factor")
    checks.choice("method", method, methods)
    centring = (checks.flag("center", center),) * 2
    if len(shape := getattr(X, "shape", ())) > 2:
        raise ValueError(
            f"X must be two-dimensional, got shape {shape}; for a stack of images, pass "
            "X.reshape(len(X), -1), or use lrcore.vision.background"
        )
    observed = in_blocks(X, mask, weights) or observe(X, mask, weights)
    return fit_robustly(observed, rank, centring, method, options, checkpoint)[0]


def fit_robustly(
    observed: Observed,
    rank: int | None,
    centring: Centring,
    method: str,
    options: Options,
    path: PathLike = None,
    error_units: Array | None = None,
) -> tuple[Fit, Estimate | None]:
    """Choose a solver, and run it. Also gives what the fit was made from, except for "frnys".

    With `error_units`, one for each column, "auto" also states a held-out error in those.
    """
    observed.check_method(method, ("auto", "fradm", "als", "factor"))
    if rank is not None or method in ("frnys", "psvt", "parsumi"):
        rank = checks.rank(rank, observed.shape)
    if any(centring) and method not in ("auto", "factor"):
        raise ValueError(f'center=True needs method="factor" or "auto", got {method!r}')
    if method == "frnys":
        if path is not None:
            raise ValueError('method="frnys" is one short step, and writes no checkpoint')
        return nystrom(in_memory(observed), rank, options), None
    # Checkpoints from before there was centring have no such entry.
    identity = {"centred": centring[0] + 2 * centring[1]} if any(centring) else {}
    checkpoint = Checkpoint.of(observed, path, rank, robust=1 + bool(identity), **identity)
    limit = 1000 if method in ("fradm", "pcp", "psvt") else MAX_ITER
    with Control(options, observed.shape, observed.dtype, limit, checkpoint) as control:
        if method in ("auto", "factor"):
            states_error = error_units is not None
            task = Task(observed, rank, centring, control, control.seed(), True, states_error)
            method, estimate = _auto_or_factor(task, method, error_units)
        else:
            estimate = _named_split(observed, control, rank, method).estimate(observed)
        return suited_to(observed, finished(method, observed, estimate, control, rank)), estimate


def _auto_or_factor(task: Task, method: str, error_units: Array | None) -> tuple[str, Estimate]:
    candidate, estimate = separation(task) if method == "auto" else (FACTOR, task.final(FACTOR))
    if any(task.centring) and candidate is not FACTOR:
        found = centred(estimate, task.centring)
        is_exact = estimate.noise is None and found.low_rank.rank <= (task.rank or math.inf)
        if is_exact or estimate.penalty:
            estimate = replace(found, low_rank=leading(found.low_rank, task.rank))
        else:  # Taking the means out of noisy components would leave one that is only noise.
            task.control.init = replace(
                task.control.as_fit(estimate.low_rank), noise=estimate.noise
            )
            candidate, estimate = FACTOR, task.final(FACTOR)
    return candidate.method, task.validated(candidate, estimate, error_units)


def _named_split(observed: Observed, control: Control, rank: int | None, method: str) -> Split:
    observed.require_memory(0, rank or 1)  # Before any time goes into a start.
    if method == "parsumi" and rank:
        return robust_subspace(in_memory(observed), rank, control)
    start = control.start(rank)
    if method == "als" and min(observed.shape) > (rank or 1):
        return reweighted_split(observed, rank, control, start)
    if method == "apg":
        start = relaxation(in_memory(observed), control, most_steps=200)[0]
    elif method != "fradm":
        start = pursue(in_memory(observed), control, partial_sum((rank or 0) * (method == "psvt")))
    if start is not None and method != "fradm":
        start = leading(start, rank or significant_rank(observed, start))
    return staged_split(observed, rank, control, start)
