"""The sweeps of alternating least squares: their start, their ridge and their stop."""

import math

import numpy as np

from ... import _core
from ..._data import AnyProblem, Observed, check_magnitude
from ..._fit import Centring, Control, Estimate, Offsets, entry_size, no_factors
from ..._support import factor_bytes, require_memory

EXACT_TOLERANCES = 10  # Relative residuals within this multiple of `tol` count as zero.


def is_full_and_unweighted(data: AnyProblem) -> bool:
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
        counts = np.empty(0, int), np.empty(0, int)
        if isinstance(data, Observed):
            check_magnitude("X", 0.0 if robust else data.kernel.largest, data.dtype)
            self.kernel = _core.Als(data.kernel, *centring, control.seed())
            counts = data.kernel.row_counts(), data.kernel.col_counts()
        elif any(centring):
            raise ValueError("center=True needs observed entries, and cannot go with an operator")
        else:
            self.kernel = _core.Als(data.kernel, control.seed())
        # A given ridge has one optimum.
        self.negligible = _core.NEGLIGIBLE_IN_ALS if ridge is None else 0.0
        self.kernel.allow_single_precision(ridge is None)
        self.shrinkage = _core.Shrinkage(self.kernel, *counts, data.count)
        self._data, self.control, self._centring, self.ridge = data, control, centring, ridge

    @property
    def rank(self) -> int:
        return len(self.kernel.singular_values())

    @property
    def noise(self) -> float:
        """The standard deviation of an observation of the mean weight."""
        return self.shrinkage.noise

    @property
    def is_exact(self) -> bool:
        size = entry_size(self.kernel.singular_values(), self._data.shape)
        return self.noise <= EXACT_TOLERANCES * self.control.tol * size

    @property
    def is_finished(self) -> bool:
        """Whether more components are of no use."""
        return bool(self.control.stop_reason) or self.is_exact

    @property
    def uncertainty(self) -> float:
        """The share of the weakest component's energy that is posterior variance."""
        return self.shrinkage.weakest_uncertainty

    def estimate(self) -> Estimate:
        """The current answer."""
        return Estimate(
            self.kernel.low_rank(), self.kernel.offsets() if any(self._centring) else None
        )

    def start_from(self, start: Estimate | None) -> None:
        """Begin at `start`; with None, at the offsets alone."""
        if start is not None:
            self.kernel.set_estimate(start.low_rank, *(start.offsets or self.kernel.offsets()))
        self.shrinkage.measure()
        if start is None and any(self._centring):
            self._half_step(1)
            self._half_step(0)

    def grow(self, rank: int, is_scarce: bool = False) -> None:
        """Add spectral components up to this rank."""
        self._require_memory(rank)
        self.shrinkage.grow(rank - self.rank, _core.SCARCE_POWER_ITERATIONS if is_scarce else 1)

    def fill(self, rank: int) -> None:
        """Converge at this rank. Components that are pruned early are added again."""
        self._require_memory(rank)  # Before any time goes into the lower stages.
        if is_scarce := self._is_scarce(rank):
            stage = self.rank
            while (stage := stage + max(stage // 4, 1)) < rank:
                self.grow(stage, is_scarce)
                self.converge(_core.STAGE_SWEEPS)
        previous = -1
        while previous < self.rank < rank or previous < 0:
            previous = self.rank
            self.grow(rank, is_scarce)
            self.converge()

    def converge(self, sweeps: float = math.inf, negligible: float = 0.0) -> None:
        """Sweep until the estimate settles, or at most `sweeps` times."""
        control, settling = self.control, _core.Settling()
        cells = math.sqrt(math.prod(self.shrinkage.sizes))
        negligible = negligible or self.negligible
        self.kernel.motion()
        for sweep in control:
            loss_has_changed = self.before_sweep()
            self._half_step(0)
            self._half_step(1)
            control.checkpoint.offer(self._state)
            residual = settling.residual(self.kernel.motion())
            scale = negligible * self.noise * cells
            over_noise = settling.to_come / scale if scale else math.inf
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
        return isinstance(data, Observed) and _core.needs_stages(data.kernel.census, rank)

    def _state(self) -> tuple[_core.Factors, Offsets]:
        estimate = self.estimate()
        return estimate.low_rank, estimate.offsets

    def _half_step(self, axis: int) -> None:
        if self.ridge is None:
            self.shrinkage.solve(axis, self._centring[axis])
            return
        # With B = U√s and C = V√s, a coefficient on V pays ridge/s.
        fixed = self.ridge / np.maximum(self.kernel.singular_values(), 1e-12 * self.ridge or 1e-300)
        self.shrinkage.solve_with(axis, np.append(fixed, 0) if self._centring[axis] else fixed)
