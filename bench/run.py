"""Measures the tables of docs/benchmarks.md. With names, only those rows or tables.

Figures that fall short of the project's aims are listed on standard error, and the exit code is 1.
"""

import argparse
import math
import os
import subprocess
import sys
from pathlib import Path

import accuracy
import alignment
import completion
import cpp_calls
import files
import growth
import harness
import kernels
import lrcore
import memory
import robust
import tables
import tracks
import video

RACES = {
    "R4": robust.r4,
    "R5": robust.r5,
    "T1": tables.t1,
    "T3": tables.t3,
    "V2": video.v2,
    "V3": video.v3,
    "G1": tracks.g1,
    "G2": tracks.g2,
    "R1": robust.r1,
    "R2": robust.r2,
    "R3": robust.r3,
    "S1": robust.s1,
    "S2": robust.s2,
    "S3": robust.s3,
    "C1": completion.c1,
    "C2": completion.c2,
    "C3": completion.c3,
    "C4": completion.c4,
}
TABLES = {
    "frames": robust.as_matrices,
    "filling": tables.filling,
    "series": tables.series,
    "mixed": tables.mixed_tables,
    "cleaning": tables.cleaning,
    "rows": tables.outlying_rows,
    "masks": video.accuracy,
    "shapes": accuracy.shapes,
    "alignment": alignment.table,
    "clusters": accuracy.clusters,
    "optima": tracks.optima,
    "mismatches": tracks.corrupted,
    "memory": lambda: memory.table(memory.peaks()),
    "files": files.table,
    "cpp": cpp_calls.table,
    "growth": growth.table,
    "kernels": lambda: kernels.table(*kernels.shares()),
}


def times_of(release, name):
    """A race's times for the lrcore that is installed in this folder; none if it cannot run it."""
    code = f"import run; print(*(row.seconds for row in run.RACES[{name!r}]()))"
    paths = os.pathsep.join([str(release), str(Path(__file__).parent)])
    env = os.environ | {"PYTHONPATH": paths, harness.OWN_TIMES_ONLY: "1"}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, check=False)
    return map(float, done.stdout.split() if done.returncode == 0 else ())


def lines_of(names, before):
    yield str(lrcore.build_info())
    if races := [name for name in names if name in RACES]:
        yield f"\n{harness.Row.HEADER}"
    for name in races:
        earlier = times_of(before, name) if before else iter(())
        for row in RACES[name]():
            row.seconds_before = next(earlier, math.nan)
            harness.expect(row.met, f"{row.id} {row.work}: {row.ratio:.3g}×, for {row.target:g}×")
            yield str(row)
    for name in names:
        if name in TABLES:
            yield ""
            yield from TABLES[name]()


def main():
    parser, known = argparse.ArgumentParser(description=__doc__), [*RACES, *TABLES]
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("-o", "--output", type=Path, default=Path("bench-results"), help="a folder")
    parser.add_argument("--before", type=Path, help="a folder with another release, to time too")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"no benchmark is called {min(unknown)}")
    lines = []
    for line in lines_of(arguments.names or known, arguments.before):
        print(line, flush=True)
        lines.append(line)
    if not arguments.names:
        arguments.output.mkdir(parents=True, exist_ok=True)
        (arguments.output / "benchmarks.md").write_text("\n".join(lines) + "\n")
    for shortfall in harness.SHORTFALLS:
        print(f"short of the aim: {shortfall}", file=sys.stderr)
    raise SystemExit(bool(harness.SHORTFALLS))


if __name__ == "__main__":
    main()
