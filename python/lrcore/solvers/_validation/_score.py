"""How much better than the factor model another fit does on the held-out cells, in nats a cell."""

import math

import numpy as np

from ... import _core
from ..._data import Observed
from ..._fit import Estimate
from ..._support import Array
from ._holdout import Holdout

_ONE_UNIT = 3.0  # Columns within this factor of the median size are taken to share a unit.


def squared_loss_gain(data: Observed, holdout: Holdout, rival: Estimate, factor: Estimate) -> float:
    """For completion, whose answer is the predictions. Two standard errors are taken off.

    Errors count in one unit, but for columns whose values are far larger than the typical one's:
    a table's largest unit must not decide.
    """
    cells = holdout.cells
    sizes = np.hypot(*_core.standard_units(data.kernel)[:2])
    units = np.maximum(sizes, _ONE_UNIT * np.median(sizes))[cells.cols]
    own, other = (
        np.square(cells.errors(x) / np.where(units > 0, units, np.inf)) for x in (rival, factor)
    )
    margin = 2 * (own - other).std() / math.sqrt(len(own))
    tiny = np.finfo(float).eps ** 2
    return math.log((other.mean() + tiny) / (own.mean() + margin + tiny)) / 2


_GROSS = 6.0  # Standard deviations. Either model takes a cell beyond this for an outlier.
# Prior log odds, in nats. Pursuit presumes a slowly decaying spectrum that dwarfs the noise. It
# gains the first as far as the data is so, and loses the second as far as the data is noise.
_SLOW_SPECTRUM, _ALL_NOISE = 0.35, 0.5


def log_loss_gain(
    data: Observed, holdout: Holdout, convex: Estimate, factor: Estimate, tail: float
) -> float:
    """For robust PCA, by each model's own log likelihood, at its maximum-likelihood scale.

    Convex pursuit's is Laplace, with one scale; the factor model's is normal, with a scale for
    each column. The ratio of their median errors counts too. Mean errors would not do: a model
    that takes moving objects for signal predicts those pixels well. `tail` is from zero, for a
    spectrum that ends sharply, to one.
    """
    assert factor.spread
    cells = holdout.scattered
    stds, sizes = factor.spread.at(cells.rows, cells.cols), _core.robust_units(data.kernel)[:2]
    if not (used := (cells.errors(factor) <= _GROSS * stds) & (stds > 0)).any():
        return 0.0
    sizes = np.hypot(*sizes)[cells.cols[used]]
    # Hitting a count or a rounded value exactly shows no more than being within its rounding.
    step = np.diff(np.unique(cells.values), prepend=-np.inf).min()
    least = np.maximum(np.finfo(float).eps * sizes, step / math.sqrt(12) if step < np.inf else 0)
    own, other = (np.hypot(cells.errors(x)[used], least) for x in (convex, factor))
    # Only the shorter side has enough cells to show its levels. If that is the rows, the columns'
    # units may still show in the size of their values.
    groups = (cells.cols if data.shape[0] >= data.shape[1] else cells.rows)[used]
    in_units = (
        _gaussian_log_loss(other / sizes, groups) + np.log(sizes).mean() + data.shape[1] / len(own)
    )
    gain = min(_gaussian_log_loss(other, groups), in_units) - math.log(2 * math.e * own.mean())
    gain += math.log(np.median(other) / np.median(own))
    values = cells.values[used]
    spread = np.mean(
        abs(values - (np.bincount(groups, values) / np.bincount(groups).clip(1))[groups])
    )
    explained = max(1 - own.mean() / (spread or 1), 0)
    return float(gain + _SLOW_SPECTRUM * tail * explained - _ALL_NOISE * (1 - explained))


def _gaussian_log_loss(errors: Array, groups: Array) -> float:
    """Mean negative log likelihood, with a variance for each group and Akaike's penalty."""
    _, groups, counts = np.unique(groups, return_inverse=True, return_counts=True)
    variances = np.bincount(groups, np.square(errors / errors.max())) / counts
    entropies = np.log(2 * math.pi * math.e * np.maximum(variances, np.finfo(float).tiny)) / 2
    return math.log(errors.max()) + float(counts @ entropies + len(counts)) / len(errors)
