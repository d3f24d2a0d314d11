"""Folders of images, and videos, as people save them."""

import av
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from scipy import ndimage

from lrcore.cli import main
from lrcore.io.media import ImageStack, Levels, open_clip, read_mask
from lrcore.io.media.images import read_pages
from scenes import clip, write_lossless

RAMP = np.arange(24).reshape(4, 6)
GREY = (10 * np.arange(32 * 48).reshape(32, 48)).astype(np.uint16)
COLOUR = np.dstack([GREY, 2 * GREY, 3 * GREY])


def read_image(path):
    (page,) = read_pages(path)
    return page.pixels


def texture():
    """Smooth, from 0.2 to 1."""
    field = ndimage.gaussian_filter(np.random.default_rng(0).random((48, 64)), 3)
    return 0.2 + 0.8 * (field - field.min()) / np.ptp(field)


def test_natural_order_and_stray_files(tmp_path):
    for name, level in (
        ("10.png", 30),
        ("2.JPG", 20),
        ("1.bmp", 10),
        ("mask.png", 255),
        (".3.png", 0),
    ):
        Image.new("L", (6, 4), level).save(tmp_path / name)
    (tmp_path / "notes.txt").write_text("stray")
    folder = ImageStack(tmp_path)
    assert [round(255 * image.mean()) for image in folder] == [10, 20, 30]
    assert folder.mask_path.name == "mask.png"


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_sixteen_bits(tmp_path, suffix):
    grey = (1000 + RAMP).astype(np.uint16)
    Image.fromarray(grey).save(tmp_path / f"grey.{suffix}")
    np.testing.assert_array_equal(read_image(tmp_path / f"grey.{suffix}"), grey)
    colour = np.dstack([grey, 2 * grey, 3 * grey])
    codec = av.CodecContext.create({"png": "png", "tif": "tiff"}[suffix], "w")
    codec.width, codec.height, codec.pix_fmt = 6, 4, {"png": "rgb48be", "tif": "rgb48le"}[suffix]
    packets = codec.encode(av.VideoFrame.from_ndarray(colour, codec.pix_fmt)) + codec.encode(None)
    (tmp_path / f"colour.{suffix}").write_bytes(b"".join(map(bytes, packets)))
    np.testing.assert_array_equal(read_image(tmp_path / f"colour.{suffix}"), colour)


def test_palette_alpha_and_grey_in_one_folder(tmp_path):
    image = Image.fromarray((10 * RAMP).astype(np.uint8))
    for mode in ("L", "P", "RGBA", "LA"):
        image.convert(mode).save(tmp_path / f"{mode}.png")
    np.testing.assert_allclose(
        255 * np.array(list(ImageStack(tmp_path))), [np.dstack([10 * RAMP] * 3)] * 4, atol=1e-4
    )


def test_a_photo_is_turned_upright(tmp_path):
    exif = Image.Exif()
    exif[274] = 6
    Image.new("L", (6, 4)).save(tmp_path / "1.jpg", exif=exif)
    Image.new("L", (4, 6)).save(tmp_path / "2.jpg")
    assert [image.shape for image in ImageStack(tmp_path)] == [(6, 4), (6, 4)]


def test_a_faulty_image_is_named(tmp_path):
    Image.new("L", (6, 4)).save(tmp_path / "1.png")
    Image.new("L", (6, 5)).save(tmp_path / "2.png")
    with pytest.raises(ValueError, match=r"2\.png is 6×5, and 1\.png is 6×4"):
        ImageStack(tmp_path)
    (tmp_path / "2.png").write_text("no image")
    with pytest.raises(ValueError, match=r"cannot read the image .*2\.png"):
        ImageStack(tmp_path)


def test_a_truncated_video_gives_what_it_holds(tmp_path):
    frames = clip()[1].clip(0, 1)
    path = write_lossless(tmp_path / "in.avi", frames)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.warns(UserWarning, match="truncated"):
        decoded = list(open_clip(path).frames)
    assert 10 < len(decoded) < 25
    np.testing.assert_allclose(np.divide(decoded[:10], 255), frames[:10], atol=0.002)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(ValueError, match="cannot read"):
        open_clip(path)


def test_frames_are_counted_by_decoding(data_dir):
    with pytest.warns(UserWarning, match="claims 200 frames"):
        assert sum(1 for _ in open_clip(data_dir / "video/escalator.avi").frames) == 198


