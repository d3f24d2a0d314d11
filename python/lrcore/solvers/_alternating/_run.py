"""The sweeps of alternating least squares: their start, their ridge and their stop."""

import math

import numpy as np

from ... import _core
from ..._data import AnyProblem, Observed, check_magnitude
from ..._fit import Centring, Control, Estimate, Offsets, entry_size, no_factors
from ..._support import factor_bytes, require_memory
from ._shrinkage import Shrinkage

# By default, sweeps end when the moves to come are this share of the noise.
_NEGLIGIBLE = 5e-3
_EXACT = 10  # Residuals within so many tolerances are none.
# With fewer observations for each unknown than this, a spectral start shows only the strongest
# components truly. The others are then added in stages, with a few sweeps for each.
_AMPLE, _STAGE_SWEEPS, _POWER_ITERATIONS = 3.0, 15, 8


def is_whole(data: AnyProblem) -> bool:
    """With nothing to predict and no weights, the fit at a given rank is the truncated SVD."""
    return isinstance(data, Observed) and data.density == 1 and not data.is_weighted


def initial(control: Control, rank: int | None, centred: bool) -> Estimate | None:
    """The caller's `init`. Its offsets become components where none are fitted."""
    if control.init is None:
        return None
    low_rank = control.start(rank, with_offsets=not centred) or no_factors(control.init._shape)
    return Estimate(low_rank, control.init.offsets if centred else None)


class AlsRun:
    """The kernel, with the ridge and the stop that go with it."""

    def __init__(
        self,
        data: AnyProblem,
        control: Control,
        centring: Centring,
        ridge: float | None = None,
        robust: bool = False,
    ) -> None:
        """With no `ridge`, the data sets one for each component."""
        counts = None
        if isinstance(data, Observed):
            check_magnitude("X", 0.0 if robust else data.kernel.largest, data.dtype)
            self.kernel = _core.Als(data.kernel, *centring, control.seed())
            counts = data.kernel.row_counts(), data.kernel.col_counts()
        elif any(centring):
            raise ValueError("center=True needs observed entries, and cannot go with an operator")
        else:
            self.kernel = _core.Als(data.kernel, control.seed())
        self.negligible = _NEGLIGIBLE if ridge is None else 0.0  # A given ridge has one optimum.
        self.kernel.allow_single_precision(ridge is None)
        self.shrinkage = Shrinkage(self.kernel.masses(), counts, data.count)
        self._data, self.control, self._centring, self.ridge = data, control, centring, ridge

    @property
    def rank(self) -> int:
        return len(self.kernel.singular_values())

    @property
    def noise(self) -> float:
        """The standard deviation of an observation of the mean weight."""
        return math.sqrt(self.shrinkage.noise / self.shrinkage.mean_weight)

    @property
    def is_exact(self) -> bool:
        size = entry_size(self.kernel.singular_values(), self._data.shape)
        return self.noise <= _EXACT * self.control.tol * size

    @property
    def is_finished(self) -> bool:
        """Whether more components are of no use."""
        return bool(self.control.stop_reason) or self.is_exact

    @property
    def uncertainty(self) -> float:
        """The share of the weakest component's energy that is uncertainty."""
        return self.shrinkage.weakest_uncertainty(self.kernel.singular_values())

    def estimate(self) -> Estimate:
        """The current answer."""
        return Estimate(
            self.kernel.low_rank(), self.kernel.offsets() if any(self._centring) else None
        )

    def start_from(self, start: Estimate | None) -> None:
        """Begin at `start`; with None, at the offsets alone."""
        if start is not None:
            self.kernel.set_estimate(start.low_rank, *(start.offsets or (np.empty(0), np.empty(0))))
        self.shrinkage.observe(self.kernel.squares(), self.rank)
        if start is None and any(self._centring):
            self._half_step(1)
            self._half_step(0)

    def grow(self, rank: int, is_scarce: bool = False) -> None:
        """Add spectral components up to this rank."""
        self._require_memory(rank)
        before = self.rank
        self.kernel.grow(rank - before, _POWER_ITERATIONS if is_scarce else 1)
        if self.rank > before:
            # The residual held these components, so as a measure of the noise it is too high.
            self.shrinkage.noise /= 4

    def fill(self, rank: int) -> None:
        """Converge at this rank. A weak component may die early, and gets further chances."""
        self._require_memory(rank)  # Before any time goes into the lower stages.
        if is_scarce := self._is_scarce(rank):
            stage = self.rank
            while (stage := stage + max(stage // 4, 1)) < rank:
                self.grow(stage, is_scarce)
                self.converge(_STAGE_SWEEPS)
        reached = -1
        while reached < self.rank < rank or reached < 0:
            reached = self.rank
            self.grow(rank, is_scarce)
            self.converge()

    def converge(self, sweeps: float = math.inf, negligible: float = 0.0) -> None:
        """Sweep until the estimate settles, or at most `sweeps` times."""
        control, shrinkage = self.control, self.shrinkage
        cells, previous = math.sqrt(math.prod(shrinkage.sizes)), math.inf
        negligible = negligible or self.negligible
        self.kernel.motion()
        for sweep in control:
            loss_has_changed = self.before_sweep()
            self._half_step(0)
            self._half_step(1)
            control.checkpoint.offer(self._state)
            motion = self.kernel.motion()
            change, size = motion.change / cells, motion.size / cells
            # The moves to come form a geometric series.
            ratio, previous = min(change / previous, 0.95) if previous else 0.0, change
            residual = change * max(ratio / (1 - ratio), 1) / size if change and size else 0.0
            to_come = change * (min(max(ratio / (1 - ratio), 0.3), 1) if sweep else 1)
            over_noise = (
                to_come / (negligible * self.noise) if negligible * self.noise else math.inf
            )
            is_done = control.report(residual, self.rank, over_noise=over_noise)
            is_rough_enough = sweeps < math.inf and over_noise <= 1
            if ((is_done or is_rough_enough) and not loss_has_changed) or sweep + 1 >= sweeps:
                break

    def before_sweep(self) -> bool:
        """For subclasses that change the loss: True if the change rules out stopping now."""
        return False

    def _require_memory(self, rank: int) -> None:
        size = factor_bytes(self._data.shape, rank)
        require_memory(size, f"a fit of rank {rank}", "lower the rank")

    def _is_scarce(self, rank: int) -> bool:
        data = self._data
        return (
            isinstance(data, Observed)
            and data.density < 1
            and data.count < _AMPLE * data.unknowns(rank)
        )

    def _state(self) -> tuple[_core.Factors, Offsets]:
        estimate = self.estimate()
        return estimate.low_rank, estimate.offsets

    def _half_step(self, axis: int) -> None:
        s = self.kernel.singular_values()
        offsets = self.kernel.offsets()[axis] if self._centring[axis] else None
        if self.ridge is None:
            squares = self.kernel.solve(axis, *self.shrinkage.ridge(axis, s, offsets))
        else:
            # With B = U√s and C = V√s, a coefficient on V pays ridge/s.
            fixed = self.ridge / np.maximum(s, 1e-12 * self.ridge or 1e-300)
            squares = self.kernel.solve(
                axis, fixed if offsets is None else np.append(fixed, 0), np.empty(0)
            )
        self.shrinkage.observe(squares, len(s))
        self.kernel.truncate(self.shrinkage.alive(self.kernel.singular_values()))
