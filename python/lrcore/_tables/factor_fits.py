"""Fits the factor model to a table's columns."""

from dataclasses import dataclass

import numpy as np

from .._api.candidates import FACTOR
from .._api.task import Task
from .._data import Observations, Observed
from .._fit import MAX_ITER, Checkpoint, Control, Fit, Options, PathLike, finished, suited_to
from .._support import Array, checks
from ..solvers._bayes import NEGLIGIBLE, FactorModel, Scaling, fitted_model, own_units, scaling_of


def relative(weights: Array) -> Array | None:
    """With a mean of one; None if they are all the same."""
    return None if np.ptp(weights) == 0 else weights / weights.mean()


def as_evidence(weights: Array) -> Array:
    """What rows count for in the rank and the noise. Weight above one is copies, which add none."""
    return np.minimum(weights, 1)


@dataclass(frozen=True)
class Fitter:
    """What the fits of one table share. There is a weight for each row."""

    rank: int | None
    control: Control
    weights: Array

    def fit(self, data: Observed, start: FactorModel | None = None) -> FactorModel:
        """To convergence, in the rank too."""
        return self._weighted(data, scaling_of(data), start, is_rough=False)

    def refit(self, table: Array, start: FactorModel | None) -> FactorModel:
        """Until the predictions settle. The standardised loadings of `start` are taken over.

        Columns share a unit, as ratings do, only if they did in the start.
        """
        data = Observations(table)
        may_share = start is not None and not np.ptp(start.units.scales)
        scaling = scaling_of(data) if may_share else Scaling(own_units(data))
        start = start and start._replace(units=scaling.units)
        return self._weighted(data, scaling, start, is_rough=True)

    def _weighted(
        self, data: Observed, scaling: Scaling, start: FactorModel | None, is_rough: bool
    ) -> FactorModel:
        evidence = as_evidence(self.weights)

        def fitted(rank: int | None, start: FactorModel | None, weights: Array) -> FactorModel:
            return fitted_model(
                data,
                scaling,
                rank,
                self.control,
                start=start,
                frequencies=relative(weights),
                widest=start.rank + 2 if start and is_rough else None,
                negligible=NEGLIGIBLE * (3 if is_rough else 1),
                needs_rank=not is_rough,
            )

        model = fitted(self.rank, start, evidence)
        if not np.ptp(self.weights / evidence):
            return model
        rank = self.rank or max(model.rank, 1)
        return fitted(rank, model, self.weights)._replace(noise=model.noise)


def matrix_fit(
    data: Observed, rank: int | None, options: Options, checkpoint: PathLike
) -> tuple[Fit, FactorModel]:
    """The model of the columns as they are, and its low-rank matrix, which can be saved."""
    rank = None if rank is None else checks.rank(rank, data.shape)
    saved = Checkpoint.of(data, checkpoint, rank, robust=0, centred=2)
    with Control(options, data.shape, data.dtype, MAX_ITER, saved) as control:
        task = Task(data, rank, (False, True), control, control.seed(), states_error=True)
        estimate = task.final(FACTOR)
        model = estimate.model
        assert isinstance(model, FactorModel)
        estimate = task.validated(FACTOR, estimate, model.units.scales)
        return suited_to(data, finished("factor", data, estimate, control, rank)), model
