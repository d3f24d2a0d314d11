"""Projective structure from motion, despite mismatches."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ..._support import Array, checks, warn
from ...solvers._second_order import Penalty
from ._backdrop import without_backdrop
from ._degeneracy import linked_groups, warn_if_degenerate
from ._metric import MetricScene, checked_intrinsics, metric_scene
from ._pairs import Pair, examined_pairs, trusted_matches
from ._pose import initialised, penalised, refined
from ._rank_penalty import chosen_penalty
from ._resection import projective_cameras
from ._sampling import key_views, spanning_points
from ._tracks import LENIENT, LINK_POINTS, VIEW_POINTS, Tracks, checked_tracks, supported
from ._triangulation import consensus

_ROUNDS = 3  # Of sorting the matches and fitting again. Later ones change a handful.
_MANY = 0.25  # With more mismatches than this, few samples of eight points are clean.


@dataclass(frozen=True, eq=False)
class ProjectiveScene:
    """The result of `projective_sfm`. Views and points that were left out are NaN.

    Attributes
    ----------
    cameras : ndarray of shape (F, 3, 4)
    points : ndarray of shape (P, 4)
        Homogeneous, and fixed up to a 4×4 transform. A point appears at
        ``cameras[f] @ points[p]``, divided by its third value. Under a penalty, the last axis of
        both has the rank that was found, which may not be 4.
    tracks : ndarray of shape (F, P, 2)
        Every point in every view.
    outliers : ndarray of bool, shape (F, P)
        The matches that were left out. If no two views agree on a point, all of its are.
    """

    cameras: Array
    points: Array
    tracks: Array
    outliers: Array
    _upgrade: Callable[..., MetricScene] = field(repr=False)

    @cached_property
    def metric(self) -> MetricScene:
        """`K`, `R`, `t` and 3-D `points` with true angles. Computed when first used."""
        if (rank := self.points.shape[1]) != 4:
            raise ValueError(
                f"a metric scene needs a fit of rank 4, and the penalty left rank {rank}; "
                f"{'raise' if rank > 4 else 'lower'} its level"
            )
        return self._upgrade()


def distortion_free_metric(scene: ProjectiveScene) -> MetricScene:
    """`scene.metric` for tracks that a known lens has been taken out of."""
    return scene._upgrade(radial_terms=0)


def projective_sfm(
    tracks: ArrayLike,
    *,
    intrinsics: ArrayLike | None = None,
    eta: float = 0.05,
    level: float | None = None,
    penalty: str | Penalty = "fmu",
) -> ProjectiveScene:
    """Recover a rigid scene and pinhole cameras, with no initial guess and despite mismatches.

    Parameters
    ----------
    tracks : array-like of shape (F, P, 2)
        Two or more views; NaN where a point is unseen.
    intrinsics : array-like of shape (3, 3) or (F, 3, 3), optional
        The calibration matrix K in the tracks' units, for `metric`. Views without one, or with
        NaN, are self-calibrated: they share a focal length and a principal point. Radial
        distortion is estimated either way, where the tracks show it.
    eta : float, default 0.05
        η, between 0 and 1: the affine error's share of pOSE, the pseudo object space error. Without
        a penalty, pOSE gives only the start, from which the reprojection error is minimised.
    level, penalty : optional
        As for `lrcore.solvers.varpro`. With a level or a function, the result is the minimiser of
        pOSE + Σ f(σᵢ), of rank 8 or less: it is not refined, and no match is left out. The level is
        for tracks centred on their median, and divided by their median distance from it.

    Returns
    -------
    ProjectiveScene
    """
    if (eta := checks.number("eta", eta, strict=True)) >= 1:
        raise ValueError(f"eta must be below 1, or nothing fixes the depths, got {eta}")
    function = chosen_penalty(level, penalty)
    given = checked_tracks(tracks, 2, VIEW_POINTS)
    lenses = checked_intrinsics(intrinsics, len(given.views))
    if function is None:
        data, pairs = without_backdrop(given, VIEW_POINTS)
    else:
        data, pairs = given, examined_pairs(given.points)
    warn_if_degenerate(data, pairs, LINK_POINTS)
    if function is None:
        cameras, points, kept = _robust_fit(data, _screened(data, pairs), eta)
    else:
        (cameras, points), kept = penalised(data, eta, function), data.seen
    if (share := 1 - kept.sum() / data.seen.sum()) > _MANY:
        warn(
            "many_outliers",
            f"{share:.0%} of the matches fit no rigid scene; with so many, the rest may be wrong",
            share=share,
        )

    good, in_pixels = data.only(kept), data.to_pixels @ cameras
    completed = np.full((len(good.views), len(good.usable), 2), np.nan)
    for view, camera in zip(np.flatnonzero(good.views), in_pixels, strict=True):
        images = points @ camera.T  # A view at a time, to keep the peak of memory low.
        completed[view, good.usable] = images[:, :2] / images[:, 2:]
    main = linked_groups(kept, LINK_POINTS) == 0
    linked = data.only(kept & main[:, None])
    return ProjectiveScene(
        good.of_views(in_pixels),
        good.of_points(points),
        completed,
        given.of_matches(given.seen, False) & ~data.of_matches(kept, False),
        partial(metric_scene, linked, cameras[linked.views[data.views]], lenses[linked.views]),
    )


def _robust_fit(data: Tracks, kept: Array, eta: float) -> tuple[Array, Array, Array]:
    """The cameras, the points and the matches that agree with them, starting from `kept`."""
    cameras = _first_cameras(data, kept, eta)
    for round_ in range(_ROUNDS):
        everyone, agrees = consensus(data.points, cameras, kept)
        if np.array_equal(agrees := _for_every_view(agrees, kept), kept) and round_ > 0:
            break
        kept, used = agrees, agrees.any(axis=0)
        # The depths, which scale each point's equations, must be near 1 and of one sign.
        depths = np.sum(kept * (cameras[:, 2] @ everyone.T), axis=0)[used]
        start = cameras, everyone[used] * (kept.sum(axis=0)[used] / depths)[:, None]
        cameras, points = refined(data.only(kept), *start, LENIENT, steps=15)
    return cameras, points, kept


def _first_cameras(data: Tracks, kept: Array, eta: float) -> Array:
    """The search takes many steps, so it runs on a sample, whose points place the other views."""
    kept = kept & spanning_points(kept)
    is_key = key_views(kept)
    sample = data.only(kept & is_key[:, None])
    cameras = np.empty((len(kept), 3, 4))
    cameras[is_key], points = initialised(sample, eta)
    others = np.where(kept[~is_key, :, None], data.points[~is_key], np.nan)
    cameras[~is_key] = projective_cameras(others[:, sample.usable[data.usable]], points)
    return cameras


def _screened(data: Tracks, pairs: list[Pair]) -> Array:
    """The matches to start from: those that pairs of views vouch for, if they hold the scene."""
    trusted, untested = trusted_matches(data.seen, pairs)
    groups = linked_groups(data.seen, LINK_POINTS).max()
    for kept in (trusted, trusted | untested):
        kept = supported(kept, VIEW_POINTS)
        if kept.any(axis=1).all() and linked_groups(kept, LINK_POINTS).max() <= groups:
            return kept
    return _for_every_view(trusted | untested, data.seen)


def _for_every_view(kept: Array, fallback: Array) -> Array:
    """`kept`, with the fallback's points restored for a view that would be left with too few."""
    starved = ~supported(kept, VIEW_POINTS).any(axis=1)
    return supported(kept | (fallback & fallback[starved].any(axis=0)), 0)
