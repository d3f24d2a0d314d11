"""Photometric stereo, its command, and the files that describe lights."""

import numpy as np
import pytest
import scipy.io
from PIL import Image

from lrcore import vision
from lrcore.cli import main
from lrcore.io.media import ImageStack, read_mask, write_exact
from planted import error
from scenes import as_bytes, lit_dome, write_folder

IMAGES, LIGHTS, NORMALS, DEPTH = lit_dome()


def degrees_between(found, truth):
    return np.nanmean(np.degrees(np.arccos(np.clip(np.sum(found * truth, axis=2), -1, 1))))


def test_normals_albedo_and_depth_despite_shadows_and_highlights():
    surface = vision.photometric_stereo(IMAGES[..., None] * [1, 0.5, 0.2], LIGHTS)
    inside = ~np.isnan(DEPTH)
    np.testing.assert_array_equal(np.isnan(surface.depth), ~inside)
    assert degrees_between(surface.normals, NORMALS) < 0.3
    np.testing.assert_allclose(
        np.nanmedian(surface.albedo, axis=(0, 1)), [0.6, 0.3, 0.12], rtol=1e-6
    )
    assert error(surface.depth[inside], (DEPTH - np.nanmean(DEPTH))[inside]) < 0.02


def test_without_lights():
    assert degrees_between(vision.photometric_stereo(IMAGES).normals, NORMALS) < 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vision.photometric_stereo(IMAGES[:2]), "too few images"),
        (lambda: vision.photometric_stereo(IMAGES, LIGHTS[1:]), r"16 images, lights.*\(15, 3\)"),
        (lambda: vision.photometric_stereo(IMAGES, LIGHTS * [1, 0, 1]), "one plane"),
        (lambda: vision.photometric_stereo(IMAGES, mask=np.ones((3, 3))), "mask has shape"),
        (lambda: vision.photometric_stereo(IMAGES, intensities=[1, 2]), "intensities must have"),
        (lambda: vision.photometric_stereo(IMAGES, intensities=np.zeros(16)), "positive"),
        (lambda: vision.photometric_stereo(IMAGES, response="gamma"), "response must be one of"),
    ],
)
def test_bad_images(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_photometric_command(tmp_path, capsys):
    folder = write_folder(tmp_path / "in", IMAGES)
    np.savetxt(folder / "lights.txt", LIGHTS, header="16", comments="")
    assert main(["photometric", str(folder), "-o", str(tmp_path / "out")]) == 0
    with np.load(tmp_path / "out/surface.npz") as surface:
        assert degrees_between(surface["normals"], NORMALS) < 0.6
    assert main(["photometric", str(folder), "-o", str(folder)]) == 1
    assert "is also the input" in capsys.readouterr().err


def test_the_cat(data_dir, tmp_path):
    cat = data_dir / "photometric/diligent_cat"
    options = ["--lights", str(cat / "light_directions.txt"), "--mask", str(cat / "mask.png")]
    assert main(["photometric", str(cat / "gray16"), "-o", str(tmp_path), *options]) == 0
    with np.load(tmp_path / "surface.npz") as surface:
        assert (
            degrees_between(
                surface["normals"], scipy.io.loadmat(cat / "Normal_gt.mat")["Normal_gt"]
            )
            <= 5.3
        )


def srgb(light):
    return np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def command_error(folder, truth, *options):
    out = folder.with_name("out")
    assert main(["photometric", str(folder), "-o", str(out), *options]) == 0
    with np.load(out / "surface.npz") as surface:
        return degrees_between(surface["normals"], truth)


def write_diligent(folder, images, lights, mask):
    """Under coloured lights of uneven strength, listed against the order of the names."""
    folder.mkdir()
    intensities = np.random.default_rng(0).uniform(0.3, 3, (len(images), 3))
    names = [f"{len(images) - index:03}.png" for index in range(len(images))]
    for name, image, colour in zip(names, images / images.max(), intensities, strict=True):
        write_exact(folder / name, (20_000 * image[..., None] * colour).astype(np.uint16))
    for name in ("mask.png", "Normal_gt.png"):
        Image.fromarray(mask).save(folder / name)
    (folder / "filenames.txt").write_text("\n".join(names))
    np.savetxt(folder / "light_directions.txt", lights)
    np.savetxt(folder / "light_intensities.txt", intensities)
    return folder


def test_a_diligent_folder(tmp_path, capsys):
    folder = write_diligent(tmp_path / "in", IMAGES, LIGHTS, ~np.isnan(DEPTH))
    assert command_error(folder, NORMALS) < 0.3
    assert not capsys.readouterr().err
    with np.load(tmp_path / "out/surface.npz") as surface:
        albedo = np.nanmedian(surface["albedo"], axis=(0, 1))
    np.testing.assert_allclose(albedo, 0.6 / IMAGES.max() * 20_000 / 65535, rtol=1e-3)


@pytest.mark.parametrize(("images", "response"), [(IMAGES, "linear"), (srgb(IMAGES), "srgb")])
def test_the_response_of_bytes_is_found(images, response):
    surface = vision.photometric_stereo(as_bytes(images), LIGHTS)
    assert surface.response == response
    assert degrees_between(surface.normals, NORMALS) < 0.3
    assert np.nanmedian(surface.albedo) == pytest.approx(0.6 * 255, rel=0.01)


def test_the_response_can_be_given(tmp_path, capsys):
    surface = vision.photometric_stereo(srgb(IMAGES), LIGHTS, response="srgb")
    assert degrees_between(surface.normals, NORMALS) < 0.3
    folder = write_folder(tmp_path / "in", srgb(IMAGES))
    np.savetxt(folder / "lights.txt", LIGHTS)
    assert command_error(folder, NORMALS) < 0.3
    assert "response: srgb; residual: " in capsys.readouterr().out
    assert command_error(folder, NORMALS, "--response", "linear") > 5


def test_the_residual_measures_noise():
    noise = np.random.default_rng(0).normal(0, 0.02, IMAGES.shape)
    surface = vision.photometric_stereo(np.minimum(IMAGES, 0.6) * (1 + noise), LIGHTS)
    assert surface.residual == pytest.approx(abs(noise).mean(), rel=0.2)


@pytest.mark.parametrize(
    ("lights", "advice"),
    [
        (LIGHTS[::-1], "order"),
        (LIGHTS * [-1, 1, 1], "mirrored"),
        (LIGHTS * [1, -1, 1], "mirrored"),
        (LIGHTS[:, [1, 0, 2]], "exchanged"),
        (-LIGHTS, "faces away"),
    ],
)
def test_wrong_lights_warn(lights, advice):
    with pytest.warns(UserWarning, match=f"do not explain the images.*{advice}"):
        vision.photometric_stereo(IMAGES, lights)


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("count", [3, 16])
def test_a_flat_surface_does_not_warn(noise, count):
    g = np.random.default_rng(0)
    flat = (LIGHTS[:count] @ [0.1, 0.2, 0.9])[:, None, None] * g.uniform(0.5, 1, (40, 40))
    vision.photometric_stereo(flat + g.normal(0, noise, flat.shape), LIGHTS[:count])


@pytest.mark.parametrize(
    ("name", "encoding"), [("{}.png", "utf-8"), (r"C:\My scans\{}.JPG", "utf-16")]
)
def test_an_lp_file_is_matched_by_name(tmp_path, name, encoding):
    folder = write_folder(tmp_path / "in", IMAGES)
    order = np.random.default_rng(0).permutation(16)[:14]
    lines = [" ".join([name.format(index), *map(str, LIGHTS[index])]) for index in order]
    (folder / "scan.lp").write_text("\n".join(["14", *lines]), encoding)
    assert command_error(folder, NORMALS) < 0.6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\nother.png 0 0 1", "other.png, which is none of the images"),
        ("2\n0.png 0 0 1\n0.png 0 1 1", "0.png 2 times"),
        ("3\n0.png 0 0 1", "announces 3 lights, and lists 1"),
        ("1\n0.png 0 1", "line 2"),
        ("", "names no images"),
    ],
)
def test_bad_lp_files(tmp_path, capsys, text, message):
    folder = write_folder(tmp_path / "in", IMAGES[:3])
    (folder / "scan.lp").write_text(text)
    assert main(["photometric", str(folder), "-o", str(tmp_path / "out")]) == 1
    assert message in capsys.readouterr().err


def test_the_cat_as_shipped_and_as_srgb(data_dir, tmp_path, capsys):
    cat, thin = data_dir / "photometric/diligent_cat", np.s_[::4, ::4]
    images = np.array([image[thin] for image in ImageStack(cat / "gray16")])
    lights, mask = np.loadtxt(cat / "light_directions.txt"), read_mask(cat / "mask.png")[thin]
    truth = scipy.io.loadmat(cat / "Normal_gt.mat")["Normal_gt"][thin]
    plain = degrees_between(vision.photometric_stereo(images, lights, mask=mask).normals, truth)
    assert command_error(write_diligent(tmp_path / "in", images, lights, mask), truth) < plain + 1
    assert not capsys.readouterr().err
    surface = vision.photometric_stereo(as_bytes(srgb(images / images.max())), lights, mask=mask)
    assert degrees_between(surface.normals, truth) < plain + 1


def test_the_buddha_is_linear_and_does_not_warn(data_dir, tmp_path, capsys):
    assert main(["photometric", str(data_dir / "photometric/buddha"), "-o", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert "response: linear" in printed.out
    assert not printed.err
