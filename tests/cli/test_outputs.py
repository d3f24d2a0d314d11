"""The commands replace only what they wrote, and lose nothing when stopped."""

import contextlib
import csv
import errno
import os
import resource
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from lrcore._support import replacing
from lrcore.cli import main
from lrcore.io.media import VideoWriter, open_clip, write_exact
from lrcore.io.tables import MappedFile

COMMANDS = {
    "align": "align in -o out --model translation",
    "background": "background in -o out",
    "lossless": "background in -o out --lossless",
    "cluster": "cluster in -o out --clusters 2",
    "derain": "derain in -o out",
    "photometric": "photometric in -o out",
    "sfm": "sfm tracks.npy -o out",
}


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    """A dome under six lights, and the tracks of some points."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    rng = np.random.default_rng(0)
    y, x = np.mgrid[-0.5:0.5:24j, -0.5:0.5:32j]
    lights = np.column_stack([rng.uniform(-0.4, 0.4, (6, 2)), np.full(6, 0.8)])
    np.savetxt("in/lights.txt", lights)
    for index, light in enumerate(lights):
        shade = np.dstack([x, -y, np.sqrt(1 - x**2 - y**2)]) @ light
        Image.fromarray((250 * shade).astype(np.uint8)).save(f"in/{index}.png")
    np.save("tracks.npy", rng.normal(size=(20, 3)) @ rng.normal(size=(5, 3, 2)))


def run(command, *more):
    return main([*COMMANDS[command].split(), *more])


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def drop_record(picture):
    """Leave the picture as the first release wrote it."""
    data = picture.read_bytes()
    picture.write_bytes(data[: data.index(b"tEXtlrcore") - 4] + data[-12:])


@pytest.mark.parametrize(("command", "name"), [("cluster", "labels.csv"), ("align", "3.png")])
def test_the_users_file_needs_force(command, name, capsys):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    assert run(command) == 1
    message = capsys.readouterr().err
    assert name in message
    assert "--force" in message
    assert contents() == {name: b"mine"}
    assert run(command, "--force") == 0
    assert contents()[name] != b"mine"


@pytest.mark.parametrize("command", COMMANDS)
def test_a_rerun_works_with_and_without_a_record(command):
    assert run(command) == 0
    assert not list(Path("out").glob(".*"))
    assert run(command) == 0
    drop_record(Path("out", "plot.png" if command == "sfm" else "contact_sheet.png"))
    assert run(command) == 0


def test_commands_share_a_folder_that_was_copied():
    assert [run("cluster"), run("derain")] == [0, 0]
    Path("out").rename("first")
    shutil.copytree("first", "out", copy_function=shutil.copyfile)
    assert [run("cluster"), run("derain")] == [0, 0]


@pytest.mark.parametrize("name", ["labels.csv", "contact_sheet.png"])
@pytest.mark.parametrize("recorded", [True, False])
def test_an_edited_output_is_the_users(name, recorded):
    assert run("cluster") == 0
    if not recorded:
        drop_record(Path("out/contact_sheet.png"))
        for path in Path("out").iterdir():
            os.utime(path, (0, path.stat().st_mtime - 60))
    with Path("out", name).open("a") as file:
        file.write("a note")
    before = contents()
    assert run("cluster") == 1
    assert contents() == before


def test_the_demo_replaces_its_own_picture_or_a_named_one():
    picture = Path("lrcore-demo.png")
    picture.write_text("mine")
    assert main(["demo"]) == 1
    # A named picture has no record, like the first release's.
    assert [main(["demo", "-o", picture.name]), main(["demo"]), main(["demo"])] == [0, 0, 0]


@pytest.mark.parametrize("command", ["align", "background", "cluster", "derain", "photometric"])
def test_the_input_folder_is_refused(command, capsys):
    before = contents("in")
    assert run(command, "-o", "in/../in", "--force") == 1
    assert "is also the input" in capsys.readouterr().err
    assert contents("in") == before


def test_a_stream_into_a_log_is_refused(capsys):
    Path("log").write_text("earlier")
    with Path("log").open("a") as log:
        Path("stdout").symlink_to(f"/dev/fd/{log.fileno()}")
        assert main(["demo", "-o", "stdout"]) == 1
    assert "would be wiped" in capsys.readouterr().err
    assert Path("log").read_text() == "earlier"


@pytest.mark.parametrize(("handler", "code"), [(signal.SIG_DFL, 130), (signal.SIG_IGN, 0)])
def test_a_hangup_cleans_up_unless_ignored(handler, code, monkeypatch):
    monkeypatch.setattr(
        "lrcore.cli._cluster.write_sheet", lambda *_: signal.raise_signal(signal.SIGHUP)
    )
    before = signal.signal(signal.SIGHUP, handler)
    try:
        assert run("cluster") == code
        assert signal.getsignal(signal.SIGHUP) == handler
    finally:
        signal.signal(signal.SIGHUP, before)
    assert Path("out").exists() == (code == 0)


@pytest.mark.parametrize("call", ["chmod", "fsync"])
def test_a_limited_file_system_keeps_the_result(call, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOTSUP, "not supported")

    Path("result").write_text("old")
    monkeypatch.setattr(os, call, refuse)
    with replacing(Path("result")) as file:
        file.write_text("new")
    assert Path("result").read_text() == "new"


def test_names_in_labels_stay_text():
    names = ["=1+1.png", "-2+3+SUM(1,1).png", "@a.png", "\t=a.png", "+1+a.png"]
    for index, name in enumerate(names):
        Path(f"in/{index}.png").rename(Path("in", name))
    assert run("cluster") == 0
    with Path("out/labels.csv").open(newline="") as file:
        written = {row[0] for row in csv.reader(file)}
    assert written == {"sample", "5.png", *(f"'{name}" for name in names)}


def test_align_also_writes_a_first_page_under_its_files_name():
    pages = [Image.open(f"in/{index}.png").copy() for index in (0, 1)]
    pages[0].save("in/a.tif", save_all=True, append_images=pages[1:])
    assert main(COMMANDS["align"].split()) == 0
    first, second = (Path(f"out/a_{page}.png").read_bytes() for page in (1, 2))
    assert Path("out/a.png").read_bytes() == first != second


@contextlib.contextmanager
def room_for(size):
    """A disk that is full once a file has this many bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    "names",
    [
        *(("t.npy", f"o.{suffix}") for suffix in ("npy", "npz", "mtx", "mat", "csv")),
        *(("t.csv", f"o.{suffix}") for suffix in ("csv", "csv.gz", "zip", "parquet")),
    ],
)
def test_a_full_disk_is_an_error_and_leaves_nothing(names, capsys):
    table = np.outer(np.arange(1.5, 21), [3, 1, 4, 2])
    np.save("t.npy", table)
    np.savetxt("t.csv", table, delimiter=",")
    command, before = ["complete", names[0], "-o", names[1]], set(Path().iterdir())
    assert main(command) == 0
    size = Path(names[1]).stat().st_size
    Path(names[1]).unlink()
    with room_for(size - 1):
        assert main(command) == 1
    assert "too large" in capsys.readouterr().err
    assert set(Path().iterdir()) == before


