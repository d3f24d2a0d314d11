"""programme against proximal gradient with LAPACK's SVD."""

import numpy as np
import pytest
from scipy.special import expit

from lrcore.solvers import programme
from planted import as_sparse, error, exact_svt, low_rank

G = np.random.default_rng(0)
X = low_rank(40, 30, 3) + 0.3 * G.normal(size=(40, 30))
SEEN = G.random(X.shape) < 0.6


def twin(gradient, step, penalty, steps=600):
    """FISTA with restarts."""
    now = ahead = np.zeros(X.shape)
    k = 0
    for _ in range(steps):
        following = exact_svt(ahead - step * gradient(ahead), step * penalty)
        k = 0 if np.sum((ahead - following) * (following - now)) > 0 else k + 1
        now, ahead = following, following + max(k - 1, 0) / (k + 2) * (following - now)
    return now


OPTIMUM = twin(lambda L: SEEN * (L - X), 1, 1.5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"inertia": 0},
        {"inertia": 0.5},
        {"inertia": "fista"},
        {"inertia": "online"},
        {"inner": 20, "inner_tol": 1e-4},
        {"inner": 3, "step": 1.5, "inertia": 0},
        {"step": 1.3},
        {"step": 1.9},
        {"step": 1.6, "inertia": 0.7},
        {"rank": 25},
        {"rank": 1},
        {"rank": 20, "continuation": False},
    ],
    ids=str,
)
def test_every_variant_reaches_the_optimum(options):
    assert error(programme(X, 1.5, mask=SEEN, **options).low_rank, OPTIMUM) < 1e-5


@pytest.mark.parametrize(("dtype", "tol"), [("f4", 1e-3), ("f8", 1e-5)])
def test_sparse_and_dense_paths(dtype, tol):
    for data in (
        as_sparse(X, SEEN),
        np.where(SEEN, X, np.nan),
        np.asfortranarray(np.where(SEEN, X, np.nan)),
    ):
        fit = programme(data.astype(dtype), 1.5)
        assert fit.rank == np.linalg.matrix_rank(OPTIMUM)
        assert error(fit.low_rank, OPTIMUM) < tol


@pytest.mark.parametrize("penalty", [20, 1000])
def test_weights_from_one_to_ten_thousand(penalty):
    w = SEEN * 10 ** np.random.default_rng(1).uniform(0, 4, X.shape)

    def objective(L):
        return 0.5 * np.sum(w * (L - X) ** 2) + penalty * np.linalg.norm(L, "nuc")

    best = twin(lambda L: w * (L - X), 1 / w.max(), penalty, 4000)
    assert objective(programme(X, penalty, weights=w).low_rank) == pytest.approx(
        objective(best), rel=1e-6
    )


def test_a_huge_penalty_gives_zero():
    assert programme(X, 1e4).rank == 0


def test_weighted_svt():
    W = np.random.default_rng(2).normal(size=(30, 45))
    best = twin(lambda L: (L - X) @ W @ W.T, np.linalg.norm(W, 2) ** -2, 80)
    assert error(programme(X, 80, right_weights=W).low_rank, best) < 1e-5


def test_a_logistic_loss():
    signs = np.sign(X)

    def loss(L):
        return np.logaddexp(0, -signs * L).sum(), -signs * expit(-signs * L)

    best = twin(lambda L: loss(L)[1], 4, 2)
    assert error(programme(signs, 2, loss=loss, step=4).low_rank, best) < 1e-5


def test_the_papers_sensing_problem():
    g = np.random.default_rng(3)
    L = low_rank(100, 100, 4)
    A = g.standard_normal((2352, 10_000), np.float32) / np.float32(np.sqrt(2352))
    noise = g.normal(0, 0.005, 2352)
    y = (A @ L.ravel().astype("f4") + noise).astype("f4")
    fit = programme(y, 2 * np.linalg.norm(noise), operator=A, shape=L.shape, tol=1e-4)
    assert np.sum(fit.s > 1e-3 * fit.s[0]) == 4
    assert error(fit.low_rank, L) < 0.015


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inertia": 1}, "inertia"),
        ({"inertia": "heavy"}, "inertia"),
        ({"continuation": False}, "rank"),
        ({"loss": np.sum}, "step"),
        ({"loss": lambda L: (0.0, L[1:]), "step": 1}, "X's shape"),
        ({"right_weights": np.ones((30, 30))}, "rank 30"),
        ({"right_weights": np.eye(30), "mask": SEEN}, "cannot go with mask"),
        ({"step": 50}, "step"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        programme(X, 1, **options)
