"""Fits that are killed, and go on from their checkpoints."""

import signal
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
from distributed import Client

import lrcore
from planted import corrupted, error

L, ERRORS = corrupted(400, 150, 3, 0.05, 20)
G = np.random.default_rng(0)
GAPPED = np.where(G.random(L.shape) < 0.4, L + G.normal(0, 0.1, L.shape), np.nan)
SCALES = np.where(np.arange(400) % 50, 1, 100)[:, None]


class Crash(Exception):
    pass


def crash_at(iteration):
    def callback(record):
        if record["iteration"] == iteration:
            raise Crash

    return callback


@pytest.fixture
def path(tmp_path, monkeypatch):
    """Every iteration is saved."""
    monkeypatch.setattr("lrcore._fit.checkpoint.time.monotonic", lambda: 0.0)
    return tmp_path / "checkpoint.npz"


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
@pytest.mark.parametrize(
    ("call", "data", "rank", "options"),
    [
        (lrcore.rpca, (L + ERRORS) * SCALES, None, {}),
        (lrcore.complete, GAPPED + 3, 3, {"tol": 1e-10, "center": True}),
        (lrcore.complete, GAPPED, None, {"tol": 1e-10}),
        (lrcore.complete, GAPPED * np.geomspace(1, 50, 150), 3, {"tol": 1e-14}),
    ],
)
def test_resuming_gives_the_same_answer(path, call, data, rank, options, share):
    expected = call(data, rank, **options)
    with pytest.raises(Crash):
        call(
            data,
            rank,
            checkpoint=path,
            callback=crash_at(int(share * expected.n_iter) + 1),
            **options,
        )
    assert lrcore.load(path).stop_reason == "checkpoint"
    fit = call(data, rank, checkpoint=path, **options)
    assert error(fit.low_rank, expected.low_rank) < 1e-6
    assert share < 0.9 or fit.n_iter < expected.n_iter
    np.testing.assert_array_equal(lrcore.load(path).U, fit.U)


def test_killing_the_client(cluster, tmp_path):
    np.save(tmp_path / "x.npy", L + ERRORS)
    code = f"""
import os, signal, dask.array as da, distributed, lrcore, numpy as np
def callback(record):
    if record["iteration"] == 9:
        os.kill(os.getpid(), signal.SIGKILL)
with distributed.Client({cluster.scheduler_address!r}):
    X = da.from_array(np.load("x.npy"), (100, -1))
    lrcore.rpca(X, 3, checkpoint="fit.npz", callback=callback)
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, timeout=120)
    assert done.returncode == -signal.SIGKILL
    assert not lrcore.load(tmp_path / "fit.npz").converged
    with Client(cluster):
        fit = lrcore.rpca(da.from_array(L + ERRORS, (100, -1)), 3, checkpoint=tmp_path / "fit.npz")
        assert error(fit.low_rank, lrcore.rpca(L + ERRORS, 3).low_rank) < 1e-6


def test_other_data_of_the_same_size_and_range_is_told_apart(path):
    lrcore.complete(L, 3, checkpoint=path)
    with pytest.raises(ValueError, match="not a checkpoint of this call"):
        lrcore.complete(L[::-1], 3, checkpoint=path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "cannot resume.*damaged"),
        (lambda path: path.write_text("notes"), "cannot resume"),
        (lambda path: lrcore.rpca(L + ERRORS, 3).save(path), "not a checkpoint of this call"),
        (lambda path: (path.unlink(), lrcore.rpca(L, 3, checkpoint=path)), "not a checkpoint"),
        (lambda path: (path.unlink(), lrcore.rpca(L + ERRORS, 2, checkpoint=path)), "not a check"),
    ],
)
def test_a_file_that_cannot_be_resumed_is_left_alone(path, change, message):
    lrcore.rpca(L + ERRORS, 3, checkpoint=path)
    change(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        lrcore.rpca(L + ERRORS, 3, checkpoint=path)
    assert path.read_bytes() == before


def test_a_failed_write_keeps_the_earlier_checkpoint(path, monkeypatch):
    def fill_the_disk(record):
        if record["iteration"] == 5:
            monkeypatch.setattr("numpy.savez", fail)

    def fail(file, **_):
        file.write(b"PK")
        raise OSError("No space left on device")

    with pytest.raises(OSError, match="No space"):
        lrcore.rpca(L + ERRORS, 3, checkpoint=path, callback=fill_the_disk)
    assert list(path.parent.iterdir()) == [path]
    assert lrcore.load(path).rank == 3


def test_an_unwritable_path_is_refused_before_the_work(tmp_path):
    with pytest.raises(OSError, match="cannot write"):
        lrcore.rpca(L, 3, checkpoint=tmp_path / "none" / "fit.npz", callback=crash_at(1))
