"""Principal component pursuit and its partial-sum form, by inexact ALM on FRSVT."""

import math
from typing import Unpack

import numpy as np

from .. import _core
from .._data import Observations, observe
from .._fit import Control, Fit, Options, leading
from .._support import MatrixLike, checks
from ._adm import MULTIPLIER, PATIENT, Adm, error_threshold, plain_split


def pcp(
    X: MatrixLike,
    *,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    sparsity: float | None = None,
    rho: float | None = None,
    power_iterations: int = 1,
    propagate: bool = True,
    **options: Unpack[Options],
) -> Fit:
    """Minimise ‖L‖* + λ‖S‖₁ subject to X = L + S on the observed entries.

    Parameters
    ----------
    X, mask, weights, **options
        As for `lrcore.rpca`. An entry of S is weighted by √(weight / largest weight).
    sparsity : float, optional
        λ. The default is 1/√(p·max(m, n)), with p the share that is observed.
    rho : float, optional
        The penalty's growth in each iteration. By default it follows the progress made.
    power_iterations : int
        In each range finding. The paper has 2.
    propagate : bool
        Whether each range finding starts from the last one's singular vectors.
    """
    observed = observe(X, mask, weights)
    with Control(options, observed.shape, observed.dtype) as control:
        low_rank = pursue(observed, 0, control, sparsity, rho, power_iterations, propagate)
        return _finish("pcp", observed, low_rank, control)


def psvt(
    X: MatrixLike,
    rank: int,
    *,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    sparsity: float | None = None,
    rho: float | None = None,
    power_iterations: int = 1,
    propagate: bool = True,
    **options: Unpack[Options],
) -> Fit:
    """Minimise Σ σᵢ(L) over i > rank, plus λ‖S‖₁, subject to X = L + S on the observed entries.

    The leading `rank` singular values go free, which helps where one side of X is short. L's
    rank may come out higher. The other parameters are those of `pcp`.
    """
    observed = observe(X, mask, weights)
    rank = checks.rank(rank, observed.shape)
    with Control(options, observed.shape, observed.dtype) as control:
        low_rank = pursue(observed, rank, control, sparsity, rho, power_iterations, propagate)
        return _finish("psvt", observed, low_rank, control)


def pursue(
    observed: Observations,
    free: int,
    control: Control,
    sparsity: float | None = None,
    rho: float | None = None,
    power_iterations: int = 1,
    propagate: bool = True,
    start: _core.Factors | None = None,
) -> _core.Factors:
    """Run inexact ALM, leaving the first `free` singular values unshrunk."""
    if sparsity is None:
        sparsity = 1 / math.sqrt(observed.density * max(observed.shape))
    sparsity = checks.number("sparsity", sparsity, strict=True)
    frsvt = _core.Frsvt(
        power_iterations=checks.integer("power_iterations", power_iterations, 0, 100),
        propagate=checks.flag("propagate", propagate),
        oversampling=2,
        seed=control.seed(),
    )
    frsvt.widen(free + 2)
    observed.require_memory(8 + observed.dtype.itemsize, frsvt.next_width)
    adm = Adm(observed, control, rho, PATIENT)
    sweep = adm.sweep
    if start := start or control.start():
        adm.start_from(start)
        frsvt.start_from(start)
    shrinks = np.append(np.zeros(free), 1 / sparsity)  # 1/μ = ζ/λ
    for _ in control:
        threshold = adm.next_threshold()
        report = sweep.form_target(MULTIPLIER, adm.threshold, threshold, math.inf)
        step = frsvt.step(sweep.target(), threshold * shrinks)
        low_rank = frsvt.result()
        movement = sweep.set_estimate(low_rank)
        if control.report(adm.advance(threshold, report, movement, low_rank.s), step.rank):
            break
    return without_dust(sweep.estimate(), control.tol)


def without_dust(low_rank: _core.Factors, tol: float) -> _core.Factors:
    """Drop the components that are within the tolerance of zero."""
    return leading(low_rank, int(np.sum(low_rank.s > min(3 * tol, 1e-4) * math.hypot(*low_rank.s))))


def _finish(method: str, observed: Observations, low_rank: _core.Factors, control: Control) -> Fit:
    split = plain_split(observed, low_rank, error_threshold(observed, low_rank, control.tol))
    return split.fit(method, observed, control, None)
