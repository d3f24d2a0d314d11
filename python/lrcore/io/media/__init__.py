"""Images, video, plots and meshes."""

from .cell_map import PICTURES, CellMap
from .contact_sheet import write_sheet
from .images import ImageFolder, read_image, write_image
from .plots import write_scene_plot
from .ply import write_ply, write_relief
from .video import VideoWriter, open_clip

__all__ = [
    "PICTURES",
    "CellMap",
    "ImageFolder",
    "VideoWriter",
    "open_clip",
    "read_image",
    "write_image",
    "write_ply",
    "write_relief",
    "write_scene_plot",
    "write_sheet",
]
