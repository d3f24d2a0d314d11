"""Principal component pursuit and its partial-sum form, by inexact ALM on FRSVT."""

import math
from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._data import Observations, Observed, as_array, observe
from .._fit import Control, Estimate, Fit, Options
from .._support import Array, MatrixLike, checks
from ._adm import Adm, error_threshold, plain_split
from ._validation import SIGMAS_PER_MEDIAN, Cells, fitted_share, noise_floor


def pcp(
    X: MatrixLike,
    *,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    rank: int | None = None,
    value_weights: ArrayLike = 1.0,
    sparsity: float | None = None,
    rho: float | None = None,
    power_iterations: int = 1,
    propagate: bool = True,
    oversampling: int = _core.PURSUIT_OVERSAMPLING,
    **options: Unpack[Options],
) -> Fit:
    """Minimise ‖L‖* + λ‖S‖₁ subject to X = L + S on the observed entries.

    Parameters
    ----------
    X, mask, weights, **options
        As for `lrcore.rpca`. An entry of S is weighted by √(weight / largest weight).
    rank : int, optional
        The highest rank that L may have.
    value_weights : float or array-like
        w in a weighted nuclear norm Σ wᵢσᵢ(L), from the largest value on. They must not fall, and
        the last stands for all later ones.
    sparsity : float, optional
        λ. The default is 1/√(p·max(m, n)), with p the share that is observed.
    rho : float, optional
        The penalty's growth in each iteration. By default it follows the progress made.
    power_iterations : int
        In each range finding. The paper has 2.
    propagate : bool
        Whether each range finding starts from the last one's singular vectors.
    oversampling : int
        The range finder's columns beyond the rank.
    """
    observed = observe(X, mask, weights)
    norm = as_array("value_weights", value_weights).astype(float).reshape(-1)
    if not (norm.size and norm[-1] > 0 and (np.diff(norm, prepend=0) >= 0).all()):
        raise ValueError(f"value_weights must rise from zero or more to above zero, got {norm}")
    if rank is not None:
        norm = np.append(_extended(norm, checks.rank(rank, observed.shape)), np.inf)
    with Control(options, observed.shape, observed.dtype) as control:
        frsvt = _frsvt(power_iterations, propagate, oversampling, control)
        low_rank = pursue(observed, control, norm, sparsity, rho, frsvt, oversampling=oversampling)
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
    oversampling: int = _core.PURSUIT_OVERSAMPLING,
    **options: Unpack[Options],
) -> Fit:
    """Minimise Σ σᵢ(L) over i > rank, plus λ‖S‖₁, subject to X = L + S on the observed entries.

    The leading `rank` singular values go free, which helps where one side of X is short. L's
    rank may come out higher. The other parameters are those of `pcp`.
    """
    observed = observe(X, mask, weights)
    rank = checks.rank(rank, observed.shape)
    with Control(options, observed.shape, observed.dtype) as control:
        frsvt = _frsvt(power_iterations, propagate, oversampling, control)
        low_rank = pursue(
            observed, control, partial_sum(rank), sparsity, rho, frsvt, oversampling=oversampling
        )
        return _finish("psvt", observed, low_rank, control)


def partial_sum(free: int) -> Array:
    """The weights of a nuclear norm that leaves out so many leading values."""
    return np.append(np.zeros(free), 1.0)


def _extended(weights: Array, count: int) -> Array:
    return weights[np.minimum(np.arange(count), len(weights) - 1)]


def pursue(
    observed: Observed,
    control: Control,
    norm: Array | None = None,
    sparsity: float | None = None,
    rho: float | None = None,
    frsvt: _core.Frsvt | None = None,
    start: _core.Factors | None = None,
    negligible: float = _core.NEGLIGIBLE_IN_PURSUIT,
    held_out: Cells | float = 0.0,
    oversampling: int = _core.PURSUIT_OVERSAMPLING,
) -> _core.Factors:
    """Run inexact ALM, with `norm` weighting the singular values.

    Without `frsvt`, its one power step from the last basis is taken within the sweep's pass, which
    also runs on blocks. Its residuals understate the noise, as it fits many cells exactly; so it
    may be given `held_out` cells, or their median error.
    """
    norm = partial_sum(0) if norm is None else norm
    free = int(np.sum(norm == 0))
    if sparsity is None:
        sparsity = 1 / math.sqrt(observed.density * max(observed.shape))
    sparsity = checks.number("sparsity", sparsity, strict=True)
    entry_bytes = (8 if frsvt else 4) + observed.dtype.itemsize
    observed.require_memory(entry_bytes, free + 2)
    adm = Adm(observed, control, rho, convex=True)
    sweep = adm.sweep
    if start := start or control.start():
        adm.start_from(start)
    width = max(adm.rank, free) + oversampling
    if frsvt:
        frsvt.widen(width)
        if start:
            frsvt.start_from(start)
    elif not start:
        sweep.project(
            _core.Influence.CLIP,
            adm.threshold,
            adm.threshold,
            math.inf,
            min(width, *observed.shape),
        )
        sweep.accept(0)
    for _ in control:
        threshold, width = adm.next_threshold(), min(width, *observed.shape)
        observed.require_memory(entry_bytes, width)
        shrinks = threshold / sparsity * norm  # 1/μ = ζ/λ
        if frsvt:
            report = sweep.form_target(
                _core.Influence.MULTIPLIER, adm.threshold, threshold, math.inf
            )
            frsvt.step(sweep.target(), shrinks)
            movement, s = sweep.set_estimate(low_rank := frsvt.result()), low_rank.s
        else:
            report = sweep.project(
                _core.Influence.MULTIPLIER, adm.threshold, threshold, math.inf, width
            )
            s = (found := sweep.singular_values()) - _extended(shrinks, len(found))
            movement = sweep.accept_shrunk(s := s[s > 0])
            width = _core.pursuit_width(len(s), width, oversampling)
        residual = adm.advance(threshold, report, movement, s)
        errors = (
            held_out.errors(Estimate(sweep.estimate())) if isinstance(held_out, Cells) else held_out
        )
        noise = max(
            noise_floor(sweep.residual_sample(), fitted_share(observed, len(s))),
            SIGMAS_PER_MEDIAN * float(np.median(errors)),
        )
        over_noise = residual * adm.size / (negligible * noise) if noise else math.inf
        if control.report(residual, len(s), over_noise=over_noise):
            break
    return _core.without_dust(sweep.estimate(), control.tol)


def _frsvt(
    power_iterations: int, propagate: bool, oversampling: int, control: Control
) -> _core.Frsvt | None:
    """None for one power step from the last basis, which the sweep's own pass takes."""
    steps = checks.integer("power_iterations", power_iterations, 0, 100)
    oversampling = checks.integer("oversampling", oversampling, 1)
    if checks.flag("propagate", propagate) and steps == 1:
        return None
    return _core.Frsvt(steps, propagate, oversampling, control.seed())


def _finish(method: str, observed: Observations, low_rank: _core.Factors, control: Control) -> Fit:
    split = plain_split(observed, low_rank, error_threshold(observed, low_rank, control.tol))
    return replace(split, penalty=1.0).fit(method, observed, control, None)
