"""C1 to C4: matrix completion."""

from functools import partial

import numpy as np

import lrcore
from harness import Side, compare
from problems import error, half_hidden, ratings

PLAIN = {
    "lambda_": 0.1,
    "user_bias": False,
    "item_bias": False,
    "center": False,
    "precompute_for_predictions": False,
    "verbose": False,
}


def cmfrec(X, score, **options):
    from cmfrec import CMF

    name = "`cmfrec` CG" if options["use_cg"] else "`cmfrec`"
    return Side(
        name, lambda: CMF(**PLAIN, **options).fit(X), lambda model: score(model.A_, model.B_)
    )


def ours(X, rank, score):
    return Side(
        "lrcore", partial(lrcore.complete, X, rank), lambda fit: score(fit.U * fit.s, fit.Vt.T)
    )


def c1():
    L, _, X = half_hidden(2000)
    hidden = np.isnan(X)

    def score(left, right):
        return error((left @ right.T)[hidden], L[hidden])

    peer = cmfrec(X, score, k=10, use_cg=False, niter=5, use_float=True)
    work = "`complete(X, 10)`, 2000², half NaN"
    yield compare("C1", work, ours(X, 10, score), [peer], 8, lambda own, _: own <= 4.7e-3, 5)


def held_out_error(rows, cols, values, left, right):
    return float(np.sqrt(np.mean((np.einsum("ik,ik->i", left[rows], right[cols]) - values) ** 2)))


def c2():
    X, held_out = ratings(10, 2_000_000)
    score = partial(held_out_error, *held_out)
    peers = [
        cmfrec(X, score, k=10, use_cg=False, niter=7, use_float=single) for single in (True, False)
    ]
    work = "`complete(X, 10)`, 20000×5000, 2M entries"
    yield compare("C2", work, ours(X, 10, score), peers, 9, lambda own, _: own <= 0.1075, 5)


def c3():
    X, held_out = ratings(50, 10_000_000)
    score = partial(held_out_error, *held_out)
    peer = cmfrec(X, score, k=50, use_cg=True, finalize_chol=False, niter=7, use_float=True)
    work = "`complete(X, 50)`, 20000×5000, 10M entries"
    yield compare(
        "C3", work, ours(X, 50, score), [peer], 8, lambda own, other: own <= other, 3, [1]
    )


def c4():
    _, noise, X = half_hidden(1000)
    seen, penalty = ~np.isnan(X), np.linalg.norm(noise, 2)

    def objective(estimate):
        return 0.5 * np.sum((estimate - X)[seen] ** 2) + penalty * np.linalg.norm(estimate, "nuc")

    solve = partial(lrcore.solvers.programme, X, penalty)
    goal = objective(solve().low_rank) * (1 + 1e-6)

    def proximal_gradient():
        """Stops as soon as it is within 1e-6 of lrcore's objective."""
        estimate = np.zeros_like(X)
        for _ in range(2000):
            u, s, vt = np.linalg.svd(np.where(seen, X, estimate), full_matrices=False)
            s = s[s > penalty] - penalty
            estimate = (u[:, : len(s)] * s) @ vt[: len(s)]
            if 0.5 * np.sum((estimate - X)[seen] ** 2) + penalty * s.sum() <= goal:
                break
        return estimate

    side = Side("lrcore", solve, lambda fit: objective(fit.low_rank))
    peer = Side("proximal gradient", proximal_gradient, objective)
    work = "`programme`, 1000², half NaN"
    yield compare(
        "C4", work, side, [peer], 30, lambda own, other: own <= other * (1 + 1e-6), 3, [None]
    )
