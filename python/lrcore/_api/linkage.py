"""How well a pattern of observations links its rows and columns."""

import math

import numpy as np

from .. import _core
from .._data import AnyProblem, Observed
from .._fit import no_factors
from .._support import ConvergenceWarning, warn
from ..solvers._second_order import MOST_FACTORED, MOST_OBSERVATIONS

# Below this oversampling ratio, shrinkage keeps ALS from an exact fit. A second-order solver then
# helps, and is cheap up to this many unknowns on the shorter side.
_SCARCE, _MOST_IF_SCARCE = 2.5, 1000


def is_small_and_scarce(data: AnyProblem, rank: int) -> bool:
    """Whether it is small, and has few observations for each unknown."""
    if isinstance(data, Observed) and data.density == 1:
        return False
    is_small = min(data.shape) * rank <= _MOST_IF_SCARCE and data.count <= MOST_OBSERVATIONS
    return is_small and 1 < data.count / (rank * (sum(data.shape) - rank)) < _SCARCE


# Of the pattern's σ₂: first-order solvers slow down above the first, and stall above the second.
_WEAK_LINK, _BAND = 0.4, 0.8
_BEYOND_RANDOM = 1.25  # Between those, σ₂ must also be this many times a random pattern's.


def is_small_band(observed: AnyProblem, rank: int) -> bool:
    """Whether it is small, and more weakly linked than as many entries at random would be."""
    if not isinstance(observed, Observed) or observed.density == 1:
        return False
    (m, n), count = observed.shape, observed.count
    if min(m, n) * rank > MOST_FACTORED or not rank * (m + n - rank) < count <= MOST_OBSERVATIONS:
        return False
    at_random = (math.sqrt(m) + math.sqrt(n)) * math.sqrt((1 - observed.density) / count)
    return second_singular_value(observed) > max(_WEAK_LINK, min(_BEYOND_RANDOM * at_random, _BAND))


def warn_if_banded(data: AnyProblem) -> None:
    """For a call with no rank, which only first-order solvers can serve."""
    if (
        isinstance(data, Observed)
        and data.density < 0.5
        and data.count <= MOST_OBSERVATIONS
        and second_singular_value(data) > _BAND
        and data.linked_groups() == 1
    ):
        warn(
            "weakly_linked",
            "the observations are weakly linked, as in a band, and the missing values may be "
            "filled badly; give the rank, so that a second-order solver can be used",
            ConvergenceWarning,
        )


_MOST_STEPS, _LANCZOS_TOL = 12, 0.03  # σ₂ is only compared with the coarse limits above.


def second_singular_value(observed: Observed) -> float:
    """σ₂ of the normalised adjacency matrix of the bipartite graph of observations.

    1 − σ₂ is the graph's spectral gap. σ₂ is near zero for a well-spread pattern, and near one for
    a band, through which information passes only step by step.
    """
    if min(observed.shape) < 2:
        return 0.0
    scales = (np.maximum(observed.counts(axis), 1) ** -0.5 for axis in (0, 1))
    graph = observed.indicator().scaled(*scales).linear_map()
    lanczos = _core.LanczosSvd(graph, 2, 4, 0, no_factors(observed.shape))
    for _ in range(_MOST_STEPS):
        if lanczos.step() <= _LANCZOS_TOL:
            break
    return float(lanczos.result().s[1])
