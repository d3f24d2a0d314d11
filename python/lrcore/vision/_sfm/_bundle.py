"""Bundle adjustment: Levenberg–Marquardt on the reprojection error, with the points eliminated."""

from typing import NamedTuple

import numpy as np

from ... import _core
from ..._support import Array, require_memory
from ._lens import stretch
from ._tracks import FINEST
from ._triangulation import Matches

_MOST_STEPS, _LEAST_GAIN = 50, 1e-4
# Standard deviations of how far the lens may move from its start where the tracks leave it open:
# the focal length's logarithm; the principal point, in tracks of radius 1; and k₁ and k₂.
_LENS_PRIOR = (10, 0.1, 0.1), (1, 1)


class Bundle(NamedTuple):
    """A point X appears at K·(R·X + t), through a lens with the `radial` terms k₁ and k₂."""

    K: Array
    R: Array
    t: Array
    points: Array
    radial: tuple[float, float] = (0.0, 0.0)

    def in_views(self, matches: Matches) -> Array:
        """Each observation's point, in its camera's frame."""
        turned = np.einsum("nij,nj->ni", self.R[matches.views], self.points[matches.points])
        return np.asarray(turned + self.t[matches.views])

    def distances(self, matches: Matches) -> Array:
        """From each observation to its point's image."""
        local, K = self.in_views(matches), self.K[matches.views]
        rays = local / local[:, 2:]
        rays[:, :2] *= stretch(np.sum(rays[:, :2] ** 2, axis=1, keepdims=True), *self.radial)
        errors = np.einsum("nij,nj->ni", K[:, :2], rays) - matches.places
        return np.asarray(np.linalg.norm(errors, axis=1))


def adjusted(
    bundle: Bundle, matches: Matches, is_free: Array, medians: float, radial_terms: int = 0
) -> Bundle:
    """The optimum near a start whose points are in front, under Cauchy's loss at so many `medians`.

    The views that are `is_free` share changes of the focal length and of the principal point. All
    share the distortion, whose first `radial_terms` are fitted.
    """
    kernel = _adjuster(bundle, matches, is_free, medians, radial_terms)
    for _ in range(_MOST_STEPS):
        if kernel.step() < _LEAST_GAIN:
            break
    K, R, t, points, k1, k2 = kernel.bundle()
    return Bundle(
        K.reshape(-1, 3, 3), R.reshape(-1, 3, 3), t.reshape(-1, 3), points.reshape(-1, 3), (k1, k2)
    )


def focal_spread(bundle: Bundle, matches: Matches, is_free: Array) -> float:
    """The standard error of the shared focal length, as a share of it."""
    noise = float(np.mean(bundle.distances(matches) ** 2)) / 2 + FINEST**2
    kernel = _adjuster(bundle, matches, is_free, 1, int(np.count_nonzero(bundle.radial)))
    return float(np.sqrt(kernel.lens_variances(noise)[0]))


def _adjuster(
    bundle: Bundle, matches: Matches, is_free: Array, medians: float, radial_terms: int
) -> _core.BundleAdjuster:
    # The poses' matrix, and each observation's derivatives with the copies made around them.
    size = 8 * (6 * len(bundle.R)) ** 2 + 500 * len(matches.views)
    require_memory(size, "the metric scene", "pass fewer views")
    pinhole, radial = _LENS_PRIOR
    prior = [*pinhole, *(spread * (term < radial_terms) for term, spread in enumerate(radial))]
    return _core.BundleAdjuster(
        *bundle, matches.views, matches.points, matches.places, is_free, prior, medians
    )
