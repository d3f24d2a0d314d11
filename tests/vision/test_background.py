"""Background subtraction, as a function and as a command."""

import tracemalloc

import numpy as np
import pytest
from scipy import ndimage

import lrcore
from lrcore.cli import main
from planted import error
from scenes import as_bytes, clip, f_measure, read_grey, write_folder, write_lossless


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
