"""Photometric stereo under near lamps, and with saturated channels."""

import numpy as np
import pytest

from lrcore import vision
from scenes import as_bytes, lit_dome, texture

Y, X = np.mgrid[23.5:-24:-1, -23.5:24]
HEIGHT = 12 * (texture(48, 48, blur=5) - 0.375)
NORMALS = np.dstack([-np.gradient(HEIGHT, axis=1), np.gradient(HEIGHT, axis=0), np.ones_like(X)])
NORMALS /= np.linalg.norm(NORMALS, axis=2, keepdims=True)
AROUND, UP = np.linspace(0, 2 * np.pi, 15, endpoint=False), np.resize([0.6, 0.9, 1.2], 15)
LIGHTS = np.c_[np.cos(AROUND) * np.cos(UP), np.sin(AROUND) * np.cos(UP), np.sin(UP)]


def plate(widths=1e9, noise=0.002):
    """An uneven plate of albedo 0.5, under lamps this many of its widths from its centre."""
    rays = LIGHTS[:, None, None] - np.dstack([X, Y, HEIGHT]) / (48 * widths)
    shade = np.sum(rays * NORMALS, axis=3).clip(0) / np.linalg.norm(rays, axis=3) ** 3
    return 0.5 * shade + np.random.default_rng(0).normal(0, noise, shade.shape)


def degrees_off(surface):
    return np.degrees(np.arccos(np.sum(surface.normals * NORMALS, axis=2).clip(-1, 1))).mean()


@pytest.mark.parametrize("widths", [1.5, 3])
def test_near_lamps_are_allowed_for_and_named(widths):
    with pytest.warns(UserWarning, match="lamps are near") as said:
        surface = vision.photometric_stereo(plate(widths)[..., None] * [1, 0.6, 0.2], LIGHTS)
    assert said[0].message.fields["distance"] == pytest.approx(widths, rel=0.05)
    assert degrees_off(surface) < 1
    np.testing.assert_allclose(surface.albedo[5, 5], [0.5, 0.3, 0.1], rtol=0.05)


def test_falloff_is_not_taken_for_a_response_curve():
    with pytest.warns(UserWarning, match="lamps are near"):
        assert vision.photometric_stereo(as_bytes(plate(2.5)), LIGHTS).response == "linear"


@pytest.mark.parametrize("widths", [20, 1e9])
def test_far_lamps_get_no_warning(widths):
    assert degrees_off(vision.photometric_stereo(plate(widths), LIGHTS)) < 0.3


@pytest.mark.parametrize("power", [5, 15])
def test_gloss_is_not_taken_for_near_lamps(power):
    _, lights, normals, _ = lit_dome(8)
    halfway = lights + np.array([0, 0, 1])
    halfway /= np.linalg.norm(halfway, axis=1, keepdims=True)
    matte, gloss = (np.nan_to_num(normals @ each.T).clip(0) for each in (lights, halfway))
    vision.photometric_stereo(np.moveaxis(matte + 0.3 * gloss**power, 2, 0), lights)


@pytest.mark.parametrize("colour", [(3.4, 0.9, 0.5), (20, 2.6, 1), (3, 1, 0)])
def test_saturated_channels_are_left_out(colour):
    surface = vision.photometric_stereo(as_bytes(plate(noise=0)[..., None] * colour), LIGHTS)
    assert surface.response == "linear"
    assert degrees_off(surface) < 0.3
    assert np.median(surface.albedo[..., 1]) == pytest.approx(127.5 * colour[1], rel=0.01)


def test_channels_may_saturate_at_different_levels():
    images = np.minimum(plate()[..., None] * [1, 1, 1], [0.3, 0.4, 1])
    assert degrees_off(vision.photometric_stereo(images, LIGHTS)) < 0.3
