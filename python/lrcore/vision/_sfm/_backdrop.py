"""Finds tracks that are fixed in the picture, such as those on the room behind a turntable."""

import numpy as np

from ..._support import Array, warn
from ._degeneracy import has_parallax
from ._pairs import Pair, epipolar_misfit, examined_pairs
from ._tracks import VIEW_POINTS, Tracks, supported

# A track is slow if it moves this share of the distance that the fastest tenth move.
_SLOW = 0.1


def without_backdrop(data: Tracks, least_points: int) -> tuple[Tracks, list[Pair]]:
    """The tracks of the moving scene, and their pairs of views.

    Distant points and those on a turntable's axis are still too, but they obey the epipolar
    geometry of the points that move. A backdrop does not.
    """
    is_backdrop = _backdrop(data.points)
    if is_backdrop.any():
        moving = data.only(supported(data.seen & ~is_backdrop, least_points))
        if np.array_equal(moving.views, data.views):
            warn(
                "still_tracks",
                f"{is_backdrop.sum()} tracks stay still while the scene moves, as on a backdrop or "
                "an overlay; they are left out, and come out as NaN",
                indices=np.flatnonzero(data.usable)[is_backdrop],
            )
            data = moving
    return data, examined_pairs(data.points)


def _backdrop(points: Array) -> Array:
    # Medians, so that a mismatch does not make a still track move.
    offsets = np.linalg.norm(points - np.nanmedian(points, axis=0), axis=2)
    motion, none = np.nanmedian(offsets, axis=0), np.zeros(points.shape[1], bool)
    limit = _SLOW * np.quantile(motion, 0.9)
    is_slow = motion < limit
    if is_slow.sum() < VIEW_POINTS:  # Too few to hold a camera still; they are mere mismatches.
        return none
    pairs, is_foreign = examined_pairs(points, ~is_slow), none.copy()
    for pair in pairs:
        at = np.ix_(np.array(pair.views), pair.shared)
        moves = pair.agrees & ~is_slow[pair.shared]
        stays = is_slow[pair.shared] & (offsets[at] < limit).all(axis=0)
        # A small object's geometry says little of points far from it, so one that fits both counts.
        alone, jointly = (epipolar_misfit(points[at], fit, moves) for fit in (moves, moves | stays))
        if jointly > 2 * alone:
            is_foreign[pair.shared] |= stays & ~pair.agrees
    # Without parallax, the moving points have no epipolar geometry to judge by.
    if is_foreign.sum() < VIEW_POINTS or not has_parallax(pairs):
        return none
    # A backdrop's motion is noise. Some of its tracks lie along their epipolar lines by chance.
    is_still = is_slow & (motion <= 3 * np.median(motion[is_foreign]))
    return np.asarray(is_still if np.mean(is_foreign[is_still]) > 0.5 else none)
