"""The bundle adjustment kernel, against planted scenes and a Jacobian by finite differences."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.transform import Rotation

from lrcore import _core
from lrcore.vision._sfm._bundle import Bundle, adjusted
from lrcore.vision._sfm._triangulation import Matches

LENS = np.array([0.5, 0.1, -0.05, -0.2, 0.05])  # log f, the principal point, k₁ and k₂.


def walk(views, count, span):
    """Poses and points along a wall. Each point is seen from about `span` neighbouring views."""
    g = np.random.default_rng(0)
    points = g.uniform((0, -2, 4), (views - 1, 2, 7), (count, 3))
    turns, centres = g.normal(0, 0.15, (views, 3)), g.normal(0, 0.2, (views, 3))
    centres[:, 0] += np.arange(views)
    poses = np.hstack([turns, -Rotation.from_rotvec(turns).apply(centres)])
    return poses, points, abs(np.arange(views)[:, None] - points[:, 0]) < span / 2


def bundle_of(lens, poses, points):
    K = [[np.exp(lens[0]), 0, lens[1]], [0, np.exp(lens[0]), lens[2]], [0, 0, 1]]
    R = Rotation.from_rotvec(poses[:, :3]).as_matrix()
    return Bundle(np.tile(K, (len(R), 1, 1)), R, poses[:, 3:], points, tuple(lens[3:]))


def images(bundle):
    local = bundle.points @ bundle.R.swapaxes(1, 2) + bundle.t[:, None]
    rays = local[..., :2] / local[..., 2:]
    stretch = np.polyval([*bundle.radial[::-1], 1], np.sum(rays**2, axis=2, keepdims=True))
    return bundle.K[0, 0, 0] * stretch * rays + bundle.K[0, :2, 2]


def matches_of(bundle, seen):
    return Matches.of(np.where(seen[..., None], images(bundle), np.nan))


def test_a_long_sequence_reaches_the_planted_lens():
    poses, points, seen = walk(60, 900, 6)
    matches, g = matches_of(bundle_of(LENS, poses, points), seen), np.random.default_rng(1)
    start = bundle_of(0.9 * LENS, poses, points + g.normal(0, 0.03, points.shape))
    found = adjusted(start, matches, np.ones(60, bool), 30, radial_terms=2)
    assert found.distances(matches).max() < 1e-9
    np.testing.assert_allclose([np.log(found.K[7, 0, 0]), *found.K[7, :2, 2], *found.radial], LENS)


def test_the_variances_are_those_of_the_whole_jacobian():
    poses, points, seen = walk(5, 40, 6)
    bundle, prior, noise = bundle_of(LENS, poses, points), np.array([10, 0.1, 0.1, 1, 1]), 1e-6

    def projected(x):
        return images(bundle_of(x[:5], x[5:35].reshape(-1, 6), x[35:].reshape(-1, 3)))[seen].ravel()

    J = approx_fprime(np.concatenate([LENS, poses.ravel(), points.ravel()]), projected, 1e-7)
    # Seven directions move the whole scene, and no image.
    others = np.linalg.svd(J[:, 5:], full_matrices=False)[0][:, :-7]
    own = J[:, :5] - others @ (others.T @ J[:, :5])
    expected = np.linalg.inv(own.T @ own / noise + np.diag(prior**-2)).diagonal()
    matches = matches_of(bundle, seen)
    kernel = _core.BundleAdjuster(*bundle, *matches[:3], np.ones(5, bool), list(prior), 1)
    np.testing.assert_allclose(kernel.lens_variances(noise), expected, rtol=1e-3)


def test_observations_must_be_of_the_given_points():
    poses, points, seen = walk(5, 40, 6)
    matches = matches_of(bundle_of(LENS, poses, points), seen)
    with pytest.raises(ValueError, match="of the given points and views"):
        adjusted(bundle_of(LENS, poses, points[:-1]), matches, np.ones(5, bool), 30)
