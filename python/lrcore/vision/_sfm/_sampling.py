"""Samples of points and of views that fix the same cameras as all, in a fraction of the time."""

import numpy as np

from ..._support import Array
from ._degeneracy import linked_groups
from ._tracks import LINK_POINTS, VIEW_POINTS, supported


def spanning_points(seen: Array, most: int = 30) -> Array:
    """A sample in which any two views keep all the points that they share, or the `most`."""
    order = np.random.default_rng(0).permutation(seen.shape[1])
    shuffled, chosen = seen[:, order], np.zeros(seen.shape[1], bool)
    for view in shuffled:
        shared = shuffled[:, view]
        chosen[order[view]] |= (shared & (shared.cumsum(axis=1) <= most)).any(axis=0)
    return chosen


def key_views(seen: Array, fewest: int = 20) -> Array:
    """Evenly spaced views, as few as leave nine tracks in ten with three of them, or the `fewest`.

    They are linked as all the views are, and their points can place the others.
    """
    lengths = seen.sum(axis=0)
    stride = min(int(np.quantile(lengths[lengths > 0], 0.1)) // 3, len(seen) // fewest)
    groups = linked_groups(seen, LINK_POINTS).max()
    for step in range(stride, 1, -1):
        is_key = np.arange(len(seen)) % step == 0
        kept = supported(seen & is_key[:, None], VIEW_POINTS)
        if (
            np.array_equal(kept.any(axis=1), is_key)
            and seen[:, kept.any(axis=0)].sum(axis=1).min() >= VIEW_POINTS
            and linked_groups(kept[is_key], LINK_POINTS).max() <= groups
        ):
            return np.asarray(is_key)
    return np.ones(len(seen), bool)
