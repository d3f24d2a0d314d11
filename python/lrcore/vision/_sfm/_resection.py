"""Cameras from known points."""

import numpy as np

from ..._support import Array
from ._tracks import FINEST

FEWEST_POINTS = 4
_STEPS = 100
_SAME_TURN = 0.2  # Between rotation matrices: about 8°, which bundle adjustment bridges.


def projective_cameras(tracks: Array, points: Array) -> Array:
    """(F, 3, 4) from tracks (F, P, 2) of homogeneous points, by reweighted object space error.

    A faint term keeps the depths near 1, also in a view of a plane.
    """
    cameras = np.empty((len(tracks), 3, 4))
    for camera, places in zip(cameras, tracks, strict=True):
        seen = ~np.isnan(places[:, 0])
        rows = np.tile(np.diag([1, 1, FINEST]), (seen.sum(), 1, 1))
        rows[:, :2, 2] = -places[seen]
        design = (rows[..., None] * points[seen, None, None]).reshape(-1, 3, 12)
        target, roots = np.array([0, 0, FINEST]), np.ones((len(design), 1))
        for _ in range(5):
            weighted = (design * roots[..., None]).reshape(-1, 12)
            solution = np.linalg.lstsq(weighted, (target * roots).ravel(), rcond=None)[0]
            errors = np.linalg.norm((design @ solution)[:, :2], axis=1, keepdims=True)
            roots = 1 / np.hypot(1, errors / (np.median(errors) + FINEST**2))
        camera[:] = solution.reshape(3, 4)
    return cameras


def poses(rays: Array, points: Array) -> list[tuple[Array, Array]]:
    """The distinct R and t that bring R·X + t near the rays, with the points in front.

    A flat patch has two, so orthogonal iteration starts from each of a cube's 24 rotations.
    """
    from scipy.spatial.transform import Rotation

    along = rays[:, :, None] * rays[:, None] / np.sum(rays**2, axis=1)[:, None, None]
    across, centre = np.eye(3) - along, points.mean(axis=0)
    to_shift, points = -np.linalg.pinv(across.sum(axis=0)) @ across, points - centre
    R = Rotation.create_group("O").as_matrix()
    for _ in range(_STEPS):
        turned = points @ R.swapaxes(1, 2)
        t = np.einsum("nij,snj->si", to_shift, turned)
        u, _, vt = np.linalg.svd(np.einsum("nij,snj->sin", along, turned + t[:, None]) @ points)
        u[..., 2] *= np.linalg.det(u @ vt)[:, None]
        R = u @ vt
    found: list[tuple[Array, Array]] = []
    for turn, shift in zip(R, t, strict=True):
        if shift[2] > 0 and all(np.linalg.norm(turn - other) > _SAME_TURN for other, _ in found):
            found.append((turn, shift - turn @ centre))
    return found
