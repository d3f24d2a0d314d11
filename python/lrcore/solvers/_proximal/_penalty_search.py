"""Chooses ProGrAMMe's penalty on held-out observations."""

import math
from dataclasses import replace

from ..._data import Problem, in_memory
from ..._fit import Control, Estimate, leading
from .._alternating import AlsRun
from .._validation import hold_out
from ._loop import Proximal

_FALL, _STEPS, _PATH_TOL = 0.5, 30, 1e-3


def tuned_programme(data: Problem, rank: int | None, control: Control) -> Estimate:
    """Lower τ while that helps, then remove the shrinkage if that validates better."""
    holdout = hold_out(data, control.rng)
    if holdout is None:
        raise ValueError(
            f"{data.count} observations of a {data.shape} matrix are too few to choose a penalty; "
            "use lrcore.solvers.programme with one, or another method"
        )
    solver = Proximal.of(in_memory(holdout.train), control)
    penalty = float(solver.steepest(1).s[0])
    best = solver.kernel.estimate()
    error, chosen, misses = holdout.error(best), penalty, 0
    for _ in range(_STEPS if penalty else 0):
        penalty *= _FALL
        solver.solve(penalty, tol=_PATH_TOL)
        low_rank = leading(solver.kernel.estimate(), rank)
        now = holdout.error(low_rank)
        misses = 0 if now < 0.99 * error else misses + 1
        if now < error:
            best, error, chosen = low_rank, now, penalty
        if misses == 2 or now < _PATH_TOL * math.hypot(*holdout.values) / math.sqrt(
            len(holdout.values)
        ):
            break

    run = AlsRun(holdout.train, control, (False, False))
    run.start_from(Estimate(best))
    run.converge(30)
    kept, _ = holdout.best_rank(run.estimate().low_rank)
    debiased = leading(run.estimate().low_rank, rank or kept)
    if (debiased_error := holdout.error(debiased)) < error:
        run = AlsRun(data, control, (False, False))
        run.start_from(Estimate(debiased))
        run.converge()
        return replace(run.estimate(), held_out_error=debiased_error)
    solver = Proximal.of(data, control)
    solver.kernel.add(best)
    if chosen:
        solver.solve(chosen, tol=1e-5 if control.tol_is_default else 0.0)
    return Estimate(leading(solver.kernel.estimate(), rank), None, error)
