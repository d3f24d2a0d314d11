"""Videos as cameras and editors save them, and what is kept when they are written again."""

import itertools
import threading
from fractions import Fraction

import av
import numpy as np
import pytest

from lrcore.cli import main
from lrcore.io.media import VideoWriter, open_clip
from lrcore.io.media.images import to_bytes

NOISE = np.random.default_rng(0).integers(0, 256, (12, 32, 48, 3), np.uint8)
TICK = Fraction(1, 1000)


def write(path, frames=NOISE, times=None, *, codec="h264", sound=None, prepare=None, **settings):
    """Frames at `times` in milliseconds; `sound` names the codec of a tone from 0.2 s to 0.4 s."""
    with av.open(path, "w") as file:
        video = file.add_stream(codec, 25)
        video.codec_context.height, video.codec_context.width = frames.shape[1:3]
        if times is not None:
            video.codec_context.time_base = TICK
        for name, value in settings.items():
            setattr(video.codec_context, name, value)
        if prepare:
            prepare(video)
        if sound:
            audio = file.add_stream(sound, 48000, layout="mono")
            seconds = np.arange(28800) / 48000
            tone = 0.5 * np.sin(3000 * seconds) * (abs(seconds - 0.3) < 0.1)
            samples = av.AudioFrame.from_ndarray(np.float32([tone]), "flt", "mono")
            samples.sample_rate, samples.pts = 48000, 0
            file.mux([*audio.encode(samples), *audio.encode()])
        for index, pixels in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(pixels, "rgb24")
            if times is not None:
                frame.pts, frame.time_base = times[index], TICK
            file.mux(video.encode(frame))
        file.mux(video.encode())
    return path


def rewritten(path, name="out.mp4", **options):
    clip = open_clip(path)
    with VideoWriter(path.with_name(name), clip, **options) as writer:
        for frame in clip.frames:
            writer.write(frame)
    return path.with_name(name)


def read(path):
    return np.array(list(open_clip(path).frames))


def times_of(path):
    with av.open(path) as file:
        return [round(1000 * frame.time) for frame in file.decode(video=0)]


def test_a_bad_packet_is_skipped_and_leaves_a_gap_in_time(tmp_path):
    path = write(tmp_path / "in.mp4", gop_size=1)
    with av.open(path) as file:
        place = list(file.demux())[4].pos
    content = bytearray(path.read_bytes())
    content[place : place + 16] = b"\xff" * 16
    path.write_bytes(content)
    with pytest.warns(UserWarning, match="1 damaged packet, skipped; using the 11 frames"):
        assert times_of(rewritten(path)) == [40 * index for index in range(12) if index != 4]


@pytest.mark.parametrize("key_interval", [1, 100])
def test_frames_hidden_by_an_edit_list_are_not_missed(tmp_path, key_interval):
    path = write(tmp_path / "in.mp4", times=range(-200, 280, 40), gop_size=key_interval)
    assert open_clip(path).claimed_length == len(read(path)) == 7


@pytest.mark.skipif(
    not hasattr(av.VideoStream, "set_display_rotation"), reason="this PyAV writes no display matrix"
)
@pytest.mark.parametrize(("turns", "mirrored"), list(itertools.product(range(4), (False, True))))
def test_turns_and_mirrors_are_as_a_player_shows_them(tmp_path, turns, mirrored):
    path = write(
        tmp_path / "in.mov",
        codec="png",
        pix_fmt="rgb24",
        sample_aspect_ratio=Fraction(2),
        prepare=lambda video: video.set_display_rotation(90 * turns, hflip=mirrored),
    )
    shown, clip = np.rot90(NOISE, turns, (1, 2)), open_clip(path)
    np.testing.assert_array_equal(read(path), shown[:, :, ::-1] if mirrored else shown)
    assert all(frame.flags.c_contiguous for frame in clip.frames)
    assert clip.pixel_aspect == (0.5 if turns % 2 else 2)


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
def test_timestamps_and_pixel_shape_are_kept(tmp_path, name):
    times, aspect = [0, 33, 67, 100, 300, 500, 510, 520, 900, 940, 980, 1020], Fraction(16, 11)
    path = write(tmp_path / "in.mp4", times=times, sample_aspect_ratio=aspect, max_b_frames=0)
    output = rewritten(path, name, lossless=name.endswith("mkv"))
    assert times_of(output) == times
    if name.endswith("mp4"):
        assert open_clip(output).pixel_aspect == aspect


@pytest.mark.parametrize(
    ("name", "codec"), [("a.avi", "mpeg4"), ("a.h264", "h264"), ("a.ts", "h264")]
)
def test_shuffled_missing_and_late_timestamps_give_an_even_clip(tmp_path, name, codec):
    path = write(tmp_path / name, NOISE[:1].repeat(12, 0), codec=codec, max_b_frames=2)
    assert times_of(rewritten(path)) == list(range(0, 480, 40))


