"""Data beyond the memory, and on several workers: python bench/scale.py [capped|workers|sparse]

Needs about 8 GB in the temporary folder.
"""

import multiprocessing
import os
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster, wait

import lrcore
from harness import timed
from memory import reset_peak, status
from problems import error

WIDTH, ROWS, BLOCKS = 8000, 2000, 16  # 2 GB in all.
USERS, ITEMS, PARTS, PART_ENTRIES = 500_000, 20_000, 50, 2_000_000


def factors(block, rows=ROWS, width=WIDTH):
    seeds = np.random.default_rng([1, block]), np.random.default_rng(0)
    return seeds[0].normal(size=(rows, 10)), seeds[1].normal(size=(width, 10))


def dense_block(block, gaps=False):
    """Rank 10, with 10% of the entries off by up to ±50, or with half of them NaN."""
    left, right = factors(block)
    rng = np.random.default_rng([2, block])
    X, hit = left @ right.T, rng.random((ROWS, WIDTH), np.float32) < (0.5 if gaps else 0.1)
    X[hit] += np.nan if gaps else rng.uniform(-50, 50, hit.sum())
    return X


def last_block_error(left, right):
    planted = factors(BLOCKS - 1)
    return error(left @ right, planted[0] @ planted[1].T)


def under_cap(call, path, cap):
    os.environ["LRCORE_MEMORY_LIMIT"] = str(cap)
    seconds, fit = timed(lambda: getattr(lrcore, call)(np.load(path, mmap_mode="r"), 10))
    return seconds, status("VmHWM"), fit.U[-ROWS:] * fit.s, fit.Vt


def capped():
    print(
        "| Call on a memory map | Size | Cap | Peak resident | Time | Error |",
        "|---" * 6 + "|",
        sep="\n",
    )
    for call in ("rpca", "complete"):
        with tempfile.TemporaryDirectory() as folder:
            X = np.lib.format.open_memmap(Path(folder, "x.npy"), "w+", shape=(ROWS * BLOCKS, WIDTH))
            for block in range(BLOCKS):
                X[block * ROWS : (block + 1) * ROWS] = dense_block(block, call == "complete")
            X.flush()
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                seconds, peak, left, right = pool.apply(
                    under_cap, (call, X.filename, X.nbytes // 4)
                )
        print(
            f"| `{call}(X, 10)` | {X.nbytes / 1e6:.0f} MB | {X.nbytes / 4e6:.0f} MB "
            f"| {peak / 1e6:.0f} MB | {seconds:.3g} s | {last_block_error(left, right):.0e} |",
            flush=True,
        )


def cluster_of(count):
    return LocalCluster(
        n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )


def workers():
    def row(label, X):
        runs = [timed(partial(lrcore.rpca, X, 10)) for _ in range(3)]
        seconds, fit = statistics.median(run[0] for run in runs), runs[0][1]
        distance = last_block_error(fit.U[-ROWS:] * fit.s, fit.Vt)
        print(f"| {label} | {seconds:.3g} s | {fit.n_iter} | {distance:.0e} |", flush=True)

    print("| `rpca(X, 10)` on 2 GB | Time | Iterations | Error |", "|---" * 4 + "|", sep="\n")
    blocks = [dask.delayed(dense_block)(block) for block in range(BLOCKS)]
    X = da.concatenate([da.from_delayed(block, (ROWS, WIDTH), float) for block in blocks])
    row("In process, all threads", X.compute())
    for count in (1, 2):
        with cluster_of(count) as cluster, Client(cluster):
            wait(held := X.persist())
            row(f"{count} one-thread worker{'s' * (count > 1)}", held)
            del held


def ratings_part(part, extra=0):
    """Shuffled ratings of rank 10 with noise 0.1, and `extra` more of the same users."""
    rng, users = np.random.default_rng([3, part]), USERS // PARTS
    left, right = factors(part, users, ITEMS)
    cells = rng.choice(users * ITEMS, PART_ENTRIES + 20_000, replace=False)
    rows, cols = np.divmod(cells[-extra:] if extra else cells[:PART_ENTRIES], ITEMS)
    values = np.einsum("ik,ik->i", left[rows], right[cols]) + rng.normal(0, 0.1, len(rows))
    # A part's users are spread over the whole range, so every block needs some of every file.
    return pd.DataFrame({"row": rows * PARTS + part, "column": cols, "value": values})


def sparse():
    with (
        tempfile.TemporaryDirectory() as folder,
        cluster_of(2) as cluster,
        Client(cluster) as client,
    ):
        for part in range(PARTS):
            ratings_part(part).to_parquet(Path(folder, f"{part}.parquet"))
        client.run(exec, "import lrcore, pandas, pyarrow.parquet, dask.dataframe, scipy.sparse")
        before = reset_peak() + sum(client.run(reset_peak).values())
        seconds, fit = timed(lambda: lrcore.complete(dd.read_parquet(folder), 10))
        peak = status("VmHWM") + sum(client.run(status, "VmHWM").values())
    held = ratings_part(0, 20_000)
    rms = np.sqrt(np.mean((fit.predict(held.row, held.column) - held.value) ** 2))
    print(
        "| Parquet, on two workers | Peak of all processes | Time | Held-out RMSE |",
        "|---" * 4 + "|",
        f"| `complete(X, 10)`, 100M entries | {(peak - before) / PARTS / PART_ENTRIES:.1f} bytes "
        f"an observation | {seconds:.3g} s | {rms:.4f} |",
        sep="\n",
    )


if __name__ == "__main__":
    for part in (capped, workers, sparse):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
            print()
