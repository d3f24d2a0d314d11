"""The files that describe a photometric capture: DiLiGenT's lists, RTI's .lp, and plain tables."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from ..._support import Array
from ..tables import find_layout, measured_columns, read_grid
from ..tables.delimited import decode
from .image_stack import list_images


@dataclass(frozen=True)
class Capture:
    """What a folder says of its images. The rows of the arrays are in the order of `images`."""

    images: list[Path] | None  # None for a TIFF stack.
    lights: Array | None
    lights_path: Path | None
    intensities: Array | None
    intensities_path: Path | None


def read_capture(source: Path, lights_path: Path | None) -> Capture:
    """Read the files beside the images. `lights_path` takes the place of the folder's lights."""
    files = sorted(p for p in source.iterdir() if p.name[0] != ".") if source.is_dir() else []

    def only(*patterns: str) -> Path | None:
        found = [p for p in files if any(Path(p.name.lower()).match(each) for each in patterns)]
        return found[0] if len(found) == 1 else None

    images = None
    if source.is_dir():
        # DiLiGenT ships a picture of the true normals among the photographs.
        images = [p for p in list_images(source)[0] if p.stem.lower() != "normal_gt"]
        if listing := only("filenames.txt"):
            names = [line for _, line in _lines(listing)]
            images = [images[index] for index in _matched(listing, names, images)]
    intensities_path = only("light_intensities.txt")
    intensities = _read_table(intensities_path) if intensities_path else None
    if intensities is not None and intensities.shape[1] == 1:
        intensities = intensities[:, 0]
    lights_path = lights_path or only("lights.txt", "light_directions.txt") or only("*.lp")
    if lights_path is None or lights_path.suffix.lower() != ".lp":
        lights = _read_table(lights_path) if lights_path else None
        return Capture(images, lights, lights_path, intensities, intensities_path)
    names, lights = _read_lp(lights_path)
    if images is not None:
        places = _matched(lights_path, names, images)
        if intensities is not None and len(intensities) == len(images):
            intensities = intensities[sorted(places)]
        images, lights = [images[index] for index in sorted(places)], lights[np.argsort(places)]
    return Capture(images, lights, lights_path, intensities, intensities_path)


def _lines(path: Path) -> list[tuple[int, str]]:
    """The lines that say something, with their numbers."""
    text = decode(path, path.read_bytes(), None).text
    lines = enumerate((line.strip() for line in text.splitlines()), 1)
    return [(number, line) for number, line in lines if line and line[0] != "#"]


def _read_table(path: Path) -> Array:
    grid = read_grid(path, None)
    # A first line that only counts the lights says nothing new.
    if any(sum(map(bool, row)) > 1 for row in grid.rows):
        grid.rows = [[] if sum(map(bool, grid.rows[0])) == 1 else grid.rows[0], *grid.rows[1:]]
    layout = find_layout(grid, (), None)
    return layout.numbers(measured_columns(layout, layout.used_columns()))


def _read_lp(path: Path) -> tuple[list[str], Array]:
    """A count, and then a file's name and x y z on each line. Names may hold spaces."""
    lines = _lines(path)
    count = int(lines.pop(0)[1]) if lines and lines[0][1].isdecimal() else len(lines)
    coordinate = r"\s+([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)"
    names, lights = [], []
    for number, line in lines:
        parts = re.fullmatch("(.+?)" + 3 * coordinate, line.replace("\N{MINUS SIGN}", "-"))
        if parts is None:
            raise ValueError(f"line {number} of {path} is not a file's name and x y z: {line!r}")
        names.append(parts[1])
        lights.append([float(part.replace(",", ".")) for part in parts.groups()[1:]])
    if count != len(names):
        raise ValueError(f"{path} announces {count} lights, and lists {len(names)}")
    return names, np.array(lights)


def _matched(listing: Path, names: Sequence[str], images: Sequence[Path]) -> list[int]:
    """Each name's place among the images.

    Lists keep the folders of the machine that wrote them, and often the suffix from before a
    conversion, so case and the suffix count only where they tell two images apart.
    """
    if not names:
        raise ValueError(f"{listing} names no images")
    places = []
    for name in names:
        wanted = PureWindowsPath(name.strip('"'))
        found = (
            [i for i, p in enumerate(images) if p.name == wanted.name]
            or [i for i, p in enumerate(images) if p.name.lower() == wanted.name.lower()]
            or [i for i, p in enumerate(images) if p.stem.lower() == wanted.stem.lower()]
        )
        if len(found) != 1:
            problem = "could be several" if found else "is none"
            raise ValueError(f"{listing} names {wanted.name}, which {problem} of the images")
        places += found
    place, times = Counter(places).most_common(1)[0]
    if times > 1:
        raise ValueError(f"{listing} names {images[place].name} {times} times")
    return places
