"""Background subtraction in the dark, under clouds, at any size, and with gaps and cuts."""

import numpy as np
import pytest
from scipy import ndimage

from lrcore import vision
from lrcore.cli import main
from planted import error
from scenes import (
    as_bytes,
    clip,
    f_measure,
    read_grey,
    real_scene,
    score,
    texture,
    write_lossless,
)


def live(frames, **options):
    return np.array(list(map(vision.BackgroundSubtractor(**options).apply, frames)))


def test_a_wide_object_that_is_little_stronger_than_the_noise():
    time, y, x = np.ogrid[:48, :96, :128]
    mask = (abs(x - 11 * time % 128) < 16) & (abs(y - 48) < 24)
    noise = np.random.default_rng(0).normal(size=(*mask.shape, 3))
    frames = np.where(mask, 16, 10 + 12 * texture(96, 128))[..., None] + noise
    assert f_measure(vision.background(frames).mask, mask) > 0.8


def test_drifting_shadows_are_light():
    scene, frames, mask = clip(count=64, height=96, width=128)
    sky = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(96, 400)), 25, mode="wrap")
    light = np.array([0.8 + 0.2 * np.tanh(sky / sky.std())[:, 4 * t :][:, :128] for t in range(64)])
    result = vision.background(frames * light)
    assert f_measure(result.mask, mask) > 0.9
    assert error(result.background, scene * light) < 0.03


def test_small_objects_and_the_least_size():
    frames = texture(960, 1000) + np.random.default_rng(0).normal(0, 0.01, (8, 960, 1000))
    time = np.arange(8)
    frames[time, 700, 100 * time + 50] = frames[time, 701, 100 * time + 50] = 3
    for t in time:
        frames[t, 101:109, 100 * t + 1 : 100 * t + 9] = 1
        frames[t, 400:440, 100 * t : 100 * t + 40] = 1

    def found(**options):
        mask = vision.background(frames.astype("f4"), **options).mask
        assert mask.mean() < 0.003
        places = [(700, 50), (105, 5), (420, 20)]
        return [bool(mask[time, y, 100 * time + x].all()) for y, x in places]

    assert found()[1:] == [True, True]
    assert found(min_size=2) == [True, True, True]
    assert found(min_size=400) == [False, False, True]


@pytest.mark.parametrize("zoom", [1, 10])
def test_missing_pixels_are_no_objects(zoom):
    scene, frames, mask = (each.repeat(zoom, 1).repeat(zoom, 2) for each in clip(count=16))
    frames[np.random.default_rng(0).random(frames.shape) < 0.1] = np.nan
    frames[::2, :8], frames[:, -4:, -4:], frames[5] = np.nan, np.nan, np.nan
    result = vision.background(frames)
    assert f_measure(np.delete(result.mask, 5, 0), np.delete(mask, 5, 0)) > 0.9
    assert not result.mask[5].any()
    assert error(result.background[6:, :-4], scene[6:, :-4]) < 0.02
    assert np.isnan(result.background[:, -4:, -4:]).all()


def test_a_switch_to_infrared_has_a_scene_on_each_side():
    scene, frames, mask = clip(count=80)
    night = texture(48, 64, seed=7)
    frames[50:] += ~mask[50:] * (night - scene[50:])
    scene[50:] = night
    result = vision.background(frames)
    assert f_measure(result.mask, mask) > 0.95
    assert error(result.background, scene) < 0.02


def test_noise_that_hides_everything_is_named():
    with pytest.warns(UserWarning, match="hides most objects"):
        assert not vision.background(clip(noise=3)[1]).mask.any()


def test_the_commands_patience_and_least_size(tmp_path):
    frames = clip(count=110)[1]
    frames[70:, 2:14, 2:14] = 1
    source = write_lossless(tmp_path / "in.avi", frames)
    options = ["--lossless", "--patience", "10", "--min-size", "50"]
    assert main(["background", str(source), "-o", str(tmp_path / "out"), *options]) == 0
    found = read_grey(tmp_path / "out/mask.mkv")
    np.testing.assert_array_equal(found, live(as_bytes(frames), patience=10, min_size=50))
    assert found[72, 5, 5]
    assert not found[-5:, 5, 5].any()


@pytest.mark.parametrize(("name", "least"), [("clouds", 0.55), ("canoe", 0.7), ("office", 0.9)])
def test_real_clouds_water_and_a_person_at_rest(name, least, data_dir):
    frames, listed, truth = real_scene(data_dir, name)
    assert score(vision.background(frames).mask[listed], truth) > least
    assert score(live(frames)[listed], truth) > least


def test_real_rain_goes_where_the_scene_is_still(data_dir):
    frames = 255 * read_grey(data_dir / "scenes/rain.mp4")[:10]
    before, after = (each[:, 300:, :380] for each in (frames, vision.remove_weather(frames)))
    still = np.median(before, axis=0)
    wet = before - still > 8
    assert (after - still)[wet].sum() < 0.6 * (before - still)[wet].sum()
