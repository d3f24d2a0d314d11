"""Reading and writing a large CSV file, against pandas: python bench/files.py [ROWS]"""

import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from harness import expect
from lrcore.io.tables import open_source
from memory import reset_peak, status

COLUMNS, BYTES_A_CELL = 30, 60


def write_input(path, rows):
    """Rank 4, with three decimals, and a tenth of the cells empty."""
    rng = np.random.default_rng(0)
    values = (10 + rng.normal(size=(COLUMNS, 4)) @ rng.normal(size=(4, rows))).round(3)
    columns = {f"x{i}": pa.array(v, mask=rng.random(rows) < 0.1) for i, v in enumerate(values)}
    pyarrow.csv.write_csv(pa.table(columns), path)


def with_lrcore(path, output):
    source = open_source(path)
    yield
    rows, cols = source.gaps()
    source.write(output, rows, cols, np.full(len(rows), np.pi), output)
    yield


def with_pandas(path, output):
    frame = pd.read_csv(path)
    yield
    frame.fillna(np.pi).to_csv(output, index=False)
    yield


def measure(steps, path):
    """The CPU seconds to read and to write, and the peak bytes."""
    before = reset_peak()
    times = [time.process_time()]
    times += (time.process_time() for _ in steps(path, path.with_name("out.csv")))
    return *np.diff(times), status("VmHWM") - before


def table(rows=1_000_000):
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        write_input(path := Path(folder, "in.csv"), rows)
        for name, steps in (("lrcore", with_lrcore), ("pandas", with_pandas)):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                read, write, peak = pool.apply(measure, (steps, path))
            figures[name] = read, write, peak / (rows * COLUMNS)
    yield f"| CSV, {rows:,}×{COLUMNS} | Read | Write | Peak bytes a cell |\n|---|---|---|---|"
    for name, (read, write, peak) in figures.items():
        yield f"| {name} | {read:.1f} s | {write:.1f} s | {peak:.0f} |"
    aims = *figures["pandas"][:2], BYTES_A_CELL
    for what, ours, aim in zip(("read", "write", "bytes"), figures["lrcore"], aims, strict=True):
        expect(ours <= aim, f"CSV, {what}: {ours:.3g}, for {aim:.3g}")


if __name__ == "__main__":
    print(*table(*map(int, sys.argv[1:])), sep="\n")
