"""Completion and recovery from linear measurements: the front doors."""

from typing import Unpack

from . import _checks
from ._control import Control, Options
from ._fit import Fit
from ._observations import observe
from ._operators import Problem, measure
from ._types import MatrixLike
from .solvers._als import Centring
from .solvers._nuclear_path import tuned_programme
from .solvers._programme import MAX_ITER
from .solvers._selection import tuned_als

_METHODS = ("auto", "als", "programme")


def complete(
    X: MatrixLike,
    rank: int | None = None,
    *,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    center: bool = False,
    method: str = "auto",
    **options: Unpack[Options],
) -> Fit:
    """Fill the gaps of a matrix that is low rank up to noise.

    Parameters
    ----------
    X, mask, weights, **options
        As for `rpca`. Unless `tol` is given, a fit to noisy data also stops once an iteration
        moves it by a negligible share of the noise.
    rank : int, optional
        If not given, it is chosen with the penalty on a held-out tenth of the observations, and
        the answer is then fitted to all. If given, components that fit only noise come out zero.
    center : bool, default False
        Also fit an offset for each row and each column.
    method : {"auto", "als", "programme"}

    Returns
    -------
    Fit
        `low_rank` is the whole matrix, observed entries included, and `predict` gives entries.

    Examples
    --------
    >>> import lrcore, numpy as np
    >>> X = np.outer([1.0, 2, 3, 4], [1, 2, 3, 4, 5])
    >>> X[1, 2] = np.nan
    >>> round(float(lrcore.complete(X, 1).predict(1, 2)), 5)
    6.0
    """
    centred = _checks.flag("center", center)
    return fit_problem(observe(X, mask, weights), rank, (centred, centred), method, options)


def recover(
    operator: MatrixLike,
    y: MatrixLike,
    rank: int | None = None,
    *,
    shape: tuple[int, int] | None = None,
    weights: MatrixLike = None,
    method: str = "auto",
    **options: Unpack[Options],
) -> Fit:
    """Recover a low-rank (m, n) matrix X from linear measurements y ≈ operator(X).

    Parameters
    ----------
    operator : array-like, sparse matrix or LinearOperator
        One of:

        - (d, m·n), with `shape` given: ``y = operator @ X.ravel()``;
        - an array (d, m, n): ``y[i] = (operator[i] * X).sum()``;
        - (d, m), with y of shape (d, n): ``y = operator @ X``, as in reduced-rank regression;
        - a boolean mask (m, n): ``y = X[operator]``.
    y : array-like
        NaN marks a missing measurement.
    shape : (int, int), optional
        X's, where the operator does not tell it.
    weights : array-like, optional
        Multiply the squared residuals of y, and broadcast to it.
    rank, method, **options
        As for `complete`.

    Examples
    --------
    >>> import lrcore, numpy as np
    >>> X = np.outer(np.arange(10.0), np.ones(12))
    >>> A = np.random.default_rng(0).normal(size=(80, 120))
    >>> np.allclose(lrcore.recover(A, A @ X.ravel(), 1, shape=X.shape).low_rank, X, atol=1e-5)
    True
    """
    return fit_problem(measure(operator, y, weights, shape), rank, (False, False), method, options)


def fit_problem(
    data: Problem,
    rank: int | None,
    centring: Centring,
    method: str,
    options: Options,
    validate: bool = False,
) -> Fit:
    """Choose a solver, and run it. `validate` asks for a held-out error whatever the rank."""
    _checks.choice("method", method, _METHODS)
    rank = None if rank is None else _checks.rank(rank, data.shape)
    if any(centring) and method not in ("auto", "als"):
        raise ValueError(f'center=True needs method="als" or "auto", got {method!r}')
    with Control(
        options, data.shape, data.dtype, MAX_ITER if method == "programme" else 2000
    ) as control:
        if method == "programme":
            return tuned_programme(data, rank, control).fit(method, data, control, rank)
        return tuned_als(data, rank, centring, control, validate).fit("als", data, control, rank)
