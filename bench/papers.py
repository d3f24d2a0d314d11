"""Repeats the five papers' main experiments: python bench/papers.py [NAME ...] [-o FOLDER]

Figures that fall short of the project's aims are listed on standard error.
"""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import accuracy
import harness
import lrcore
import tracks
from lrcore import solvers
from phase import DIAGRAMS
from problems import corrupted, error, low_rank

HEADER = "| Paper | Experiment | The paper | lrcore |\n|---|---|---|---|"


def frsvt():
    for name, figure in (("Hopkins", "98.41%"), ("Yale B", "79.06%")):
        share = np.mean([accuracy.right(*case, "lrr") for case in accuracy.labelled_sets()[name]])
        yield f"Table 5: right labels by LRR, {name}", figure, f"{share:.2%}"
    for shape, rank, figure in (((10_000, 100), 5, "9e-5"), ((2000, 2000), 100, "2e-7")):
        L, X = corrupted(0, 50, shape=shape, rank=rank)
        found = error(solvers.pcp(X).low_rank, L)
        yield f"Table 4: error of `pcp`, {shape[0]}×{shape[1]}, rank {rank}", figure, f"{found:.0e}"


def fradm():
    polar = partial(solvers.fradm, variant="polar")
    for table, side, rank, figures in (
        (1, 500, 10, "2e-10; 7e-10"),
        (1, 1000, 10, "5e-10; 6e-10"),
        (2, 500, 50, "9e-9; 3e-10"),
    ):
        problems = [corrupted(side, 1, seed, rank=rank) for seed in range(10)]
        means = (
            np.mean([error(call(X, rank, tol=1e-10).low_rank, L) for L, X in problems])
            for call in (polar, solvers.frnys)
        )
        work = f"Table {table}: error of FR-ADM; FR-Nys, {side}², rank {rank}"
        yield work, figures, "; ".join(f"{mean:.0e}" for mean in means)


def programme():
    for name, figure in (("giraffe", "0.5085"), ("dino_trimmed", "4.408"), ("face", "0.023")):
        M, W = tracks.load(name)
        fit = solvers.programme(M, 0.006, mask=W, rank=tracks.SETS[name][0], continuation=False)
        yield f"Table 2: RMS, `{name}`", figure, f"{tracks.rms(M, W, fit):.3g}"


def parsumi():
    errors = []
    for rng in map(np.random.default_rng, range(1000, 1100)):
        L = rng.uniform(-1, 1, (7, 3)) @ rng.uniform(-1, 1, (3, 12))
        X, order = L.copy(), rng.permutation(L.size)
        X.flat[order[:8]] += rng.uniform(-5, 5, 8)
        X.flat[order[8:25]] = np.nan
        errors.append(np.sqrt(np.mean((solvers.parsumi(X, 3).low_rank - L) ** 2)))
    found = f"{np.sum(np.less(errors, 5))}; median {np.median(errors):.2f}"
    yield "Figure 9: of 100 matrices of 7×12, those with an RMSE under 5", "100", found
    runs = tracks.runs_of(partial(solvers.lmgn, starts=1), "dino_trimmed", 100)
    hits = sum(found < 1.0847 for found, _ in runs)
    yield "Table 2: of 100 starts on the Dinosaur, those that reach 1.0847", "93", hits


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


def bilinear(trials=20):
    """f_μ with √μ = √512 and 8 columns."""
    for label, pattern, noise, figures in (
        ("uniform", uniform, 0, "0, 0, 0"),
        ("tracks", lost_tracks, 0, "0.066, 0.119, 0.221"),
        ("tracks with noise 0.1", lost_tracks, 0.1, "0.044, 0.148, 0.333"),
    ):
        means = []
        for share in (0.1, 0.3, 0.5):
            errors = []
            for rng in map(np.random.default_rng, range(trials)):
                L = low_rank(32, 512, 4, rng)
                X = L + rng.normal(0, noise, L.shape)
                fit = solvers.varpro(X, 512**0.5, mask=pattern(share, rng), rank=8)
                errors.append(error(fit.low_rank, L))
            means.append(f"{np.mean(errors):.3f}")
        yield f"Table 1: error with 10, 30, 50% missing, {label}", figures, ", ".join(means)


PAPERS = {
    "FRSVT": frsvt,
    "FR-ADM": fradm,
    "ProGrAMMe": programme,
    "PARSuMi": parsumi,
    "Bilinear": bilinear,
}


def diagrams(folder, trials=4):
    figure, rows = plt.subplots(len(DIAGRAMS), 4, figsize=(11, 5.6), layout="constrained")
    for diagram, axes in zip(DIAGRAMS, rows, strict=True):
        errors, warned = diagram.run(trials)
        print("", *diagram.table(errors, warned), sep="\n", flush=True)
        diagram.plot(errors, axes)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "phase-diagrams.png", dpi=80)


def main():
    parser, known = argparse.ArgumentParser(description=__doc__), [*PAPERS, "diagrams"]
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("-o", "--output", type=Path, default=Path("bench-results"))
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"no experiment is called {min(unknown)}")
    warnings.simplefilter("ignore", UserWarning)  # Several experiments are meant to be too hard.
    print(lrcore.build_info(), HEADER, sep="\n\n")
    for name in arguments.names or known:
        if name == "diagrams":
            diagrams(arguments.output)
            continue
        for cells in PAPERS[name]():
            print(f"| {name} | {' | '.join(map(str, cells))} |", flush=True)
    for shortfall in harness.SHORTFALLS:
        print(f"short of the aim: {shortfall}", file=sys.stderr)


if __name__ == "__main__":
    main()
