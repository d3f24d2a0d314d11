"""The calls of <lrcore/solve.hpp> beside the matching Python solvers: python bench/cpp_calls.py"""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import lrcore
import tracks
from harness import expect
from kernels import best_time
from lrcore import solvers
from problems import corrupted, data_path, error, half_hidden
from robust import frames_in_columns, score

sys.path.append(str(Path(__file__).parents[1] / "tests" / "cpp"))
from programs import build_tests, solved

TIMING_NOISE = 1.1


def cases():
    """The C++ call, the Python one, a name, the data, the rank or threshold, and the error."""
    frames, truth = frames_in_columns(data_path(), "highway", 100, 2)
    frames = np.ascontiguousarray(frames)

    def against(L):
        return lambda fit: error(fit.low_rank, L)

    def missed(fit):
        return 1 - score(abs(fit.outliers) > 20, truth)

    def pcp(X, _):
        return solvers.pcp(X)

    yield "svd", lrcore.svd, "highway", frames, 10, against(frames)
    yield "svt", lrcore.svt, "highway", frames, 3000, against(frames)
    yield "pcp", pcp, "highway", frames, 0, missed
    yield "rpca", solvers.fradm, "highway", frames, 3, missed
    L, X = corrupted(1000, 50)
    yield "pcp", pcp, "planted, 1000²", X, 0, against(L)
    yield "rpca", solvers.fradm, "planted, 1000²", X, 10, against(L)
    L, _, X = half_hidden(2000)
    yield "complete", solvers.als, "planted, 2000²", X, 10, against(L)

    M, W = tracks.load("dino_trimmed")
    X, rng = np.where(W, M, np.nan), np.random.default_rng(100)
    yield "factorize", solvers.lmgn, "Dinosaur", X, 4, partial(tracks.rms, M, W)
    X = X + M[W].max() * (rng.random(M.shape) < 0.01) * rng.uniform(-2, 2, M.shape)
    yield "robust", solvers.parsumi, "Dinosaur, 1% wrong", X, 4, partial(tracks.rms, M, W)


def table():
    yield "| Call | Data | C++ | Error | Python | Error |\n|---|---|---|---|---|---|"
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        build_tests(Path(folder), "solve_file")
        for call, python, name, X, number, error_of in cases():
            seconds = best_time(partial(python, X, number), 5)
            found = solved(Path(folder), call, X, number, repeats=5)
            own, other = error_of(found), error_of(python(X, number))
            is_met = own < 1.05 * other + 1e-7 and found.seconds < TIMING_NOISE * seconds
            expect(is_met, f"C++ {call}, {name}: {found.seconds:.3g} s, for {seconds:.3g}")
            figures = f"{found.seconds:.2g} s | {own:.3g} | {seconds:.2g} s | {other:.3g}"
            yield f"| `{call}` | {name} | {figures} |"


if __name__ == "__main__":
    print(*table(), sep="\n")
