"""Images of one size, from a folder or from the pages of a TIFF."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._support import Array, require_memory
from .images import read_headers, read_pages
from .levels import nominal_white
from .tiff import is_tiff

SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp", ".gif"}


def holds_images(path: Path) -> bool:
    """Whether this is a folder or a TIFF."""
    return path.is_dir() or (path.is_file() and is_tiff(path))


class ImageStack:
    """A TIFF's pages, or a folder's images in natural order, less hidden files and a mask.

    `paths` picks a folder's images, and their order. `bytes_per_value` is the memory that the
    caller needs for each value of the whole stack, which is refused unread if that cannot fit. The
    default holds it as float32 twice, in a list and in an array; a caller that streams passes 0.
    """

    def __init__(
        self,
        source: Path,
        paths: Sequence[Path] | None = None,
        *,
        one_size: bool = True,
        bytes_per_value: int = 8,
    ) -> None:
        if not source.exists():
            raise FileNotFoundError(f"{source} does not exist")
        if not holds_images(source):
            raise ValueError(f"{source} is not a folder of images or a TIFF stack")
        self.paths, self.mask_path = list_images(source) if source.is_dir() else ([source], None)
        self.paths = self.paths if paths is None else list(paths)
        files = {path: read_headers(path) for path in self.paths}
        headers = [header for pages in files.values() for header in pages]
        width, height = headers[0].size
        for path, pages in files.items() if one_size else ():
            for size in {page.size for page in pages} - {(width, height)}:
                raise ValueError(
                    f"{path} is {size[0]}×{size[1]}, and {self.paths[0].name} is "
                    f"{width}×{height}; all images must have one size"
                )
        self.names = [name for path, pages in files.items() for name in _names(path, len(pages))]
        self.first_pages = {path: _names(path, len(pages))[0] for path, pages in files.items()}
        self.dtype = _common_type({header.dtype for header in headers})
        self._is_colour = any(header.is_colour for header in headers)
        channels = 3 if self._is_colour else 1
        self.values_per_image = channels * width * height
        require_memory(
            bytes_per_value * channels * sum(math.prod(header.size) for header in headers),
            f"{source}, with {len(headers):,} images of {width}×{height},",
            "use fewer or smaller images",
        )

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Array]:
        """The images as floats, with their type's nominal white at 1."""
        return (_as_type(image, np.result_type(self.dtype, np.float32)) for image in self.stored())

    def stored(self) -> Iterator[Array]:
        """The images in `dtype`, C-contiguous, and all in colour if any is."""
        pages = (page for path in self.paths for page in read_pages(path))
        for name, (pixels, _) in zip(self.names, pages, strict=True):
            if pixels.dtype.kind == "f" and not np.isfinite(pixels).all():
                raise ValueError(f"the image {name} holds NaN or infinity; pixels must be finite")
            image = np.ascontiguousarray(_as_type(pixels, self.dtype))
            yield np.dstack([image] * 3) if self._is_colour and image.ndim == 2 else image


def list_images(folder: Path) -> tuple[list[Path], Path | None]:
    """The images, and the mask if there is just one."""
    visible = (p for p in folder.iterdir() if p.name[0] != "." and p.is_file())
    found = sorted((p for p in visible if p.suffix.lower() in SUFFIXES), key=_natural)
    masks = [p for p in found if re.search(r"(^|[._\- ])mask$", p.stem.lower())]
    if len(masks) == len(found):
        raise ValueError(f"{folder} holds no images ({', '.join(sorted(SUFFIXES))})")
    return [p for p in found if p not in masks], masks[0] if len(masks) == 1 else None


def _natural(path: Path) -> tuple[list[int | str], str]:
    parts = re.split(r"(\d+)", path.stem.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def _names(path: Path, count: int) -> list[str]:
    """The file's name, or one for each page, counted from 1 as viewers do."""
    if count == 1:
        return [path.name]
    return [
        f"{path.stem}_{n:0{len(str(count))}}{path.suffix or '.tif'}" for n in range(1, count + 1)
    ]


def _common_type(types: set[np.dtype[Any]]) -> np.dtype[Any]:
    if len(types) == 1 or types == {np.dtype(np.uint8), np.dtype(np.uint16)}:
        return np.result_type(*types)
    return np.result_type(*types, np.float32)


def _as_type(pixels: Array, dtype: np.dtype[Any]) -> Array:
    """The same shades in a type that holds them."""
    if pixels.dtype == dtype:
        return pixels
    white = nominal_white(pixels.dtype)
    values = pixels.astype(dtype)
    return values / white if dtype.kind == "f" else values * (nominal_white(dtype) // white)
