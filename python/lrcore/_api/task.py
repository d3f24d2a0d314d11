"""What one call asks for, with the hold-out and the trial fits that all of its steps share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._data import AnyProblem, Observed, in_memory
from .._fit import Centring, Control, Estimate
from .._support import Array
from ..solvers._validation import Holdout, hold_out, validated


class Candidate(NamedTuple):
    """A solver. `trial` is a rough fit to the training cells, and `final` a full fit to all."""

    method: str
    trial: "Callable[[Task, Holdout], Estimate]"
    final: "Callable[[Task], Estimate]"


_TRIAL_ITERATIONS = 500  # A trial is only compared with others, and so need not converge.
# Methods are compared on about this many observations, with at least so many in a row or column
# for each component.
_SAMPLE_SIZE, _PER_COMPONENT = 120_000, 10


@dataclass(eq=False)
class Task:
    data: AnyProblem
    rank: int | None
    centring: Centring
    control: Control
    seed: int  # Of the hold-out and the sample, which a resumed call must draw again.
    is_robust: bool = False
    states_error: bool = False  # Whether the answer must have a held-out error.
    fast_rank: int | None = None  # The rank that the fast solver found, once it has run.
    is_sample: bool = False
    trials: dict[Candidate, Estimate] = field(default_factory=dict)

    @property
    def observed(self) -> Observed:
        assert isinstance(self.data, Observed)
        return self.data

    @cached_property
    def holdout(self) -> Holdout | None:
        return hold_out(self.data, np.random.default_rng(self.seed))

    @cached_property
    def sample(self) -> "Task":
        """The task on some random rows and columns, or itself if the data is small."""
        data, rng = self.observed, np.random.default_rng(self.seed + 1)
        cells, short = _SAMPLE_SIZE / data.density, min(data.shape)
        least = min(
            max(math.sqrt(cells), _PER_COMPONENT * (self.fast_rank or 0) / data.density), short
        )
        sides = [math.ceil(min(size, max(cells / least, least))) for size in data.shape]
        if 2 * math.prod(sides) > math.prod(data.shape):
            return self if data.stored_here else replace(self, data=in_memory(data))
        rows, cols = (
            np.sort(rng.permutation(n)[:k]) for n, k in zip(data.shape, sides, strict=True)
        )
        rank = self.rank and min(self.rank, *sides)
        return replace(
            self,
            data=data.submatrix(rows, cols),
            rank=rank,
            is_sample=True,
            trials={},
            seed=self.seed + 2,
        )

    @property
    def reports_trial(self) -> bool:
        """Whether the answer's error and error bars come from its trial."""
        like_gaps = bool(self.holdout and self.holdout.like_gaps)
        return not self.is_sample and (like_gaps or self.states_error)

    def trial(self, candidate: Candidate) -> Estimate | None:
        """The fit to the training cells; None if there are too few observations to hold any out."""
        if self.holdout and candidate not in self.trials:
            with self.control.held_out(is_saved=not self.is_sample):
                work = partial(candidate.trial, self, self.holdout)
                self.trials[candidate] = self.control.attempt(work, _TRIAL_ITERATIONS)[0]
        return self.trials.get(candidate)

    def final(self, candidate: Candidate) -> Estimate:
        """The fit to all the data, which may go on from the trial."""
        if self.states_error:
            self.trial(candidate)
        return candidate.final(self)

    def validated(
        self, candidate: Candidate, estimate: Estimate, units: Array | None = None
    ) -> Estimate:
        """With the error and the error bars that the candidate's trial shows, if it had one."""
        trial = self.trial(candidate) if self.states_error else self.trials.get(candidate)
        if not (trial and self.holdout and self.reports_trial):
            return estimate
        if self.control.stop_reason not in (None, "stalled"):
            return estimate
        if not isinstance(self.data, Observed):
            return replace(estimate, held_out_error=self.holdout.error(trial))
        return validated(self.data, estimate, trial, self.holdout, self.control.rng, units)
