"""Each hot kernel's share of the hardware's limit: python bench/kernels.py

The limits are measured: a large float64 product, and a pass over an array that no cache holds. A
kernel's least time is the larger of its arithmetic and its traffic over those, with a float32
operation counted as half.
"""

import time

import numpy as np

from harness import SETTLE_SECONDS
from lrcore import _core
from lrcore._data.intake import observe
from problems import corrupted, ratings


def best_time(run, repeats=15):
    time.sleep(SETTLE_SECONDS)
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def limits():
    """Floating-point operations, and bytes, a second."""
    A, stream = np.ones((2000, 2000)), np.ones((8000, 8000))
    flops = 2 * 2000**3 / best_time(lambda: A @ A, 5)
    return flops, stream.nbytes / best_time(lambda: stream @ stream[0])


def sweep():
    X, rank = corrupted(3000, 50)[1], 10
    kernel = _core.AdmSweep(observe(X).kernel, 0)

    def run():
        kernel.project(_core.Influence.MULTIPLIER, 1, 1, 5, rank)
        kernel.accept(rank)

    # One product in float64 and two in float32; the data is read, and the multiplier rewritten.
    return "ADM sweep, 3000², rank 10", best_time(run), 4 * rank * X.size, 16 * X.size


def half_step(rank=10):
    observed = observe(ratings(rank, 2_000_000)[0])
    times = []
    for seed in range(10):  # Afresh, since a kernel that has converged turns to float64.
        kernel = _core.Als(observed.kernel, False, False, seed)
        kernel.allow_single_precision(True)
        kernel.grow(rank)
        times.append(best_time(lambda k=kernel: k.solve(1, np.empty(0), np.empty(0)), 1))
    flops = (rank * (rank + 1) + 4 * rank) / 2 * observed.count
    return "ALS half step, 2M entries, rank 10", min(times), flops, 12 * observed.count


def assembly(rank=6):
    rng = np.random.default_rng(0)
    X = np.where(rng.random((100, 5000)) < 0.5, rng.normal(size=(100, 5000)), np.nan)
    observed, B = observe(X), rng.normal(size=(100, rank))
    kernel, counts = _core.VarPro(observed.kernel), observed.counts(1)
    flops = np.sum(counts * (counts + 1) / 2) * (rank * (rank + 1) + 2 * rank)
    seconds = best_time(lambda: kernel.linearise(B, np.empty(0), False))
    return "JᵀJ, 100×5000, half seen, rank 6", seconds, flops, 20 * observed.count


def products(width=6):
    A, x = np.ones((4000, 4000)), np.ones((4000, width))
    a = observe(A).linear_map()
    seconds = best_time(lambda: (a.apply(x, False), a.apply(x, True)))
    return "Lanczos products, 4000², 6 wide", seconds, 4 * width * A.size, 2 * A.nbytes


def shares():
    """A caption, and each kernel's name, time, share of the limit, and which limit that is."""
    flops, bandwidth = limits()
    rows = []
    for kernel in (sweep, half_step, assembly, products):
        name, seconds, arithmetic, traffic = kernel()
        least, bound = max((arithmetic / flops, "arithmetic"), (traffic / bandwidth, "bandwidth"))
        rows.append((name, seconds, least / seconds, bound))
    return f"The limits were {flops / 1e9:.0f} GFLOP/s and {bandwidth / 1e9:.0f} GB/s.", rows


def table(caption, rows):
    yield caption + "\n\n| Kernel | Time | Share | Of |\n|---|---|---|---|"
    for name, seconds, share, bound in rows:
        yield f"| {name} | {1e3 * seconds:.3g} ms | {share:.0%} | {bound} |"


if __name__ == "__main__":
    print(*table(*shares()), sep="\n")
