"""Whether method="auto" recovers whatever another solver does: python bench/recovery.py [COUNT]

Each problem draws its shape, rank, gaps, outliers, noise and condition number at random.
"""

import contextlib
import io
import sys
import warnings
from collections import Counter
from functools import partial
from itertools import product

import numpy as np

import lrcore
from problems import error

FIRST_SEED = 10_000  # The rules of method="auto" were set on seeds below this.
CHOICES = {
    "shape": [(120, 90), (240, 40)],
    "rank": [1, 3, 6, 10],
    "missing": [0, 0, 0.3, 0.6, 0.8],
    "share": [0, 0.02, 0.1, 0.25],
    "size": [1, 10, 1000],
    "noise": [0, 0, 1e-3, 0.1],
    "condition": [1, 1, 100, 1e4, 1e6],
}
# What real tables add to planted matrices. Each of these is swept with mild settings of the rest.
TWISTS = ("uneven noise", "mixed units", "rounding", "narrow")
MILD = CHOICES | {
    "rank": [1, 2, 3],
    "missing": [0, 0, 0.2],
    "share": [0, 0.01, 0.05],
    "size": [10, 1000],
    "noise": [0.01, 0.1],
    "condition": [1, 3],
}


def draw(seed, twist=None):
    """The settings, L with entries of unit size, the data, and the error that counts as recovery.

    That is 1e-5 on exact data, and otherwise three times what a fit that knew the outliers has.
    The columns' units come before it: the data is in those, and L is not.
    """
    rng = np.random.default_rng(seed)
    p = {
        name: values[rng.integers(len(values))]
        for name, values in (MILD if twist else CHOICES).items()
    }
    if twist == "narrow":
        p["shape"] = 500, 4 * p["rank"] + 4
    (m, n), rank = p["shape"], p["rank"]
    u, v = (np.linalg.qr(rng.normal(size=(side, rank)))[0] for side in (m, n))
    L = u * np.geomspace(1, 1 / p["condition"], rank) @ v.T
    L /= np.sqrt(np.mean(L**2))
    hit, seen = rng.random(L.shape) < p["share"], rng.random(L.shape) >= p["missing"]
    noise = p["noise"] * (np.geomspace(0.1, 3, n) if twist == "uneven noise" else np.ones(n))
    X = L + rng.normal(0, noise, L.shape) + hit * rng.uniform(-1, 1, L.shape) * p["size"]
    if twist == "rounding":
        X = np.round(X / (step := 3 * p["noise"])) * step
        noise = np.hypot(noise, step / 12**0.5)
    units = 10 ** rng.uniform(-3, 3, n) if twist == "mixed units" else 1
    bound = np.sqrt(np.mean(noise**2) * rank * (m + n - rank) / np.sum(seen & ~hit))
    return p, L, np.where(seen, X, np.nan) * units, units, max(1e-5, 3 * bound)


def rivals(X, rank, robust):
    """Each gives its low-rank matrix. With no rank, only those that need none."""
    named = ["fradm", "psvt", "parsumi"] if robust else ["als", "lmgn"]
    fits = {name: partial(getattr(lrcore.solvers, name), X, rank) for name in named if rank}
    fits["pcp"] = partial(lrcore.solvers.pcp, X)
    if robust:
        fits["robust als"] = partial(lrcore.rpca, X, rank, method="als")
        fits["rpca by fradm"] = partial(lrcore.rpca, X, rank, method="fradm")
    yield from ((name, lambda fit=fit: fit(max_iter=800).low_rank) for name, fit in fits.items())
    if robust and not np.isnan(X).any():
        from pyrpca import rpca_pcp_ialm
        from rpca import RobustPCA

        model = RobustPCA(rank, tol=1e-8, verbose=False)
        if rank:
            yield "the rpca package", lambda: model.fit(np.vstack([X, -X])).low_rank_[: len(X)]
        yield "pyrpca", lambda: rpca_pcp_ialm(X, max(X.shape) ** -0.5, verbose=False)[0]
    if rank and not robust:
        from cmfrec import CMF

        from completion import PLAIN

        model = CMF(k=rank, use_cg=False, niter=50, use_float=False, **PLAIN)
        yield "cmfrec", lambda: model.fit(X).A_ @ model.B_.T


def outcome(seed, with_rank, twist):
    p, L, X, units, goal = draw(seed, twist)
    call = lrcore.rpca if p["share"] else lrcore.complete
    rank = p["rank"] if with_rank else None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = call(X, rank)
        warned, distance = bool(caught), error(fit.low_rank / units, L)
        if distance <= goal:
            return "recovered, with a warning" if warned else "recovered", ""
        with contextlib.redirect_stdout(io.StringIO()):
            found = (
                name for name, run in rivals(X, rank, p["share"]) if error(run() / units, L) <= goal
            )
            winner = next(found, None)
    verdict = f"failed where {'another solver did not' if winner else 'all did'}"
    found = f"{fit.method} at rank {fit.rank}: {distance:.1e} for {goal:.1e}"
    detail = f"seed {seed}, {found}; {winner or 'none'}; {p}"
    return f"{verdict}, {'with a warning' if warned else 'silently'}", detail


def sweep(seeds, twist=None):
    counts = {True: Counter(), False: Counter()}
    for with_rank, seed in product(counts, seeds):
        verdict, detail = outcome(seed, with_rank, twist)
        counts[with_rank][verdict] += 1
        if "silently" in verdict or "another" in verdict:
            print(verdict, detail, sep=": ", file=sys.stderr, flush=True)
    for verdict in sorted(counts[True] | counts[False]):
        figures = f"{counts[True][verdict]} | {counts[False][verdict]}"
        yield f"| {(twist or 'planted').capitalize()} | {verdict} | {figures} |"


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    print("| Problems | Outcome | Rank given | Rank unknown |\n|---|---|---|---|")
    for twist in (None, *TWISTS):
        seeds = range(FIRST_SEED, FIRST_SEED + (count // 6 if twist else count))
        print(*sweep(seeds, twist), sep="\n", flush=True)
