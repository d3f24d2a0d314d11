"""Awkward ranks, shapes, orders and spectra, where no peer should win.

python bench/cliffs.py [CALL ...]
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.linalg import svds

import lrcore
from completion import cmfrec, held_out_error
from completion import ours as our_completion
from harness import Row, Side, compare
from problems import corrupted, data_path, error, half_hidden, ratings
from robust import accelerated_projections, as_low, frames_in_columns, pursuits, specked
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


def slow_spectra():
    """Real matrices, and one whose singular values fall as 1/√i."""
    frames = next(frames_in_columns(data_path(), "road", 80, 3))
    yield "frames", np.array(frames, order="C")
    yield "frames, Fortran", np.array(frames, order="F")
    yield "frames as rows", np.array(frames.T, order="C")
    yield "a photograph", specked("flower.jpg")
    faces = np.load(data_path("faces", "yaleb_10.npz"))["images"]
    yield "faces", faces.reshape(640, -1).astype(float)
    rng = np.random.default_rng(0)
    u, v = (np.linalg.qr(rng.normal(size=(size, 600)))[0] for size in (800, 600))
    yield "σᵢ = 1/√i", (u / np.sqrt(np.arange(1, 601))) @ v.T


def named(name, A, more=""):
    return f"{name}, {A.shape[0]}×{A.shape[1]}{more}"


def truncations(A, rank):
    """lrcore's `svd` and the peers', each scored by its singular values."""
    best = np.linalg.svd(A, compute_uv=False)[:rank]

    def score(s):
        return error(np.sort(s)[::-1][:rank], best)

    peers = [
        Side(f"SciPy {name.upper()}", partial(svds, A, rank, solver=name), lambda r: score(r[1]))
        for name in ("propack", "arpack")
    ]
    peers.append(Side("LAPACK", partial(np.linalg.svd, A, False), lambda r: score(r[1])))
    return Side("lrcore", partial(lrcore.svd, A, rank), lambda fit: score(fit.s)), peers


def is_exact(own, _):
    return own <= 1e-10


def svd():
    for case in CASES:
        shape, rank, order, _ = case
        L, noise, _ = half_hidden(None, shape=shape, rank=rank)
        yield contest("svd", case, *truncations(np.array(L + noise, order=order), rank), is_exact)
    for name, A in slow_spectra():
        for rank in (3, min(A.shape) // 10, min(A.shape) // 2):
            work = named(name, A, f", rank {rank}")
            yield compare("`svd`", work, *truncations(A, rank), 1, is_exact)


def svt():
    def shrunk(A, level):
        u, s, vt = np.linalg.svd(A, False)
        return u[:, s > level], s[s > level] - level, vt[s > level]

    for name, A in slow_spectra():
        s = np.linalg.svd(A, compute_uv=False)
        for rank in (3, len(s) // 10, len(s) // 3, len(s) - 1):
            level = (s[rank - 1] + s[rank]) / 2
            u, values, vt = shrunk(A, level)
            best = (u * values) @ vt
            ours = Side(
                "lrcore", partial(lrcore.svt, A, level), lambda fit, b=best: error(fit.low_rank, b)
            )
            peer = Side("LAPACK", partial(shrunk, A, level), lambda _: 0.0)
            work = named(name, A, f", keeping {rank}")
            yield compare("`svt`", work, ours, [peer], 1, lambda own, _: own <= 1e-7)


def pcp():
    tall = corrupted(None, 50, shape=(100_000, 20), rank=2)[1]
    for name, X in (*slow_spectra(), ("planted", tall)):
        yield compare("`pcp`", named(name, X), *pursuits(X), 1, as_low, 1, [None])


CALLS = (rpca, complete, svd, svt, pcp)

if __name__ == "__main__":
    print(Row.HEADER)
    for call in CALLS:
        for row in call() if call.__name__ in sys.argv[1:] or len(sys.argv) == 1 else ():
            print(row, "" if row.met else "LOST", flush=True)
