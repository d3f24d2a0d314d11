"""Projective structure from motion, despite mismatches."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ..._support import Array, warn
from ._degeneracy import linked_groups, warn_if_degenerate
from ._metric import MetricScene, checked_intrinsics, metric_scene
from ._pairs import Pair, examined_pairs, trusted_matches
from ._pose import factorised
from ._tracks import Tracks, checked_tracks, supported
from ._triangulation import consensus

_VIEW_POINTS, _LINK_POINTS = 7, 5  # Enough to fix a camera, and a 4×4 transform.
_ROUNDS = 3
_MANY = 0.25  # With more mismatches than this, few samples of eight points are clean.


@dataclass(frozen=True, eq=False)
class ProjectiveScene:
    """The result of `projective_sfm`. Views and points that were left out are NaN.

    Attributes
    ----------
    cameras : ndarray of shape (F, 3, 4)
    points : ndarray of shape (P, 4)
        Homogeneous, and fixed up to a 4×4 transform. A point appears at
        ``cameras[f] @ points[p]``, divided by its third value.
    tracks : ndarray of shape (F, P, 2)
        Every point in every view.
    outliers : ndarray of bool, shape (F, P)
        The matches that were left out. If no two views agree on a point, all of its are.
    """

    cameras: Array
    points: Array
    tracks: Array
    outliers: Array
    _upgrade: Callable[[], MetricScene] = field(repr=False)

    @cached_property
    def metric(self) -> MetricScene:
        """`K`, `R`, `t` and 3-D `points` with true angles. Computed when first used."""
        return self._upgrade()


def projective_sfm(tracks: ArrayLike, *, intrinsics: ArrayLike | None = None) -> ProjectiveScene:
    """Recover a rigid scene and pinhole cameras, with no initial guess and despite mismatches.

    Parameters
    ----------
    tracks : array-like of shape (F, P, 2)
        Two or more views; NaN where a point is unseen.
    intrinsics : array-like of shape (3, 3) or (F, 3, 3), optional
        The calibration matrix K in the tracks' units, for `metric`. Views without one, or with
        NaN, are self-calibrated: they share a focal length and a principal point.

    Returns
    -------
    ProjectiveScene
    """
    data = checked_tracks(tracks, 2, _VIEW_POINTS)
    lenses = checked_intrinsics(intrinsics, len(data.views))
    pairs = examined_pairs(data.points)
    warn_if_degenerate(data, pairs, _LINK_POINTS)
    kept = _screened(data, pairs)
    cameras, points = factorised(data.only(kept))
    for _ in range(_ROUNDS):
        everyone, agrees = consensus(data.points, cameras, kept)
        if np.array_equal(agrees := _for_every_view(agrees, kept), kept):
            break
        kept, used = agrees, agrees.any(axis=0)
        # The depths, which scale each point's equations, must be near 1 and of one sign.
        depths = np.sum(kept * (cameras[:, 2] @ everyone.T), axis=0)[used]
        start = cameras, everyone[used] * (kept.sum(axis=0)[used] / depths)[:, None]
        cameras, points = factorised(data.only(kept), start)
    if (share := 1 - kept.sum() / data.seen.sum()) > _MANY:
        warn(
            "many_outliers",
            f"{share:.0%} of the matches fit no rigid scene; with so many, the rest may be wrong",
            share=share,
        )

    good, in_pixels = data.only(kept), data.to_pixels @ cameras
    images = np.einsum("fij,pj->fpi", in_pixels, points)
    main = linked_groups(kept, _LINK_POINTS) == 0
    linked = data.only(kept & main[:, None])
    return ProjectiveScene(
        good.of_views(in_pixels),
        good.of_points(points),
        good.of_matches(images[..., :2] / images[..., 2:]),
        data.of_matches(data.seen & ~kept, False),
        partial(metric_scene, linked, cameras[linked.views[data.views]], lenses[linked.views]),
    )


def _screened(data: Tracks, pairs: list[Pair]) -> Array:
    """The matches to start from: those that pairs of views vouch for, if they hold the scene."""
    trusted, untested = trusted_matches(data.seen, pairs)
    groups = linked_groups(data.seen, _LINK_POINTS).max()
    for kept in (trusted, trusted | untested):
        kept = supported(kept, _VIEW_POINTS)
        if kept.any(axis=1).all() and linked_groups(kept, _LINK_POINTS).max() <= groups:
            return kept
    return _for_every_view(trusted | untested, data.seen)


def _for_every_view(kept: Array, fallback: Array) -> Array:
    """`kept`, with the fallback's points restored for a view that would be left with too few."""
    starved = ~supported(kept, _VIEW_POINTS).any(axis=1)
    return supported(kept | (fallback & fallback[starved].any(axis=0)), 0)
