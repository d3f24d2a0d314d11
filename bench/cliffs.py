"""Awkward ranks, shapes and orders, where no peer should win: python bench/cliffs.py [CALL ...]"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.linalg import svds

import lrcore
from completion import cmfrec, held_out_error
from completion import ours as our_completion
from harness import Row, Side, compare
from problems import corrupted, error, half_hidden, ratings
from robust import accelerated_projections
from robust import ours as our_split

# The shape, the rank, the memory order, and the calls in a loop.
CASES = [
    ((1000, 1000), 1, "C", 1),
    ((1000, 1000), 50, "C", 1),
    ((2000, 2000), 200, "C", 1),
    ((1_000_000, 20), 2, "C", 1),
    ((1_000_000, 20), 2, "F", 1),
    ((20, 1_000_000), 2, "C", 1),
    ((997, 1531), 7, "F", 1),
    ((50, 50), 3, "C", 100),
]


def looped(side, times):
    return replace(side, run=lambda: [side.run() for _ in range(times)][-1])


def contest(call, case, ours, peers, accurate):
    (m, n), rank, order, times = case
    work = (
        f"{m}×{n}, rank {rank}"
        + (", Fortran" * (order == "F"))
        + (f", {times} calls" * (times > 1))
    )
    peers = [looped(peer, times) for peer in peers]
    # On large cases the peers take up to a minute. cmfrec has its own threads beside BLAS's.
    is_long = m * n >= 4_000_000 and call != "svd"
    runs = (1, [1 if call == "complete" else None]) if is_long else (3, [None, 1])
    return compare(f"`{call}`", work, looped(ours, times), peers, 1, accurate, *runs)


def rpca():
    for case in CASES:
        shape, rank, order, _ = case
        L, X = corrupted(None, 50, shape=shape, rank=rank)
        X = np.array(X, order=order)
        ours, peer = (
            our_split(partial(lrcore.rpca, X, rank), L),
            accelerated_projections(X, L, rank),
        )
        yield contest("rpca", case, ours, [peer], lambda own, other: own <= max(other, 1e-7))


def complete():
    def accurate(own, other):
        return own <= 1.01 * other

    for case in CASES:
        shape, rank, order, _ = case
        L, _, X = half_hidden(None, shape=shape, rank=rank)
        X = np.array(X, order=order)

        def score(left, right, L=L, hidden=np.isnan(X)):  # noqa: B008
            return error((left @ right.T)[hidden], L[hidden])

        peer = cmfrec(X, score, k=rank, use_cg=rank > 20, niter=5, use_float=True)
        yield contest("complete", case, our_completion(X, rank, score), [peer], accurate)
    X, held_out = ratings(10, 2_000_000, skewed=True)
    score = partial(held_out_error, *held_out)
    peer = cmfrec(X, score, k=10, use_cg=False, niter=7, use_float=True)
    work = "20000×5000, rank 10, half of 2M entries in 1% of the rows"
    yield compare("`complete`", work, our_completion(X, 10, score), [peer], 1, accurate)


def svd():
    for case in CASES:
        shape, rank, order, _ = case
        L, noise, _ = half_hidden(None, shape=shape, rank=rank)
        A = np.array(L + noise, order=order)
        best = np.linalg.svd(A, compute_uv=False)[:rank]

        def score(s, best=best):
            return error(np.sort(s)[::-1][: len(best)], best)

        peers = [
            Side(
                f"SciPy {name.upper()}", partial(svds, A, rank, solver=name), lambda r: score(r[1])
            )
            for name in ("propack", "arpack")
        ]
        peers.append(Side("LAPACK", partial(np.linalg.svd, A, False), lambda r: score(r[1])))
        ours = Side("lrcore", partial(lrcore.svd, A, rank), lambda fit: score(fit.s))
        yield contest("svd", case, ours, peers, lambda own, _: own <= 1e-10)


CALLS = (rpca, complete, svd)

if __name__ == "__main__":
    print(Row.HEADER)
    for call in CALLS:
        for row in call() if call.__name__ in sys.argv[1:] or len(sys.argv) == 1 else ():
            print(row, flush=True)
