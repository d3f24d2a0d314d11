"""Tests an affine fit for perspective, against the noise that pinhole cameras leave."""

import numpy as np

from ..._support import Array, warn
from ._pose import refined
from ._sampling import spanning_points
from ._tracks import FINEST, STRICT, VIEW_POINTS, Tracks, supported
from ._triangulation import Matches

# Residuals of twice the noise go with a shape that is some 4% off.
_MOST_MISFIT = 2


def warn_if_perspective(data: Tracks, cameras: Array, points: Array, kept: Array) -> None:
    """For the affine `cameras` (F, 2, 4) and `points` (P, 3) of `kept`, in the units of `data`.

    An affine fit's own residuals cannot show that it is wrong. Those of pairs of views would blame
    it for tracks that drift, or for a scene that bends. Pinhole cameras remove perspective alone.
    """
    from scipy.special import chdtri

    kept = supported(kept & spanning_points(kept), VIEW_POINTS)
    views, used = kept.any(axis=1), kept.any(axis=0)
    # The equations that each model has to spare, once its frame is fixed.
    spare = 2 * kept.sum() - 3 * used.sum() - np.array([8, 11]) * views.sum() + [12, 15]
    if not kept.any() or spare.min() <= 0:
        return
    sample = data.only(kept)
    last_rows = np.broadcast_to([0.0, 0, 0, 1], (views.sum(), 1, 4))
    affine = np.hstack([cameras[views], last_rows]), np.insert(points[used], 3, 1, axis=1)
    # The first few steps remove nearly all that perspective adds.
    fits, matches = (affine, refined(sample, *affine, STRICT, steps=6)), Matches.of(sample.points)
    medians = np.array([np.median(matches.distances(*fit)) for fit in fits])
    misfit, noise = medians * np.sqrt(2 * kept.sum() / spare)
    # The noise's upper confidence limit, since few equations measure it poorly.
    most_noise = noise * np.sqrt(spare[1] / chdtri(spare[1], 0.999))
    if misfit > max(_MOST_MISFIT * most_noise, FINEST):
        warn(
            "not_affine",
            f"the views show perspective, so the affine shape is distorted: it misses the tracks "
            f"by {misfit * data.scale:.3g}, where their noise is {noise * data.scale:.3g}; use "
            "projective_sfm, or --model projective",
        )