@pytest.mark.parametrize(
    ("name", "sound", "start"),
    [("a.mp4", "aac", 0), ("a.mp4", "aac", 120), ("a.mov", "pcm_s16le", 120), ("a.mkv", "flac", 0)],
)
def test_derain_keeps_the_sound_in_step(tmp_path, name, sound, start):
    path = write(tmp_path / name, times=range(start, start + 480, 40), sound=sound)
    assert main(["derain", str(path), "-o", str(tmp_path / "out")]) == 0
    with av.open(tmp_path / "out/clean.mp4") as file:
        loud = np.concatenate(
            [
                part.time + np.flatnonzero(abs(part.to_ndarray()[0]) > 0.25) / part.sample_rate
                for part in file.decode(audio=0)
            ]
        )
    np.testing.assert_allclose(loud[[0, -1]] + start / 1000, [0.2, 0.4], atol=0.003)
    assert not open_clip(rewritten(path)).has_sound


@pytest.mark.parametrize(
    ("tag", "width", "full", "written", "red", "blue"),
    [
        (1, 48, False, 1, 0.2126, 0.0722),
        (1, 48, True, 1, 0.2126, 0.0722),
        (9, 48, False, 9, 0.2627, 0.0593),
        (5, 1280, False, 5, 0.299, 0.114),
        (2, 48, False, 6, 0.299, 0.114),
        (2, 1280, False, 1, 0.2126, 0.0722),
    ],
)
def test_colour_is_converted_with_its_tag(tmp_path, tag, width, full, written, red, blue):
    rgb = np.array([200, 60, 40])
    luma = rgb @ [red, 1 - red - blue, blue]
    yuv = np.array([luma, (rgb[2] - luma) / (2 - 2 * blue), (rgb[0] - luma) / (2 - 2 * red)])
    yuv = np.add(yuv, [0, 128, 128]) if full else yuv * [219, 224, 224] / 255 + [16, 128, 128]
    planes = np.rint(yuv).astype(np.uint8).repeat(16 * width).reshape(3, 16, width)
    with av.open(tmp_path / "in.mkv", "w") as file:
        video = file.add_stream("ffv1", 25, width=width, height=16, pix_fmt="yuv444p")
        codec = video.codec_context
        codec.colorspace, codec.color_range, codec.color_primaries = tag, 1 + full, 9
        file.mux([*video.encode(av.VideoFrame.from_ndarray(planes, "yuv444p")), *video.encode()])
    np.testing.assert_allclose(read(tmp_path / "in.mkv")[0, 8, 8], rgb, atol=1)
    output = rewritten(tmp_path / "in.mkv")
    np.testing.assert_allclose(read(output)[0, 8, 8], rgb, atol=3)
    with av.open(output) as file:
        frame = next(file.decode())
    assert (frame.colorspace, frame.color_primaries) == (written, 9)


def test_a_title_that_is_not_utf8(tmp_path):
    path = write(
        tmp_path / "in.avi", codec="mpeg4", prepare=lambda v: v.metadata.update(title="cafe!")
    )
    assert b"cafe!" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"cafe!", "café!".encode("latin-1")))
    assert len(read(path)) == 12


@pytest.mark.parametrize("shape", [(3, 17, 21), (3, 17, 21, 3)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, bool, np.float32])
def test_lossless_is_exact_at_an_odd_size_and_lossy_is_near(tmp_path, shape, dtype):
    white = np.iinfo(dtype).max if np.dtype(dtype).kind == "u" else 1
    frames = np.random.default_rng(0).integers(0, white + 1, shape).astype(dtype)
    clip = open_clip(write(tmp_path / "in.mp4"))
    with (
        VideoWriter(tmp_path / "out.mkv", clip, lossless=True) as exact,
        VideoWriter(tmp_path / "out.mp4", clip) as lossy,
    ):
        for frame in frames:
            exact.write(frame)
            lossy.write(np.full_like(frame, white))
    np.testing.assert_array_equal(read(tmp_path / "out.mkv"), frames * (255 if white == 1 else 1))
    np.testing.assert_allclose(read(tmp_path / "out.mp4"), np.full((3, 18, 22, 3), 255), atol=2)


def test_sixteen_bits_are_rounded_to_eight():
    assert to_bytes(np.uint16([0, 128, 129, 257 * 90, 65535])).tolist() == [0, 0, 1, 90, 255]


def test_an_abandoned_pass_stops_its_thread(tmp_path):
    clip, before = open_clip(write(tmp_path / "in.mp4")), set(threading.enumerate())
    frames = iter(clip.frames)
    first = next(frames)
    assert set(threading.enumerate()) - before
    del frames
    assert not set(threading.enumerate()) - before
    np.testing.assert_array_equal(next(iter(clip.frames)), first)


