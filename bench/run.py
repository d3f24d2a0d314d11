"""Runs the benchmarks and prints a Markdown table: python bench/run.py [ID ...]"""

import argparse

import completion
import lrcore
import robust
import tracks
import video
from harness import Row

BENCHMARKS = {
    "R1": robust.r1,
    "R2": robust.r2,
    "R3": robust.r3,
    "S1": robust.s1,
    "C1": completion.c1,
    "C2": completion.c2,
    "C3": completion.c3,
    "C4": completion.c4,
    "G1": tracks.g1,
    "V1": video.v1,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ids", nargs="*", metavar="ID", help=f"any of {', '.join(BENCHMARKS)}")
    ids = parser.parse_args().ids or list(BENCHMARKS)
    if unknown := set(ids) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {min(unknown)}")
    print(lrcore.build_info(), Row.HEADER, sep="\n\n")
    met = True
    for id in ids:
        for row in BENCHMARKS[id]():
            print(row, flush=True)
            met &= row.met
    raise SystemExit(0 if met else 1)


if __name__ == "__main__":
    main()
