"""Separate a fixed camera's clip into background and moving objects."""

import contextlib
import itertools
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator

import numpy as np

from .. import _core
from .._support import Array
from ..io.media import VideoWriter, open_clip, write_sheet
from ._shared import SHEET, add_folder_paths, add_rank, finished, output_folder, shown

_SAMPLE_BYTES = 1 << 29  # Holds a full sample at 1080p.
_BATCH = 4  # Frames to a call of the kernel: few, so that the decoder and encoders keep running.
_PICTURED = 6


def add_arguments(parser: ArgumentParser) -> None:
    add_folder_paths(parser, "a video, a folder of images, or a TIFF stack")
    add_rank(parser, "the images that the background is mixed from")
    parser.add_argument(
        "--sensitivity", type=float, default=1.0, help="above 1 finds fainter objects (default 1)"
    )
    parser.add_argument(
        "--min-size", type=int, metavar="PIXELS", help="the area of the smallest object"
    )
    parser.add_argument(
        "--patience",
        type=int,
        metavar="FRAMES",
        help="follow the clip as a live stream: what is still for this long becomes background",
    )
    parser.add_argument(
        "--lossless", action="store_true", help="write the exact mask, as mask.mkv (FFV1)"
    )


def run(arguments: Namespace) -> None:
    from ..vision import _background as clips
    from ..vision._frames import require_count, spread_sample

    options = clips.checked_options(
        arguments.rank, arguments.sensitivity, arguments.min_size, arguments.patience
    )
    clip = open_clip(arguments.input)
    videos = ("background.mp4", "foreground.mp4", "mask.mkv" if arguments.lossless else "mask.mp4")
    with contextlib.ExitStack() as stack:
        files = stack.enter_context(output_folder(arguments, (*videos, SHEET), clip.paths))
        # A stream's length is unknown, so half of this many to all of them are kept. The live
        # model needs only the length.
        live = arguments.patience is not None
        most = 1 if live else clips.sample_size(options.rank) * 3 // 2
        sample, length = spread_sample(
            shown(clip.frames, "sampling", clip.claimed_length), most, _SAMPLE_BYTES
        )
        require_count("frames", length, clips.FEWEST_FRAMES)
        model = _core.BackgroundSubtractor(options) if live else clips.learnt(sample, options)
        del sample
        writers = [
            stack.enter_context(VideoWriter(files[name], clip, lossless=name.endswith(".mkv")))
            for name in videos
        ]
        pictured = set(((np.arange(_PICTURED) + 0.5) / _PICTURED * length).astype(int))
        columns: list[tuple[Array, ...]] = []
        moving = 0.0
        for index, parts in enumerate(_split(model, shown(clip.frames, "separating", length))):
            for writer, part in zip(writers, parts[1:], strict=True):
                writer.write(part)
            moving += np.count_nonzero(parts[3]) / parts[3].size / length
            if index in pictured:
                columns.append(tuple(part.copy() for part in parts))
        labels = ("input", "background", "foreground", "mask")
        write_sheet(files[SHEET], dict(zip(labels, zip(*columns, strict=True), strict=True)))
    height, width = columns[0][3].shape
    if isinstance(model, _core.BackgroundSubtractor):
        print(f"{length} frames of {width}×{height}, followed as a live stream")
    else:
        print(f"{length} frames of {width}×{height}, background of rank {model.rank}")
        if model.shakes:
            print("the camera shakes, and the background follows it")
    clips.warn_of_poor_masks(moving, model.summary()[1])
    print(f"{moving:.1%} of the pixels move")
    finished(files, arguments.output)


def _split(
    model: _core.BackgroundModel | _core.BackgroundSubtractor, frames: Iterable[Array]
) -> Iterator[tuple[Array, ...]]:
    """Each frame with its background, foreground and mask."""
    from ..vision._background import separated

    stream = iter(frames)
    while batch := list(itertools.islice(stream, _BATCH)):
        parts = separated(model, batch)
        yield from zip(batch, parts.background, parts.foreground, parts.mask, strict=True)
