"""When method="auto" turns to second-order solvers. docs/choosing.md states the rule."""

import math

import numpy as np

from . import _core
from ._estimate import Estimate
from ._fit import no_factors
from ._observed import Observed
from ._operators import AnyProblem
from ._residuals import Residuals
from ._warnings import ConvergenceWarning, warn
from .solvers._second_order import MOST_FACTORED

_MOST_OBSERVATIONS = 2_000_000
_MOST_IF_SCARCE = 1000
_WEAK_LINK, _BAND = 0.4, 0.8
_MOSTLY_GAPS = 0.35
SCARCE_LIMIT = 0.01
# An exact fit counts only with this many observations for each unknown. Any data has one with one.
_BEYOND_THE_UNKNOWNS = 1.2
# Noise levels that differ by less than this share cost least squares under 2% of its accuracy.
_EVEN = 0.1
# A rough fit leaves some of the signal, which is uneven. Past this, refining it is not worth while.
_NEARLY_EVEN = 0.2
# Beyond this share of the shorter side, components can hide the columns' own noise.
_LOW_RANK = 1 / 4


def stands(data: AnyProblem, estimate: Estimate, limit: float = _EVEN) -> bool:
    """Whether the residuals bear out least squares: they are nil, or of one level throughout."""
    if not isinstance(data, Observed) or min(data.shape) == 1:
        return True
    residuals, rank = Residuals(data, estimate), estimate.low_rank.rank
    if residuals.is_exact:
        return data.count >= _BEYOND_THE_UNKNOWNS * data.unknowns(rank)
    return rank <= _LOW_RANK * min(data.shape) and residuals.unevenness <= limit


def may_come_to_stand(data: AnyProblem, rough: Estimate) -> bool:
    """Whether a rough answer is worth refining."""
    return stands(data, rough, _NEARLY_EVEN)


def check_block_method(data: AnyProblem, method: str, allowed: tuple[str, ...]) -> None:
    """Refuse a solver that would bring all the blocks into memory."""
    if isinstance(data, Observed) and not data.stored_here and method not in allowed:
        raise ValueError(
            f"method must be one of {', '.join(map(repr, allowed))} for a Dask collection or a "
            f"memory map larger than the memory, got {method!r}"
        )


def second_order_limit(data: AnyProblem, rank: int) -> float:
    """The noise, as a share of the data, below which a second-order solver is the better; or 0.

    First-order methods stall on weakly linked patterns, and shrinkage on scarce ones. But plain
    least squares overfits, and the sooner the fewer observations there are to spare.
    """
    spare = data.count / (rank * (sum(data.shape) - rank))
    if spare <= 1 or (isinstance(data, Observed) and data.density == 1):
        return 0.0
    if isinstance(data, Observed) and _is_small_band(data, rank):
        return 0.1
    small = min(data.shape) * rank <= _MOST_IF_SCARCE and data.count <= _MOST_OBSERVATIONS
    return SCARCE_LIMIT if spare < 2.5 and small else 0.0


def robust_method(observed: Observed, rank: int | None) -> str:
    """The first solver for `rpca`."""
    if rank is not None and observed.density < 1 and _is_small_band(observed, rank):
        return "parsumi"
    heaviest = observed.kernel.largest_weight
    return "als" if observed.mean_curvature() < _MOSTLY_GAPS * heaviest else "fradm"


def _is_small_band(observed: Observed, rank: int) -> bool:
    """Whether it is small, and more weakly linked than as many entries at random would be."""
    (m, n), count = observed.shape, observed.count
    if min(m, n) * rank > MOST_FACTORED or not rank * (m + n - rank) < count <= _MOST_OBSERVATIONS:
        return False
    at_random = (math.sqrt(m) + math.sqrt(n)) * math.sqrt((1 - observed.density) / count)
    return bottleneck(observed) > max(_WEAK_LINK, min(1.25 * at_random, _BAND))


def warn_if_banded(data: AnyProblem) -> None:
    """For a call with no rank, which only first-order solvers can serve."""
    if (
        isinstance(data, Observed)
        and data.density < 0.5
        and data.count <= _MOST_OBSERVATIONS
        and bottleneck(data) > _BAND
        and data.linked_groups() == 1
    ):
        warn(
            "the observations are weakly linked, as in a band, and the gaps may be filled badly; "
            "give the rank, so that a second-order solver can be used",
            ConvergenceWarning,
        )


def bottleneck(observed: Observed) -> float:
    """The second singular value of the pattern, with rows and columns scaled to unit length.

    It is near zero for a well-spread pattern, and near one for a band, through which information
    passes only step by step.
    """
    if min(observed.shape) < 2:
        return 0.0
    counts = observed.kernel.row_counts(), observed.kernel.col_counts()
    graph = (
        observed.marks().scaled(*(np.maximum(count, 1) ** -0.5 for count in counts)).linear_map()
    )
    lanczos = _core.LanczosSvd(graph, 2, 4, 0, no_factors(observed.shape), False)
    residual = math.inf
    for _ in range(12):
        residual = lanczos.step() if residual > 0.03 else residual
    return float(lanczos.result().s[1])
