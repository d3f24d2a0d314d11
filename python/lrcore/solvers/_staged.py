"""FR-ADM on the fused sweep, with the rank admitted in stages."""

import numpy as np

from .. import _core
from .._control import Control
from .._fit import leading
from .._observed import Observed
from ._adm import BRISK, CLIP, MULTIPLIER, Adm, Pace
from ._balance import Balance
from ._noise import RankTest, fitted_share, noise_floor
from ._refit import refit_inliers
from ._split import Split, error_threshold, repaired_split

# Beyond this many thresholds an error's pull fades. With the plain ℓ1 norm, a row that happens to
# have many errors settles on a wrong answer, even when the threshold falls slowly.
_REACH = 5.0
_FIRST_WIDTH = 12
_PATIENCE = 4


def staged_split(
    observed: Observed, rank: int | None, control: Control, start: _core.Factors | None = None
) -> Split:
    """Find L of at most this rank, or of any, and refit it on the inliers if the data is noisy."""
    observed.require_memory(4 + observed.dtype.itemsize, rank or _FIRST_WIDTH)
    balance = Balance.of(observed)
    if balance is None:
        return _simplest(observed, rank, control, start)
    start = start and balance.scaled(start, -1)
    balanced = observed.scaled(1 / balance.rows, 1 / balance.cols)
    with control.checkpoint.through(lambda low_rank: balance.scaled(low_rank, 1)):
        return balance.undo(observed, _simplest(balanced, rank, control, start))


def _simplest(
    observed: Observed, rank: int | None, control: Control, start: _core.Factors | None
) -> Split:
    """On exact data, a few lagging lines can earn a weak component of their own. Try without it.

    A component costs m + n numbers, and an error two.
    """
    split = _solve(observed, rank, control, start)
    while (
        not (split.noisy or control.stop_reason)
        and (strong := strong_rank(split.low_rank)) < split.low_rank.rank
    ):
        trial = _solve(observed, strong, control, leading(split.low_rank, strong))
        if trial.noisy or 2 * (trial.flagged[0] - split.flagged[0]).sum() > sum(observed.shape):
            break
        split = trial
    return split


def strong_rank(low_rank: _core.Factors) -> int:
    """The rank, less the last components that are both weak and concentrated on a line."""
    peaks = np.maximum(abs(low_rank.U).max(axis=0), abs(low_rank.V).max(axis=0))
    doubtful = (low_rank.s < 1e-2 * low_rank.s.max(initial=0)) & (peaks > 0.6)
    return low_rank.rank - int(np.cumprod(doubtful[::-1]).sum())


def _solve(
    observed: Observed, rank: int | None, control: Control, start: _core.Factors | None
) -> Split:
    if min(observed.shape) == 1:
        rank = 1
    # Gaps make some lines far slower than their observed share suggests.
    share = observed.occupancy()
    adm = Adm(observed, control, pace=Pace(BRISK.headroom / share**2, BRISK.slowest_fall**share))
    if start is not None:
        adm.start_from(start)
    saturated = rank is not None and fitted_share(observed, rank) == 1
    if (saturated and observed.density == 1) or _descend(adm, rank, control):
        return refit_inliers(adm, rank or adm.rank, control)
    low_rank = adm.sweep.estimate()
    del adm  # The errors can have the multiplier's memory.
    return repaired_split(observed, low_rank, error_threshold(observed, low_rank, control.tol))


def _descend(adm: Adm, rank: int | None, control: Control) -> bool:
    """Lower the threshold until L is exact, or until it meets dense noise; True for the latter.

    A component enters once it stands out from the clipped residual. So strong components settle
    before weak ones are sought, and a rank that is too high is not spent on fitting errors.
    """
    observed, sweep = adm.observed, adm.sweep
    significant = RankTest(observed)
    width = rank or min(max(_FIRST_WIDTH, adm.rank + 2), *observed.shape)
    if adm.rank == 0:
        sweep.project(CLIP, adm.threshold, adm.threshold, _REACH, width)
        sweep.accept(0)
    noise = 0.0
    stalled: list[float] = []
    for _ in control:
        threshold = adm.next_threshold(least=noise / 2)
        report = sweep.project(MULTIPLIER, adm.threshold, threshold, _REACH, width)
        s = sweep.singular_values()
        found = significant(s, adm.rank, report.correction, adm.threshold)
        steady = found == adm.rank
        movement = sweep.accept(found)
        if control.report(adm.advance(threshold, report, movement, s[:found]), found):
            break
        if rank is None:
            width = min(2 * found if found == width else max(found + 2, width - 2), *observed.shape)
        noise = noise_floor(sweep.residual_sample(), fitted_share(observed, found))
        stalled = [*stalled, noise] if steady and threshold < noise else []
        if (
            len(stalled) > _PATIENCE
            and noise > 0.95 * stalled[-_PATIENCE - 1]
            and movement.overall < 0.1 * noise
        ):
            return True
    return False
