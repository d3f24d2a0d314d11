"""Chooses the rank and the penalty on held-out observations, along warm-started paths."""

import math
from collections.abc import Callable
from dataclasses import replace

from ..._data import AnyProblem
from ..._fit import Centring, Control, Estimate, leading
from .._validation import Holdout, hold_out
from ._run import AlsRun, initial, is_whole

_SWEEPS, _NEGLIGIBLE = 15, 0.02  # For each point on a path.
_GAIN = 0.998  # What counts as a better error.
_LITTLE_DOUBT = 0.1


def tuned_als(
    data: AnyProblem,
    rank: int | None,
    centring: Centring,
    control: Control,
    is_promising: Callable[[AnyProblem, Estimate], bool] = lambda *_: True,
) -> Estimate:
    """ALS at the given rank, or at the best. The penalty is validated wherever it matters.

    The first rough answer is returned as it is, unless it is promising for the data that it fits.
    """
    if min(data.shape) == 1:
        rank = 1
    start = initial(control, rank, any(centring))
    plain = is_whole(data)
    if rank is not None and "strength" not in control.checkpoint.notes:
        run = AlsRun(data, control, centring, 0.0 if plain else None)
        run.start_from(start)
        run.fill(rank)
        start = run.estimate()
        if plain or control.stop_reason or _is_settled(run, rank) or not is_promising(data, start):
            return start
        del run
    holdout = hold_out(data, control.rng)
    if holdout is None:
        run = AlsRun(data, control, centring)
        run.start_from(start)
        run.fill(rank or max(min(data.shape) // 2, 1))
        return run.estimate()
    notes = control.checkpoint.notes
    # Any other start has seen the held-out entries, and would flatter itself.
    best = initial(control, rank, any(centring)) if "strength" in notes else None
    if best is not None:
        best = replace(best, strength=notes["strength"], held_out_error=notes["held_out_error"])
    if best is None or not notes.get("chosen"):
        path = _Path(holdout, centring, control, rank, best)
        path.along_ranks()
        if rank is None and not is_promising(holdout.train, path.best):
            return path.best
        best = path.search()
        del path
        notes["chosen"] = float(control.stop_reason is None)
    del holdout
    run = AlsRun(data, control, centring)
    run.shrinkage.strength = best.strength
    run.start_from(best)
    run.converge()
    final = run.estimate() if rank else _least_exact_rank(run, control)
    return replace(best, low_rank=final.low_rank, offsets=final.offsets)


def _least_exact_rank(run: AlsRun, control: Control) -> Estimate:
    """On exact data, the path can keep faint components that only mend its own inaccuracy."""
    best, s = run.estimate(), run.kernel.singular_values()
    if not (s.size and _misfit(run) < 1e-5 * s[0]) or control.stop_reason:
        return best
    run.settled = best
    for rank in [k for k in range(1, len(s)) if s[k] < min(1e-3 * s[0], s[k - 1] / 10)]:
        run.start_from(replace(best, low_rank=leading(best.low_rank, rank)))
        if not control.attempt(run.converge, 100)[1] and _misfit(run) < 10 * control.tol * s[0]:
            return run.estimate()
    return best


def _misfit(run: AlsRun) -> float:
    """The norm that the residuals would have if every entry were observed."""
    shrinkage = run.shrinkage
    return math.sqrt(shrinkage.noise / shrinkage.mean_weight * math.prod(shrinkage.sizes))


def _is_settled(run: AlsRun, rank: int) -> bool:
    """Whether the data is fitted exactly, or every component is so strong that no ridge matters."""
    s, shrinkage = run.kernel.singular_values(), run.shrinkage
    is_exact = _misfit(run) <= 1e-5 * math.hypot(*s)
    return is_exact or (len(s) == rank and shrinkage.doubt(s) < _LITTLE_DOUBT)


class _Path:
    """Its result is `best`. The checkpoint's notes get a copy of the figures, for a resumed fit."""

    def __init__(
        self,
        holdout: Holdout,
        centring: Centring,
        control: Control,
        rank: int | None,
        start: Estimate | None,
    ) -> None:
        self._holdout, self._control, self._given = holdout, control, rank
        self._run = AlsRun(holdout.train, control, centring)
        self._run.start_from(None)
        empty = self._run.estimate()
        self._first_error = holdout.error(empty.low_rank, empty.offsets)
        self._keep(start or empty, start.strength if start else 1.0)

    def search(self) -> Estimate:
        """Alternate the two paths while a lighter penalty makes room for more components."""
        for turn in range(4):
            if turn:
                self.along_ranks()
            before = self.best.strength
            for factor in (0.5, 1.6):
                while 0.01 < factor * self.best.strength < 10 and self._try(
                    factor * self.best.strength
                ):
                    pass
                if self.best.strength != before:
                    break
            if self.best.strength >= before or self._given:
                break
        while self._try_fewer():
            pass
        self._try(0.0)
        return self.best

    def _keep(self, best: Estimate, strength: float) -> None:
        self._error = self._holdout.error(best.low_rank, best.offsets)
        self.best = self._run.settled = replace(best, strength=strength, held_out_error=self._error)
        self._control.checkpoint.notes |= {"strength": strength, "held_out_error": self._error}

    def along_ranks(self) -> None:
        """The first step of a search."""
        run, misses = self._run, 0
        most = self._given or min(run.shrinkage.sizes)
        self._return_to_best(self.best.strength)
        target = run.rank
        while misses < 2 and target < most and not self._is_finished():
            target = min(target + max(2, target // 2), most)
            misses = 0 if self._judge(target) else misses + 1

    def _try(self, strength: float) -> bool:
        if self._is_finished():
            return False
        self._return_to_best(strength)
        rank = self._run.rank
        if 0 < strength < self.best.strength:
            rank = self._given or min(rank + max(2, rank // 2), *self._run.shrinkage.sizes)
        return self._judge(rank)

    def _try_fewer(self) -> bool:
        """A weak last component may help only because the others were fitted along with it."""
        s = self.best.low_rank.s
        cells = math.prod(self._run.shrinkage.sizes)
        if self._given or not s.size or s[-1] ** 2 > 4 * cells * self._error**2:
            return False
        self._return_to_best(self.best.strength)
        self._run.kernel.truncate(len(s) - 1)
        return self._control.stop_reason is None and self._judge(len(s) - 1, 1 / _GAIN)

    def _return_to_best(self, strength: float) -> None:
        self._run.start_from(self.best)
        self._run.shrinkage.strength = strength

    def _judge(self, rank: int, gain: float = _GAIN) -> bool:
        """Fit at this rank, and keep the result if it is clearly the best so far."""
        self._run.grow(rank)
        self._run.converge(_SWEEPS, _NEGLIGIBLE)
        fit = self._run.estimate()
        kept, error = self._holdout.best_rank(fit.low_rank, fit.offsets)
        if self._given:
            kept, error = rank, self._holdout.error(fit.low_rank, fit.offsets)
        if not error < gain * self._error:
            return False
        self._keep(Estimate(leading(fit.low_rank, kept), fit.offsets), self._run.shrinkage.strength)
        self._error = error
        return True

    def _is_finished(self) -> bool:
        return (
            self._control.stop_reason is not None
            or self._error <= 3 * self._control.tol * self._first_error
        )
