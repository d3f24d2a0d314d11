"""Background subtraction, as a function and as a command."""

import tracemalloc

import numpy as np
import pytest
from scipy import ndimage

import lrcore
from lrcore.cli import main
from planted import error
from scenes import (
    SCENES,
    as_bytes,
    clip,
    f_measure,
    read_grey,
    real_scene,
    score,
    texture,
    write_folder,
    write_lossless,
)


@pytest.mark.parametrize("lamp", [0, 0.4])
@pytest.mark.parametrize("noise", [0, 0.01, 0.05])
def test_finds_the_object_under_changing_light(noise, lamp):
    scene, frames, mask = clip(noise=noise, lamp=lamp)
    result = lrcore.vision.background(frames)
    assert f_measure(result.mask, mask) > 0.88
    assert error(result.background, scene) < 0.003 + noise
    np.testing.assert_array_equal(result.foreground, frames * result.mask)


def test_a_shaking_camera_is_noticed():
    _, frames, mask = clip(height=72, width=96)
    shifts = np.random.default_rng(0).uniform(-3, 3, (len(frames), 2))
    shaken, truth = (
        np.array(
            [
                ndimage.shift(image * 1.0, shift, order=1, mode="nearest")
                for image, shift in zip(stack, shifts, strict=True)
            ]
        )
        for stack in (frames, mask)
    )
    assert f_measure(lrcore.vision.background(shaken).mask, truth > 0.5) > 0.8


def test_a_crowd_that_hides_the_ground_most_of_the_time():
    scene, rng = texture(48, 64), np.random.default_rng(0)
    mask = np.array([texture(48, 64, seed, blur=8) > 0.35 for seed in range(1, 81)])
    crowd = np.array([1.2 * texture(48, 64, seed) + 0.5 for seed in range(100, 180)])
    with pytest.warns(UserWarning, match=r"5\d% of the picture is masked"):
        result = lrcore.vision.background(
            np.where(mask, crowd, scene) + rng.normal(0, 0.01, mask.shape)
        )
    assert mask.mean() > 0.55
    assert error(np.median(result.background, axis=0), scene) < 0.03
    assert f_measure(result.mask, mask) > 0.93


def test_a_large_object_that_waits_is_not_a_light():
    _, frames, _ = clip(count=64)
    frames[40:, 5:45, 5:35] = (
        0.4 + texture(40, 30, seed=5) + np.random.default_rng(0).normal(0, 0.02, (24, 40, 30))
    )
    assert lrcore.vision.background(frames).mask[40:, 10:40, 10:30].mean() > 0.95


def test_an_object_that_pauses_in_a_clip_without_noise():
    frames = np.tile(texture(48, 64), (64, 1, 1))
    frames[:20, 10:30, 10:40] = 1
    np.testing.assert_array_equal(lrcore.vision.background(frames).mask, frames == 1)


def test_black_frames_at_the_start_are_not_the_background():
    scene, frames, mask = clip(count=64)
    frames[:12] = 0
    result = lrcore.vision.background(frames)
    assert f_measure(result.mask[12:], mask[12:]) > 0.95
    assert error(result.background[12:], scene[12:]) < 0.01


def test_sensitivity():
    scene, _, mask = clip()
    frames = scene + 0.035 * mask + np.random.default_rng(0).normal(0, 0.01, scene.shape)
    assert not lrcore.vision.background(frames, sensitivity=0.5).mask.any()
    assert f_measure(lrcore.vision.background(frames, sensitivity=2).mask, mask) > 0.8
    with pytest.raises(ValueError, match="sensitivity"):
        lrcore.vision.background(frames, sensitivity=0)


def test_large_frames_keep_their_detail_under_a_lamp():
    time, (y, x) = np.arange(24)[:, None, None], np.mgrid[:483, :641]
    scene = texture(483, 641, blur=0.7) * (1 + 0.4 * (x < 201) * (time % 8 < 4))
    mask = (abs(x - 25 * time) < 40) & (abs(y - 200) < 40)
    result = lrcore.vision.background((60000 * np.where(mask, 1, scene)).astype(np.uint16))
    assert f_measure(result.mask, mask) > 0.95
    assert error(result.background / 60000, scene) < 0.02


@pytest.mark.parametrize("dtype", ["int16", ">u2", "float16", "int64"])
def test_other_dtypes_and_a_thermal_offset(dtype):
    scene, frames, mask = clip()
    frames = (1000 + 200 * np.where(mask, 1, scene[0])).astype(dtype)
    result = lrcore.vision.background(np.asfortranarray(frames))
    assert result.background.dtype == result.foreground.dtype == dtype
    assert f_measure(result.mask, mask) > 0.95
    np.testing.assert_array_equal(result.foreground, frames * result.mask)


