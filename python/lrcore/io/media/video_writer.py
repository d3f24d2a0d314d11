"""Writes frames as a video that plays like the clip they came from."""

import contextlib
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..._support import Array, require, warn
from .images import to_bytes
from .soundtrack import Soundtrack
from .video import FRAMES_IN_FLIGHT, Clip

_VALUES_PER_THREAD = 1_000_000  # On smaller frames, more threads cost more than they save.
# By a frame's axes and bytes per value: its pixel format, and FFV1's that holds it exactly.
_FORMATS = {
    (2, 1): ("gray", "gray"),
    (2, 2): ("gray16le", "gray16le"),
    (3, 1): ("rgb24", "bgr0"),
    (3, 2): ("rgb48le", "gbrp16le"),
}


class VideoWriter:
    """Writes H.264 that players accept, with `clip`'s timestamps, pixel shape and colour tags.

    An odd width or height grows by one repeated pixel. `lossless` writes FFV1 instead, for a .mkv
    path, at the exact size and with 16 bits if the frames are uint16. `sound` adds the clip's.
    """

    def __init__(
        self, path: Path, clip: Clip, *, lossless: bool = False, sound: bool = False
    ) -> None:
        self._av = require("av", "cli")
        self._clip, self._lossless = clip, lossless
        self._files = contextlib.ExitStack()
        self._container = self._files.enter_context(self._av.open(f"file:{path}", "w"))
        self._reformatter = self._av.video.reformatter.VideoReformatter()
        self._wants_sound = sound and clip.has_sound
        self._sound: Soundtrack | None = None
        self._stream: Any = None
        self._count = 0
        self._durations: dict[int, int] = {}
        self._worker = ThreadPoolExecutor(1, "lrcore-encode")
        self._pending: deque[Future[None]] = deque()

    def write(self, frame: Array) -> None:
        """Append a frame: uint8, uint16, bool, or float with white at 1.

        It is encoded on another thread, and so must not change afterwards.
        """
        self._pending.append(self._worker.submit(self._encode, frame))
        if len(self._pending) > FRAMES_IN_FLIGHT:
            self._pending.popleft().result()

    def _encode(self, frame: Array) -> None:
        pixels = frame if self._lossless and frame.dtype == np.uint16 else to_bytes(frame)
        height, width = pixels.shape[:2]
        if not self._lossless and (height % 2 or width % 2):
            padding = [(0, height % 2), (0, width % 2), (0, 0)][: pixels.ndim]
            pixels = np.pad(pixels, padding, mode="edge")
        if self._stream is None:
            self._add_streams(pixels)
        image, timeline = self._converted(pixels), self._clip.timeline
        start, self._durations[start] = timeline.span(self._count)
        image.pts, image.time_base = start, timeline.tick
        self._count += 1
        self._mux(image)
        if self._sound:
            self._sound.copy_until(start * timeline.tick)

    def _add_streams(self, pixels: Array) -> None:
        clip, (height, width) = self._clip, pixels.shape[:2]
        fastest = {"preset": "ultrafast", "crf": "18"}  # With no loss that shows.
        name, options = ("ffv1", {}) if self._lossless else ("h264", fastest)
        self._stream = self._container.add_stream(name, clip.timeline.rate, options=options)
        codec = self._stream.codec_context
        codec.height, codec.width = height, width
        codec.time_base = self._stream.time_base = clip.timeline.tick
        codec.thread_count = 1 + pixels.size // _VALUES_PER_THREAD
        codec.color_primaries, codec.color_trc = clip.colour.primaries, clip.colour.transfer
        if clip.pixel_aspect:
            codec.sample_aspect_ratio = clip.pixel_aspect
        ranges = self._av.video.reformatter.ColorRange
        if self._lossless:
            codec.pix_fmt, codec.color_range = (
                _FORMATS[pixels.ndim, pixels.itemsize][1],
                ranges.JPEG,
            )
        else:
            codec.pix_fmt, codec.color_range = "yuv420p", ranges.MPEG
            codec.colorspace = clip.colour.matrix_at(width, height)
        if self._wants_sound:
            self._sound = Soundtrack(clip.paths[0], self._container, clip.timeline.origin)
            self._files.callback(self._sound.close)

    def _converted(self, pixels: Array) -> Any:
        """A frame in the stream's pixel format, by the matrix and range that it is tagged with."""
        codec = self._stream.codec_context
        image = self._av.VideoFrame.from_ndarray(
            np.ascontiguousarray(pixels), _FORMATS[pixels.ndim, pixels.itemsize][0]
        )
        if self._lossless:
            return self._reformatter.reformat(image, format=codec.pix_fmt, threads=1)
        image.colorspace = codec.colorspace
        return self._reformatter.reformat(
            image, format=codec.pix_fmt, dst_color_range="MPEG", threads=1
        )

    def _mux(self, image: Any) -> None:
        for packet in self._stream.encode(image):
            packet.duration = self._durations.pop(packet.pts)
            self._container.mux(packet)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        self._worker.shutdown(cancel_futures=failure is not None)
        with self._files:
            if failure is not None:
                return
            for pending in self._pending:
                pending.result()
            if self._stream is not None:
                self._mux(None)
            if self._sound:
                self._sound.finish()
                if self._sound.fault:
                    warn(
                        "sound_lost",
                        f"some sound of {self._clip.paths[0]} is left out ({self._sound.fault})",
                        path=self._clip.paths[0],
                    )
