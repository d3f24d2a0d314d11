"""R1 to R5, and S1 to S3: robust PCA and the truncated SVD."""

import contextlib
import io
import sys
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import svds

import lrcore
from harness import Side, compare
from problems import corrupted, data_path, error

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from scenes import frames_in_columns, score

CLIPS = [
    "highway",
    "road",
    "hall",
    "board",
    "clouds",
    "office",
    "foliage",
    "candela",
    "canoe",
    "fall",
]


def exact(score, _):
    return score <= 1e-7


def ours(call, L):
    return Side("lrcore", call, lambda fit: error(fit.low_rank, L))


def accelerated_projections(X, L, rank=10):
    from rpca import RobustPCA

    mirrored = np.vstack([X, -X])  # Its centring would otherwise mix the outliers into L.

    def run():
        with contextlib.redirect_stdout(io.StringIO()):
            return RobustPCA(rank, tol=1e-8, verbose=False).fit(mirrored)

    return Side("`rpca`", run, lambda model: error(model.low_rank_[: len(X)], L))


def r1():
    for side, target in ((1000, 35), (2000, 80)):
        for size in (1, 50):
            L, X = corrupted(side, size)
            work = f"`rpca(X, 10)`, {side}², 10% outliers in ±{size}"
            peer = accelerated_projections(X, L)
            yield compare("R1", work, ours(partial(lrcore.rpca, X, 10), L), [peer], target, exact)


def r2():
    from pyrpca import rpca_pcp_ialm

    for size in (1, 50):
        L, X = corrupted(1000, size)
        run = partial(rpca_pcp_ialm, X, 1000**-0.5, verbose=False)
        peer = Side("`pyrpca`", run, lambda pair, L=L: error(pair[0], L))
        work = f"`rpca(X)`, 1000², 10% outliers in ±{size}"
        yield compare("R2", work, ours(partial(lrcore.rpca, X), L), [peer], 300, exact)


def r3():
    L, X = corrupted(8000, 1)
    nystrom = ours(partial(lrcore.solvers.frnys, X, 10), L)
    full = Side("our `fradm`", partial(lrcore.solvers.fradm, X, 10), nystrom.score)
    yield compare("R3", "`frnys(X, 10)`, 8000²", nystrom, [full], 10, exact, 5, [None])


def r4():
    from pyrpca import rpca_pcp_ialm

    X, truth = frames_in_columns(data_path(), "highway", 100, 2)
    own = Side("lrcore", partial(lrcore.rpca, X), lambda fit: score(abs(fit.outliers) > 20, truth))
    run = partial(rpca_pcp_ialm, X, len(X) ** -0.5, verbose=False)
    peer = Side("`pyrpca`", run, lambda pair: score(abs(pair[1]) > 20, truth))
    work = "`rpca(X)`, 100 frames of highway, 19200×100"
    yield compare("R4", work, own, [peer], 15, lambda found, _: found >= 0.82)


def specked(name):
    """One of scikit-learn's photographs in grey, with a tenth of its pixels black or white."""
    from sklearn.datasets import load_sample_image

    rng, picture = np.random.default_rng(0), load_sample_image(name).mean(axis=2)
    specks = 255 * rng.integers(0, 2, picture.shape)
    return np.where(rng.random(picture.shape) < 0.1, specks, picture)


def pursuits(X):
    """lrcore's `pcp` and the peer's, each scored by its objective."""
    from pyrpca import rpca_pcp_ialm

    sparsity = max(X.shape) ** -0.5

    def objective(L):
        return np.linalg.norm(L, "nuc") + sparsity * abs(X - L).sum()

    own = Side("lrcore", partial(lrcore.solvers.pcp, X), lambda fit: objective(fit.low_rank))
    run = partial(rpca_pcp_ialm, X, sparsity, verbose=False)
    return own, [Side("`pyrpca`", run, lambda pair: objective(pair[0]))]


