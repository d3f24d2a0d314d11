"""The loop of factor analysis: its start, its width and its stop."""

import math
from collections.abc import Callable

import numpy as np

from ... import _core
from ..._data import Observed, check_magnitude
from ..._fit import Control, Fit
from ..._support import Array, require_memory, warn
from ._model import FactorModel
from ._units import Scaling, Units

# By default, sweeps end when one moves the fit by this share of the noise.
NEGLIGIBLE = 0.015
# A sweep costs the cube of the width for each row. It starts at no more than the first of these,
# and doubles up to the second while every component is in use.
_FIRST_WIDTH, _MOST_WIDTH = 40, 80
# A component is in use if less than half of it is uncertainty.
_IN_USE = 0.5
# Once sweeps move the fit by this share of the noise, surplus components have begun to die.
_ROUGH = 0.05
# The kernel holds a few times width² numbers for each column. At first they are kept within the
# data's size, or within this many.
_FEW_NUMBERS = 2.5e6
_BYTES_PER_MOMENT = 40
# A robust fit has stalled if nothing falls to this share within so many sweeps.
_FALL, _PATIENCE = 0.9, 6


def fitted_model(
    data: Observed,
    scaling: Scaling,
    width: int | None,
    control: Control,
    *,
    start: Fit | FactorModel | None = None,
    frequencies: Array | None = None,
    negligible: float = NEGLIGIBLE,
    after_sweep: Callable[[_core.FactorAnalysis], None] = lambda _: None,
) -> FactorModel:
    """The model with at most `width` components, or with as many as the priors keep."""
    typical = np.hypot(*scaling.units[:2]).max() if scaling.is_robust else data.kernel.largest
    check_magnitude("X", typical, data.dtype)
    repeats = np.empty(0) if frequencies is None else frequencies
    kernel = _core.FactorAnalysis(
        data.kernel, scaling.units, scaling.is_shared, repeats, control.seed(), scaling.is_robust
    )

    def converge(is_enough: Callable[[float], bool] = lambda _: False) -> None:
        before, stall = kernel.certainties(), _Stall(kernel)
        for _ in control:
            move, now = kernel.sweep(), kernel.certainties()
            after_sweep(kernel)
            residual = move * control.tol / negligible if control.tol_is_default else move**2
            # A dying component hardly moves the fit, but would count in the rank. Ratings have no
            # rank to find, but a tail of weak components.
            is_fading = len(now) < len(before) or np.any(
                np.sort(now) < (1 - 2 * negligible) * np.sort(before)
            )
            is_done = control.report(residual, kernel.rank) and (scaling.is_shared or not is_fading)
            if is_done or is_enough(move) or (scaling.is_robust and stall.after(move)):
                break
            before = now

    def start_at(width: int) -> None:
        require_memory(
            _BYTES_PER_MOMENT * data.shape[1] * (width + 1) ** 2 / 2,
            f"a factor model of rank {width} for {data.shape[1]} columns",
            'lower the rank, put the longer side in the rows, or use method="als"',
        )
        kernel.start(width)

    if start is not None:
        kernel.start_from(*_as_start(start, scaling.units, width))
        converge()
    elif width is not None:
        start_at(width)
        converge()
    else:
        most = min(min(data.shape) - 1, _MOST_WIDTH)
        start_at(tried := _first_width(data))

        def needs_more(move: float = 0.0) -> bool:
            return move < _ROUGH and tried < most and _is_full(kernel, tried)

        converge(needs_more)
        while needs_more() and not control.stop_reason:
            start_at(tried := min(2 * tried, most))
            converge(needs_more)
        if min(data.shape) - 1 > most and _is_full(kernel, most):
            warn(
                "rank_limit",
                f"the search for the rank ends at {most}, and X may have more; pass a higher rank",
                rank=most,
            )
    return FactorModel.of(kernel)


class _Stall:
    """Cells at the cut can be flagged and released for ever. Such a fit is as good as it gets."""

    def __init__(self, kernel: _core.FactorAnalysis) -> None:
        self._kernel, self._count = kernel, 0
        self._least_move = self._noise = math.inf

    def after(self, move: float) -> bool:
        """Whether neither the moves nor the noise have fallen for a while."""
        self._count = 0 if move < _FALL * self._least_move else self._count + 1
        if not self._count:
            self._least_move = move
        if self._count < _PATIENCE:
            return False
        before, self._noise = self._noise, float(np.median(FactorModel.of(self._kernel).noise))
        self._count = 0
        return self._noise > _FALL * before


def _first_width(data: Observed) -> int:
    """No more than a column has values."""
    cols = int(np.count_nonzero(data.counts(1)))
    affordable = math.sqrt(max(data.count, _FEW_NUMBERS) / cols)
    return max(int(min(_FIRST_WIDTH, data.count / cols, affordable)), 2)


def _is_full(kernel: _core.FactorAnalysis, width: int) -> bool:
    return kernel.rank == width and bool(kernel.certainties().min() > _IN_USE)


def _as_start(start: Fit | FactorModel, units: Units, width: int | None) -> tuple[Array, Array]:
    """Standardised loadings and noise variances."""
    inverse = np.divide(1, units.scales, np.zeros(len(units.scales)), where=units.scales > 0)
    noise: Array | None
    if isinstance(start, FactorModel):
        means, directions = start.means, start.directions * start.units.scales[:, None]
        noise = np.sqrt(start.noise) * start.units.scales
    else:
        left, right = start._sides(True, np.float64)
        means, noise = right @ left.mean(axis=0), start.noise
        centred = _core.factored_svd(left - left.mean(axis=0), right)
        directions = centred.V * centred.s / math.sqrt(len(left))
    directions = directions[:, :width] * inverse[:, None]
    # Where the start has no noise, that is what it leaves of each column's variance.
    left_over = np.maximum(1 - np.square(directions).sum(axis=1), NEGLIGIBLE)
    variances = left_over if noise is None else np.square(noise * inverse)
    return np.column_stack([directions, (means - units.centres) * inverse]), variances
