"""Builds and runs C++ programs, against the wheel's library or the one at LRCORE_CMAKE_DIR."""

import os
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path
from types import SimpleNamespace

import cmake
import numpy as np

ROOT = Path(__file__).parents[2]
CMAKE, CTEST = (Path(cmake.CMAKE_BIN_DIR, name) for name in ("cmake", "ctest"))
EIGEN = distribution("cmeel-eigen").locate_file("cmeel.prefix")
IS_SANITIZED = "LRCORE_CMAKE_DIR" in os.environ


def run(*command, text=None):
    done = subprocess.run(command, input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def package():
    return (
        os.environ.get("LRCORE_CMAKE_DIR")
        or run(sys.executable, "-m", "lrcore", "info", "--cmake-dir").strip()
    )


def build(source, folder, *options, flags="", target="all"):
    flags = f"-Wall -Wextra -Werror {flags} {os.environ.get('CXXFLAGS', '')}"
    options = [f"-Dlrcore_DIR={package()}", f"-DCMAKE_CXX_FLAGS={flags}", *options]
    run(CMAKE, "-S", ROOT / source, "-B", folder, *options)
    run(CMAKE, "--build", folder, "--parallel", "2", "--target", target)


def build_tests(folder, target="all"):
    options = "-DWITH_ADAPTERS=ON", f"-DCMAKE_PREFIX_PATH={EIGEN}"
    build("tests/cpp", folder, *options, flags="-O1", target=target)


def solved(folder, call, X, number=0, seed=0, repeats=1):
    """What the solve_file that was built in this folder gives."""
    (m, n), path = X.shape, folder / "matrix"
    np.ascontiguousarray(X, float).tofile(path)
    said = run(folder / "solve_file", call, path, *map(str, (m, n, number, seed, repeats))).split()
    rank = int(said[1])
    u, s, v, outliers = np.split(np.fromfile(f"{path}.out"), np.cumsum([m * rank, rank, n * rank]))
    return SimpleNamespace(
        low_rank=(u.reshape(rank, m).T * s) @ v.reshape(rank, n),
        outliers=outliers.reshape(m, n),
        stop_reason=said[0],
        seconds=float(said[2]),
    )
