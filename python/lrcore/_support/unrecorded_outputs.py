"""Recognises what the first release wrote, which left no record, by content and time."""

import re
from pathlib import Path

import numpy as np

from .aliases import Array
from .extras import require

_ONE_RUN_SECONDS = 10  # A run's files were closed within this time of its picture.

# Eight bits of grey or RGB, and no chunk before the pixels: cameras and editors add some.
_PNG = rb"\x89PNG.{8}IHDR.{8}\x08[\0\x02].{11}IDAT"


def unrecorded_outputs(picture: Path) -> list[Path]:
    """The picture and the files written with it, or nothing if it is not lrcore's."""
    if not picture.is_file():
        return []
    is_plot = _is_plot(picture)
    if not is_plot and not _is_sheet(picture):
        return []
    if picture.name == "lrcore-demo.png":
        demo_size = (1140, 708)
        return [picture] if _pixels(picture).shape[1::-1] == demo_size else []
    folder, written = picture.parent, picture.stat().st_mtime

    def match(path: Path, start: bytes) -> re.Match[bytes] | None:
        unedited = path.is_file() and path.stat().st_mtime <= written + _ONE_RUN_SECONDS
        return re.match(start, _head(path), re.DOTALL) if unedited else None

    starts = _signatures(is_plot)
    matches = {name: found for name in starts if (found := match(folder / name, starts[name]))}
    if "surface.npz" not in matches:
        matches = {name: found for name, found in matches.items() if starts[name] != _PNG}
    paths = [folder / name for name in matches]
    # A picture that is newer than all the rest has been edited.
    if all(path.stat().st_mtime < written - _ONE_RUN_SECONDS for path in paths):
        return []
    if transforms := matches.get("transforms.npy"):
        # Aligned images take their inputs' names. There is one for each transform.
        images = [p for p in folder.glob("[!.]*.png") if p != picture and match(p, _PNG)]
        images.sort(key=lambda path: path.stat().st_mtime, reverse=True)
        paths += images[: int(transforms[1])]
    return [picture, *paths]


def _signatures(is_beside_plot: bool) -> dict[str, bytes]:
    """A pattern for the first bytes of each file that release 0.1 wrote beside a picture."""
    ply = rb"ply\nformat binary_little_endian 1\.0\nelement vertex \d+\nproperty float x\n"
    if is_beside_plot:
        return {
            "scene.npz": rb"PK.{28}(cameras|shapes|points|tracks)\.npy",
            "points.ply": ply,
            "flagged.csv": rb"view,point\n",
        }
    videos = ("background.mp4", "foreground.mp4", "mask.mp4", "clean.mp4")
    return {
        **dict.fromkeys(videos, rb".{4}ftyp.*x264 .* subme=0 .* crf=18\.0 "),
        "mask.mkv": rb"\x1aE\xdf\xa3.*Lavf.*FFV1",
        "labels.csv": rb"sample,cluster\r\n",
        "transforms.npy": rb"\x93NUMPY.*'shape': \((\d+), 3, 3\)",
        "surface.npz": rb"PK.{28}normals\.npy",
        "mesh.ply": ply,
        **dict.fromkeys(("normals.png", "albedo.png", "depth.png"), _PNG),
    }


def _head(path: Path, size: int = 4096) -> bytes:
    """The first bytes: by default, enough to hold the encoder's settings in a video."""
    with path.open("rb") as file:
        return file.read(size)


def _is_plot(picture: Path) -> bool:
    width, height = 1600, 440
    size = width.to_bytes(4, "big") + height.to_bytes(4, "big")
    head = _head(picture)
    return b"IHDR" + size in head and b"Matplotlib" in head


def _is_sheet(picture: Path) -> bool:
    """White margins on three sides, and a black label above the first row."""
    if not re.match(_PNG, _head(picture), re.DOTALL):
        return False
    pixels = _pixels(picture)
    gap, label_height = 4, 22  # Pixels, in release 0.1.
    if pixels.ndim != 3 or len(pixels) <= label_height:
        return False
    margins, label = (pixels[0], pixels[-gap:], pixels[:, 0]), pixels[:label_height]
    is_lettered = (label != 255).any() and (label == label[..., :1]).all()
    return bool(is_lettered and all((margin == 255).all() for margin in margins))


def _pixels(picture: Path) -> Array:
    images = require("PIL.Image", "cli")
    try:
        with images.open(picture) as image:
            return np.asarray(image)
    except (OSError, SyntaxError, images.DecompressionBombError):
        return np.empty((0, 0))
