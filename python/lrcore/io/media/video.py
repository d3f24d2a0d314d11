"""Clips, read and written a frame at a time. Frames are as in `_images`."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..._support import Array, require, warn
from .images import ImageFolder, to_bytes

DEFAULT_RATE = Fraction(25)
_FRAMES_IN_FLIGHT = 3


@dataclass(frozen=True)
class Clip:
    """Frames that can be iterated more than once."""

    frames: Iterable[Array]
    rate: Fraction
    claimed_length: int | None
    paths: list[Path]


def open_clip(path: Path) -> Clip:
    """Open a video file, or a folder of images."""
    if path.is_dir():
        folder = ImageFolder(path)
        return Clip(folder, DEFAULT_RATE, len(folder.paths), folder.paths)
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist")
    with _container(path) as container:
        stream = container.streams.video[0]
        rate = stream.average_rate or stream.guessed_rate or DEFAULT_RATE
        return Clip(
            _Decoder(path), Fraction(rate).limit_denominator(1001), stream.frames or None, [path]
        )


def _container(path: Path) -> Any:
    av = require("av", "cli")
    try:
        # The whitelist keeps a playlist from fetching anything.
        container = av.open(f"file:{path}", options={"protocol_whitelist": "file"})
    except av.FFmpegError as error:
        raise ValueError(
            f"cannot read {path} as a video ({error.strerror}); it may be truncated"
        ) from None
    if not container.streams.video:
        container.close()
        raise ValueError(f"{path} has no video stream")
    return container


class _Decoder:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._warned = False

    def __iter__(self) -> Iterator[Array]:
        av = require("av", "cli")
        count, fault, layout = 0, "", None
        with _container(self._path) as container:
            stream = container.streams.video[0]
            claimed = stream.frames
            reformatter = av.video.reformatter.VideoReformatter()
            try:
                for frame in container.decode(stream):
                    layout = layout or _layout(frame)
                    pixels = reformatter.reformat(frame, threads=1, **layout).to_ndarray()
                    pixels = np.rot90(pixels, round(frame.rotation / 90))
                    yield np.divide(pixels, np.iinfo(pixels.dtype).max, dtype=np.float32)
                    count += 1
            except av.FFmpegError as error:
                fault = f"is damaged or truncated ({error.strerror})"
        if count == 0:
            raise ValueError(f"{self._path} holds no frame that can be decoded")
        if not fault and claimed > count:
            fault = f"claims {claimed} frames, so it is truncated or its header is wrong"
        if fault and not self._warned:
            self._warned = True
            warn(f"{self._path} {fault}; using the {count} frames that decode")


def _layout(frame: Any) -> dict[str, object]:
    """The first frame's size, and a pixel format that keeps its colour and depth."""
    deep = frame.format.components[0].bits > 8
    names = ("gray", "gray16le") if frame.format.name.startswith("gray") else ("rgb24", "rgb48le")
    return {"width": frame.width, "height": frame.height, "format": names[deep]}


class VideoWriter:
    """Writes H.264 that players accept. An odd width or height grows by one repeated pixel."""

    def __init__(self, path: Path, rate: Fraction) -> None:
        self._av = require("av", "cli")
        self._container = self._av.open(f"file:{path}", "w")
        self._reformatter = self._av.video.reformatter.VideoReformatter()
        self._rate = rate
        self._stream: Any = None
        self._worker = ThreadPoolExecutor(1)
        self._pending: deque[Future[None]] = deque()

    def write(self, frame: Array) -> None:
        """Append a frame, which is encoded on another thread and so must not change afterwards."""
        self._pending.append(self._worker.submit(self._encode, frame))
        if len(self._pending) > _FRAMES_IN_FLIGHT:
            self._pending.popleft().result()

    def _encode(self, frame: Array) -> None:
        pixels = to_bytes(frame)
        height, width = pixels.shape[:2]
        if height % 2 or width % 2:
            padding = [(0, height % 2), (0, width % 2), (0, 0)][: pixels.ndim]
            pixels = np.pad(pixels, padding, mode="edge")
        if self._stream is None:
            options = {"preset": "ultrafast", "crf": "18"}
            self._stream = self._container.add_stream("h264", self._rate, options=options)
            self._stream.height, self._stream.width = pixels.shape[:2]
            self._stream.thread_count = 1 + pixels.size // 1_000_000
            self._stream.pix_fmt = "yuv420p"
        image = self._av.VideoFrame.from_ndarray(
            np.ascontiguousarray(pixels), "gray" if pixels.ndim == 2 else "rgb24"
        )
        image = self._reformatter.reformat(
            image, format="yuv420p", dst_color_range="MPEG", threads=1
        )
        self._container.mux(self._stream.encode(image))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._worker.shutdown()
        with self._container:
            for pending in self._pending:
                pending.result()
            if self._stream is not None:
                self._container.mux(self._stream.encode())
