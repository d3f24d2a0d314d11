"""The convex relaxation of robust completion, by accelerated proximal gradient."""

import math
from dataclasses import replace
from typing import Unpack

import numpy as np

from .. import _core
from .._data import Observations, observe
from .._fit import MAX_ITER, Control, Fit, Options, entry_size, no_factors
from .._support import MatrixLike, checks
from ._adm import Adm, plain_split


def apg(
    X: MatrixLike,
    *,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    penalty: float | None = None,
    threshold: float | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Minimise ½‖X − L − E‖² + penalty·‖L‖* + threshold·‖E‖₁ on the observed entries.

    Parameters
    ----------
    X, mask, weights, **options
        As for `lrcore.rpca`. `outliers` is E. Both X − L − E and E are multiplied by
        √(weight / largest weight).
    penalty : float, optional
        λ. The default is `threshold` times √(p·max(m, n)), with p the share that is observed.
    threshold : float, optional
        γ. The default is a tenth of the median magnitude of X.
    """
    observed = observe(X, mask, weights)
    with Control(options, observed.shape, observed.dtype, MAX_ITER) as control:
        low_rank, gamma = relaxation(observed, control, penalty, threshold)
        largest = observed.kernel.largest_weight
        split = plain_split(observed, low_rank, gamma * math.sqrt(largest))
        flagged = split.errors != 0
        shares = 1.0 if observed.weights is None else observed.weights[flagged] / largest
        split.errors[flagged] -= gamma / np.sqrt(shares) * np.sign(split.errors[flagged])
        return replace(split, penalty=penalty or gamma).fit("apg", observed, control, None)


def relaxation(
    observed: Observations,
    control: Control,
    penalty: float | None = None,
    threshold: float | None = None,
    most_steps: float = math.inf,
) -> tuple[_core.Factors, float]:
    """Return L and γ. With E eliminated the loss is Huber's, and the step is twice the paper's."""
    observed.require_memory(4 + observed.dtype.itemsize, 10)
    adm = Adm(observed, control)
    gamma = (
        adm.typical / 10
        if threshold is None
        else checks.number("threshold", threshold, strict=True)
    )
    if penalty is None:
        penalty = gamma * math.sqrt(observed.density * max(observed.shape))
    shrink = np.array([checks.number("penalty", penalty, strict=True)])
    frsvt = _core.Frsvt(power_iterations=1, propagate=True, oversampling=4, seed=control.seed())
    sweep, current, k, last = adm.sweep, control.start() or no_factors(observed.shape), 0, math.inf
    sweep.set_estimate(current)
    for count in control:
        sweep.form_target(_core.Influence.HUBER, gamma, gamma, math.inf)
        step = frsvt.step(sweep.target(), shrink)
        previous, current = current, frsvt.result()
        descent = sweep.set_estimate(current).overall
        size = entry_size(current.s, observed.shape) or adm.typical
        residual = max(descent - 1e-7 * gamma, 0.0) / size
        if (control.report(residual, step.rank) and step.complete) or count + 1 >= most_steps:
            break
        # The momentum starts again whenever the steps begin to grow.
        k, last = (0 if descent > 1.05 * last else k + 1), descent
        a = max(k - 1, 0) / (k + 2)
        left = np.hstack([current.U * ((1 + a) * current.s), previous.U * (-a * previous.s)])
        sweep.set_estimate(_core.factored_svd(left, np.hstack([current.V, previous.V])))
    return current, gamma
