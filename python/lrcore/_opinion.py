"""Judges a robust fit by its residuals. docs/choosing.md states the rules."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import _core
from ._fit import entry_size, values_at
from ._observed import Observed
from ._types import Array
from ._warnings import ConvergenceWarning, warn
from .solvers._noise import fitted_share, inlier_noise
from .solvers._split import Split
from .solvers._staged import strong_rank

_SAMPLE = 4000


@dataclass(frozen=True)
class Opinion:
    """One solver's answer, where `rank` was asked for or found."""

    method: str
    split: Split
    observed: Observed
    rank: int
    stop_reason: str | None = None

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
    def suspect_count(self) -> int:
        return sum(map(len, self.suspects))

    @property
    def may_hide_components(self) -> bool:
        """Seen through gaps in short lines, what is left unfitted looks like noise or errors."""
        data = self.observed
        return not self.is_exact and data.density < 0.9 and data.count < 100 * sum(data.shape)

    @property
    def may_have_a_false_component(self) -> bool:
        """The errors of one line can earn a component of their own."""
        x = self.split.low_rank
        return x.rank > 1 and any(len(f) >= 20 and abs(f[:, 1:]).max() > 0.6 for f in (x.U, x.V))

    @property
    def is_doubtful(self) -> bool:
        if self.suspect_count:
            return True
        if self.is_exact:
            return self.support < 1.2 and self.flagged + (self.observed.density < 1) > 0
        return self.support < 4 or strong_rank(self.split.low_rank) < self.rank

    def is_worth_asking(self, method: str) -> bool:
        """The slow two help if an exact fit seems near, or if scarce data defeated this one."""
        if method not in ("pcp", "parsumi"):
            return True
        is_near = self.noise < self.size / (30 if method == "pcp" or self.suspect_count else 1e4)
        is_lost = self.noise > self.size / 3 and self.support < 4
        return self.observed.stored_here > 0 and self.support > 1.3 and (is_near or is_lost)

    def has_better_components(self, other: "Opinion") -> bool:
        """More that lower the noise, or sounder ones. One costs m + n numbers, and an error two."""
        if self.is_exact != other.is_exact:
            return self.is_exact
        if self.rank > other.rank:
            return self.noise < other.noise
        if self.noise < other.noise / 3 and not self.is_exact:
            return True
        mended = other.may_have_a_false_component > self.may_have_a_false_component
        saved = max(other.rank - self.rank, mended) * sum(self.observed.shape)
        if not (self.is_exact or self.noise < 1.1 * other.noise):
            return False
        spared = other.flagged - self.flagged
        return 0 < saved > -2 * spared or (spared > 0 and self._distance(other) > other.noise)

    def _distance(self, other: "Opinion") -> float:
        """The root mean square difference between the two answers."""
        x, y = self.split.low_rank, other.split.low_rank
        gap = _core.factored_svd(np.hstack([x.U * x.s, -y.U * y.s]), np.hstack([x.V, y.V]))
        return entry_size(gap.s, self.observed.shape)

    def beats(self, other: "Opinion", banded: bool) -> bool:
        """Fitting an error, or the noise, makes L larger and the residuals smaller."""
        if self.stop_reason == "callback" or (
            self.stop_reason and (other.is_exact or self.noise > other.noise / 30)
        ):
            return False
        if self.is_exact and not self.is_doubtful:
            return True
        if other.size > 3 * self.size and self.noise < max(self.size / 3, 3 * other.noise):
            return True
        blown_up = self.size > 1.5 * math.hypot(other.size, other.noise)
        if blown_up or (self.is_exact and self.support < 1.3):
            return False
        if self.is_exact and other.is_exact:
            return self.flagged < other.flagged
        spared = other.suspect_count - self.suspect_count
        if self.method != "als" or spared < 0 or banded:
            return self.noise < other.noise * (1.2 if spared > 0 else 0.3)
        # ALS shrinks where the others overfit, and understate the noise.
        overfits = (
            other.support < 2 and self.size > other.size / 2 and other.noise > other.size / 30
        )
        return self.noise < other.noise * (3 if overfits else 1.5)

    def warn(self, has_rank: bool) -> None:
        """Name what the data does not bear out."""
        found = self.split.low_rank.rank
        if self.rank == min(self.observed.shape):
            return  # Anything can be fitted, as the caller knows.
        for axis, lines in enumerate(self.suspects):
            if lines.size:
                warn(
                    f"{self.observed.listed(axis, lines)} mostly gross errors; "
                    "the low-rank part there is a guess"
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
        elif found and not (has_rank or self.is_exact) and self._has_no_room:
            warn(
                f"rank {found} was found, but with so many gaps further components would look like "
                "noise; pass the rank if you know it"
            )

    @property
    def _has_no_room(self) -> bool:
        """Whether three more components would leave too few observations for each unknown."""
        data = self.observed
        wider = min(self.rank + 3, *data.shape)
        return data.density < 0.5 and data.count - self.flagged < 2.5 * data.unknowns(wider)