def write_blocks(path):
    MappedFile(Path("t.npy"), ()).rewrite(path, lambda *_: None)


def write_video(path):
    with VideoWriter(path, open_clip(Path("in")), lossless=path.suffix == ".mkv") as writer:
        writer.write(np.eye(16))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("o.npy", write_blocks),
        ("o.tif", lambda path: write_exact(path, np.eye(9, dtype=np.float32))),
        ("o.png", lambda path: write_exact(path, np.eye(9, dtype=np.uint8))),
        ("o.mp4", write_video),
        ("o.mkv", write_video),
    ],
)
def test_a_writer_notices_that_its_last_byte_is_lost(name, write):
    np.save("t.npy", np.eye(9))
    write(path := Path(name))
    with room_for(path.stat().st_size - 1), pytest.raises(OSError, match="too large"):
        write(path)


def test_sfm_does_not_replace_its_model_or_its_calibration(capsys):
    pytest.importorskip("pycolmap")
    points = np.random.default_rng(0).uniform(-1, 1, (30, 3))
    turns = Rotation.from_rotvec([(0.1 * np.sin(2 * k), 0.15 * k, 0) for k in range(5)])
    rays = points @ turns.as_matrix() + (0, 0, 4)
    np.save("tracks.npy", 500 * rays[..., :2] / rays[..., 2:] + 300)
    assert main(["sfm", "tracks.npy", "--intrinsics", "500,300,300", "-o", "project/sparse"]) == 0
    Path("out").mkdir()
    Path("out/cameras.txt").write_text("500 0 300\n0 500 300\n0 0 1\n")
    for words in ("project -o project/sparse", "tracks.npy --intrinsics out/cameras.txt -o out"):
        assert main(["sfm", *words.split(), "--force"]) == 1
        assert "is also an input" in capsys.readouterr().err
