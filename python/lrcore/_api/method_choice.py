"""The one rule for method="auto". docs/choosing.md states it.

1. A small, weakly linked pattern of a given rank goes to a second-order solver.
2. Otherwise a fast solver goes first, with a bounded effort. Its answer stands if the residuals
   bear out what it assumes: they are nil, or of one level throughout at a low rank.
3. Otherwise factor analysis takes over.
"""

from dataclasses import replace
from functools import partial

from .. import _core
from .._data import AnyProblem, Observed, in_memory
from .._fit import Centring, Control, Estimate, centred
from .._support import ConvergenceWarning, warn
from ..solvers._adm import Split, staged_split
from ..solvers._alternating import AlsRun, is_whole, reweighted_split, tuned_als
from ..solvers._bayes import factor_estimate
from ..solvers._lmgn import best_of_starts
from ..solvers._parsumi import robust_subspace
from ..solvers._second_order import MOST_OBSERVATIONS, SecondOrder
from ..solvers._validation import EXACT, Residuals
from .linkage import is_small_band, warn_if_banded

# With fewer observations for each unknown, shrinkage keeps ALS from an exact fit. A second-order
# solver then helps, and is cheap up to this many unknowns on the shorter side.
_SCARCE, _MOST_IF_SCARCE = 2.5, 1000
# Plain least squares overfits beyond these shares of noise: on a band, and on scarce data.
_MOST_BAND_NOISE, _MOST_SCARCE_NOISE = 0.1, 0.01
_EXACT_SHARE, _REFINING_SWEEPS = 1e-12, 200
# Gaps slow FR-ADM down, and not ALS, which is the quicker below about this share seen.
_MOSTLY_SEEN = 0.75
# A fast solver runs in rounds, in one of which it finishes most planted problems. It gets another
# if its residuals are even, or are small beside the data and still falling by this factor.
_ROUND, _MOST_ITERATIONS = {"fradm": 25, "als": 1000}, 2000
_NEAR, _PROGRESS = 0.1, 0.7

# An exact fit counts only with this many observations for each unknown. Any data has one with one.
_BEYOND_THE_UNKNOWNS = 1.2
# Noise levels that differ by less than this share cost least squares about 2% of its accuracy.
_EVEN = 0.1
# A rough fit leaves some of the signal, which is uneven. Past this, refining it is not worth while.
_NEARLY_EVEN = 0.2
# Unless it is this small beside the data, and so may yet come to nothing.
_NEARLY_EXACT = 0.05
# Beyond this share of the shorter side, components can hide the columns' own noise.
_LOW_RANK = 1 / 4
# Data that is all ties, such as a still scene, is exact if it has at most this share of outliers.
_FEW_OUTLIERS = 0.1
# A fit that does not stand is still kept if its typical error is this share of the model's error
# bars, where the model's own is two thirds. Outliers that are very many can swamp the model.
_FAR_BETTER = 0.25
# A column with no more values to spare than this can be mostly outliers by chance.
_SHORT = 30
# The share of a sample of residuals by which chance can make it differ from the whole.
_SAMPLING = 0.02


def completion(
    data: AnyProblem, rank: int | None, centring: Centring, control: Control
) -> tuple[str, Estimate]:
    """The solver that suits `complete` or `recover`, and its answer."""
    if "factor" not in control.checkpoint.notes:
        if rank is None:
            warn_if_banded(data)
        elif not any(centring) and (found := _by_second_order(data, rank, control)):
            return "lmgn", found
        if not isinstance(data, Observed):
            return "als", tuned_als(data, rank, centring, control)
        if found := _by_als(data, rank, centring, control):
            return "als", found
    assert isinstance(data, Observed)  # Only entries have checkpoints.
    return "factor", _by_factor(data, rank, centring, control, robust=False)


def separation(
    data: Observed, rank: int | None, centring: Centring, control: Control
) -> tuple[str, Estimate]:
    """The solver that suits `rpca`, and its answer."""
    if "factor" in control.checkpoint.notes:
        return "factor", _by_factor(data, rank, centring, control, robust=True)
    # To the other solvers, offsets are components.
    width = rank and min(rank + sum(centring), *data.shape)
    if width is None:
        warn_if_banded(data)
    elif data.density < 1 and not any(centring) and is_small_band(data, width):
        whole = in_memory(data)
        return "parsumi", robust_subspace(whole, width, control).estimate(whole)
    method, split, stands = _by_fast_split(data, width, control)
    if not stands:
        model = _by_factor(data, rank, centring, control, robust=True)
        is_checked = split.low_rank.rank <= min(data.shape) / 2  # Most cells are not needed for it.
        if not (
            is_checked
            and model.spread
            and Residuals(data, Estimate(split.low_rank)).error_over(model.spread) < _FAR_BETTER
        ):
            return "factor", model
        warn(
            "uneven_fit",
            "some rows or columns fit far worse than the rest, and may be wrong",
            ConvergenceWarning,
        )
    estimate = split.estimate(data)
    if not any(centring):
        return method, estimate
    if not split.noisy and (found := centred(estimate, centring, rank)):
        return method, found
    return "factor", _by_factor(data, rank, centring, control, True, estimate)


