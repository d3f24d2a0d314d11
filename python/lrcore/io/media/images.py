"""Reads and writes image files. Pixels are (H, W) or (H, W, 3), upright, in their stored type."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._support import Array, open_output, require
from .page import Header, Page
from .tiff import is_tiff, tiff_headers, tiff_pages

_GREY_MODES = {"1", "L", "LA", "I", "F", "I;16", "I;16B", "I;16L"}


def read_headers(path: Path) -> list[Header]:
    """What `read_pages` will give, found without decoding."""
    if is_tiff(path):
        return tiff_headers(path)
    with _opened(path) as image:
        orientation = require("PIL.ExifTags", "cli").Base.Orientation
        # A PNG may keep its orientation after its pixels.
        turned = image.format != "PNG" and image.getexif().get(orientation, 1) > 4
        size = image.size[::-1] if turned else image.size
        return [Header(size, image.mode not in _GREY_MODES, _stored_type(image))]


def read_pages(path: Path) -> Iterator[Page]:
    """Each page of a TIFF, or the one picture of another file."""
    if is_tiff(path):
        yield from tiff_pages(path)
        return
    with _opened(path) as image:
        page = _read_deep_colour(path, image) if _has_deep_colour(image) else _read_plain(image)
    yield page


def read_mask(path: Path) -> Array:
    """The opaque part of an image that is partly transparent, or else its bright part."""
    pixels, alpha = next(read_pages(path))
    shade = np.atleast_3d(pixels).max(axis=2)
    bright: Array = shade > shade.max() / 2
    if alpha is None or alpha.min() == alpha.max():
        return bright
    opaque: Array = alpha > alpha.max() / 2
    # White drawn on black is a mask already, whatever is transparent around it.
    tones = np.unique(shade[opaque])
    return opaque & bright if len(tones) == 2 and tones[0] == 0 else opaque


def to_bytes(image: Array) -> Array:
    """8-bit pixels, from uint8, from uint16, or from other values with white at 1."""
    if image.dtype == np.uint8:
        return image
    if image.dtype == np.bool_:
        return image * np.uint8(255)
    if image.dtype == np.uint16:
        image = image / np.float32(65535)
    scaled = image * np.float32(255)
    scaled += np.float32(0.5)
    return np.clip(scaled, 0, 255, out=scaled).astype(np.uint8)


def write_image(path: Path, image: Array) -> None:
    """Write 8-bit pixels, in the format that the suffix names."""
    require("PIL.Image", "cli").fromarray(to_bytes(image)).save(path)


def fits_png(dtype: np.dtype[Any]) -> bool:
    """Whether a PNG holds pixels of this type exactly."""
    return dtype in (np.uint8, np.uint16)


def write_exact(path: Path, image: Array) -> None:
    """Write pixels in their own type: as PNG if they fit one, and otherwise as TIFF."""
    if image.dtype == np.uint8:
        write_image(path, image)
    elif fits_png(image.dtype):
        path.write_bytes(require("imagecodecs", "cli").png_encode(np.ascontiguousarray(image)))
    else:
        photometric = "rgb" if image.ndim == 3 else "minisblack"
        with open_output(path) as file:
            require("tifffile", "cli").imwrite(file, image, photometric=photometric)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    module = require("PIL.Image", "cli")
    try:
        with module.open(path) as image:
            yield image
    except (OSError, SyntaxError, module.DecompressionBombError) as error:
        raise ValueError(f"cannot read the image {path}: {error}") from None


def _stored_type(image: Any) -> np.dtype[Any]:
    if image.mode == "F":
        return np.dtype(np.float32)
    return np.dtype(
        np.uint16 if image.mode.startswith("I") or _has_deep_colour(image) else np.uint8
    )


def _read_plain(image: Any) -> Page:
    dtype = _stored_type(image)
    upright = require("PIL.ImageOps", "cli").exif_transpose(image)
    if dtype != np.uint8:
        return Page(np.asarray(upright).astype(dtype), None)
    mode = "L" if upright.mode in _GREY_MODES else "RGB"
    if not upright.has_transparency_data:
        return Page(np.asarray(upright.convert(mode)), None)
    layers = upright.convert("RGBA")
    return Page(np.asarray(layers.convert(mode)), np.asarray(layers.getchannel("A")))


def _has_deep_colour(image: Any) -> bool:
    """Pillow would cut these to 8 bits."""
    if image.mode not in ("RGB", "RGBA", "LA") or image.format == "BMP":
        return False
    if image.format == "PPM":
        # Pillow hands the header's largest value to every decoder but the one for plain bytes.
        decoder, _, _, arguments = image.tile[0]
        return bool(decoder != "raw" and arguments[-1] > 255)
    return any(";16" in str(tile[3]) for tile in image.tile)


def _read_deep_colour(path: Path, image: Any) -> Page:
    av = require("av", "cli")
    try:
        with path.open("rb") as file, av.open(file) as container:
            layers = next(container.decode(video=0)).to_ndarray(format="rgba64le")
    except (av.FFmpegError, StopIteration) as error:
        raise ValueError(f"cannot read the image {path}: {error}") from None
    return Page(layers[..., 0] if image.mode in _GREY_MODES else layers[..., :3], layers[..., 3])
