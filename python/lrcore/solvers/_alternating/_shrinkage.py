"""A ridge that the data sets for itself, by mean-field variational Bayes.

One side's coefficients on the other's orthonormal basis get independent normal priors. With σ² the
noise variance and pₖ the variance of component k's coefficients, the ridge is σ²/pₖ: nothing for a
strong component or exact data, and fatal to a component that fits only noise. The basis is itself
uncertain, which adds a ridge in proportion to a line's weight.
"""

import math

import numpy as np

from ..._support import Array

_GROUPS = 24
# The mean-field approximation overstates the basis's uncertainty, and so prunes too early.
_UNCERTAINTY = 0.75
_DEAD = 1e-3


class Shrinkage:
    """Tracks σ² and the coefficients' posterior variances through the half steps."""

    def __init__(
        self, masses: tuple[Array, Array], counts: tuple[Array, Array] | None, total: int
    ) -> None:
        self.noise = 0.0
        self.sizes = [int(np.count_nonzero(mass)) for mass in masses]
        self.mean_weight = float(masses[0].sum()) / total
        self.mean_curvature = float(masses[0].sum()) / math.prod(self.sizes)
        self._total = total
        self._groups = [_grouped(masses[axis], counts and counts[axis]) for axis in (0, 1)]
        self._freedom = [0.0, 0.0]
        # For each side: the mean over lines, and the mean by weight.
        self._variances = [np.zeros((2, 0)), np.zeros((2, 0))]
        self._offset_variances = [math.inf, math.inf]

    def ridge(self, axis: int, s: Array, offsets: Array | None) -> tuple[Array, Array]:
        """The fixed and the per-weight ridge for this side; its `offsets`, if fitted, come last."""
        rank, noise = len(s), self.noise
        lines, across = self.sizes[axis], self.sizes[1 - axis]
        own, other = (self._resized(side, rank) for side in (axis, 1 - axis))
        squares = np.maximum(s**2, 1e-280)
        priors = squares / lines + own[0]
        spread = _UNCERTAINTY * np.minimum(other[1], 1e6 * squares) / squares
        if offsets is not None:
            prior = across * float(offsets.var()) + self._offset_variances[axis]
            priors, spread = np.append(priors, max(prior, 1e-280)), np.append(spread, 0.0)
        fixed = np.minimum(noise, 1e12 * self.mean_weight * priors) / priors

        # A line of total weight w has a Gram matrix of about w/n times the identity.
        mass, limit, members = self._groups[axis]
        gram = mass[:, None] / across
        inverse = 1 / (gram + fixed + mass[:, None] * spread)
        variances = noise * np.array(
            [
                (inverse * shares[:, None]).sum(axis=0) / shares.sum()
                for shares in (members, members * mass)
            ]
        )
        self._variances[axis] = variances[:, :rank]
        if offsets is not None:
            self._offset_variances[axis] = float(variances[0, -1])
        self._freedom[axis] = float(
            (members * np.minimum((gram * inverse).sum(axis=1), limit)).sum()
        )
        return fixed, spread

    def observe(self, squares: float, rank: int) -> None:
        """Take σ² from the squared residuals, less what the fitted coefficients explain."""
        spare = self._total - max(sum(self._freedom) - rank**2, 0)
        self.noise = squares / max(spare, self._total / 20)

    def alive(self, s: Array) -> int:
        """The leading components that are not lost in their own uncertainty, or in rounding."""
        lost = s**2 < _DEAD * self._uncertainty(len(s))
        return int(np.cumprod(~lost & (s > 1e-14 * s.max(initial=0))).sum())

    def weakest_uncertainty(self, s: Array) -> float:
        """The share of the weakest component's energy that is uncertainty."""
        uncertainty = float(self._uncertainty(len(s))[-1])
        return uncertainty / (uncertainty + float(s[-1]) ** 2)

    def _uncertainty(self, rank: int) -> Array:
        return np.asarray(sum(self.sizes[axis] * self._resized(axis, rank)[0] for axis in (0, 1)))

    def _resized(self, axis: int, rank: int) -> Array:
        known = self._variances[axis]
        if known.shape[1] >= rank:
            return known[:, :rank]
        return np.pad(known, ((0, 0), (0, rank - known.shape[1])))


def _grouped(masses: Array, counts: Array | None) -> tuple[Array, Array, Array]:
    """Lines of like weight: each group's mean weight, mean count and size."""
    present = masses > 0
    logs = np.log(masses[present])
    groups = ((logs - logs.min()) * (_GROUPS / max(np.ptp(logs), 3.0))).astype(int)
    members = np.bincount(groups)
    used = members > 0

    def means(values: Array) -> Array:
        return np.asarray(np.bincount(groups, values[present])[used] / members[used])

    mass = means(masses)
    return mass, np.full_like(mass, np.inf) if counts is None else means(counts), members[used]
