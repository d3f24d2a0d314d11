"""Completion and recovery from linear measurements: the public calls."""

from dataclasses import replace
from typing import Unpack

from .._data import AnyProblem, Observed, in_blocks, in_memory, measure, observe
from .._fit import (
    MAX_ITER,
    Centring,
    Checkpoint,
    Control,
    Estimate,
    Fit,
    Options,
    PathLike,
    finished,
    is_scarce,
    leading,
    suited_to,
)
from .._support import Array, MatrixLike, checks
from ..solvers._lmgn import best_of_starts
from ..solvers._proximal import Proximal
from ..solvers._second_order import SecondOrder, _penalties
from ..solvers._varpro import reweighted
from .candidates import ALS, FACTOR, NUCLEAR, with_error_bars
from .method_choice import completion
from .task import Candidate, Task

_METHODS = ("auto", "als", "factor", "programme", "lmgn", "varpro")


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
    """Impute the missing values of a matrix that is low rank up to noise (matrix completion).

    Parameters
    ----------
    X, mask, weights, checkpoint, **options
        As for `rpca`. Unless `tol` is given, a fit to noisy data also stops once an iteration
        moves it by a negligible share of the noise.
    rank : int, optional
        Found if not given. If given, components that fit only noise come out zero.
    center : bool, default False
        Also fit an offset for each row and each column.
    method : {"auto", "als", "factor", "programme", "lmgn", "varpro"}
        "auto" is "lmgn" for small data with little noise and a given rank, if the observations are
        few or form a band. Otherwise it is "als" if that fits exactly or leaves one noise level
        throughout. If not, held-out values choose between "factor", with a unit and a noise level
        for each column, and "als", plain or under the nuclear norm.

    Returns
    -------
    Fit
        `low_rank` is the whole matrix, observed entries included, and `predict` gives entries,
        with error bars if asked. Unless a rank is given, `held_out_error` is the error to expect.

    Examples
    --------
    >>> import lrcore, numpy as np
    >>> X = np.outer([1.0, 2, 3, 4], [1, 2, 3, 4, 5])
    >>> X[1, 2] = np.nan
    >>> round(float(lrcore.complete(X, 1).predict(1, 2)), 5)
    6.0
    """
    centred = checks.flag("center", center)
    checks.choice("method", method, _METHODS)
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
        As for `complete`. "factor" needs a mask.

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
    error_units: Array | None = None,
) -> Fit:
    """Choose a solver, and run it.

    `validate` asks for a held-out error whatever the rank, in each column's `error_units` if given.
    """
    checks.choice("method", method, _METHODS)
    if rank is not None or method == "lmgn":
        rank = checks.rank(rank, data.shape)
    if any(centring) and method not in ("auto", "als", "factor"):
        raise ValueError(f'center=True needs method="als", "factor" or "auto", got {method!r}')
    checkpoint = Checkpoint()
    if isinstance(data, Observed):
        data.check_method(method, ("auto", "als", "factor"))
        centred = centring[0] + 2 * centring[1]
        checkpoint = Checkpoint.of(data, path, rank, robust=0, centred=centred)
    elif method == "factor":
        raise ValueError('method="factor" needs observed entries, and cannot go with an operator')
    with Control(options, data.shape, data.dtype, MAX_ITER, checkpoint) as control:
        states_error = validate or not rank or is_scarce(data, rank)
        task = Task(data, rank, centring, control, control.seed(), states_error=states_error)
        candidate, estimate = _solve(task, method)
        estimate = task.validated(candidate, estimate, error_units)
        fit = finished(
            candidate.method if method == "auto" else method, data, estimate, control, rank
        )
        return suited_to(data, fit) if isinstance(data, Observed) else fit


def _solve(task: Task, method: str) -> tuple[Candidate, Estimate]:
    """The answer, and the candidate whose trial validates it: ALS, for LM-GN and VarPro too."""
    if method == "auto":
        return completion(task)
    if method == "programme":
        return _by_programme(task)
    if method == "lmgn" and task.rank:
        best = best_of_starts(SecondOrder(in_memory(task.data), task.control), task.rank)
        return ALS, with_error_bars(task.data, Estimate(best))
    candidate = FACTOR if method == "factor" else ALS
    estimate = task.final(candidate)
    return candidate, _by_varpro(task, estimate) if method == "varpro" else estimate


def _by_programme(task: Task) -> tuple[Candidate, Estimate]:
    """At the penalty that validates best; or with no shrinkage, if that validates better."""
    data, shrunk, plain = in_memory(task.data), task.trial(NUCLEAR), task.trial(ALS)
    if not (task.holdout and shrunk and plain):
        raise ValueError(
            f"{data.count} observations of a {data.shape} matrix are too few to choose a penalty; "
            "use lrcore.solvers.programme with one, or another method"
        )
    if not shrunk.penalty or task.holdout.error(plain) < task.holdout.error(shrunk):
        return ALS, task.final(ALS)
    solver = Proximal.of(data, task.control)
    solver.kernel.add(shrunk.low_rank)
    solver.solve(shrunk.penalty, tol=1e-5 if task.control.tol_is_default else 0.0)
    found = replace(shrunk, low_rank=leading(solver.kernel.estimate(), task.rank))
    return NUCLEAR, with_error_bars(data, found)


def _by_varpro(task: Task, guide: Estimate) -> Estimate:
    """f_μ, with μ set to keep the weakest component that alternating least squares supports."""
    if task.control.stop_reason or not guide.low_rank.rank:
        return guide
    solver = SecondOrder(in_memory(task.data), task.control)
    level = 0.3 * float(guide.low_rank.s[-1]) * min(solver.largest_ridge / solver.size, 1) ** 0.5
    width = task.rank or guide.low_rank.rank
    found = reweighted(solver, _penalties.named("fmu", level), width, guide.low_rank)
    return with_error_bars(task.data, Estimate(found))
