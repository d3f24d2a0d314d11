"""The objective of `align`, and its low-rank and sparse parts."""

import pickle

import numpy as np
import pytest
from scipy import ndimage

from lrcore import vision
from planted import error, exact_svt
from scenes import texture, warped_copies

IMAGES = warped_copies(6)[0]
REGION = (30, 20, 24, 20)


def unfolded(tensor, axis):
    return np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)


def twin(images, alpha, sparsity):
    """L, by Douglas-Rachford on the four terms, with exact SVDs and a fixed step."""
    lengths = np.linalg.norm(images, axis=(1, 2), keepdims=True)
    stack, step = images / lengths, 0.1
    points = np.zeros((4, *stack.shape))
    for _ in range(1500):
        nearest = np.empty_like(points)
        for axis in range(3):
            view = np.moveaxis(nearest[axis], axis, 0)
            view[:] = exact_svt(unfolded(points[axis], axis), step * alpha[axis]).reshape(
                view.shape
            )
        nearest[3] = points[3] + np.clip(stack - points[3], -step * sparsity, step * sparsity)
        points += (2 * nearest - points).mean(axis=0) - nearest
    return lengths * nearest[3]


@pytest.mark.parametrize(
    ("options", "alpha", "sparsity"),
    [
        ({}, (1, 0, 0), 480**-0.5),
        ({"rectify": True}, (0.7, 0.15, 0.15), 480**-0.5),
        ({"alpha": (0.6, 0.4, 0), "sparsity": 0.03}, (0.6, 0.4, 0), 0.03),
    ],
)
def test_the_parts_minimise_the_objective(options, alpha, sparsity):
    result = vision.align(IMAGES, region=REGION, model="euclidean", **options)
    part = result.aligned[:, 20:40, 30:54]
    expected = twin(part, alpha, sparsity)
    assert error(result.low_rank, expected) < 1e-3
    assert error(result.sparse, part - expected) < 1e-2


@pytest.mark.parametrize("colour", [False, True])
def test_planted_occlusions_are_the_sparse_part(colour):
    scene = 50 + 150 * texture(40, 50, blur=2)
    scene = np.dstack([scene, scene[::-1], scene / 2]) if colour else scene
    clean = np.array([scene.astype(np.uint8)] * 12)
    images = clean.copy()
    for index, image in enumerate(images):
        image[3 * index : 3 * index + 4, 4 * index : 4 * index + 4] = 255
    result = vision.align(images, model="translation")
    assert result.low_rank.dtype == result.sparse.dtype == np.float32
    assert error(result.low_rank, clean) < 2e-3
    np.testing.assert_array_equal(result.sparse > 10, images != clean)


def test_the_default_weights_can_be_named_whatever_the_sampling():
    named = vision.align(IMAGES, alpha=(1, 0, 0), sparsity=IMAGES[0].size ** -0.5)
    np.testing.assert_allclose(named.transforms, vision.align(IMAGES).transforms, atol=1e-6)


@pytest.mark.parametrize("alpha", [(0.7, 0.3, 0), (0.8, 0.1, 0.1)])
def test_the_published_sparsity_turns_a_pattern_upright(alpha):
    y, x = np.mgrid[:120, :120]
    pattern = 0.3 + 0.5 * ((x // 12 % 2) ^ (y // 15 % 2))
    images = [ndimage.rotate(pattern, angle, reshape=False)[28:92, 28:92] for angle in (3, 4, 5, 6)]
    found = vision.align(
        images, model="euclidean", rectify=True, alpha=alpha, sparsity=0.5 / 64
    ).transforms
    np.testing.assert_allclose(abs(np.degrees(np.arcsin(found[:, 0, 1]))), [3, 4, 5, 6], atol=0.4)


def test_black_images_have_black_parts():
    with pytest.warns(UserWarning, match="resembles"):
        result = vision.align(np.zeros((3, 20, 20)))
    assert not result.low_rank.any()
    assert not result.sparse.any()


def test_pickles_keep_the_objective_and_earlier_ones_take_the_default():
    images = warped_copies(4, (40, 40), occluded=False)[0]
    result = vision.align(images, region=(5, 5, 20, 20), sparsity=0.03)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).sparse, result.sparse)
    result, earlier = vision.align(images), object.__new__(type(result))
    vars(earlier).update(aligned=result.aligned, transforms=result.transforms)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(earlier)).sparse, result.sparse)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"alpha": 0.5}, ValueError, "alpha must be three"),
        ({"alpha": (1, 1, 1)}, ValueError, "sum to 1"),
        ({"alpha": (1.5, -0.5, 0)}, ValueError, "0 or more"),
        ({"alpha": (1, np.nan, 0)}, ValueError, "alpha must be"),
        ({"alpha": (1, 0, 0), "rectify": True}, ValueError, "rectify needs"),
        ({"sparsity": 0}, ValueError, "sparsity must be"),
        ({"sparsity": "high"}, TypeError, "sparsity must be"),
    ],
)
def test_bad_weights(options, kind, message):
    with pytest.raises(kind, match=message):
        vision.align(IMAGES, **options)
