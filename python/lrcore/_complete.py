"""Completion and recovery from linear measurements: the front doors."""

from typing import Unpack

from . import _checks, _penalties
from ._blocks import in_blocks
from ._checkpoint import PathLike
from ._control import MAX_ITER, Control, Options
from ._fit import Fit
from ._method_choice import SCARCE_LIMIT, check_block_method, second_order_limit, warn_if_banded
from ._observe import observe
from ._observed import Observed
from ._operators import AnyProblem, Problem, in_memory, measure
from ._types import MatrixLike
from .solvers._als import AlsRun, Centring, Estimate
from .solvers._lmgn import best_of_starts
from .solvers._nuclear_path import tuned_programme
from .solvers._second_order import SecondOrder
from .solvers._selection import tuned_als
from .solvers._varpro import reweighted

_METHODS = ("auto", "als", "programme", "lmgn", "varpro")


def complete(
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
    """Fill the gaps of a matrix that is low rank up to noise.

    Parameters
    ----------
    X, mask, weights, checkpoint, **options
        As for `rpca`. Unless `tol` is given, a fit to noisy data also stops once an iteration
        moves it by a negligible share of the noise.
    rank : int, optional
        If not given, it is chosen with the penalty on a held-out tenth of the observations, and
        the answer is then fitted to all. If given, components that fit only noise come out zero.
    center : bool, default False
        Also fit an offset for each row and each column.
    method : {"auto", "als", "programme", "lmgn", "varpro"}
        "auto" is "lmgn" for small, weakly linked or scarce data with little noise and a given
        rank, and otherwise "als".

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
    _checks.choice("method", method, _METHODS)
    observed = in_blocks(X, mask, weights) or observe(X, mask, weights)
    return fit_problem(observed, rank, (centred, centred), method, options, path=checkpoint)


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
    data: AnyProblem,
    rank: int | None,
    centring: Centring,
    method: str,
    options: Options,
    validate: bool = False,
    path: PathLike = None,
) -> Fit:
    """Choose a solver, and run it. `validate` asks for a held-out error whatever the rank."""
    _checks.choice("method", method, _METHODS)
    if rank is not None or method == "lmgn":
        rank = _checks.rank(rank, data.shape)
    if any(centring) and method not in ("auto", "als"):
        raise ValueError(f'center=True needs method="als" or "auto", got {method!r}')
    check_block_method(data, method, ("auto", "als"))
    checkpoint = None
    if isinstance(data, Observed):
        checkpoint = data.checkpoint(path, rank, robust=0, centred=centring[0] + 2 * centring[1])
    with Control(options, data.shape, data.dtype, MAX_ITER, checkpoint) as control:
        if method == "programme":
            estimate = tuned_programme(in_memory(data), rank, control)
        elif method == "varpro":
            estimate = _by_varpro(in_memory(data), rank, control)
        elif method == "lmgn" and rank:
            estimate = Estimate(best_of_starts(SecondOrder(in_memory(data), control), rank))
        elif (
            method == "auto"
            and not any(centring)
            and (found := _by_second_order(data, rank, control))
        ):
            method, estimate = "lmgn", found
        else:
            method, estimate = "als", tuned_als(data, rank, centring, control, validate)
        fit = estimate.fit(method, data, control, rank)
    return data.adopt(fit) if isinstance(data, Observed) else fit


def _by_second_order(data: AnyProblem, rank: int | None, control: Control) -> Estimate | None:
    """LM-GN's answer, if the pattern calls for it and the noise turns out low enough."""
    if rank is None:
        warn_if_banded(data)
        return None
    if not (limit := second_order_limit(data, rank)):
        return None
    solver = SecondOrder(in_memory(data), control)
    allowed = limit**2 * solver.energy * (1 - rank * (sum(data.shape) - rank) / data.count)
    best = best_of_starts(solver, rank, give_up_above=allowed)
    if solver.squares > allowed and not control.stop_reason:
        return None
    if limit > SCARCE_LIMIT or solver.squares < 1e-12 * solver.energy:
        return Estimate(best)
    # Least squares overfits the lines with the fewest observations, and ALS's ridge mends those.
    run = AlsRun(data, control, (False, False))
    run.start_from(Estimate(best))
    run.converge(200)
    return run.estimate()


def _by_varpro(data: Problem, rank: int | None, control: Control) -> Estimate:
    """f_μ, with μ set to keep the weakest component that alternating least squares supports."""
    guide = tuned_als(data, rank, (False, False), control)
    if control.stop_reason or not guide.low_rank.rank:
        return guide
    solver = SecondOrder(data, control)
    level = 0.3 * float(guide.low_rank.s[-1]) * min(solver.reach / solver.size, 1) ** 0.5
    return Estimate(
        reweighted(solver, _penalties.named("fmu", level), rank or guide.low_rank.rank, None)
    )
