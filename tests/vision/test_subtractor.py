"""Background subtraction on a live stream."""

import subprocess
import sys

import numpy as np
import pytest

from lrcore.vision import BackgroundSubtractor
from planted import error
from scenes import SCENES, as_bytes, clip, f_measure, real_scene, score, texture


def masks_of(frames, subtractor=None):
    subtractor = subtractor or BackgroundSubtractor()
    return np.array([subtractor.apply(frame) for frame in frames])


def still_room(count):
    return texture(48, 64) + np.random.default_rng(0).normal(0, 0.01, (count, 48, 64))


@pytest.mark.parametrize("lamp", [0, 0.4])
@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32", "float64", "int32"])
def test_masks_and_background_once_settled(dtype, lamp):
    scene, frames, mask = clip(200, lamp=lamp)
    subtractor = BackgroundSubtractor()
    assert subtractor.background is None
    found = masks_of((240 * frames).round().clip(0, 255).astype(dtype), subtractor)
    assert found.dtype == bool
    assert f_measure(found[64:], mask[64:]) > 0.95
    assert subtractor.background.dtype == dtype
    assert error(subtractor.background / 240, scene[-1]) < 0.02


@pytest.mark.parametrize(
    ("lit_share", "gain", "frames_needed"), [(1, 0.4, 0), (1, 2, 0), (0.3, 2, 180), (0.5, 2, 180)]
)
def test_recovers_from_a_light_switch(lit_share, gain, frames_needed):
    _, frames, mask = clip(400)
    frames[150:, :, : round(64 * lit_share)] *= gain
    later = slice(150 + frames_needed, None)
    assert f_measure(masks_of(frames)[later], mask[later]) > 0.9


def test_a_new_view_is_learnt_at_once():
    frames = still_room(130)
    frames[100:] = 1.5 - 2 * frames[100:, ::-1]
    found = masks_of(frames)
    assert found[101].mean() > 0.5
    assert not found[120:].any()


def test_a_moved_object_is_seen_and_then_becomes_background():
    frames = still_room(300)
    frames[:150, 10:22, 10:22] = frames[150:, 25:37, 40:52] = 1
    subtractor = BackgroundSubtractor()
    found = masks_of(frames, subtractor)
    assert not found[64:150].any()
    assert found[150:230, 15, 15].all()
    assert found[150:230, 30, 45].all()
    assert not found[265:].any()
    assert error(subtractor.background, frames[200:].mean(axis=0)) < 0.02


@pytest.mark.parametrize("patience", [30, 60])
def test_a_region_joins_the_background_as_a_whole(patience):
    frames = still_room(330)
    frames[70:, 10:40, 20:32] = 1
    frames[70:230, 10:16, 20:32] -= 0.1 * (np.arange(160) % 4)[:, None, None]
    found = masks_of(frames, BackgroundSubtractor(patience=patience))[:, 12:38, 22:30]
    assert found[70 : 220 + patience].all()
    assert not found[245 + patience :].any()


def test_missing_pixels_and_a_part_that_is_first_seen_late():
    scene, frames, mask = clip(200)
    frames[np.random.default_rng(0).random(frames.shape) < 0.1] = np.nan
    frames[:100, :, :20] = frames[80] = np.nan
    subtractor = BackgroundSubtractor()
    masks_of(frames[:100], subtractor)
    assert np.isnan(subtractor.background[:, :20]).all()
    assert f_measure(masks_of(frames[100:], subtractor)[20:], mask[120:]) > 0.85
    assert error(subtractor.background[:, 20:], scene[-1, :, 20:]) < 0.02
    assert np.isfinite(subtractor.background).all()


def test_a_stream_of_noise_warns_once():
    with pytest.warns(UserWarning, match="hides most objects") as said:
        masks_of(np.random.default_rng(0).random((100, 48, 64)))
    assert len(said) == 1


def test_a_camera_loop_on_a_daemon_thread_lets_python_exit():
    program = """
import threading, numpy, lrcore.vision
apply, started = lrcore.vision.BackgroundSubtractor().apply, threading.Event()
def watch(frame=numpy.zeros((240, 320, 3), "u1")):
    while True:
        apply(frame)
        started.set()
threading.Thread(target=watch, daemon=True).start()
started.wait()
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=60).returncode == 0


def test_a_stream_that_starts_black():
    _, frames, mask = clip(300)
    frames[:70] = 0
    assert f_measure(masks_of(frames)[200:], mask[200:]) > 0.9


def test_a_large_frame_has_a_sharp_background():
    sharp = texture(482, 643, blur=0.7)
    subtractor = BackgroundSubtractor()
    for t in range(70):
        frame = sharp.copy()
        frame[200:260, 8 * t : 8 * t + 60] = 1
        mask = subtractor.apply(as_bytes(frame))
    assert f_measure(mask, frame == 1) > 0.95
    assert error(subtractor.background / 255, sharp) < 0.01


@pytest.mark.parametrize("at", [0, 1, 3, 70])
def test_a_refused_frame_leaves_the_model_as_it_was(at):
    frames = clip(90)[1]
    subtractor = BackgroundSubtractor()
    masks_of(frames[:at], subtractor)
    spoilt = frames[at].copy()
    spoilt[-1, -1] = np.inf
    refused = [(spoilt, "infinity"), (frames[0, 0], "must have shape")]
    if at:
        refused += [(frames[0, 1:], r"\(47, 64\).*\(48, 64\)"), (as_bytes(frames[0]), "uint8")]
    for frame, message in refused:
        with pytest.raises(ValueError, match=message):
            subtractor.apply(frame)
    np.testing.assert_array_equal(masks_of(frames[at:], subtractor), masks_of(frames)[at:])


def test_views_give_what_their_copies_give():
    frames = as_bytes(clip(70)[1][..., None] * [1, 0.8, 0.5])
    for view in (frames[:, ::-1], frames[:, 3:40, 5:50], frames[..., ::-1], frames[:, :1]):
        np.testing.assert_array_equal(masks_of(view), masks_of(view.copy()))


@pytest.mark.parametrize("start", [500, 700, 1400])
def test_a_start_in_heavy_traffic(start, data_dir):
    frames, listed, truth = real_scene(data_dir, "highway")
    found = masks_of(frames[start : start + 250])[100:]
    assert score(found, truth[(listed >= start + 100) & (listed < start + 250)]) > 0.85


@pytest.mark.filterwarnings("ignore:.*of the picture is masked")  # Leaves fill `foliage`.
def test_real_scenes(data_dir):
    def settled(name):
        frames, listed, truth = real_scene(data_dir, name)
        return score(masks_of(frames)[listed[listed >= 100]], truth[listed >= 100])

    # MOG2 has 0.77, and a mean of 0.48.
    assert settled("highway") > 0.9
    assert np.mean([settled(name) for name in SCENES]) > 0.85
