"""Clips, read a frame at a time: (H, W) or (H, W, 3), the way up that a player shows them."""

import contextlib
import functools
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

from ..._support import Array, require, require_memory, warn
from .image_stack import ImageStack, holds_images
from .levels import Levels
from .video_format import Colour, Orientation, Timeline

DEFAULT_RATE = Fraction(25)  # FFmpeg's, for frames that state none.
FRAMES_IN_FLIGHT = 4  # Evens out slow key frames, and holds only 100 MB at 4K.


@dataclass(frozen=True)
class Clip:
    """Frames that can be iterated more than once, and how to show them.

    A video's frames are C-contiguous uint8 or uint16. Images of 8 bits are uint8 too, and others
    are float32 on one scale, with white at 1.
    """

    frames: Iterable[Array]
    timeline: Timeline
    claimed_length: int | None
    paths: list[Path]
    colour: Colour = field(default_factory=Colour)
    pixel_aspect: Fraction | None = None
    has_sound: bool = False


def open_clip(path: Path) -> Clip:
    """Open a video file, a folder of images, or a TIFF stack."""
    if holds_images(path):
        stack = ImageStack(path, bytes_per_value=0)
        _require_room(path, stack.values_per_image)
        return Clip(_Pictures(stack), Timeline(DEFAULT_RATE), len(stack), stack.paths)
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist")
    with open_container(path) as container:
        stream = container.streams.video[0]
        timeline = Timeline(_rate(stream), exact(stream.time_base))
        claimed = _claimed_length(stream)
        first = next(_decoded(stream, _Damage()), None)
        if first is None:
            raise ValueError(f"{path} holds no frame that can be decoded")
        _require_room(path, first.width * first.height * len(first.format.components[:3]))
        colour, orientation = Colour.of(first), Orientation.of(first)
        aspect = exact(stream.sample_aspect_ratio)
        if aspect and orientation.transposed:
            aspect = 1 / aspect
        frames = _Frames(path, _layout(first), colour, orientation, timeline, claimed)
        return Clip(
            frames, timeline, claimed or None, [path], colour, aspect, bool(container.streams.audio)
        )


@dataclass
class _Pictures:
    """Images as frames. Unless they have 8 bits, a pass of its own first finds their range."""

    stack: ImageStack

    @functools.cached_property
    def _levels(self) -> Levels:
        return Levels.of(self.stack.stored())

    def __iter__(self) -> Iterator[Array]:
        images = self.stack.stored()
        return images if self.stack.dtype == "uint8" else map(self._levels.shown, images)


def open_container(path: Path) -> Any:
    """PyAV's container, for a file that has a video stream."""
    av = require("av", "cli")
    # Until version 19, PyAV refuses by default a title that is not UTF-8.
    lenient = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
    try:
        # The whitelist keeps a playlist from fetching anything.
        container = av.open(f"file:{path}", options={"protocol_whitelist": "file"}, **lenient)
    except av.FFmpegError as error:
        raise ValueError(
            f"cannot read {path} as a video ({error.strerror}); it may be truncated"
        ) from None
    if not container.streams.video:
        container.close()
        raise ValueError(f"{path} has no video stream")
    return container


def exact(ratio: Any) -> Fraction | None:
    """One of PyAV's ratios, whose type depends on its version; None if it is unset."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio else None


def _require_room(path: Path, values_per_frame: int) -> None:
    bytes_per_value = 40  # The least that a model, the frames in flight and an encoder take.
    require_memory(
        bytes_per_value * values_per_frame, f"work on a frame of {path}", "use smaller frames"
    )


def _rate(stream: Any) -> Fraction:
    """Frames in a second, as a ratio of small numbers."""
    # A raw stream has no stamps to average, so FFmpeg gives its default in place of the average.
    is_raw = stream.container.format.flags & require("av", "cli").format.Flags.no_timestamps.value
    average = None if is_raw else stream.average_rate
    rate = exact(average or stream.guessed_rate) or DEFAULT_RATE
    ntsc = 1001  # The largest denominator of a standard frame rate.
    if rate < 1:
        return 1 / (1 / rate).limit_denominator(ntsc)
    return rate.limit_denominator(ntsc)


def _claimed_length(stream: Any) -> int:
    """The frames that the header promises, or 0. An MP4's edit list hides some that it counts."""
    if stream.frames and "mp4" in stream.container.format.name:
        return sum(not entry.is_discard for entry in stream.index_entries)
    return int(stream.frames)