@pytest.mark.parametrize(
    ("stored", "options", "picture"),
    [
        (COLOUR, {"tile": (16, 16)}, COLOUR),
        (np.moveaxis(COLOUR, 2, 0), {"photometric": "rgb", "planarconfig": "separate"}, COLOUR),
        (GREY, {"compression": "lzw", "predictor": True, "byteorder": ">", "bigtiff": True}, GREY),
        (65535 - GREY, {"photometric": "miniswhite"}, GREY),
        (GREY > 99, {"photometric": "miniswhite"}, np.uint8(255) * (GREY <= 99)),
        *((v, {}, v) for v in (-GREY.astype("i2"), GREY.astype("u4") << 16, GREY / 7)),
        (
            RAMP.astype("u1"),
            {"colormap": (np.outer([1, 2, 3], np.arange(256)) % 256 * 257).astype("u2")},
            np.dstack([RAMP, 2 * RAMP, 3 * RAMP]).astype("u1"),
        ),
    ],
)
def test_tiff_layouts(tmp_path, stored, options, picture):
    tifffile.imwrite(tmp_path / "a.tif", stored, **options)
    (image,) = ImageStack(tmp_path).stored()
    np.testing.assert_array_equal(image, picture, strict=True)


@pytest.mark.parametrize(
    ("mode", "compression"),
    [("RGB", "jpeg"), ("YCbCr", "jpeg"), ("YCbCr", "raw"), ("CMYK", "tiff_lzw"), ("LAB", "raw")],
)
def test_tiff_colour_models(tmp_path, mode, compression):
    picture = (COLOUR >> 8).astype(np.uint8)
    Image.fromarray(picture).convert(mode).save(tmp_path / "a.tif", compression=compression)
    assert abs(read_image(tmp_path / "a.tif") - picture.astype(int)).mean() < 2


@pytest.mark.parametrize("orientation", range(1, 9))
def test_tiff_orientation(tmp_path, orientation):
    tifffile.imwrite(tmp_path / "a.tif", GREY, extratags=[(274, "H", 1, orientation)])
    image = Image.fromarray(GREY)
    image.getexif()[274] = orientation
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), ImageOps.exif_transpose(image))


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"imagej": True, "truncate": True}])
@pytest.mark.parametrize("axis", "TZ")
def test_the_pages_of_a_stack(tmp_path, options, axis):
    pages = np.array([GREY + index for index in range(10)])
    tifffile.imwrite(tmp_path / "a.tif", pages, metadata={"axes": axis + "YX"}, **options)
    stack = ImageStack(tmp_path / "a.tif")
    np.testing.assert_array_equal(list(stack.stored()), pages)
    assert stack.names[::9] == ["a_01.tif", "a_10.tif"]


def test_a_thumbnail_is_no_page(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(GREY[::4, ::4], subfiletype=1)
        file.write(GREY)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), GREY)


@pytest.mark.parametrize(
    ("stored", "options", "cause"),
    [
        (np.zeros((5, 2, 8, 8), "u2"), {"imagej": True}, "several axes"),
        (np.zeros((8, 8, 5), "u2"), {"planarconfig": "contig"}, "5 bands"),
        (np.full((8, 8), np.nan), {}, "NaN"),
    ],
)
def test_a_tiff_that_is_no_picture_is_refused(tmp_path, stored, options, cause):
    tifffile.imwrite(tmp_path / "a.tif", stored, **options)
    with pytest.raises(ValueError, match=rf"a\.tif.*{cause}"):
        list(ImageStack(tmp_path))


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("shade", [0, 255, 10 * RAMP])
def test_the_opaque_part_is_the_mask(tmp_path, suffix, shade):
    layers = np.dstack([0 * RAMP + shade] * 3 + [255 * (RAMP > 9)]).astype(np.uint8)
    Image.fromarray(layers).save(tmp_path / f"a.{suffix}")
    np.testing.assert_array_equal(read_mask(tmp_path / f"a.{suffix}"), RAMP > 9)


@pytest.mark.parametrize(
    ("dtype", "low", "high", "levels"),
    [
        ("u1", 3, 20, (0, 255)),
        ("u2", 9000, 50000, (0, 65535)),
        ("u2", 800, 4095, (0, 4095)),
        ("u2", 29000, 31000, (29000, 31000)),
        ("i2", -500, 900, (-500, 900)),
        ("f4", 0.25, 0.75, (0, 1)),
        ("f8", 0, 1e-9, (0, 1e-9)),
    ],
)
def test_one_scale_for_all_images(dtype, low, high, levels):
    images = np.array([np.full((4, 6), low), np.full((4, 6), high)], dtype)
    images[0, 2, 2] = 1.2 * high  # A hot pixel.
    assert Levels.of(images) == Levels(*levels)


@pytest.mark.parametrize(("dtype", "white"), [("u2", 4095), ("f4", 1000), ("u4", 4e9)])
@pytest.mark.parametrize(("command", "video"), [("background",) * 2, ("derain", "clean")])
def test_a_stack_is_a_clip_shown_in_its_range(tmp_path, dtype, white, command, video):
    scenes = np.linspace(0.7, 1, 8)[:, None, None] * texture()
    tifffile.imwrite(tmp_path / "a.tif", (white * scenes).astype(dtype))
    assert main([command, str(tmp_path / "a.tif"), "-o", str(tmp_path)]) == 0
    frames = np.array(list(open_clip(tmp_path / f"{video}.mp4").frames))
    assert abs(frames[..., 1] / 255 - scenes).mean() < 0.02


