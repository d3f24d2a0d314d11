"""The loop of factor analysis: its start, its width and its stop."""

import math
from collections.abc import Callable

import numpy as np

from ... import _core
from ..._data import Observed, check_magnitude
from ..._fit import Control, Fit
from ..._support import Array, require_memory, threads, warn
from ._model import FactorModel
from ._units import Scaling, Units

# By default, sweeps end when one moves the fit by this share of the noise.
NEGLIGIBLE = 0.015
# A sweep costs the cube of the width for each row. It starts at no more than the first of these,
# and doubles up to the second while it is full. Too narrow a model takes signal for noise, in which
# its own weakest components drown; so it is full with this share in use.
_FIRST_WIDTH, _MOST_WIDTH, _FULL = 40, 80, 0.85
# Once sweeps move the fit by this share of the noise, surplus components have begun to die.
_ROUGH = 0.05
# The kernel holds a few times width² numbers for each column. At first they are kept within the
# data's size, or within this many.
_FEW_NUMBERS = 2.5e6
_MOMENT_COPIES = 3  # And one for each thread.
_PATIENCE = 30


def fitted_model(
    data: Observed,
    scaling: Scaling,
    width: int | None,
    control: Control,
    *,
    start: Fit | FactorModel | None = None,
    widest: int | None = None,
    frequencies: Array | None = None,
    negligible: float = NEGLIGIBLE,
    needs_rank: bool = True,
    after_sweep: Callable[[_core.FactorAnalysis], None] = lambda _: None,
) -> FactorModel:
    """The model with at most `width` components, or with as many as the priors keep.

    A `start` is no limit: the search goes on from it, up to `widest`. If the caller
    `needs_rank`, sweeps go on while components are dying.
    """
    typical = np.hypot(*scaling.units[:2]).max() if scaling.is_robust else data.kernel.largest
    check_magnitude("X", typical, data.dtype)
    repeats = np.empty(0) if frequencies is None else frequencies
    setting = scaling.units, scaling.is_shared, repeats, control.seed(), scaling.is_robust
    kernel = _core.FactorAnalysis(data.kernel, *setting)
    # The Marchenko–Pastur edge: the strength, over the noise's, that chance gives a component.
    edge = (1 + np.count_nonzero(scaling.units.scales) / math.sqrt(max(data.count, 1))) ** 2 - 1
    prunes = needs_rank and edge < 1 and not (width or scaling.is_shared or scaling.is_robust)

    def converge(is_enough: Callable[[float], bool]) -> None:
        before = kernel.certainties()
        # Cells at the cut can be flagged and released for ever.
        for _ in control.loop(_PATIENCE if scaling.is_robust else None):
            move, now = kernel.sweep(), kernel.certainties()
            after_sweep(kernel)
            # On exact data the noise falls along with the moves, which are measured by it.
            progress = (
                move * math.sqrt(np.median(FactorModel.of(kernel).noise))
                if scaling.is_robust
                else None
            )
            is_done = control.report(
                move**2, kernel.rank, over_noise=move / negligible, progress=progress
            )
            # A dying component hardly moves the fit, but would count in the rank. Ratings have no
            # rank to find, but a tail of weak components.
            is_fading = len(now) < len(before) or np.any(
                np.sort(now) < (1 - 2 * negligible) * np.sort(before)
            )
            must_wait = is_fading and needs_rank and not (scaling.is_shared or prunes)
            if (is_done and not must_wait) or is_enough(move):
                break
            before = now

    def start_at(width: int) -> None:
        require_memory(
            8 * (_MOMENT_COPIES + threads()) * data.shape[1] * (width + 1) ** 2 / 2,
            f"a factor model of rank {width} for {data.shape[1]} columns",
            'lower the rank, put the longer side in the rows, or use method="als"',
        )
        kernel.start(width)

    most = min(width or min(widest or _MOST_WIDTH, _MOST_WIDTH), min(data.shape) - 1)
    if start is None:
        start_at(tried := width or min(_first_width(data), most))
    else:
        loadings, noise = _as_start(start, scaling.units, most)
        # Half as many components again, which live only if the start has too few.
        start_at(min(3 * loadings.shape[1] // 2, most))
        probes = FactorModel.of(kernel).directions[:, loadings.shape[1] - 1 :]
        kernel.start_from(np.column_stack([probes / 2, loadings]), noise)
        # A start from the first width widens as a fresh fit would.
        first = width or _first_width(data)
        tried = min(kernel.rank, first) if loadings.shape[1] <= first + 1 else kernel.rank

    def needs_more(move: float = 0.0) -> bool:
        return move < _ROUGH and tried < most and FactorModel.of(kernel).in_use >= _FULL * tried

    converge(needs_more if start is None else lambda _: False)
    while needs_more() and not control.stop_reason:
        start_at(tried := width or min(max(2 * tried, _first_width(data)), most))
        converge(needs_more)
    model = FactorModel.of(kernel)
    while prunes and not control.stop_reason and np.any(_principal_axes(model)[0] < 1):
        rank = _detectable_rank(model, edge, _core.FactorAnalysis(data.kernel, *setting))
        if rank == model.rank:
            break
        kernel.start_from(*_rescaled(model, np.arange(model.rank) < rank))
        converge(lambda _: False)
        model = FactorModel.of(kernel)
    if width is widest is None and min(data.shape) - 1 > most and model.in_use == most:
        message = f"the search for the rank ends at {most}, and X may have more; pass a higher rank"
        warn("rank_limit", message, rank=most)
    return model


def _detectable_rank(model: FactorModel, edge: float, probe: _core.FactorAnalysis) -> int:
    """How many components stand above the edge.

    In a long table, surplus ones fade only as 1 / sweeps. So those that are weaker than the noise
    are set to the edge, from which one sweep makes a real one grow and the others shrink.
    """
    strengths = _principal_axes(model)[0]
    probe.start_from(*_rescaled(model, np.where(strengths < 1, np.sqrt(edge / strengths), 1)))
    probe.sweep()
    return int(np.sum(_principal_axes(FactorModel.of(probe))[0] > edge))


def _principal_axes(model: FactorModel) -> tuple[Array, Array]:
    """Each component's variance over the noise's, in falling order, and its loadings."""
    sizes, turn = np.linalg.svd(model.directions / np.sqrt(model.noise)[:, None], False)[1:]
    return sizes**2, model.directions @ turn.T


def _rescaled(model: FactorModel, factors: Array) -> tuple[Array, Array]:
    """A start with the principal components times these. What they lose goes to the noise."""
    axes = _principal_axes(model)[1]
    noise = model.noise + axes**2 @ np.maximum(1 - factors**2.0, 0)
    return np.column_stack([(axes * factors)[:, factors > 0], model.loadings[:, -1]]), noise


def _first_width(data: Observed) -> int:
    """No more than a column has values."""
    cols = int(np.count_nonzero(data.counts(1)))
    affordable = math.sqrt(max(data.count, _FEW_NUMBERS) / cols)
    return max(int(min(_FIRST_WIDTH, data.count / cols, affordable)), 2)


def _as_start(start: Fit | FactorModel, units: Units, width: int) -> tuple[Array, Array]:
    """Standardised loadings and noise variances."""
    inverse = np.divide(1, units.scales, np.zeros(len(units.scales)), where=units.scales > 0)
    noise: Array | None
    if isinstance(start, FactorModel):
        means, directions = start.means, start.directions * start.units.scales[:, None]
        noise = np.sqrt(start.noise) * start.units.scales
    else:
        left, right = start._sides(True, np.float64)
        # An unfinished fit overstates the noise, in which real components would drown.
        means, noise = right @ left.mean(axis=0), start.noise if start.converged else None
        centred = _core.factored_svd(left - left.mean(axis=0), right)
        directions = centred.V * centred.s / math.sqrt(len(left))
    directions = directions[:, :width] * inverse[:, None]
    # Where the start has no noise, that is some of what it leaves of each column's variance.
    left_over = np.maximum(1 - np.square(directions).sum(axis=1), NEGLIGIBLE)
    variances = left_over / 4 if noise is None else np.square(noise * inverse)
    return np.column_stack([directions, (means - units.centres) * inverse]), variances
