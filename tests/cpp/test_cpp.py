"""The C++ package: its tests under CTest, the examples, and the ways to link it."""

import platform
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from programs import CTEST, IS_SANITIZED, ROOT, build, package, run

import lrcore
from planted import SPECTRA, band, error, low_rank, with_spectrum
from scenes import as_bytes, clip

PYTHON = f"-DPython_EXECUTABLE={sys.executable}"  # It has cmeel-eigen.


def ctest(folder, *options):
    said = run(CTEST, "--test-dir", folder, "--output-on-failure", "--no-tests=error", *options)
    assert "100% tests passed" in said


def test_kernels_and_solvers_under_ctest(built):
    ctest(built, "--exclude-regex", "opencv")


def test_opencv_adapters(built):
    if not (built / "with_opencv").exists():
        pytest.skip("OpenCV's headers are not installed")
    ctest(built, "--tests-regex", "opencv")


@pytest.mark.parametrize("flags", ["", "-mavx2 -mfma"])
def test_the_examples_give_pythons_answers(flags, tmp_path):
    if flags and not (platform.system() == "Linux" and "avx2" in Path("/proc/cpuinfo").read_text()):
        pytest.skip("this CPU has no AVX2")
    build("cpp/examples", tmp_path, PYTHON, flags=f"-O1 {flags}")
    A = with_spectrum(200, 150, SPECTRA["decaying"])
    frames = clip(count=60, noise=0, lamp=0.4)[1].reshape(60, -1)
    tracks = np.where(band(46, 150, 16)[3:-3], low_rank(40, 150, 4), np.nan)
    for name, matrix, fit in (
        ("threshold", A, lrcore.svt(A, 0.1)),
        ("background", frames, lrcore.rpca(frames, 2)),
        ("custom_loop", frames, lrcore.solvers.psvt(frames, 2)),
        ("tracks", tracks, lrcore.solvers.lmgn(tracks, 4)),
    ):
        output = run(tmp_path / name, text=" ".join(map(str, [*matrix.shape, *matrix.flat])))
        assert error(np.loadtxt(output.splitlines()), fit.low_rank) < 1e-6, name

    stream = as_bytes(clip(count=80)[1][..., None] * [1, 0.8, 0.5])
    live = [tmp_path / "live", "64", "48"]
    masks = subprocess.run(live, input=stream.tobytes(), capture_output=True, check=True).stdout
    expected = 255 * np.array(list(map(lrcore.vision.BackgroundSubtractor().apply, stream)))
    assert np.mean(np.frombuffer(masks, np.uint8) != expected.ravel()) < 1e-3


def project(folder, way):
    """The manual's program, in a project that gets lrcore in one of the manual's ways."""
    manual = (ROOT / "docs" / "cpp.md").read_text()
    (folder / "app.cpp").write_text(re.search(r"```cpp\n(.*?)```", manual, re.DOTALL)[1])
    lines = re.search(r"```cmake\n(.*?)```", manual, re.DOTALL)[1].split("\n\n")
    # One folder for the objects, so that both ways from source compile them once.
    ours = next(part for part in lines if way in part).replace("PATH_OR_URL", str(ROOT))
    ours = ours.replace("GIT_REPOSITORY", "SOURCE_DIR").replace(
        " lrcore)  #", " _deps/lrcore-build)  #"
    )
    (folder / "CMakeLists.txt").write_text(f"""
        cmake_minimum_required(VERSION 3.21)
        project(app LANGUAGES CXX)
        enable_testing()
        {ours}
        {lines[-1]}
        file(GENERATE OUTPUT options
             CONTENT "$<TARGET_PROPERTY:app,COMPILE_OPTIONS>${{CMAKE_CXX_FLAGS}}")
    """)
    return folder


def test_the_manuals_program_in_a_project_of_its_own(tmp_path):
    # A sanitized run tests the library that is installed, and need not build another.
    ways = ["find_package"] + ["add_subdirectory", "FetchContent"] * (not IS_SANITIZED)
    out, quick = tmp_path / "build", ["-DLRCORE_CPU_LEVELS=OFF", "-DCMAKE_BUILD_TYPE=None"]
    flags = set()
    for way in ways:
        build(project(tmp_path, way), out, PYTHON, *quick)
        assert run(out / "app") == "converged: 1 outlier, 92 at (2, 3)\n", way
        assert "Total Tests: 0" in run(CTEST, "--test-dir", out, "--show-only")
        flags.add((out / "options").read_text())
        (out / "app").unlink()
    assert len(flags) == 1


@pytest.mark.skipif(platform.system() != "Linux", reason="these are settings of libstdc++")
@pytest.mark.parametrize("flag", ["-D_GLIBCXX_DEBUG", "-D_GLIBCXX_USE_CXX11_ABI=0"])
def test_settings_that_would_crash_fail_to_link(flag, tmp_path):
    with pytest.raises(AssertionError, match="needs_lrcore_built_with"):
        build(project(tmp_path, "find_package"), tmp_path / "build", flags=flag)


@pytest.mark.skipif(platform.system() != "Linux", reason="it reads an ELF file")
def test_the_soname_has_the_version():
    library = Path(package()).parents[1] / "liblrcore.so"
    assert f"[liblrcore.so.{lrcore.__version__.rpartition('.')[0]}]" in run(
        "readelf", "-d", library
    )
