"""Peak memory beyond the input, each call in a process of its own: python bench/memory.py"""

import multiprocessing
import re
from pathlib import Path

import numpy as np

import lrcore
from problems import corrupted, half_hidden, ratings

DENSE_LIMIT, SPARSE_LIMIT = 2.5, 40
CASES = {
    "rpca(X, 10)": (lambda: corrupted(3000, 1)[1], lambda X: lrcore.rpca(X, 10)),
    "rpca(X, 10), float32": (
        lambda: corrupted(3000, 1)[1].astype("f4"),
        lambda X: lrcore.rpca(X, 10),
    ),
    "pcp(X)": (lambda: corrupted(3000, 1)[1], lrcore.solvers.pcp),
    "complete(X, 10)": (lambda: half_hidden(3000)[2], lambda X: lrcore.complete(X, 10)),
    "complete(X)": (lambda: half_hidden(3000)[2], lrcore.complete),
    "programme(X, 11)": (lambda: half_hidden(3000)[2], lambda X: lrcore.solvers.programme(X, 11)),
    "complete(X, 10), sparse": (lambda: ratings(10, 10**7)[0], lambda X: lrcore.complete(X, 10)),
    "complete(X), sparse": (lambda: ratings(10, 10**7)[0], lrcore.complete),
}


def status(field):
    return 1024 * int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def reset_peak():
    """Returns the bytes in use."""
    Path("/proc/self/clear_refs").write_text("5")
    return status("VmRSS")


def measure(name):
    make, call = CASES[name]
    X = make()
    before = reset_peak()
    call(X)
    extra = status("VmHWM") - before
    if isinstance(X, np.ndarray):
        return f"| `{name}` | {extra / X.nbytes:.2f} × the input | {DENSE_LIMIT} |"
    return f"| `{name}` | {extra / X.nnz:.1f} bytes an observation | {SPARSE_LIMIT} |"


if __name__ == "__main__":
    print("| Call | Peak beyond the input | Limit |\n|---|---|---|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for line in pool.imap(measure, CASES):
            print(line, flush=True)