def _layout(frame: Any) -> dict[str, object]:
    """The first frame's size, and a pixel format that keeps its colour and depth."""
    deep = frame.format.components[0].bits > 8
    names = ("gray", "gray16le") if frame.format.name.startswith("gray") else ("rgb24", "rgb48le")
    return {"width": frame.width, "height": frame.height, "format": names[deep]}


@dataclass
class _Damage:
    """What went wrong in one pass over a file."""

    skipped_packets: int = 0
    stopped_by: str = ""
    empty_chunks: int = 0  # An AVI counts these as frames. They stand for dropped ones.

    def describe(self, count: int, claimed: int) -> str:
        faults = []
        if self.skipped_packets:
            plural = "s" * (self.skipped_packets > 1)
            faults.append(f"has {self.skipped_packets} damaged packet{plural}, skipped")
        if self.stopped_by:
            faults.append(f"is damaged or truncated ({self.stopped_by})")
        elif claimed > count + self.skipped_packets + self.empty_chunks:
            faults.append(f"claims {claimed} frames, so it is truncated or its header is wrong")
        return ", and ".join(faults)


def _decoded(stream: Any, damage: _Damage) -> Iterator[Any]:
    """Every frame that decodes, past any packet that does not."""
    av = require("av", "cli")

    def packets() -> Iterator[Any]:
        try:
            # An empty packet would end the decoding, which None does below.
            yield from (packet for packet in stream.container.demux(stream) if packet.size)
        except av.FFmpegError as error:
            damage.stopped_by = error.strerror
        yield None

    is_avi = stream.container.format.name == "avi"
    for index, packet in enumerate(packets()):
        if is_avi and packet is not None and packet.dts is not None:
            damage.empty_chunks = max(packet.dts - index, 0)  # Its stamp is its chunk's number.
        try:
            yield from stream.decode(packet)
        except av.FFmpegError:
            damage.skipped_packets += 1


@dataclass
class _Frames:
    """A video file's frames. Each pass decodes them again, and the first fills the timeline."""

    path: Path
    layout: dict[str, object]
    colour: Colour
    orientation: Orientation
    timeline: Timeline
    claimed: int
    warned: bool = False

    def __iter__(self) -> Iterator[Array]:
        damage, count = _Damage(), 0
        with contextlib.closing(_read_ahead(self._pixels(damage))) as frames:
            for frame in frames:
                yield frame
                count += 1
        if (fault := damage.describe(count, self.claimed)) and not self.warned:
            self.warned = True
            warn(
                "damaged_video",
                f"{self.path} {fault}; using the {count} frames that decode",
                path=self.path,
                count=count,
            )

    def _pixels(self, damage: _Damage) -> Generator[Array, None, None]:
        av = require("av", "cli")
        reformatter = av.video.reformatter.VideoReformatter()
        with open_container(self.path) as container:
            # AVI stores decoding times only, and the showing times guessed from them are shuffled.
            clock = "dts" if container.format.name == "avi" else "pts"
            for index, frame in enumerate(_decoded(container.streams.video[0], damage)):
                self.timeline.record(index, getattr(frame, clock), frame.duration)
                frame.colorspace = self.colour.matrix
                try:
                    image = reformatter.reformat(
                        frame, src_color_range=frame.color_range, threads=1, **self.layout
                    )
                except av.FFmpegError as error:
                    raise ValueError(
                        f"cannot convert the pixels of {self.path} ({error.strerror})"
                    ) from None
                yield self.orientation.apply(image.to_ndarray())


def _read_ahead(frames: Generator[Array, None, None]) -> Generator[Array]:
    """The same frames and errors, made a few ahead on a thread that ends with this generator."""
    worker = ThreadPoolExecutor(1, "lrcore-decode")
    try:
        pending = deque(worker.submit(next, frames, None) for _ in range(FRAMES_IN_FLIGHT))
        while (frame := pending.popleft().result()) is not None:
            pending.append(worker.submit(next, frames, None))
            yield frame
    finally:
        worker.shutdown(cancel_futures=True)
        frames.close()
