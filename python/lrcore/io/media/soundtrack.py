"""Carries a video's sound over to another file, in step with its frames."""

import contextlib
import io
import math
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

from ..._support import require
from .video import exact, open_container


class Soundtrack:
    """Every sound stream of a file, written to `target` with the time `origin` moved to zero.

    Sound that cannot be read or written is left out, and `fault` then says why.
    """

    def __init__(self, path: Path, target: Any, origin: Fraction) -> None:
        self._av = require("av", "cli")
        self._path, self._target, self._origin = path, target, origin
        self._source = open_container(path)
        self.fault = ""
        self._copies: dict[int, Any] = {}
        self._encoders: dict[int, _Encoder] = {}
        for stream in self._source.streams.audio:
            with self._noting_faults():
                self._add(stream)
        self._times = self._transferred()
        self._written_until = -math.inf

    def copy_until(self, seconds: Fraction | float) -> None:
        """Write the sound up to a time, so that the file interleaves it with the frames."""
        while self._written_until < seconds:
            self._written_until = next(self._times, math.inf)

    def finish(self) -> None:
        """Write the rest."""
        self.copy_until(math.inf)
        for encoder in self._encoders.values():
            with self._noting_faults():
                self._target.mux(encoder.flush())

    def close(self) -> None:
        """Close the source."""
        self._source.close()

    @contextlib.contextmanager
    def _noting_faults(self) -> Iterator[None]:
        try:
            yield
        except (self._av.FFmpegError, ValueError) as error:
            self.fault = getattr(error, "strerror", None) or str(error)

    def _add(self, stream: Any) -> None:
        codec = stream.codec_context
        if codec is None or not codec.sample_rate:
            raise ValueError("its format is unknown")
        if self._can_copy(stream):
            output = self._copies[stream.index] = self._target.add_stream_from_template(stream)
        else:
            rates = self._av.Codec("aac", "w").audio_rates
            usual_rate = 48_000  # In video. It is for sound at a rate that AAC lacks.
            rate = codec.sample_rate if codec.sample_rate in rates else usual_rate
            layout = {1: "mono", 6: "5.1", 8: "7.1"}.get(codec.layout.nb_channels, "stereo")
            output = self._target.add_stream("aac", rate, layout=layout)
            self._encoders[stream.index] = _Encoder(output)
        if stream.language:
            output.metadata["language"] = stream.language

    def _can_copy(self, stream: Any) -> bool:
        """Whether the target's format holds this stream as it is."""
        codec = stream.codec_context
        # What players accept in MP4; the rest becomes AAC.
        if codec.codec.canonical_name not in {"aac", "mp3", "ac3", "eac3", "alac"}:
            return False
        # A muxer refuses a stream only as it writes the header, which would end the whole file.
        try:
            with self._av.open(io.BytesIO(), "w", self._target.format.name) as trial:
                trial.add_stream_from_template(stream)
                trial.start_encoding()
        except (self._av.FFmpegError, ValueError):
            return False
        # Broadcast AAC states its rate and layout in each packet, and MP4 states them only once.
        is_broadcast = codec.codec.canonical_name == "aac" and not codec.extradata
        return not is_broadcast or len(self._formats(stream.index)) < 2

    def _formats(self, index: int) -> set[tuple[str, str, int]]:
        """Every format that a stream's samples take."""
        found: set[tuple[str, str, int]] = set()
        with open_container(self._path) as source, contextlib.suppress(self._av.FFmpegError):
            for packet in source.demux(source.streams[index]):
                with contextlib.suppress(self._av.FFmpegError):
                    found.update(map(_format, packet.decode()))
        return found

    def _transferred(self) -> Iterator[float]:
        """Write one packet at each step, and yield its time."""
        with self._noting_faults():
            for packet in self._source.demux(*self._source.streams.audio):
                if not packet.size:
                    continue
                time_base = exact(packet.time_base) or Fraction(1)
                if packet.pts is not None:
                    packet.pts -= round(self._origin / time_base)
                    packet.dts = packet.pts
                seconds = float((packet.pts or 0) * time_base)
                with self._noting_faults():
                    self._write(packet)
                yield seconds

    def _write(self, packet: Any) -> None:
        index = packet.stream.index
        if index in self._encoders:
            for samples in packet.decode():
                self._target.mux(self._encoders[index].encode(samples))
        elif index in self._copies:
            packet.stream = self._copies[index]
            self._target.mux(packet)


class _Encoder:
    """Encodes samples whose format may change, though each of PyAV's resamplers takes only one."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self._format: tuple[str, str, int] | None = None
        self._resampler: Any = None

    def encode(self, samples: Any) -> list[Any]:
        """The packets that these samples complete."""
        packets = []
        if _format(samples) != self._format:
            packets = self._resampled(None)
            stream, self._format = self._stream, _format(samples)
            resampler = require("av", "cli").AudioResampler
            self._resampler = resampler(stream.format, stream.layout, stream.rate)
        return packets + self._resampled(samples)

    def flush(self) -> list[Any]:
        """The last packets."""
        return [*self._resampled(None), *self._stream.encode(None)]

    def _resampled(self, samples: Any) -> list[Any]:
        packets, tick = [], Fraction(1, self._stream.rate)
        for part in self._resampler.resample(samples) if self._resampler else ():
            # The encoder reads every stamp in the time base of the first.
            if part.pts is not None:
                part.pts = round(part.pts * (exact(part.time_base) or tick) / tick)
            part.time_base = tick
            packets += self._stream.encode(part)
        return packets


def _format(samples: Any) -> tuple[str, str, int]:
    return samples.format.name, samples.layout.name, samples.sample_rate
