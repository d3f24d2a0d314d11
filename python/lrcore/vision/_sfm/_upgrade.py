"""Calibrated cameras from projective ones: many quick guesses, and the best few adjusted."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._support import Array
from ._bundle import Bundle, adjusted
from ._distortion import is_supported
from ._resection import FEWEST_POINTS, poses
from ._tracks import FINEST, LENIENT, STRICT, Tracks
from ._triangulation import Matches, triangulated

# In the tracks' median radius: from a very wide lens to a nearly affine one, a fifth apart.
_FOCAL_LENGTHS = np.geomspace(1, 100, 25)
_PARTNERS, _FINALISTS = 4, 3
_JUDGES, _JUDGES_A_VIEW = 300, 20  # Points that the starts are compared on.
_FAR = 10  # In median depths. A point whose rays diverge starts there.
_FAINT = 1e-6  # The weight of a view that counts only for points with no other.
# A view is misplaced if, beyond a stray mismatch or two, this share is so many medians off.
_MISSED, _MISSED_SHARE, _STRAYS = 10, 0.03, 2


def upgraded(
    data: Tracks, cameras: Array, given: Array, matches: Matches, radial_terms: int
) -> Bundle:
    """The adjusted scene, with up to so many `radial_terms`. `given` is each view's K, or NaN."""
    is_free, seen = np.isnan(given[:, 0, 0]), data.seen
    order = np.random.default_rng(0).permutation(seen.shape[1])
    quota = max(_JUDGES // len(cameras), _JUDGES_A_VIEW)
    some = order[(seen[:, order] & (seen[:, order].cumsum(axis=1) <= quota)).any(axis=0)]
    judges = Matches.of(data.points[:, some])
    misfit = partial(_misfit, judges)
    starts = sorted(
        (_made_rigid(*guess, judges) for guess in _guesses(data, cameras, given)), key=misfit
    )
    best = min(
        (_mended(start, judges, is_free, STRICT) for start in starts[:_FINALISTS]), key=misfit
    )
    best = _mended(_with_points(*best[:3], matches), matches, is_free, LENIENT)
    for terms in range(1, radial_terms + 1):
        trial = adjusted(best, matches, is_free, LENIENT, terms)
        if not is_supported(best, trial, matches):
            break
        best = trial
    return best


def _misfit(matches: Matches, bundle: Bundle) -> float:
    """A point behind its camera counts as missed by the tracks' radius."""
    distances = bundle.distances(matches)
    return float(np.mean(np.log(distances + (bundle.in_views(matches)[:, 2] <= 0) + FINEST)))


def _mended(start: Bundle, matches: Matches, is_free: Array, medians: float) -> Bundle:
    """Adjusted, with misplaced views placed again. One that sees only a plane has no projective
    camera of its own, but it has a pose."""
    best, misfit = adjusted(start, matches, is_free, medians), partial(_misfit, matches)
    for view in misplaced(best, matches)[:_FINALISTS]:
        others = _with_other_poses(best, matches, view)
        trials = [adjusted(other, matches, is_free, medians) for other in others]
        best = min([best, *trials], key=misfit)
    return best


def misplaced(bundle: Bundle, matches: Matches) -> Array:
    """The views that miss their points by far more than the others, worst first."""
    distances = bundle.distances(matches)
    is_missed = distances > _MISSED * max(np.median(distances), FINEST)
    shares = (np.bincount(matches.views, is_missed) - _STRAYS) / np.bincount(matches.views)
    return np.argsort(-shares)[: np.count_nonzero(shares > _MISSED_SHARE)]


def _with_other_poses(bundle: Bundle, matches: Matches, view: int) -> Iterator[Bundle]:
    """The local optima of a view's pose, given the points as the other views see them."""
    is_own = matches.views == view
    K, R, t, points, _ = _with_points(
        *bundle[:3], matches, np.where(np.arange(len(bundle.R)) == view, _FAINT, 1)
    )
    at = is_own & (np.bincount(matches.points) > 2)[matches.points]
    if at.sum() < FEWEST_POINTS:
        return
    rays = np.insert(matches.places[at], 2, 1, axis=1) @ np.linalg.inv(K[view]).T
    for turn, shift in poses(rays, points[matches.points[at]]):
        R, t = R.copy(), t.copy()
        R[view], t[view] = turn, shift
        yield _with_points(K, R, t, matches)


def _guesses(data: Tracks, cameras: Array, given: Array) -> Iterator[tuple[Array, Array]]:
    """Guesses at K and [R | t]. With one camera made [I | 0], the others are [A + a·vᵀ | a], and
    any one of them gives the v that makes its left part a rotation."""
    first = int(data.seen.sum(axis=1).argmax())
    shared = np.sum(data.seen & data.seen[first], axis=1)
    others = [view for view in np.argsort(-shared, kind="stable") if view != first]
    others = others[: max(int(np.sum(shared > shared[others[0]] / 4)) - 1, 1)]
    partners = {others[i] for i in np.linspace(0, len(others) - 1, _PARTNERS).astype(int)}
    middle = data.middle
    for focal in _FOCAL_LENGTHS if np.isnan(given).any() else (1.0,):
        K = np.where(
            np.isnan(given), [[focal, 0, middle[0]], [0, focal, middle[1]], [0, 0, 1]], given
        )
        calibrated = np.linalg.solve(K, cameras)
        centre = np.linalg.svd(calibrated[first])[2][3]
        left, right = calibrated @ np.linalg.pinv(calibrated[first]), calibrated @ centre
        for view in sorted(partners):
            axes = np.linalg.svd(right[view, None])[2]
            axes[2] = np.cross(axes[0], axes[1])
            rows, length = axes @ left[view], axes[0] @ right[view] or 1.0
            normal = np.cross(rows[1], rows[2])
            normal /= np.sqrt(np.linalg.norm(normal)) or 1.0
            for sign in (1, -1):  # The two differ by half a turn about the baseline.
                upgraded = left + right[..., None] * (sign * normal - rows[0]) / length
                yield K, np.concatenate([upgraded, right[..., None]], axis=2)


def _made_rigid(K: Array, calibrated: Array, matches: Matches) -> Bundle:
    """The points that nearly calibrated cameras see, and the rigid poses that best show them."""
    u, s, vt = np.linalg.svd(calibrated[..., :3])
    signs = np.linalg.det(u @ vt)[:, None, None]
    calibrated = calibrated / (
        signs * np.maximum(s.mean(axis=1), np.finfo(float).eps)[:, None, None]
    )
    skews = 1 - s[:, 2] / np.maximum(s[:, 0], np.finfo(float).eps)
    trust = 1 / (1 + (skews / (np.median(skews) + FINEST)) ** 4)
    start = _with_points(K, calibrated[..., :3], calibrated[..., 3], matches, trust + _FAINT)
    # Rounding to a rotation shifts the picture, which a shift of the camera mostly undoes.
    turned = start._replace(R=u @ vt * signs)
    local = turned.in_views(matches)
    places = np.insert(matches.places, 2, 1, axis=1)[..., None]
    offsets = (np.linalg.inv(K)[matches.views] @ places)[..., 0] * local[:, 2:] - local
    shifts = [np.median(offsets[matches.views == view], axis=0) for view in range(len(K))]
    return turned._replace(t=start.t + shifts)


def _with_points(
    K: Array, R: Array, t: Array, matches: Matches, trust: Array | None = None
) -> Bundle:
    """The cameras with triangulated points, in front of them. `trust` weighs the views."""
    t = t / (np.median(np.linalg.norm(t - t[0], axis=1)) or 1.0)
    cameras = K @ np.concatenate([R, t[..., None]], axis=2)
    weights = (np.ones(len(K)) if trust is None else trust)[matches.views]
    found = triangulated(matches, cameras, weights)
    points = found[:, :3] / np.copysign(
        np.maximum(abs(found[:, 3:]), np.finfo(float).eps), found[:, 3:]
    )
    depths = Bundle(K, R, t, points).in_views(matches)[:, 2]
    if np.median(depths) < 0:  # The scene's mirror image gives the same pictures.
        t, points, depths = -t, -points, -depths
    behind = matches.starts[matches.sums(weights * (depths <= 0)) > matches.sums(weights) / 4]
    views, places = matches.views[behind], matches.places[behind]
    rays = np.linalg.solve(K[views], np.column_stack([places, np.ones(len(places))])[..., None])[
        ..., 0
    ]
    far = _FAR * (np.median(depths) or 1.0) * rays - t[views]
    points[matches.points[behind]] = np.einsum("nji,nj->ni", R[views], far)
    return Bundle(K, R, t, points)
