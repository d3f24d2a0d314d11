"""Judges a robust fit by its residuals, and asks other solvers where there is doubt.

docs/choosing.md states the rules.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ._control import Control
from ._fit import entry_size, values_at
from ._observed import Observed, listed
from ._types import Array
from ._warnings import ConvergenceWarning, warn
from .solvers._noise import fitted_share, inlier_noise
from .solvers._split import Split
from .solvers._staged import strong_rank

# Observations times rank, up to which each solver is worth asking.
_MOST_WORK = {"als": 2e7, "fradm": 2e7, "pcp": 1e6, "parsumi": 1e5}
_ITERATIONS = 800
_SAMPLE = 4000


@dataclass(frozen=True)
class Opinion:
    """One solver's answer, where `rank` was asked for or found."""

    method: str
    split: Split
    observed: Observed
    rank: int

    @cached_property
    def size(self) -> float:
        """L's root mean square."""
        return entry_size(self.split.low_rank.s, self.observed.shape)

    @cached_property
    def noise(self) -> float:
        rows, cols, values, _ = self.observed.sample(_SAMPLE)
        x = self.split.low_rank
        residuals = values - values_at(x, rows, cols)
        return inlier_noise(abs(residuals), fitted_share(self.observed, x.rank))

    @cached_property
    def is_exact(self) -> bool:
        if self.method != "parsumi":
            return not self.split.noisy
        return self.noise < 1e-5 * min(self.size, self.observed.kernel.largest)

    @cached_property
    def flagged(self) -> int:
        return int(self.split.flagged[0].sum())

    @cached_property
    def support(self) -> float:
        """The observations that are not flagged, for each unknown."""
        rank = max(self.split.low_rank.rank if self.is_exact else self.rank, 1)
        return (self.observed.count - self.flagged) / self.observed.unknowns(rank)

    @cached_property
    def suspects(self) -> list[Array]:
        return [self.split.suspects(self.observed, axis) for axis in (0, 1)]

    @property
    def is_doubtful(self) -> bool:
        if any(lines.size for lines in self.suspects):
            return True
        if self.is_exact:
            return self.support < 1.2 and self.flagged + (self.observed.density < 1) > 0
        return self.support < 4 or strong_rank(self.split.low_rank) < self.rank

    def is_worth_asking(self, method: str) -> bool:
        """The slow two help if an exact fit seems near, or if scarce data defeated this one."""
        if method not in ("pcp", "parsumi"):
            return True
        is_near = self.noise < self.size / (30 if method == "pcp" else 1e4)
        is_lost = self.noise > self.size / 3 and self.support < 4
        return self.observed.stored_here > 0 and self.support > 1.3 and (is_near or is_lost)

    def beats(self, other: "Opinion", banded: bool) -> bool:
        """Fitting an error, or the noise, makes L larger and the residuals smaller."""
        if self.is_exact and not self.is_doubtful:
            return True
        if other.size > 3 * self.size and self.noise < max(self.size / 3, 3 * other.noise):
            return True
        if self.size > 1.5 * other.size or (self.is_exact and self.support < 1.3):
            return False
        if self.is_exact and other.is_exact:
            return self.flagged < other.flagged
        fewer = sum(map(len, self.suspects)) <= sum(map(len, other.suspects))
        shrinks = self.method == "als" and fewer and not banded
        return self.noise < other.noise * (1.5 if shrinks else 0.3)

    def warn(self) -> None:
        """Name what the data does not bear out."""
        found = self.split.low_rank.rank
        if self.rank == min(self.observed.shape):
            return  # Anything can be fitted, as the caller knows.
        for axis, lines in zip(("row", "column"), self.suspects, strict=True):
            if lines.size:
                warn(
                    f"{listed(axis, lines)} mostly gross errors; the low-rank part there is a guess"
                )
        unchecked = sum(int(np.sum(self.observed.counts(axis) == found)) for axis in (0, 1)) * found
        if unchecked * self.flagged > 0.3 * self.observed.count:
            warn("some rows or columns have no observation to spare, so errors in them go unseen")
        if found and self.support < (1.2 if self.is_exact else 2.5) and self.is_doubtful:
            warn(
                f"there are only {self.support:.1f} clean observations for each unknown, which may "
                "be too few to tell the errors from the rest; lower the rank, or add data",
                ConvergenceWarning,
            )
        elif 0 < found < self.rank and not self.is_exact and self.noise > self.size / 3:
            warn(f"only {found} of the {self.rank} components stand out from the noise and errors")


def reviewed(
    first: Opinion, solve: Callable[[str], Split], control: Control, banded: bool
) -> Opinion:
    """The best of `first` and, while there is doubt, of the other solvers that are affordable."""
    best = first
    for method, most in _MOST_WORK.items():
        if not (control.may_go_on and (best.is_doubtful or control.stop_reason)):
            break
        work = first.observed.count * first.rank
        if method == first.method or work > most or not best.is_worth_asking(method):
            continue
        if split := control.attempt(partial(solve, method), _ITERATIONS):
            opinion = Opinion(method, split, first.observed, first.rank)
            if opinion.beats(best, banded):
                best, control.stop_reason = opinion, None
    return best