@pytest.mark.parametrize("shape", [(3, 1, 1), (4, 1, 9, 3), (5, 17, 16), (70, 2, 300)])
def test_tiny_and_thin_frames(shape):
    frames = np.broadcast_to(np.random.default_rng(0).uniform(1, 2, shape[1:]), shape)
    result = lrcore.vision.background(frames)
    assert not result.mask.any()
    np.testing.assert_allclose(result.background, frames, rtol=1e-4)


def test_colour_bytes_and_units():
    scene, frames, _ = clip()
    tint = np.array([1, 0.8, 0.5])
    grey = lrcore.vision.background(frames)
    np.testing.assert_array_equal(lrcore.vision.background(2.0**-200 * frames).mask, grey.mask)
    colour = lrcore.vision.background(as_bytes(frames[..., None] * tint))
    assert colour.background.dtype == np.uint8
    assert error(colour.background / 255, scene[..., None] * tint) < 0.01
    assert f_measure(colour.mask, grey.mask) > 0.98


@pytest.mark.parametrize("noise", [0, 0.03])
def test_an_empty_scene_has_an_empty_mask(noise):
    scene, *_ = clip()
    frames = scene + np.random.default_rng(0).normal(0, noise, scene.shape)
    assert not lrcore.vision.background(frames).mask.any()
    assert not lrcore.vision.background(0 * frames).background.any()


@pytest.mark.parametrize(
    ("frames", "rank", "message"),
    [
        (np.ones((2, 8, 8)), None, "too few frames"),
        (np.ones((5, 8)), None, "must have shape"),
        (np.ones((5, 8, 8, 4)), None, "must have shape"),
        ([np.ones((8, 8)), np.ones((8, 9))] * 2, None, r"frames\[1\] is \(8, 9\)"),
        (np.full((5, 8, 8), np.nan), None, "NaN"),
        (np.full((5, 8, 8), np.inf), None, "infinity"),
        (np.ones((5, 8, 8)), 6, "rank"),
    ],
)
def test_bad_frames(frames, rank, message):
    with pytest.raises(ValueError, match=message):
        lrcore.vision.background(frames, rank)


@pytest.mark.parametrize("write", [write_lossless, write_folder])
def test_the_command_on_odd_dimensions(write, tmp_path):
    scene, frames, mask = clip(height=47, width=63)
    source = write(tmp_path / "in.avi", frames)
    assert main(["background", str(source), "-o", str(tmp_path / "out")]) == 0
    names = {path.name for path in (tmp_path / "out").iterdir()}
    assert names == {"background.mp4", "foreground.mp4", "mask.mp4", "contact_sheet.png"}
    assert f_measure(read_grey(tmp_path / "out/mask.mp4")[:, :47, :63] > 0.5, mask) > 0.88
    assert error(read_grey(tmp_path / "out/background.mp4")[:, :47, :63], scene) < 0.03


def test_a_lossless_mask_is_the_functions(tmp_path):
    frames = clip(height=47, width=63)[1]
    source = write_lossless(tmp_path / "in.avi", frames)
    options = ["--lossless", "--sensitivity", "1.2"]
    assert main(["background", str(source), "-o", str(tmp_path / "out"), *options]) == 0
    expected = lrcore.vision.background(as_bytes(frames), sensitivity=1.2).mask
    np.testing.assert_array_equal(read_grey(tmp_path / "out/mask.mkv"), expected)


def test_memory_does_not_grow_with_the_clip(tmp_path):
    peaks = []
    for count in (128, 128, 1024):
        source = write_lossless(tmp_path / f"{count}.avi", clip(count)[1])
        tracemalloc.start()
        assert main(["background", str(source), "-o", str(tmp_path / "out")]) == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_highway(data_dir, tmp_path):
    assert main(["background", str(data_dir / "video/highway.avi"), "-o", str(tmp_path)]) == 0
    labels = np.load(data_dir / "video/highway_truth.npz")
    found, truth = read_grey(tmp_path / "mask.mp4")[labels["frame"]] > 0.5, labels["truth"]
    assert f_measure(found & (truth != 170), truth == 255) >= 0.93


def test_highway_with_shake(data_dir):
    frames, listed, truth = real_scene(data_dir, "highway")
    frames, truth = frames[listed[::6]], truth[::6]
    for t, shift in enumerate(np.random.default_rng(0).uniform(-4, 4, (len(frames), 2))):
        frames[t] = ndimage.shift(frames[t], (*shift, 0), order=1, mode="nearest")
        truth[t] = ndimage.shift(truth[t], shift, order=0, mode="nearest")
    assert score(lrcore.vision.background(frames).mask, truth) > 0.85


@pytest.mark.filterwarnings("ignore:.*of the picture is masked")  # Leaves fill `foliage`.
def test_real_scenes(data_dir):
    scores = []
    for name in SCENES:
        frames, listed, truth = real_scene(data_dir, name)
        scores.append(score(lrcore.vision.background(frames).mask[listed], truth))
    assert np.mean(scores) >= 0.88
    assert (np.array(scores) >= [0.93, 0.92, 0.82, 0.88, 0.73, 0.85, 0.95]).all()
