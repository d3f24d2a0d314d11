"""The phase diagrams of FR-ADM (Figure 2) and PARSuMi (Figure 10), with who warns where."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

import lrcore
from harness import expect
from lrcore import solvers
from problems import low_rank

# A run is right if its error is within the first multiple of the goal, and far beyond the second.
RIGHT, FAR = 3, 10


@dataclass
class Diagram:
    """draw(x, y, rng) gives L, the data, the rank, and the RMSE that is the goal."""

    name: str
    x_label: str
    xs: tuple
    y_label: str
    ys: tuple
    draw: Callable
    calls: dict

    def run(self, trials):
        """The error over the goal, and whether it warned: by call, y, x and trial."""
        shape = len(self.calls), len(self.ys), len(self.xs), trials
        errors, warned = np.empty(shape), np.empty(shape, bool)
        for y, x, seed in product(*map(range, shape[1:])):
            L, X, rank, goal = self.draw(
                self.xs[x], self.ys[y], np.random.default_rng([y, x, seed])
            )
            for k, call in enumerate(self.calls.values()):
                with warnings.catch_warnings(record=True, action="always") as said:
                    found = call(X, rank).low_rank
                errors[k, y, x, seed] = np.sqrt(np.mean((found - L) ** 2)) / goal
                warned[k, y, x, seed] = bool(said)
        return errors, warned

    def table(self, errors, warned):
        right, far = errors <= RIGHT, errors > FAR
        counted = "Right | Of those, warned | Far | Of those, warned"
        yield f"| {self.name} | {counted} | Right where `rpca` is not |"
        yield "|---|---|---|---|---|---|"
        for k, name in enumerate(self.calls):
            false, true = (np.sum(warned[k] & runs[k]) for runs in (right, far))
            alone = np.sum(right[k] & ~right[0])
            expect(false <= right[k].sum() / 50, f"{self.name}: {name} warns of right answers")
            expect(true >= 0.9 * far[k].sum(), f"{self.name}: {name} is silently wrong")
            expect(not alone, f"{self.name}: {name} recovers where rpca does not")
            yield f"| `{name}` | {right[k].sum()} | {false} | {far[k].sum()} | {true} | {alone} |"

    def plot(self, errors, axes):
        for name, found, axis in zip(self.calls, errors, axes, strict=True):
            axis.imshow((found <= RIGHT).mean(axis=2), "Blues", origin="lower", vmin=0, vmax=1)
            axis.set_xticks(range(len(self.xs)), [f"{100 * x:.0f}" for x in self.xs])
            axis.set_yticks(range(len(self.ys)), [f"{100 * y:.0f}" for y in self.ys])
            axis.set(title=name, xlabel=self.x_label)
        axes[0].set_ylabel(f"{self.name}\n{self.y_label}")


def subtle_errors(rank_share, share, rng, side=160):
    L = low_rank(side, side, rank := round(rank_share * side), rng)
    return L, L + (rng.random(L.shape) < share) * rng.uniform(-1, 1, L.shape), rank, 1e-5 * L.std()


def gaps_and_errors(missing, share, rng, sigma=0.01):
    """The goal is the paper's oracle bound, σ√(r(m + n − r) / inliers)."""
    L = rng.uniform(-1, 1, (40, 4)) @ rng.uniform(-1, 1, (4, 60))
    seen, hit = rng.random(L.shape) >= missing, rng.random(L.shape) < share
    X = L + rng.normal(0, sigma, L.shape) + hit * rng.uniform(-2, 2, L.shape)
    return L, np.where(seen, X, np.nan), 4, sigma * np.sqrt(4 * 96 / np.sum(seen & ~hit))


DIAGRAMS = (
    Diagram(
        "FR-ADM",
        "rank, % of the side",
        (0.05, 0.1, 0.2, 0.3, 0.4, 0.5),
        "% corrupted",
        (0.05, 0.1, 0.2, 0.3, 0.4, 0.5),
        subtle_errors,
        {
            "rpca": lrcore.rpca,
            "fradm": solvers.fradm,
            "fradm, polar": partial(solvers.fradm, variant="polar"),
            "pcp": lambda X, _: solvers.pcp(X),
        },
    ),
    Diagram(
        "PARSuMi",
        "% missing",
        (0, 0.2, 0.4, 0.5, 0.6, 0.7, 0.8),
        "% corrupted",
        (0, 0.05, 0.1, 0.15, 0.2),
        gaps_and_errors,
        {
            "rpca": lrcore.rpca,
            "parsumi": solvers.parsumi,
            "fradm": solvers.fradm,
            "apg": lambda X, _: solvers.apg(X),
        },
    ),
)
