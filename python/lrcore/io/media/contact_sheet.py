"""A labelled grid of images, as one picture."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ..._support import Array, require
from .images import to_bytes


def write_sheet(path: Path, rows: Mapping[str, Sequence[Array]]) -> None:
    """Write one labelled row of images for each item."""
    images, draw, fonts = (
        require(f"PIL.{name}", "cli") for name in ("Image", "ImageDraw", "ImageFont")
    )
    side, gap, label_height = 280, 4, 22  # In pixels. An image fits in a square of this side.
    height, width = next(iter(rows.values()))[0].shape[:2]
    columns = max(map(len, rows.values()))
    scale = min(side / width, side / height, 6 * side / (columns * width))
    cell = max(round(width * scale), 1), max(round(height * scale), 1)
    pitch = cell[0] + gap, cell[1] + gap + label_height
    sheet = images.new("RGB", (columns * pitch[0] + gap, len(rows) * pitch[1]), "white")
    pen, font = draw.Draw(sheet), fonts.load_default(15)
    resampling = images.Resampling.NEAREST if scale > 2 else images.Resampling.LANCZOS
    for row, (label, pictures) in enumerate(rows.items()):
        pen.text((gap, row * pitch[1] + 2), label, "black", font)
        for column, picture in enumerate(pictures):
            tile = images.fromarray(to_bytes(picture)).resize(cell, resampling)
            sheet.paste(tile, (gap + column * pitch[0], row * pitch[1] + label_height))
    sheet.save(path)
