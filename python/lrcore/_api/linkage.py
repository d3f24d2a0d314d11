"""How well a pattern of observations links its rows and columns."""

import math

import numpy as np

from .. import _core
from .._data import AnyProblem, Observed
from .._fit import no_factors
from .._support import ConvergenceWarning, warn
from ..solvers._second_order import MOST_FACTORED, MOST_OBSERVATIONS

# With fewer observations for each unknown, shrinkage keeps ALS from an exact fit. A second-order
# solver then helps, and is cheap up to this many unknowns on the shorter side.
_SCARCE, _MOST_IF_SCARCE = 2.5, 1000
# Of the bottleneck: first-order solvers slow down above the first, and stall above the second.
_WEAK_LINK, _BAND = 0.4, 0.8
# Between those, a pattern must also be this many times worse than a random one.
_BEYOND_RANDOM = 1.25
# The bottleneck is needed only roughly.
_MOST_STEPS, _ROUGH = 12, 0.03


def is_small_and_scarce(data: AnyProblem, rank: int) -> bool:
    """Whether it is small, and has few observations for each unknown."""
    if isinstance(data, Observed) and data.density == 1:
        return False
    is_small = min(data.shape) * rank <= _MOST_IF_SCARCE and data.count <= MOST_OBSERVATIONS
    return is_small and 1 < data.count / (rank * (sum(data.shape) - rank)) < _SCARCE


def is_small_band(observed: AnyProblem, rank: int) -> bool:
    """Whether it is small, and more weakly linked than as many entries at random would be."""
    if not isinstance(observed, Observed) or observed.density == 1:
        return False
    (m, n), count = observed.shape, observed.count
    if min(m, n) * rank > MOST_FACTORED or not rank * (m + n - rank) < count <= MOST_OBSERVATIONS:
        return False
    at_random = (math.sqrt(m) + math.sqrt(n)) * math.sqrt((1 - observed.density) / count)
    return bottleneck(observed) > max(_WEAK_LINK, min(_BEYOND_RANDOM * at_random, _BAND))


def warn_if_banded(data: AnyProblem) -> None:
    """For a call with no rank, which only first-order solvers can serve."""
    if (
        isinstance(data, Observed)
        and data.density < 0.5
        and data.count <= MOST_OBSERVATIONS
        and bottleneck(data) > _BAND
        and data.linked_groups() == 1
    ):
        warn(
            "weakly_linked",
            "the observations are weakly linked, as in a band, and the missing values may be "
            "filled badly; give the rank, so that a second-order solver can be used",
            ConvergenceWarning,
        )


def bottleneck(observed: Observed) -> float:
    """The second singular value of the pattern, with rows and columns scaled to unit length.

    It is near zero for a well-spread pattern, and near one for a band, through which information
    passes only step by step.
    """
    if min(observed.shape) < 2:
        return 0.0
    scales = (np.maximum(observed.counts(axis), 1) ** -0.5 for axis in (0, 1))
    graph = observed.marks().scaled(*scales).linear_map()
    lanczos = _core.LanczosSvd(graph, 2, 4, 0, no_factors(observed.shape))
    for _ in range(_MOST_STEPS):
        if lanczos.step() <= _ROUGH:
            break
    return float(lanczos.result().s[1])
