"""`align` under changing light, marks on the sensor, masks and noise; and its kernels."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from jitter import jittered, scatter
from lrcore import _core, vision
from lrcore.cli import main
from lrcore.vision._warps import resampled
from planted import error, exact_svt
from scenes import real_scene, texture, write_folder

SHIFTS = np.random.default_rng(0).uniform(-4, 4, (6, 2))
RADIUS = np.hypot(*np.mgrid[-39.5:40, -39.5:40])


def shifted(scene, noise=0.0):
    """Six views, 80×80, of a scene of 100×100."""
    views = np.array([ndimage.shift(scene, shift[::-1])[10:90, 10:90] for shift in SHIFTS])
    return views + np.random.default_rng(1).normal(0, noise, views.shape)


def spots(count, blur):
    field = np.zeros((100, 100))
    field[tuple(np.random.default_rng(2).integers(0, 100, (2, count)))] = 1
    field = ndimage.gaussian_filter(field, blur)
    return field / field.max()


def shift_error(transforms):
    found = (transforms @ [40, 40, 1])[:, :2] - SHIFTS
    return np.sqrt(found.var(axis=0).sum())


def test_shadows_that_move_are_not_motion():
    light = np.array([texture(80, 80, seed, blur=8) for seed in range(1, 7)])
    scene = texture(100, 100)
    assert shift_error(vision.align(shifted(scene) * light).transforms) < 0.1
    assert scatter(vision.align(scene[:80, :80] * light).transforms, (80, 80)) < 0.1


def test_the_buddha_under_twelve_lights_stays_in_place(data_dir):
    paths = [data_dir / f"photometric/buddha/buddha.{index}.png" for index in range(12)]
    images = np.array([Image.open(path) for path in paths])
    assert scatter(vision.align(images).transforms, images.shape[1:3]) < 0.4


def test_a_shaken_hall_with_walkers(data_dir):
    images, truth = jittered(real_scene(data_dir, "hall", "gray")[0][::30].astype(float), 3, 1)
    assert scatter(truth @ vision.align(images).transforms, images.shape[1:]) < 0.1


@pytest.mark.parametrize("share", [0.003, 0.02])
def test_stars_outweigh_hot_pixels(share):
    hot = np.random.default_rng(3).random((80, 80)) < share
    assert shift_error(vision.align(shifted(spots(40, 1.3), 0.01) + 10 * hot).transforms) < 0.15


@pytest.mark.parametrize(
    ("gain", "offset"),
    [
        (RADIUS < 40, 0),
        (1 - 0.6 * spots(15, 2)[:80, :80], 0),
        (1, np.random.default_rng(4).normal(0, 0.02, (80, 80))),
    ],
    ids=["rim", "dust", "fixed-pattern noise"],
)
def test_marks_on_the_sensor_are_ignored(gain, offset):
    images = shifted(texture(100, 100, blur=3), 0.003) * gain + offset
    assert shift_error(vision.align(images).transforms) < 0.15


def test_noisy_frames_of_one_scene_all_match():
    result = vision.align(shifted(spots(35, 3), 0.2))
    assert not result.unmatched.any()
    assert shift_error(result.transforms) < 0.5


def porthole():
    """A scene that moves behind a window in a larger, still wall; and the window."""
    return np.where(RADIUS < 24, shifted(texture(100, 100)), texture(80, 80, 1)), RADIUS < 24


def test_the_mask_chooses_what_is_aligned():
    images, window = porthole()
    assert shift_error(vision.align(images, mask=window).transforms) < 0.1
    assert scatter(vision.align(images, mask=~window).transforms, (80, 80)) < 0.01


def test_masked_values_do_not_matter():
    images, masks = shifted(texture(100, 100)), np.random.default_rng(5).random((6, 80, 80)) > 0.05
    masks[2, :30] = False
    found = vision.align(images, mask=masks).transforms
    assert shift_error(found) < 0.1
    spoilt = vision.align(np.where(masks, images, 1e30), mask=list(masks)).transforms
    np.testing.assert_array_equal(spoilt, found)


def test_images_of_different_sizes_have_their_own_masks():
    images, window = porthole()
    images, masks = ([a[: 80 - k] for k, a in enumerate(each)] for each in (images, [window] * 6))
    assert shift_error(vision.align(images, mask=masks).transforms) < 0.1


def test_the_mask_of_the_command(tmp_path):
    images, window = porthole()
    Image.fromarray(window).save(mask := tmp_path / "window.png")
    folder = write_folder(tmp_path / "in", images)
    assert main(["align", str(folder), "-o", str(tmp_path / "out"), "--mask", str(mask)]) == 0
    assert shift_error(np.load(tmp_path / "out/transforms.npy")) < 0.1


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (np.ones((8, 8)), r"mask has shape \(8, 8\)"),
        (np.ones((2, 80, 80)), "each of the 6 images"),
        (RADIUS < 2, "True where the picture may be used"),
    ],
)
def test_bad_masks(mask, message):
    with pytest.raises(ValueError, match=message):
        vision.align(porthole()[0], mask=mask)


@pytest.mark.parametrize(("scale", "offset"), [(1e-150, 0), (1e150, 0), (1, 1e7)])
def test_the_unit_and_the_black_level_do_not_matter(scale, offset):
    assert shift_error(vision.align(scale * shifted(texture(100, 100)) + offset).transforms) < 0.05


@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-13), ("f4", 1e-5)])
@pytest.mark.parametrize("shape", [(8, 9), (70, 45)])
def test_resampling_is_a_cubic_spline_with_edges_repeated(dtype, tolerance, shape):
    image = np.random.default_rng(0).random(shape).astype(dtype)
    transform = np.array([[1.1, 0.2, -2.3], [-0.1, 0.9, 1.6], [0, 0, 1]])
    y, x = np.indices(shape)
    x, y, _ = np.tensordot(transform, [x, y, np.ones(shape)], 1)
    places = y.clip(0, shape[0] - 1), x.clip(0, shape[1] - 1)
    expected = ndimage.map_coordinates(image, places, mode="mirror")
    np.testing.assert_allclose(resampled(image, transform, shape), expected, atol=tolerance)


@pytest.mark.parametrize("count", [5, 140])
def test_one_iteration_is_exact_thresholding_for_few_images_or_many(count):
    g = np.random.default_rng(0)
    rows = g.normal(size=(count, 2)) @ g.normal(size=(2, 900))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    adm = _core.TensorAdm(rows.reshape(count, 30, 30), np.array([1, 0, 0]), 0.01)
    adm.step()
    low = exact_svt(rows, 1 / adm.penalty)
    expected = low + np.clip(rows - low, -0.01 / adm.penalty, 0.01 / adm.penalty)
    assert error(adm.low_rank().reshape(rows.shape), expected) < 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_fine_texture_is_found_a_tenth_out_of_place(seed):
    scene, corners = texture(130, 130, seed), np.array([[0, 9], [18, 12], [10, 0], [8, 19]])
    found = vision.align([scene[y : y + 100, x : x + 100] for x, y in corners]).transforms
    assert np.ptp(found[:, :2, 2] + corners, axis=0).max() < 0.1


def test_stripes_do_not_slide_away_along_themselves():
    stripes = np.sin((np.arange(64) + SHIFTS[:3, :1, None] / 2) / 3)
    found = vision.align(stripes + np.random.default_rng(1).normal(0, 0.01, (3, 64, 64))).transforms
    x, y, _ = (found @ [32, 32, 1]).T
    assert np.ptp(x + SHIFTS[:3, 0] / 2) < 0.1
    assert np.ptp(y) < 5