def test_an_error_while_decoding_reaches_the_consumer(tmp_path):
    clip = open_clip(write(tmp_path / "in.mp4"))
    clip.paths[0].write_text("no video")
    with pytest.raises(ValueError, match="cannot read"):
        list(clip.frames)


def still(path, codec="h264", rate=25, ticks=range(25), sound=None, pixels="yuv420p"):
    """A frame at each tick. `sound` is the codec, rate and layout of a tone of 500 Hz."""
    with av.open(path, "w") as file:
        video = file.add_stream(codec, rate, width=48, height=32, pix_fmt=pixels)
        audio = sound and file.add_stream(sound[0], sound[1], layout=sound[2])
        for tick in ticks:
            frame = av.VideoFrame.from_ndarray(NOISE[0], "rgb24")
            frame.pts, frame.time_base = tick, 1 / Fraction(rate)
            file.mux(video.encode(frame))
        file.mux(video.encode())
        if sound:
            seconds = np.arange(sound[1] * len(ticks) // rate) / sound[1]
            tone = np.float32([0.3 * np.sin(1000 * np.pi * seconds)] * audio.layout.nb_channels)
            samples = av.AudioFrame.from_ndarray(tone, "fltp", sound[2])
            samples.sample_rate, samples.time_base = sound[1], Fraction(1, sound[1])
            samples.pts = sound[1] * ticks[0] // rate
            file.mux([*audio.encode(samples), *audio.encode()])
    return path


def pitch_at(path, seconds):
    """The strongest frequency in the fifth of a second that follows."""
    with av.open(path) as file:
        parts = [part for part in file.decode(audio=0) if 0 <= part.time - seconds < 0.2]
    samples = np.concatenate([part.to_ndarray()[0] for part in parts])
    return abs(np.fft.rfft(samples)).argmax() * parts[0].sample_rate / len(samples)


@pytest.mark.parametrize(
    ("name", "codec", "rate"),
    [
        ("a.h264", "h264", 10),
        ("a.h264", "h264", Fraction(60000, 1001)),
        ("a.m2v", "mpeg2video", 50),
        ("a.mkv", "h264", Fraction(1, 3600)),
        ("a.mp4", "h264", Fraction(1, 1500)),
        ("a.avi", "ffv1", Fraction(1, 3600)),
    ],
)
def test_the_declared_rate_is_kept(tmp_path, name, codec, rate):
    path = still(tmp_path / name, codec, rate, range(8))
    assert open_clip(path).timeline.rate == rate
    assert times_of(rewritten(path)) == [round(1000 * index / rate) for index in range(8)]


def test_dropped_frames_are_gaps_in_time_and_no_damage(tmp_path):
    ticks = [index + index // 3 for index in range(30)]
    path = still(tmp_path / "a.avi", "mjpeg", ticks=ticks, pixels="yuvj420p")
    assert times_of(rewritten(path)) == [40 * tick for tick in ticks]
    with av.open(path) as file:
        last = file.streams.video[0].index_entries[29].pos
    path.write_bytes(path.read_bytes()[:last])
    with pytest.warns(UserWarning, match="truncated.*using the 29 frames"):
        read(path)


@pytest.mark.parametrize(("rate", "written"), [(8000, "aac"), (11025, "aac"), (44100, "mp3")])
def test_sound_is_copied_only_if_mp4_holds_it(tmp_path, rate, written):
    output = rewritten(still(tmp_path / "a.avi", "mpeg4", sound=("mp3", rate, "mono")), sound=True)
    with av.open(output) as file:
        assert file.streams.audio[0].codec_context.codec.canonical_name == written
    assert pitch_at(output, 0.5) == pytest.approx(500, abs=10)


@pytest.mark.parametrize("codec", ["mp2", "aac"])
@pytest.mark.parametrize("later", [(48000, "mono"), (32000, "stereo"), (48000, "stereo")])
def test_sound_that_changes_its_format_is_kept(tmp_path, codec, later):
    parts = [
        still(tmp_path / "a.ts", ticks=range(first, first + 25), sound=(codec, *form)).read_bytes()
        for first, form in ((5, (48000, "stereo")), (35, later))
    ]
    (tmp_path / "a.ts").write_bytes(b"".join(parts))
    output = rewritten(tmp_path / "a.ts", sound=True)
    assert [pitch_at(output, at) for at in (0.3, 1.4, 1.9)] == pytest.approx([500] * 3, abs=10)


def test_a_fault_in_the_sound_costs_only_a_warning(tmp_path, monkeypatch):
    def refuse(*_):
        raise ValueError("no such layout")

    path = still(tmp_path / "a.mkv", sound=("flac", 48000, "mono"))
    monkeypatch.setattr(av, "AudioResampler", refuse)
    with pytest.warns(UserWarning, match=r"sound .* left out \(no such layout\)"):
        assert len(read(rewritten(path, sound=True))) == 25
