"""Asks other solvers where a robust fit is in doubt. docs/choosing.md states the rules."""

from collections.abc import Callable
from functools import partial

from ._control import Control
from ._observed import Observed
from ._opinion import Opinion
from .solvers._balance import Balance
from .solvers._split import Split

# Observations times rank, up to which each solver is worth asking.
_MOST_WORK = {"als": 2e7, "fradm": 2e7, "pcp": 1e6, "parsumi": 1e5}
_ITERATIONS = 800


Solve = Callable[[int | None, str], Split]


def reviewed(first: Opinion, solve: Solve, control: Control, has_rank: bool) -> Opinion:
    """The best of `first` and, while there is doubt, of the other solvers that are affordable."""
    best, data = first, first.observed
    is_unsure = first.is_doubtful or control.stop_reason is not None
    width = first.rank if has_rank else first.rank + 10
    if (
        first.method == "fradm"
        and control.may_go_on
        and data.count * width <= _MOST_WORK["als"]
        and (not has_rank if is_unsure else _is_suspect(first))  # At a rank, doubt comes below.
    ):
        opinion = _asked(solve, data, control, first.rank if has_rank else None, "als")
        if (is_unsure or opinion.has_better_components(first)) and opinion.beats(first, False):
            best, control.stop_reason = opinion, opinion.stop_reason
    rank, asked, banded = best.rank, best.method, first.method == "parsumi"
    for method, most in _MOST_WORK.items():
        if not (control.may_go_on and (best.is_doubtful or control.stop_reason)):
            break
        affordable = 0 < rank < min(data.shape) and data.count * rank <= most
        if method != asked and affordable and best.is_worth_asking(method):
            opinion = _asked(solve, data, control, rank, method)
            if opinion.beats(best, banded):
                best, control.stop_reason = opinion, opinion.stop_reason
    return best


def _is_suspect(opinion: Opinion) -> bool:
    """Not so on very uneven data, whose large lines ALS would take for errors."""
    if not (opinion.may_hide_components or opinion.may_have_a_false_component):
        return False
    balance = Balance.of(opinion.observed)
    return balance is None or max(balance.rows.max(), balance.cols.max()) < 32


def _asked(
    solve: Solve, data: Observed, control: Control, rank: int | None, method: str
) -> Opinion:
    split, reason = control.attempt(partial(solve, rank, method), _ITERATIONS)
    return Opinion(method, split, data, rank or split.low_rank.rank, reason)
