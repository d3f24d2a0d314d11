"""TIFF pages as pictures. tifffile decodes the samples, and this gives them their meaning."""

import contextlib
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._support import Array, require, require_memory, warn
from .page import Header, Page


def is_tiff(path: Path) -> bool:
    """By the file's first bytes, whatever its name."""
    with path.open("rb") as file:
        return file.read(4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def tiff_headers(path: Path) -> list[Header]:
    """A header for each picture."""
    with _opened(path) as file:
        pages, odd = _pictures(file)
        if odd:
            warn(
                "pages_skipped",
                f"{path} has {odd} page(s) of another size than its first; they are skipped",
                path=path,
                count=odd,
            )
        if len(pages) > 1 or _is_one_block(file):
            _check_axes(path, file, pages[0])
        count = file.series[0].size // pages[0].size if _is_one_block(file) else 1
        return [_header(page) for page in pages] * count


def tiff_pages(path: Path) -> Iterator[Page]:
    """The pictures, decoded one at a time."""
    with _opened(path) as file:
        pages, _ = _pictures(file)
        require_memory(pages[0].nbytes, f"a page of {path}", "use smaller images")
        if _is_one_block(file):
            block = require("tifffile", "cli").memmap(path, mode="r")
            for samples in block.reshape(-1, *pages[0].shaped):
                yield _page(pages[0], samples.astype(pages[0].dtype))
        else:
            for page in pages:
                yield _page(page, page.asarray())


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    tifffile = require("tifffile", "cli")
    try:
        with tifffile.TiffFile(path) as file:
            yield file
    # The codecs raise RuntimeError, and damaged tags any of the others.
    except (
        ValueError,
        RuntimeError,
        LookupError,
        TypeError,
        ArithmeticError,
        struct.error,
    ) as error:
        raise ValueError(f"cannot read the image {path}: {error}") from None


def _pictures(file: Any) -> tuple[list[Any], int]:
    """The pages less thumbnails and masks, and how many more were left out for their size."""
    every = [file.pages.get(index) for index in range(len(file.pages))]
    if not every:
        raise ValueError("it has no pages, and may be truncated")
    pages = [page for page in every if not (page.is_reduced or page.is_mask)] or every
    alike = [page for page in pages if page.shaped[2:4] == pages[0].shaped[2:4]]
    return alike, len(pages) - len(alike)


def _check_axes(path: Path, file: Any, first: Any) -> None:
    """Refuse pages along several axes, and warn of one axis that is declared to be no sequence."""
    names = require("tifffile", "cli").TIFF.AXES_NAMES
    # An OME-TIFF also describes the series that lie in other files.
    every = [
        series
        for series in file.series
        if series.keyframe.shaped[2:4] == first.shaped[2:4]
        and any(page is not None and page.parent is file for page in series)
    ]
    non_sequence_axes: dict[str, int] = {}
    for series in every:
        sizes = zip(series.axes, series.shape, strict=True)
        axes = [(axis, size) for axis, size in sizes if axis not in "YXS"]
        # In these, tifffile's series only tell how the pages were written. Others declare theirs.
        if series.kind not in ("generic", "shaped"):
            axes.insert(0, ("series", len(every)))
        axes = [(axis, size) for axis, size in axes if size > 1]
        if len(axes) > 1:
            listed = ", ".join(f"{axis}={size}" for axis, size in axes)
            raise ValueError(
                f"its pages run along several axes ({listed}); "
                "save one position, channel or slice as a stack"
            )
        # Time, depth and two unnamed axes are sequences. ImageJ saves any plain stack as depth.
        non_sequence_axes |= {
            names.get(a, a): size for a, size in axes if a not in ("T", "Z", "I", "Q")
        }
    for name, size in non_sequence_axes.items():
        warn(
            "pages_not_a_sequence",
            f"{path} declares its pages as {size} {name.removesuffix('s')}s, not as time or depth; "
            "each is still read as one image of a sequence",
            path=path,
            axis=name,
        )


def _is_one_block(file: Any) -> bool:
    """ImageJ describes only the first page of a large stack, and the rest follow it."""
    return bool(
        len(file.pages) == 1
        and (file.is_imagej or file.is_stk or file.is_shaped)
        and file.series[0].is_truncated
    )


def _colour_model(page: Any) -> str:
    """tifffile's name for the photometric interpretation. "SEPARATED" is CMYK."""
    names = {model.value: model.name for model in require("tifffile", "cli").PHOTOMETRIC}
    return str(names.get(page.photometric, page.photometric))


def _alpha_samples(page: Any) -> int:
    kinds = require("tifffile", "cli").EXTRASAMPLE
    return sum(kind in (kinds.ASSOCALPHA, kinds.UNASSALPHA) for kind in page.extrasamples)


def _channels(page: Any) -> int:
    """The samples of a pixel that make its colour."""
    model = _colour_model(page)
    if channels := {"RGB": 3, "PALETTE": 1, "SEPARATED": 4, "YCBCR": 3, "CIELAB": 3}.get(model):
        return channels
    if model not in ("MINISWHITE", "MINISBLACK"):
        raise ValueError(f"its colour model is {model}; save it as grey or RGB")
    bands = int(page.samplesperpixel) - _alpha_samples(page)
    if bands not in (1, 3):
        raise ValueError(f"it has {bands} bands; save one, or three as RGB")
    return bands


def _header(page: Any) -> Header:
    if page.dtype is None or page.dtype.kind not in "buif" or page.imagedepth > 1:
        raise ValueError("its pages are not flat pictures of real numbers")
    size = page.imagewidth, page.imagelength
    is_palette = _colour_model(page) == "PALETTE"
    dtype = np.dtype(np.uint8) if is_palette or page.bitspersample < 8 else page.dtype
    return Header(
        size[::-1] if _upright(page)[0] else size, is_palette or _channels(page) > 1, dtype
    )


def _upright(page: Any) -> tuple[bool, int, int]:
    """By the Orientation tag: whether to transpose, and then the steps down and across."""
    return {
        2: (False, 1, -1),
        3: (False, -1, -1),
        4: (False, -1, 1),
        5: (True, 1, 1),
        6: (True, 1, -1),
        7: (True, -1, -1),
        8: (True, -1, 1),
    }.get(page.tags.valueof("Orientation"), (False, 1, 1))


def _page(page: Any, samples: Array) -> Page:
    # From (planes, depth, H, W, interleaved), where the first or the last is 1.
    samples = np.moveaxis(samples.reshape(page.shaped)[:, 0], 0, -1)
    samples = samples.reshape(page.imagelength, page.imagewidth, -1)
    transposed, down, across = _upright(page)
    samples = (samples.swapaxes(0, 1) if transposed else samples)[::down, ::across]
    channels = _channels(page)
    pixels = _grey_or_rgb(page, samples[..., :channels])
    has_alpha = samples.shape[2] > channels and _alpha_samples(page)
    return Page(
        pixels[..., 0] if pixels.shape[2] == 1 else pixels, samples[..., -1] if has_alpha else None
    )


def _grey_or_rgb(page: Any, samples: Array) -> Array:
    model, white = _colour_model(page), 2**page.bitspersample - 1
    if model == "PALETTE":
        # Its entries should have 16 bits, but some programs write 8.
        palette = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        return np.take(palette.astype(np.uint8), samples[..., 0], axis=0)
    if page.bitspersample < 8:
        samples, white = np.rint(samples * (255 / white)).astype(np.uint8), 255
    # The sum of a value and its negative image.
    full = {"u": white, "i": -1, "f": 1}[samples.dtype.kind]
    if model == "MINISWHITE":
        return np.asarray(full - samples, samples.dtype)
    if model == "SEPARATED":
        clear = 1 - samples / full
        light: Array = full * clear[..., :3] * clear[..., 3:]
        return (light if samples.dtype.kind == "f" else np.rint(light)).astype(samples.dtype)
    codecs = require("tifffile", "cli").COMPRESSION
    is_jpeg = page.compression in (codecs.OJPEG, codecs.JPEG)  # Their decoder gives RGB for YCbCr.
    if model == "CIELAB" or (model == "YCBCR" and not is_jpeg):
        mode = "LAB" if model == "CIELAB" else "YCbCr"
        if samples.itemsize > 1:
            raise ValueError(f"it is {mode} of more than 8 bits; save it as RGB")
        image = require("PIL.Image", "cli").frombytes(mode, samples.shape[1::-1], samples.tobytes())
        return np.asarray(image.convert("RGB"))
    return samples
