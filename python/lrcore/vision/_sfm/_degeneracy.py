"""Warns of tracks that fix no shape, however well they are fitted."""

import numpy as np

from ..._support import Array, warn
from ._pairs import Pair
from ._tracks import Tracks, listed

# With noise alone a homography's misfit is 1.3 times the epipolar one, and by chance twice that.
_LEAST_PARALLAX = 2.5
_WIDEST = 0.8  # Neighbouring frames of any clip show no depth, so the wider pairs decide.
_ROUNDNESS = 0.03  # A rotation's homography has eigenvalues of one size, to within noise.


def warn_if_degenerate(data: Tracks, pairs: list[Pair], least_shared: int) -> bool:
    """Returns whether parallax is lacking. Sharing `least_shared` points links groups of views."""
    groups = linked_groups(data.seen, least_shared)
    if groups.max() > 0:
        apart = np.flatnonzero(data.views)[groups > 0]
        warn(
            "unlinked_groups",
            f"the views form {groups.max() + 1} unlinked groups, which share too few points to be "
            f"placed together; the shape from views {listed(apart)} is unrelated to the rest",
            count=int(groups.max()) + 1,
        )
    if not pairs or has_parallax(pairs):
        return False
    sizes = abs(np.linalg.eigvals(np.array([pair.homography for pair in pairs])))
    is_rotation = np.quantile(1 - sizes.min(axis=1) / sizes.max(axis=1), _WIDEST) < _ROUNDNESS
    cause = (
        "the camera only rotates, or slides along a flat scene"
        if is_rotation
        else "the scene is flat, or the camera only rotates and zooms"
    )
    warn(
        "no_parallax",
        f"{cause}: the views show no parallax, so depth is not determined and the shape is a guess",
    )
    return True


def has_parallax(pairs: list[Pair]) -> bool:
    """Whether homographies fit the pairs of views clearly worse than their epipolar geometry."""
    return bool(np.quantile([pair.parallax for pair in pairs], _WIDEST) > _LEAST_PARALLAX)


def linked_groups(seen: Array, least_shared: int) -> Array:
    """Each view's group, numbered from the largest."""
    from scipy.sparse.csgraph import connected_components

    groups, sights = np.arange(len(seen)), seen.astype(np.float32)
    while True:
        count, merged = connected_components(sights @ sights.T >= least_shared, directed=False)
        if count == len(sights):
            return np.asarray(np.argsort(np.argsort(-np.bincount(groups), kind="stable"))[groups])
        groups = merged[groups]
        sights = np.array([seen[groups == group].any(axis=0) for group in range(count)], np.float32)
