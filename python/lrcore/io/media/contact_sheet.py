"""A labelled grid of images, as one picture."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ..._support import Array, require
from .images import to_bytes

_CELL_WIDTH, _CELL_HEIGHT, _GAP, _LABEL = 280, 280, 4, 22


def write_sheet(path: Path, rows: Mapping[str, Sequence[Array]]) -> None:
    """Write one labelled row of images for each item."""
    images, draw, fonts = (
        require(f"PIL.{name}", "cli") for name in ("Image", "ImageDraw", "ImageFont")
    )
    height, width = next(iter(rows.values()))[0].shape[:2]
    columns = max(map(len, rows.values()))
    scale = min(_CELL_WIDTH / width, _CELL_HEIGHT / height, 6 * _CELL_WIDTH / (columns * width))
    cell = max(round(width * scale), 1), max(round(height * scale), 1)
    pitch = cell[0] + _GAP, cell[1] + _GAP + _LABEL
    sheet = images.new("RGB", (columns * pitch[0] + _GAP, len(rows) * pitch[1]), "white")
    pen, font = draw.Draw(sheet), fonts.load_default(15)
    resampling = images.Resampling.NEAREST if scale > 2 else images.Resampling.LANCZOS
    for row, (label, pictures) in enumerate(rows.items()):
        pen.text((_GAP, row * pitch[1] + 2), label, "black", font)
        for column, picture in enumerate(pictures):
            tile = images.fromarray(to_bytes(picture)).resize(cell, resampling)
            sheet.paste(tile, (_GAP + column * pitch[0], row * pitch[1] + _LABEL))
    sheet.save(path)