@pytest.mark.parametrize(
    ("dtype", "channels", "suffix"), [("u2", 1, "png"), ("u2", 3, "png"), ("f4", 1, "tif")]
)
def test_aligned_images_keep_their_type(tmp_path, dtype, channels, suffix):
    image = np.dstack([1000 * texture()] * channels).squeeze().astype(dtype)
    tifffile.imwrite(tmp_path / "a.tif", np.array([image] * 5))
    assert main(["align", str(tmp_path / "a.tif"), "-o", str(tmp_path / "out")]) == 0
    aligned = read_image(tmp_path / f"out/a_3.{suffix}")
    assert aligned.dtype == dtype
    np.testing.assert_allclose(aligned, image, atol=2)
    first_cell = read_image(tmp_path / "out/contact_sheet.png")[22:232, 4:284]
    assert first_cell.mean() / 255 == pytest.approx(texture().mean(), abs=0.02)


def test_pages_declared_as_channels_are_read_with_a_warning(tmp_path):
    pages = np.array([GREY + index for index in range(6)])
    for index, options in enumerate([{"imagej": True}, {"ome": True}, {}]):
        path = tmp_path / f"{index}.tif"
        tifffile.imwrite(path, pages, metadata={"axes": "CYX"}, **options)
        with pytest.warns(UserWarning, match="6 channels") as said:
            np.testing.assert_array_equal(list(ImageStack(path).stored()), pages)
        assert len(said) == 1


@pytest.mark.parametrize("is_declared", [False, True])
def test_positions_are_not_one_sequence_and_appended_parts_are(tmp_path, is_declared):
    pages = np.array([GREY + index for index in range(12)])
    with tifffile.TiffWriter(tmp_path / "a.tif", ome=is_declared) as file:
        for part in np.split(pages, 2):
            file.write(part, metadata={"axes": "TYX"})
    if is_declared:
        with pytest.raises(ValueError, match=r"several axes \(series=2, T=6\)"):
            ImageStack(tmp_path / "a.tif")
    else:
        np.testing.assert_array_equal(list(ImageStack(tmp_path / "a.tif").stored()), pages)


def test_a_position_in_another_file_does_not_count(tmp_path):
    pages, ome = np.array([GREY + index for index in range(6)]), tifffile.OmeXml()
    for _ in "ab":
        ome.addimage(pages.dtype, pages.shape, (6, 1, 1, *GREY.shape, 1), axes="TYX")
    elsewhere = '<TiffData IFD="0" PlaneCount="6"><UUID FileName="b.tif">b</UUID></TiffData>'
    text = ome.tostring().replace('<TiffData IFD="6" PlaneCount="6"/>', elsewhere)
    assert elsewhere in text
    tifffile.imwrite(tmp_path / "a.tif", pages, description=text, metadata=None)
    tifffile.imwrite(tmp_path / "b.tif", 2 * pages, metadata=None)
    np.testing.assert_array_equal(list(ImageStack(tmp_path / "a.tif").stored()), pages)


@pytest.mark.parametrize("largest", [100, 255, 256, 1000, 4095, 65535])
@pytest.mark.parametrize(("magic", "channels"), [("P2", 1), ("P3", 3), ("P5", 1), ("P6", 3)])
def test_a_ppm_has_white_at_its_largest_value(tmp_path, magic, channels, largest):
    values = np.dstack([GREY, GREY // 7, 3 * GREY][:channels]).squeeze().astype(int) % (largest + 1)
    values[0, 0] = largest
    white, dtype = (65535, ">u2") if largest > 255 else (255, "u1")
    text = (" ".join(map(str, values.ravel())) + "\n").encode()
    body = text if magic < "P4" else values.astype(dtype).tobytes()
    (tmp_path / "a.ppm").write_bytes(f"{magic}\n# 65535\n48 32\n{largest}\n".encode() + body)
    (image,) = ImageStack(tmp_path).stored()
    np.testing.assert_allclose(image, values * white / largest, atol=1, rtol=0)


@pytest.mark.parametrize(
    "command", ["align", "photometric", "cluster --clusters 2", "background", "derain"]
)
def test_a_stack_beyond_the_memory_is_refused_unread(tmp_path, monkeypatch, capsys, command):
    tifffile.imwrite(tmp_path / "a.tif", shape=(8, 2000, 2000), dtype="u1")
    monkeypatch.setenv("LRCORE_MEMORY_LIMIT", "100MB")
    monkeypatch.delattr(ImageStack, "stored")
    assert main([*command.split(), str(tmp_path / "a.tif"), "-o", str(tmp_path / "out")]) == 1
    assert "GiB of memory" in capsys.readouterr().err
