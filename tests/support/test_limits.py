"""Input that is too large is refused at once, in a process with little memory and CPU time."""

import io
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from PIL import Image

import lrcore
from lrcore import _core

CAPS = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
import lrcore, lrcore.cli, numpy as np, scipy.sparse
"""


def capped(code, folder):
    environment = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-u", "-c", CAPS + code]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_huge_arguments(tmp_path):
    code = """
huge = np.broadcast_to(1.0, (10**6, 10**6))
corner = lambda side: scipy.sparse.coo_array(([1.0], ([5], [5])), shape=(side, side))
for call in (
    lambda: lrcore.rpca(huge),
    lambda: lrcore.complete(huge, 2),
    lambda: lrcore.svd(huge, 2),
    lambda: lrcore.complete(corner(2**31 - 1), 1),
    lambda: lrcore.rpca(corner(2**40), 1),
    lambda: lrcore.svd(corner(10**6), 10**5),
    lambda: lrcore.complete(corner(10**6), 10**5),
    lambda: lrcore.rpca(corner(10**6), 10**5),
    lambda: lrcore.rpca(corner(10**6), 10**5, method="pcp"),
    lambda: lrcore.solvers.als(corner(10**6), 10**5),
    lambda: lrcore.solvers.lmgn(corner(10**6), 10**5),
    lambda: lrcore.solvers.parsumi(corner(10**6), 10**5),
    lambda: lrcore.cluster(np.ones((10**6, 2)), 2),
    lambda: lrcore.vision.background(np.broadcast_to(np.uint8(1), (10**6, 1000, 1000))),
    lambda: lrcore.vision.align(np.broadcast_to(1.0, (10**5, 1000, 1000))),
    lambda: lrcore.vision.remove_weather(np.broadcast_to(1.0, (10**5, 1000, 1000))),
    lambda: lrcore.vision.photometric_stereo(np.broadcast_to(1.0, (100, 10**4, 10**4))),
    lambda: lrcore.vision.affine_sfm(np.broadcast_to(1.0, (10**5, 10**6, 2))),
):
    try:
        call()
        print("accepted")
    except Exception as error:
        print(type(error).__name__, error)
"""
    lines = capped(code, tmp_path).stdout.splitlines()
    assert len(lines) == 18
    assert [line for line in lines if "GiB of memory" not in line and "2**31" not in line] == []
    # The rank that was asked for is refused, not a lower one on the way to it.
    assert all("100000" in line for line in lines[5:12])


def npy_header(shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return file.getvalue() + bytes(64)


def write_npz(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("X.npy", npy_header((10**6, 10**6)))


def write_mat(path):
    scipy.io.savemat(path, {"X": np.ones((7, 9))})
    path.write_bytes(
        path.read_bytes().replace(struct.pack("<ii", 7, 9), struct.pack("<ii", 10**6, 10**6))
    )


def write_workbook(path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(path)


def write_long_text(path):
    with path.open("wb") as file:
        file.truncate(3 * 10**9)


def write_images(path):
    path.mkdir()
    Image.new("L", (8, 8)).save(picture := path / "1.png")
    png = picture.read_bytes()
    header = b"IHDR" + struct.pack(">II", 10**5, 10**5) + png[24:29]
    picture.write_bytes(png[:12] + header + struct.pack(">I", zlib.crc32(header)) + png[33:])


MTX = "%%MatrixMarket matrix "
FILES = {
    "claims.npy": (lambda path: path.write_bytes(npy_header((10**6, 10**6))), "header claims"),
    "claims.npz": (write_npz, "header claims"),
    "claims.mat": (write_mat, "cannot read"),
    "claims.mtx": (
        lambda path: path.write_text(MTX + "array real general\n99999 99999\n1\n"),
        "header claims",
    ),
    "wide.mtx": (
        lambda path: path.write_text(MTX + "coordinate real general\n999999 999999 1\n1 1 1\n"),
        "GiB",
    ),
    "corner.xlsx": (write_workbook, "limit is 200 million"),
    "ragged.csv": (
        lambda path: path.write_text("1," * 10**5 + "\n" + "1,2\n" * 10**5),
        "limit is 200 million",
    ),
    "long.csv": (write_long_text, "limit is 2 GB"),
    "images": (write_images, "exceeds limit"),
}


@pytest.mark.parametrize("name", FILES)
def test_huge_files(name, tmp_path):
    write, message = FILES[name]
    write(tmp_path / name)
    arguments = (
        ["background", name, "-o", "out"]
        if name == "images"
        else ["complete", name, "-o", "out.csv"]
    )
    done = capped(f"raise SystemExit(lrcore.cli.main({arguments}))", tmp_path)
    assert done.returncode == 1
    assert done.stderr.startswith("lrcore: error:")
    assert message in done.stderr


def test_the_memory_check_counts_each_threads_workspace(monkeypatch):
    X = scipy.sparse.eye_array(50_000)
    monkeypatch.setenv("LRCORE_MEMORY_LIMIT", "200MB")
    monkeypatch.setattr(_core, "build_info", lambda: {"threads": 1})
    with pytest.warns(lrcore.ConvergenceWarning):
        lrcore.svd(X * np.linspace(1, 2, 50_000), 5, max_iter=1)
    monkeypatch.setattr(_core, "build_info", lambda: {"threads": 256})
    for call in (lrcore.svd, lrcore.solvers.als, lrcore.solvers.fradm):
        with pytest.raises(MemoryError, match="GiB of memory"):
            call(X, 5)
