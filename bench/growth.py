"""How the cost follows the size, the precision and the threads: python bench/growth.py"""

import statistics
from functools import partial

from threadpoolctl import threadpool_limits

import lrcore
from harness import timed
from memory import extra_memory
from problems import corrupted, half_hidden, ratings


def dense(side):
    return corrupted(side, 50)[1]


def gapped(side):
    return half_hidden(side)[2]


def sparse(scale):
    return ratings(10, 1_000_000 * scale, (10_000 * scale, 5000))[0]


GROWING = (
    ("`rpca`, 1000² to 3162²", lrcore.rpca, dense, 1000, 3162),
    ("`complete`, 1000² to 3162²", lrcore.complete, gapped, 1000, 3162),
    ("`complete`, 1M to 10M entries", lrcore.complete, sparse, 1, 10),
)


def ratio(first, second, per_iteration=False):
    """The second's time over the first's: medians of five, alternating."""
    runs = [[timed(first), timed(second)] for _ in range(5)]
    first, second = (
        statistics.median(seconds / (fit.n_iter if per_iteration else 1) for seconds, fit in side)
        for side in zip(*runs, strict=True)
    )
    return second / first


def on_one_thread(call):
    with threadpool_limits(1):
        return call()


def row(what, figure, target, met):
    return f"| {what} | {figure:.3g}× | {target}{'' if met else ' **missed**'} |"


def table():
    yield "| Figure | Measured | Target |\n|---|---|---|"
    for name, solver, make, *sizes in GROWING:
        call = partial(solver, rank=10)
        time = ratio(*(partial(call, make(size)) for size in sizes), per_iteration=True)
        yield row(f"{name}: time an iteration", time, "at most 13×", time <= 13)
        small, large = (extra_memory(partial(make, size), call)[0] for size in sizes)
        yield row(f"{name}: memory", large / small, "at most 11×", large / small <= 11)
    for side in (1000, 2000):
        X = dense(side)
        r1 = partial(lrcore.rpca, X, 10)
        gain = ratio(partial(lrcore.rpca, X.astype("f4"), 10), r1)
        yield row(f"R1 at {side}²: float32 over float64", gain, "1.5×", gain >= 1.5)
        gain = ratio(r1, partial(on_one_thread, r1))
        yield row(f"R1 at {side}²: all threads over one", gain, "1.6×", gain >= 1.6)
    c2 = partial(lrcore.complete, ratings(10, 2_000_000)[0], 10)
    gain = ratio(c2, partial(on_one_thread, c2))
    yield row("C2: all threads over one", gain, "1.6×", gain >= 1.6)


if __name__ == "__main__":
    print(*table(), sep="\n")
