"""Decides whether the tracks support another term of radial distortion."""

import numpy as np

from ._bundle import Bundle
from ._tracks import FINEST, LENIENT
from ._triangulation import Matches

_CHI_SQUARED = 16  # Four standard errors.
# A tracker's errors are not independent, so with many matches any term is significant. It must also
# matter: by this share of the squared error, or by this change in the shape's proportions.
_NOTABLE_GAIN, _NOTABLE_CHANGE = 0.25, 0.01


def is_supported(simpler: Bundle, richer: Bundle, matches: Matches) -> bool:
    """A likelihood-ratio test of two adjusted scenes, of which `richer` has one more unknown."""
    squares = np.array([bundle.distances(matches) for bundle in (simpler, richer)]) ** 2
    scale = LENIENT**2 * np.median(squares[1]) + FINEST**2
    before, after = scale * np.log1p(squares / scale).sum(axis=1)
    # Exact tracks leave only rounding, which is no measure of noise.
    variance = after / len(matches.views) + FINEST**4
    if before - after < _CHI_SQUARED * variance:
        return False
    return bool(
        before - after > _NOTABLE_GAIN * before or _shape_change(simpler, richer) > _NOTABLE_CHANGE
    )


def _shape_change(first: Bundle, second: Bundle) -> float:
    """The median relative change in the distances between points, apart from a common scale."""
    order = np.random.default_rng(0).permutation(len(first.points))
    steps = np.diff([first.points[order], second.points[order]], axis=1)
    lengths = np.linalg.norm(steps, axis=2) + np.finfo(float).eps
    changes = np.log(lengths[1] / lengths[0])
    return float(np.median(abs(changes - np.median(changes))))
