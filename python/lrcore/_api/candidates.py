"""The solvers among which method="auto" chooses, each with its trial and its final fit."""

import math
from dataclasses import replace

from .. import _core
from .._data import AnyProblem, Observed
from .._fit import Estimate, leading
from ..solvers._adm import Split, error_threshold, plain_split
from ..solvers._alternating import (
    AlsRun,
    initial,
    is_full_and_unweighted,
    least_exact_rank,
    penalised,
    reweighted_split,
    search_penalty,
    search_rank,
)
from ..solvers._bayes import factor_estimate
from ..solvers._frnys import sampled_split
from ..solvers._pcp import pursue
from ..solvers._validation import (
    SIGMAS_PER_MEDIAN,
    Cells,
    Holdout,
    Residuals,
    noise_floor,
)
from .task import Candidate, Task


def with_error_bars(data: AnyProblem, estimate: Estimate, noise: float | None = None) -> Estimate:
    """From its own residuals, unless the noise is given."""
    if not isinstance(data, Observed):
        return estimate
    return Residuals(data, estimate).with_error_bars(noise)


def _observed_train(holdout: Holdout) -> Observed:
    train = holdout.train()
    assert isinstance(train, Observed)
    return train


def _als_run(task: Task, data: AnyProblem, start: Estimate | None = None) -> AlsRun:
    run = AlsRun(
        data,
        task.control,
        task.centring,
        0.0 if task.rank and is_full_and_unweighted(data) else None,
    )
    run.start_from(initial(task.control, task.rank, any(task.centring)) or start)
    return run


def _als_trial(task: Task, holdout: Holdout) -> Estimate:
    run = _als_run(task, train := holdout.train())
    if task.rank:
        run.fill(task.rank)
    else:
        search_rank(run, holdout)
    return with_error_bars(train, run.estimate())


def _als_final(task: Task) -> Estimate:
    trial = task.trials.get(ALS) if task.rank else task.trial(ALS)
    run = _als_run(task, task.data, trial)
    if task.rank:
        run.fill(task.rank)
        return with_error_bars(task.data, run.estimate())
    rank = trial.low_rank.rank if trial else max(min(task.data.shape) // 2, 1)
    run.kernel.truncate(min(run.rank, rank))
    run.fill(rank)
    return with_error_bars(task.data, least_exact_rank(run))


def _nuclear_trial(task: Task, holdout: Holdout) -> Estimate:
    found = search_penalty(_als_run(task, holdout.train()), holdout, task.rank)
    noise = holdout.error(found) * math.sqrt(holdout.cells.weights.mean())
    return with_error_bars(task.data, found, noise)


def _nuclear_final(task: Task) -> Estimate:
    trial = task.trial(NUCLEAR)
    assert trial  # It has won on held-out cells.
    found = penalised(_als_run(task, task.data, trial), trial.penalty, task.rank)
    noise = None if trial.noise is None else float(trial.noise[0])
    return with_error_bars(task.data, found, noise)


# A sweep of the factor model costs the cube of its width. For a comparison, it needs only this many
# components beyond the fast solver's rank.
TRIAL_WIDTH = 12


def _factor_trial(task: Task, holdout: Holdout) -> Estimate:
    # A robust fit's errors settle within a few sweeps, and only error bars need more.
    is_only_compared = task.is_robust and not task.reports_trial
    return factor_estimate(
        _observed_train(holdout),
        task.rank,
        task.centring,
        task.control,
        robust=task.is_robust,
        widest=None if task.fast_rank is None else task.fast_rank + TRIAL_WIDTH,
        roughness=6 if is_only_compared else 2,
        needs_rank=not is_only_compared,
    )


def _factor_final(task: Task) -> Estimate:
    """From scratch, since a component that the trial pruned for want of data cannot return."""
    return factor_estimate(
        task.observed, task.rank, task.centring, task.control, robust=task.is_robust
    )


def _rank_with_offsets(task: Task) -> int | None:
    """To the solvers that split X into L and S, offsets are components."""
    return task.rank and min(task.rank + sum(task.centring), *task.data.shape)


def _split(task: Task, data: Observed, method: str) -> Split:
    if method == "fradm":
        return sampled_split(data, _rank_with_offsets(task), task.control)
    return reweighted_split(
        data, _rank_with_offsets(task), task.control, task.control.start(_rank_with_offsets(task))
    )


def fast_split(method: str) -> Candidate:
    """FR-ADM, or ALS under a robust loss."""

    def trial(task: Task, holdout: Holdout) -> Estimate:
        train = _observed_train(holdout)
        return _split(task, train, method).estimate(train)

    def final(task: Task) -> Estimate:
        return _split(task, task.observed, method).estimate(task.observed)

    return Candidate(method, trial, final)


# Once pursuit's step is this share of the noise, further iterations only fit that noise.
_NEGLIGIBLE = 0.2


def _pursuit(
    task: Task, data: Observed, held_out: Cells | float, start: Estimate | None = None
) -> Estimate:
    first = task.control.start() or (start.low_rank if start else None)
    found = pursue(data, task.control, start=first, negligible=_NEGLIGIBLE, held_out=held_out)
    return Estimate(leading(found, _rank_with_offsets(task)), penalty=1.0)


def _pursuit_trial(task: Task, holdout: Holdout) -> Estimate:
    train = _observed_train(holdout)
    found = _pursuit(task, train, holdout.scattered)
    # Its own residuals are too small: it fits nearly half of the cells exactly.
    errors = holdout.scattered.errors(found) * math.sqrt(holdout.scattered.weights.mean())
    return Residuals(train, found).with_error_bars(noise_floor(errors, 0.0))


def _pursuit_final(task: Task) -> Estimate:
    data, trial = task.observed, task.sample.trial(PURSUIT)
    assert trial  # It has won on held-out cells.
    assert trial.noise is not None
    noise = float(trial.noise[0])
    found = _pursuit(task, data, noise / SIGMAS_PER_MEDIAN, task.trials.get(PURSUIT)).low_rank
    limit = _core.INLIER_SIGMAS * noise / math.sqrt(data.kernel.largest_weight)
    split = plain_split(data, found, error_threshold(data, found, task.control.tol, limit))
    return replace(split, noisy=True, penalty=1.0).estimate(data, noise)


ALS = Candidate("als", _als_trial, _als_final)
NUCLEAR = Candidate("als", _nuclear_trial, _nuclear_final)
FACTOR = Candidate("factor", _factor_trial, _factor_final)
PURSUIT = Candidate("pcp", _pursuit_trial, _pursuit_final)