def as_low(own, other):
    return own <= 1.001 * other


def r5():
    for name, X, target in (
        ("R4's frames", next(frames_in_columns(data_path(), "highway", 100, 2)), 5),
        ("a photograph with specks", specked("china.jpg"), 3),
    ):
        yield compare("R5", f"`pcp(X)`, {name}", *pursuits(X), target, as_low)


def as_matrices():
    """The F-measure of the outliers over 20 grey levels, for 60 frames at every fourth pixel."""
    yield "| Clip | `rpca(X)` | `rpca(X.T)` | `rpca(X, 3)` | `pcp(X)` |\n|---|---|---|---|---|"
    for name in CLIPS:
        X, truth = frames_in_columns(data_path(), name, 60, 4)
        found = [lrcore.rpca(X).outliers, lrcore.rpca(X.T).outliers.T, lrcore.rpca(X, 3).outliers]
        scores = (score(abs(S) > 20, truth) for S in (*found, lrcore.solvers.pcp(X).outliers))
        yield f"| {name} | " + " | ".join(f"{each:.2f}" for each in scores) + " |"


def s1():
    rng = np.random.default_rng(0)
    s = 1 / np.arange(1, 4001)
    u, v = (np.linalg.qr(rng.normal(size=(4000, 4000)))[0] for _ in range(2))
    A = (u * s) @ v.T

    def excess(u, values, vt):
        return abs(np.linalg.norm(A - (u * values) @ vt) / np.linalg.norm(s[20:]) - 1)

    lanczos = Side("lrcore", partial(lrcore.svd, A, 20), lambda fit: excess(fit.U, fit.s, fit.Vt))
    peer = Side("SciPy PROPACK", partial(svds, A, 20, solver="propack"), lambda out: excess(*out))
    work = "`svd(A, 20)`, 4000², σᵢ = 1/i"
    yield compare("S1", work, lanczos, [peer], 1.5, lambda score, _: score <= 1e-6, 5)


def counts():
    rng, (m, n), count = np.random.default_rng(0), (100_000, 20_000), 4_000_000
    cols = np.minimum(50 * rng.pareto(0.7, count), n - 1).astype(int)
    return scipy.sparse.csr_array((rng.random(count), (rng.integers(0, m, count), cols)), (m, n))


def s2():
    A = counts()
    energy = np.sum(A.data**2)
    least = np.sqrt(energy - np.sum(svds(A, 50, return_singular_vectors=False) ** 2))

    def excess(u, values, vt):
        left = energy - 2 * np.sum(u * values * (A @ vt.T)) + np.sum(values**2)
        return abs(np.sqrt(left) / least - 1)

    lanczos = Side("lrcore", partial(lrcore.svd, A, 50), lambda fit: excess(fit.U, fit.s, fit.Vt))
    peers = [
        Side(f"SciPy {name.upper()}", partial(svds, A, 50, solver=name), lambda out: excess(*out))
        for name in ("propack", "arpack")
    ]
    work = "`svd(A, 50)`, sparse 100000×20000, 4M entries"
    yield compare("S2", work, lanczos, peers, 3, lambda score, _: score <= 1e-6)


def s3():
    from sklearn.decomposition import PCA

    A = counts()
    means = A.mean(axis=0)
    energy = np.sum(A.data**2) - A.shape[0] * np.sum(means**2)

    def residual(vt):
        return np.sqrt(energy - np.sum((A @ vt.T - vt @ means) ** 2))

    own = Side("lrcore", partial(lrcore.svd, A, 50, center=True), lambda fit: residual(fit.Vt))
    model = PCA(50, svd_solver="arpack")
    run = partial(model.fit_transform, A)
    peer = Side("scikit-learn's `PCA`", run, lambda _: residual(model.components_))
    work = "`svd(A, 50, center=True)`, the same"
    yield compare("S3", work, own, [peer], 3, lambda a, b: a <= (1 + 1e-6) * b)
