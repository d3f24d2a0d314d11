"""Low-rank representation: the FRSVT paper's type A."""

import math
from functools import partial
from typing import Unpack

import numpy as np

from .. import _core
from .._data import as_matrix, operand
from .._fit import Control, Fit, Options, leading, no_factors
from .._support import Array, MatrixLike, checks, require_memory


def lrr(X: MatrixLike, *, sparsity: float | None = None, **options: Unpack[Options]) -> Fit:
    """Write each row as a mix of the others: minimise ‖Z‖* + λ Σᵢ ‖Eᵢ‖ subject to X = Z X + E.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        Without missing values.
    sparsity : float, optional
        λ. The default is 12 over the rows' typical length for clean data, and less with noise.
    **options
        As for `lrcore.rpca`, except `init`. `tol` is 1e-4 by default.

    Returns
    -------
    Fit
        `low_rank` is Z, of shape (n_samples, n_samples), and `outliers` is E, of X's shape.
    """
    samples = as_matrix("X", X)
    a = operand("X", samples)
    if options.get("init") is not None:
        raise ValueError("lrr takes no init")
    m, n = a.shape
    require_memory(80 * m * min(m, n), f"LRR of {m} samples", "use fewer samples or features")
    if options.get("tol") is None:
        options["tol"] = 1e-4  # The documented default.
    with Control(options, (m, m), a.dtype) as control:
        u, s, vt = thin_svd(samples.astype(np.float64))
        x = leading(_core.Factors(u, s, vt.T), int(np.sum(s > 10 * np.finfo(a.dtype).eps * s[0])))
        if x.rank == 0:
            return control.finish("lrr", no_factors((m, m)), np.zeros_like(samples))
        if sparsity is None:
            sparsity = default_sparsity(s, m)
        weight = checks.number("sparsity", sparsity, strict=True)
        kernel = _core.LowRankRepresentation(_core.Factors(x.V, x.s, x.U), weight, control.seed())
        mu = 1.0
        for _ in control:
            report = kernel.step(mu)
            if control.report(max(report.residual, report.change), report.rank):
                break
            mu = next_penalty(mu, report.residual, report.change)
        z = kernel.representation()
        z = _core.Factors(z.V, z.s, z.U)
        errors = partial(_errors, x, z.U * z.s, z.V, a.dtype)
        return control.finish("lrr", z, errors)


def thin_svd(a: Array) -> tuple[Array, Array, Array]:
    """Through the Gram matrix, which is faster, if that loses no more than half of the digits."""
    if a.shape[0] > a.shape[1]:
        u, s, vt = thin_svd(a.T)
        return vt.T, s, u.T
    squares, u = np.linalg.eigh(a @ a.T)
    if not squares[0] > 1e-8 * squares[-1]:
        return np.linalg.svd(a, full_matrices=False)
    u, s = u[:, ::-1], np.sqrt(squares[::-1])
    return u, s, (u / s).T @ a


def default_sparsity(s: Array, count: int) -> float:
    """From X's singular values. The weaker half of them measures the noise, which E should take."""
    size = math.hypot(*s)
    noise = math.hypot(*s[len(s) // 2 :]) / size
    return float(np.clip(0.4 / math.sqrt(noise + 1e-12), 1.5, 12)) * math.sqrt(count) / size


def next_penalty(mu: float, residual: float, change: float) -> float:
    """μ rises while the constraint lags behind the multiplier, and a little in any case."""
    return mu * (1.5 if residual > mu * change else 1.05)


def _errors(x: _core.Factors, left: Array, right: Array, dtype: np.dtype[np.floating]) -> Array:
    scores = x.U * x.s
    return np.asarray((scores - left @ (right.T @ scores)) @ x.V.T, dtype)
