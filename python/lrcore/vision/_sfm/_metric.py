"""From projective cameras to calibrated ones, and a shape with true angles."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._data import as_array
from ..._support import Array, warn
from ._bundle import Bundle, focal_spread
from ._tracks import FINEST, Tracks, listed
from ._triangulation import Matches, triangulated
from ._upgrade import misplaced, upgraded

_NARROW, _CLEAR = 0.1, 50  # Of the usual angle between rays, and of the noise.
_OFF_CENTRE, _VAGUE = 0.4, 0.05  # Of the tracks' median radius, and of the focal length.
_POOR = 3  # Times the projective fit's distances, which more unknowns make a little smaller.


@dataclass(frozen=True, eq=False)
class MetricScene:
    """Calibrated cameras, and the scene up to its scale. Views and points left out are NaN.

    Attributes
    ----------
    K, R : ndarray of shape (F, 3, 3)
    t : ndarray of shape (F, 3)
        A point X appears at ``K[f] @ (R[f] @ X + t[f])``, divided by its third value, once
        any radial distortion is taken out of the picture.
    points : ndarray of shape (P, 3)
        In the first camera's frame: x to the right, y down, z ahead. Their median depth is 1.
        A point with too little parallax to be placed is NaN.
    radial : tuple of two floats
        The estimated k₁ and k₂: the lens scales a ray (x, y, 1) by 1 + k₁r² + k₂r⁴ before K, where
        r² = x² + y². Zeros if none was found.
    """

    K: Array
    R: Array
    t: Array
    points: Array
    radial: tuple[float, float] = (0.0, 0.0)

    @property
    def cameras(self) -> Array:
        """K·[R | t], of shape (F, 3, 4)."""
        return np.asarray(self.K @ np.concatenate([self.R, self.t[..., None]], axis=2))


def checked_intrinsics(intrinsics: ArrayLike | None, views: int) -> Array:
    """(F, 3, 3), with NaN for a view whose lens is unknown."""
    if intrinsics is None:
        return np.full((views, 3, 3), np.nan)
    K = as_array("intrinsics", intrinsics).astype(float)
    if K.shape not in ((3, 3), (views, 3, 3)):
        raise ValueError(f"intrinsics must have shape (3, 3) or ({views}, 3, 3), got {K.shape}")
    K = np.array(np.broadcast_to(K, (views, 3, 3)))
    # Bundler gives a view that it could not place a focal length of zero.
    K[np.isnan(K).any(axis=(1, 2)) | ~K[:, 0, 0].astype(bool)] = np.nan
    known = K[~np.isnan(K[:, 0, 0])]
    is_valid = np.isfinite(known).all() and (np.diagonal(known, 0, 1, 2) > 0).all()
    if not (is_valid and np.allclose(np.tril(known, -1), 0) and np.allclose(known[:, 2, 2], 1)):
        raise ValueError(
            "intrinsics must be [[fx, skew, cx], [0, fy, cy], [0, 0, 1]], with fx, fy > 0"
        )
    return K


def metric_scene(
    data: Tracks, cameras: Array, intrinsics: Array, radial_terms: int = 2
) -> MetricScene:
    """`data` holds only good matches, of linked views. `cameras` are in its units."""
    given = np.linalg.solve(data.to_pixels, intrinsics)
    is_free, matches = np.isnan(given[:, 0, 0]), Matches.of(data.points)
    bundle = upgraded(data, cameras, given, matches, radial_terms)
    _warn_if_poor(data, cameras, bundle, matches, is_free)
    (K, R, t, points, radial), depths = bundle, bundle.in_views(matches)[:, 2]
    points[(matches.sums((depths <= 0).astype(int)) > 0) | _has_no_depth(bundle, matches)] = np.nan
    points = points @ R[0].T + t[0]
    R, size = R @ R[0].T, np.median(abs(depths))
    return MetricScene(
        data.of_views(np.where(is_free[:, None, None], data.to_pixels @ K, intrinsics)),
        data.of_views(R),
        data.of_views((t - R @ t[0]) / size),
        data.of_points(points / size),
        radial,
    )


def _has_no_depth(bundle: Bundle, matches: Matches) -> Array:
    """The points whose rays are far nearer parallel than most, and hardly apart beyond noise."""
    rays = np.einsum("nji,nj->ni", bundle.R[matches.views], bundle.in_views(matches))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    angles = np.maximum.reduceat(
        np.linalg.norm(rays - rays[matches.starts[matches.points]], axis=1), matches.starts
    )
    noise = np.median(bundle.distances(matches) / bundle.K[matches.views, 0, 0])
    return np.asarray(angles < min(_NARROW * np.median(angles), _CLEAR * noise))


def _warn_if_poor(
    data: Tracks, cameras: Array, bundle: Bundle, matches: Matches, is_free: Array
) -> None:
    points = triangulated(matches, cameras, np.ones(len(matches.views)))
    projective = np.median(matches.distances(cameras, points))
    metric = np.median(bundle.distances(matches))
    if metric > max(_POOR * projective, FINEST):
        cause = "the views may differ in focal length" if is_free.any() else "check the intrinsics"
        warn(
            "metric_misfit",
            f"the metric scene misses the tracks by {metric * data.scale:.3g}, where the "
            f"projective one misses by {projective * data.scale:.3g}; {cause}",
        )
    elif (views := misplaced(bundle, matches)).size:
        names = listed(np.flatnonzero(data.views)[np.sort(views)])
        warn(
            "misplaced_views",
            f"views {names} miss their points in the metric scene, and may be misplaced",
        )
    elif is_free.any():
        # A principal point that has left the tracks' middle may have traded with the focal length
        # on errors that are not independent, which the standard error understates.
        off_centre = np.linalg.norm(bundle.K[is_free.argmax(), :2, 2] - data.middle)
        limit = _VAGUE / 10 if off_centre > _OFF_CENTRE else _VAGUE
        if focal_spread(bundle, matches, is_free) > limit:
            warn(
                "focal_length_undetermined",
                "this motion of the camera does not fix its focal length, so the metric shape may "
                "be stretched; give the intrinsics (intrinsics=K, or --intrinsics)",
            )
