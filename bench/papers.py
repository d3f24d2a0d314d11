"""Two of the papers' synthetic experiments: python bench/papers.py"""

import warnings

import numpy as np

import lrcore
from problems import error, low_rank


def phase_diagram(trials=3, sigma=0.01):
    """PARSuMi's Figure 10: the median RMSE over the oracle bound σ√(r(m + n − r)/inliers)."""
    shares = (0, 0.05, 0.1, 0.15, 0.2)
    print(
        "| Missing | "
        + " | ".join(f"{share:.0%} corrupted" for share in shares)
        + " |\n|---"
        + "|---" * len(shares)
        + "|"
    )
    for missing in (0, 0.2, 0.4, 0.5, 0.6, 0.7, 0.8):
        cells = []
        for share in shares:
            ratios = []
            for seed in range(trials):
                rng = np.random.default_rng(seed)
                L = rng.uniform(-1, 1, (40, 4)) @ rng.uniform(-1, 1, (4, 60))
                seen, hit = rng.random(L.shape) >= missing, rng.random(L.shape) < share
                X = L + rng.normal(0, sigma, L.shape) + hit * rng.uniform(-2, 2, L.shape)
                fit = lrcore.solvers.parsumi(X, 4, mask=seen)
                bound = sigma * np.sqrt(4 * 96 / np.sum(seen & ~hit))
                ratios.append(np.sqrt(np.mean((fit.low_rank - L) ** 2)) / bound)
            cells.append(f"{np.median(ratios):.3g}")
        print(f"| {missing:.0%} | " + " | ".join(cells) + " |", flush=True)


def lost_tracks(share, rng):
    """Columns end at random, after five rows or more, until that share of the entries is gone."""
    seen = np.ones((32, 512), bool)
    for column in rng.permutation(512):
        if 1 - seen.mean() >= share:
            break
        seen[rng.integers(5, 32 if share < 0.4 else 20) :, column] = False
    return seen


def uniform(share, rng):
    return rng.random((32, 512)) >= share


def table_1(trials=20):
    """The bilinear paper's Table 1: the mean relative error of f_μ with √μ = √512 and 8 columns."""
    shares = (0, 0.1, 0.2, 0.3, 0.4, 0.5)
    print(
        "\n| Pattern | "
        + " | ".join(f"{share:.0%} missing" for share in shares)
        + " |\n|---"
        + "|---" * len(shares)
        + "|"
    )
    for label, pattern, noise in (
        ("uniform", uniform, 0),
        ("tracks", lost_tracks, 0),
        ("tracks, σ = 0.1", lost_tracks, 0.1),
    ):
        cells = []
        for share in shares:
            errors = []
            for seed in range(trials):
                rng = np.random.default_rng(seed)
                L = low_rank(32, 512, 4, rng)
                X = L + rng.normal(0, noise, L.shape)
                fit = lrcore.solvers.varpro(X, 512**0.5, mask=pattern(share, rng), rank=8)
                errors.append(error(fit.low_rank, L))
            cells.append(f"{np.mean(errors):.4f}")
        print(f"| {label} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*fewer observations than the rank")
    phase_diagram()
    table_1()