def _by_second_order(data: AnyProblem, rank: int, control: Control) -> Estimate | None:
    """LM-GN's answer, if the pattern calls for it and the noise turns out low enough.

    First-order methods stall on weakly linked patterns, and shrinkage on scarce ones.
    """
    spare = data.count / (rank * (sum(data.shape) - rank))
    if spare <= 1 or (isinstance(data, Observed) and data.density == 1):
        return None
    is_band = isinstance(data, Observed) and is_small_band(data, rank)
    is_small = min(data.shape) * rank <= _MOST_IF_SCARCE and data.count <= MOST_OBSERVATIONS
    if not (is_band or (spare < _SCARCE and is_small)):
        return None
    solver = SecondOrder(in_memory(data), control)
    noise = _MOST_BAND_NOISE if is_band else _MOST_SCARCE_NOISE
    allowed = noise**2 * solver.energy * (1 - 1 / spare)
    best = Estimate(best_of_starts(solver, rank, give_up_above=allowed))
    if solver.squares > allowed and not control.stop_reason:
        return None
    if is_band or solver.squares < _EXACT_SHARE * solver.energy:
        return best
    # Least squares overfits the lines with the fewest observations, and ALS's ridge mends those.
    run = AlsRun(data, control, (False, False))
    run.start_from(best)
    run.converge(_REFINING_SWEEPS)
    if isinstance(data, Observed) and not control.stop_reason:
        residuals = Residuals(data, run.estimate())
        return (
            residuals.with_error_bars()
            if residuals.unevenness() <= _NEARLY_EVEN or residuals.is_exact
            else None
        )
    return run.estimate()


def _by_als(
    data: Observed, rank: int | None, centring: Centring, control: Control
) -> Estimate | None:
    """ALS's answer, if it stands."""
    verdicts = []

    def is_promising(seen: AnyProblem, rough: Estimate) -> bool:
        assert isinstance(seen, Observed)
        residuals = Residuals(seen, rough)
        verdicts.append(residuals.typical < _NEARLY_EXACT or _stands(residuals, _NEARLY_EVEN))
        return verdicts[-1]

    residuals = Residuals(data, tuned_als(data, rank, centring, control, is_promising))
    is_svd = rank is not None and is_whole(data)
    if control.stop_reason or is_svd or (all(verdicts) and _stands(residuals, _EVEN)):
        return residuals.with_error_bars()
    return None


def _stands(residuals: Residuals, limit: float) -> bool:
    data, rank = residuals.data, residuals.estimate.low_rank.rank
    if min(data.shape) == 1:
        return True
    if residuals.is_exact:
        return data.count >= _BEYOND_THE_UNKNOWNS * data.unknowns(rank)
    return _has_even_noise(residuals, limit, robust=False)


def _by_fast_split(data: Observed, rank: int | None, control: Control) -> tuple[str, Split, bool]:
    """FR-ADM's answer or robust ALS's, and whether it stands."""
    is_mostly_seen = data.mean_curvature() >= _MOSTLY_SEEN * data.kernel.largest_weight
    is_trivial = min(data.shape) == (rank or 1)  # Anything can be fitted, as the caller knows.
    method, solve = (
        ("fradm", staged_split) if is_mostly_seen or is_trivial else ("als", reweighted_split)
    )
    typical = _NEAR / _PROGRESS

    def earns_more(low_rank: _core.Factors) -> bool:
        nonlocal typical
        residuals = Residuals(data, Estimate(low_rank))
        before, typical = typical, residuals.typical
        is_promising = typical < max(_PROGRESS * before, EXACT) or _has_even_noise(
            residuals, _NEARLY_EVEN
        )
        return (is_trivial or is_promising) and len(control.history) < _MOST_ITERATIONS

    work = partial(solve, data, rank, control, control.start(rank))
    split, cut_short = control.attempt(work, _ROUND[method], earns_more)
    if cut_short and not control.may_go_on:
        control.stop_reason = cut_short
        return method, split, True
    return method, split, is_trivial or (not cut_short and _split_stands(data, split))


def _has_even_noise(residuals: Residuals, limit: float, robust: bool = True) -> bool:
    """Ties are not noise."""
    is_low = residuals.estimate.low_rank.rank <= _LOW_RANK * min(residuals.data.shape)
    return is_low and residuals.are_ties.mean() < 0.5 and residuals.unevenness(robust) <= limit


def _split_stands(data: Observed, split: Split) -> bool:
    # A column that is mostly flagged has a noise of its own, unless chance could have ruined it.
    if (data.counts(1)[split.suspects(data, 1)] > _SHORT + split.low_rank.rank).any():
        return False
    residuals = Residuals(data, Estimate(split.low_rank))
    flagged = split.flagged[0].sum() / data.count
    if split.noisy:  # Outliers take more from some lines than from others, which unevens them too.
        return _has_even_noise(residuals, _EVEN + flagged)
    exact = residuals.are_exact
    if exact.mean() < max(1 - flagged - _SAMPLING, 0.5):
        return False
    if residuals.are_ties[exact].all():
        return bool(flagged <= _FEW_OUTLIERS * (split.low_rank.rank > 0))
    evidence = data.count * (exact & ~residuals.are_ties).mean()
    return bool(evidence >= _BEYOND_THE_UNKNOWNS * data.unknowns(split.low_rank.rank))


def _by_factor(
    data: Observed,
    rank: int | None,
    centring: Centring,
    control: Control,
    robust: bool,
    start: Estimate | None = None,
) -> Estimate:
    if control.checkpoint.saved and "factor" not in control.checkpoint.notes:
        control.init = None  # That is the answer which did not stand.
    if start is not None:
        control.init = replace(control.as_fit(start.low_rank), noise=start.noise)
    control.checkpoint.notes["factor"] = 1
    return factor_estimate(data, rank, centring, control, robust=robust)
