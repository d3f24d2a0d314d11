"""PARSuMi's heuristics: Huber regression under a shrinking threshold, from several starts."""

import math

import numpy as np

from ... import _core
from ..._data import Observations, check_magnitude
from ..._fit import Control
from ..._support import Array
from .._validation import SIGMAS_PER_MEDIAN, fitted_share, inlier_noise
from ._steps import SEARCH_GAIN, STEPS_PER_START, SecondOrder

_SHRINK = 0.8  # Of the threshold, in each step.
_EASE, _LAST = 0.9, 1e-3  # The nuclear norm's fall in each step, and in all.
_ROUNDS = 3
# The quantile of the residuals that the threshold follows, for each start in turn. The median
# bears the most errors, but can write off the few entries that link two parts of a band.
_LEVELS = (0.5, 0.9, 0.7)
# What least squares leaves out, in noise levels, for each restart in turn. A narrow cut can also
# leave out the entries that would straighten the subspace, and a wide one lets errors in.
_CUTS = (10, 100)


class HuberStart:
    """Finds a subspace and an error support that are good enough for the ℓ0 iterations."""

    def __init__(self, observed: Observations, rank: int, control: Control) -> None:
        self.solver = SecondOrder(observed, control, robust=True)
        self.solver.require_memory(rank)
        _, _, self.values, self.weights = self.solver.kernel.entries()
        self._roots = np.sqrt(self.weights)
        sizes = self._roots * abs(self.values)
        self.scale = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        check_magnitude("X", self.scale, observed.dtype)
        self.solver.measure(float(np.sum(np.minimum(sizes, 5 * self.scale) ** 2)))
        self._observed, self._rank, self._control = observed, rank, control
        self._floor = 10 * max(control.tol, float(np.finfo(observed.dtype).eps)) * self.scale
        self._fitted = fitted_share(observed, rank)
        self._threshold = math.inf

    def best_of(self, first: _core.Factors, starts: int) -> tuple[_core.Factors, float]:
        """The best L from `first` and from random starts, and its noise level."""
        results = []
        for attempt in range(starts):
            if attempt == 0 and first.rank:
                self.solver.kernel.set_estimate(
                    _core.padded(first, self._rank, self._control.seed())
                )
            else:
                self.solver.start_at_random(self._rank)
            if self._control.init is None:
                self._threshold = self.scale
                self._anneal(_LEVELS[attempt % len(_LEVELS)])
            else:  # Its own residuals set the threshold. A wider one would let the errors spoil it.
                self._threshold = self._floor
            self._polish()
            low_rank = self.solver.kernel.estimate()
            results.append((low_rank, self._sizes(low_rank)))
            if self._is_finished(results[-1][1]):
                break
        sigma = max(
            min(inlier_noise(sizes, self._fitted) for _, sizes in results), self._floor / 10
        )

        def loss(result: tuple[_core.Factors, Array]) -> float:
            return float(self._loss(result[1], sigma).sum())

        best, sizes = min(results, key=loss)
        for cut in _CUTS:
            if self._control.init or self._is_finished(sizes):
                break
            fresh = self._restart_without(sizes > cut * sigma, best)
            best, sizes = min((best, sizes), (fresh, self._sizes(fresh)), key=loss)
        return best, sigma

    def without_heuristics(self, first: _core.Factors) -> tuple[_core.Factors, float]:
        """`first` as it is, and its noise level."""
        first = _core.padded(first, self._rank, self._control.seed())
        return first, max(inlier_noise(self._sizes(first), self._fitted), self._floor / 10)

    def ridge(self, sigma: float) -> float:
        """The noise variance over the factors' prior variance, as a weight on the nuclear norm.

        Without it the problem may have no minimum: L's missing entries then run away.
        """
        return sigma**2 * math.sqrt(self._rank * self.weights.mean()) / self.scale

    def _is_finished(self, sizes: Array) -> bool:
        return bool(self._control.stop_reason or np.quantile(sizes, 0.97) < self._floor)

    def _restart_without(self, errors: Array, low_rank: _core.Factors) -> _core.Factors:
        """Least squares on the other entries, from a random start, and then Huber's loss again.

        A robust loss stops pulling on the entries that a bent subspace misses, and so keeps it
        bent. Least squares does not, and is safe once the large errors are known.
        """
        solver = self.solver
        solver.kernel.set_entries(
            np.where(errors, solver.kernel.fitted(low_rank), self.values),
            np.where(errors, 0.0, self.weights),
        )
        solver.start_at_random(self._rank)
        solver.relax()
        solver.descend(STEPS_PER_START, SEARCH_GAIN)
        self._threshold = self._floor
        self._polish()
        return solver.kernel.estimate()

    def _sizes(self, low_rank: _core.Factors) -> Array:
        return np.asarray(self._roots * abs(self.values - self.solver.kernel.fitted(low_rank)))

    @staticmethod
    def _loss(sizes: Array, sigma: float) -> Array:
        return np.asarray(np.log1p(np.minimum(sizes / (3 * sigma), 1e3) ** 2))

    def _reweigh(self, level: float = 0.5) -> None:
        """Huber weights, which fade far out. The threshold shrinks as far as the noise allows."""
        self._threshold = self.solver.kernel.reweigh(
            level + (1 - level) * min(self._fitted, 0.8),
            SIGMAS_PER_MEDIAN,
            max(_SHRINK * self._threshold, self._floor),
        )

    def _anneal(self, level: float) -> None:
        """Huber's loss plus the nuclear norm, whose weight falls slowly against the threshold.

        At η√n, bending the subspace towards one error costs more than the error does.
        """
        m, n = self._observed.shape
        ratio = 0.5 * math.sqrt(self._observed.count / min(m, n) * self.weights.mean())
        for count in self._control:
            self._reweigh(level)
            self.solver.step(np.full(self._rank, ratio * _EASE**count * self._threshold))
            if _EASE**count < _LAST or self._threshold <= self._floor:
                break

    def _polish(self) -> None:
        """Go on with the least ridge. Where a line has locked on to an error, regress it afresh."""
        solver = self.solver
        for round_ in range(_ROUNDS):
            if round_ and not self._regress():
                break
            for count in self._control:
                before = self._threshold
                self._reweigh()
                gain = solver.step(np.full(self._rank, self.ridge(self._threshold)))[1]
                if (gain < 1e-3 and self._threshold > 0.95 * before) or count > 100:
                    break

    def _regress(self) -> bool:
        """Section 4.7's regression of each line on the other factor. True if any line gained."""
        observed, kernel = self._observed, self.solver.kernel
        places, gained = kernel.entries()[:2], False
        for axis in np.argsort(observed.shape)[::-1].tolist():
            low_rank = kernel.estimate()
            factors = [low_rank.U * low_rank.s, low_rank.V.copy()]
            lines = observed.lines(axis, np.arange(observed.shape[axis])).kernel
            fresh = _core.robust_coefficients(lines, factors[1 - axis])
            trial = [fresh, factors[1]] if axis == 0 else [factors[0], fresh]
            old, new = (
                np.bincount(places[axis], self._loss(self._sizes(x), self._threshold), len(fresh))
                for x in (low_rank, _core.factored_svd(*trial))
            )
            better = new < old - 1
            factors[axis][better] = fresh[better]
            kernel.set_estimate(_core.padded(_core.factored_svd(*factors), self._rank, 0))
            gained |= bool(better.any())
        return gained
