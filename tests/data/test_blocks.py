"""Dask collections and memory maps, against the same data in memory."""

import contextlib
import json
import os
import pickle
import signal
import socket
import time

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from distributed import Client, wait, worker_client

import lrcore
from lrcore._data import in_blocks
from lrcore._data.blocks import tasks
from lrcore._data.intake import observe
from lrcore.cli import main
from planted import as_sparse, band, corrupted, error, low_rank

G = np.random.default_rng(0)
L, ERRORS = corrupted(400, 150, 3, 0.05, 20)
NOISE, SEEN = G.normal(0, 0.05, L.shape), G.random(L.shape) < 0.7
X = L + ERRORS + NOISE
GAPPED = np.where(SEEN, L + NOISE, np.nan)
UNEVEN = X * np.where(np.arange(400) % 50, 1, 100)[:, None] * np.where(np.arange(150) % 30, 1, 64)


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        connected.wait_for_workers(2)
        yield connected


@pytest.fixture(params=["cluster", "local", "local on disk", "memory map"])
def spread(request, tmp_path, monkeypatch):
    """Turns an array into what this way of reading blocks takes."""
    if request.param == "cluster":
        request.getfixturevalue("client")
    if request.param in ("local on disk", "memory map"):
        monkeypatch.setenv("LRCORE_MEMORY_LIMIT", "700kB")

    def convert(array):
        if request.param != "memory map":
            return da.from_array(array, (-1, 60) if np.isfortran(array) else (150, 100))
        np.save(path := tmp_path / f"{id(array)}.npy", array)
        return np.load(path, mmap_mode="r")

    return convert


def triplets(matrix, partitions=3):
    columns = {"user": matrix.row, "item": matrix.col, "rating": matrix.data}
    return dd.from_pandas(
        pd.DataFrame(columns).sample(frac=1, random_state=0), partitions, sort=False
    )


def assert_same(fit, expected):
    assert (fit.method, fit.rank, fit.converged) == (expected.method, expected.rank, True)
    assert error(fit.low_rank, expected.low_rank) < 1e-6
    if expected.outliers is not None:
        assert error(fit.outliers, expected.outliers) < 1e-6


ROBUST = {
    "rank given": (X, 3, {}),
    "exact, with no rank": (L + ERRORS, None, {}),
    "by columns": (np.asfortranarray(np.where(SEEN, X, np.nan)), 3, {}),
    "uneven lines": (UNEVEN, 3, {}),
    "mask and weights": (X, 3, {"mask": SEEN, "weights": np.repeat([1, 0.6], 200)[:, None]}),
    "mixed units": (X * np.geomspace(0.1, 100, 150), None, {"center": True}),
    "mixed units, by columns": (np.asfortranarray(X * np.geomspace(0.1, 100, 150)), 3, {}),
    "mostly gaps": (np.where(G.random(L.shape) < 0.3, X, np.nan), 3, {}),
}


@pytest.mark.parametrize("case", ROBUST)
def test_rpca_matches(spread, case):
    data, rank, options = ROBUST[case]
    assert_same(lrcore.rpca(spread(data), rank, **options), lrcore.rpca(data, rank, **options))


@pytest.mark.parametrize(
    ("data", "rank", "options"),
    [
        (GAPPED, 3, {"weights": np.linspace(1, 3, 150)}),
        (GAPPED + 5, None, {"center": True}),
        (np.asfortranarray(GAPPED), 3, {}),
    ],
)
def test_complete_matches(spread, data, rank, options):
    expected = lrcore.complete(data, rank, **options)
    assert_same(lrcore.complete(spread(data), rank, **options), expected)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("call", [lrcore.solvers.factor, lrcore.complete])
def test_factor_matches_with_its_error_bars(spread, call, order):
    data = np.array(GAPPED * np.geomspace(0.1, 100, 150), order=order)
    data[::3, :40] = np.nan
    fit, expected = call(spread(data)), call(data)
    assert expected.method == "factor"
    assert_same(fit, expected)
    assert fit.held_out_error == pytest.approx(expected.held_out_error)
    assert error(*(f.predict(*np.indices(L.shape), True)[1] for f in (fit, expected))) < 1e-5


@pytest.mark.parametrize("order", "CF")
def test_svd_matches_lapack(spread, order):
    u, s, vt = np.linalg.svd(L + NOISE)
    fit = lrcore.svd(spread(np.array(L + NOISE, order=order)), 3)
    assert error(fit.low_rank, u[:, :3] * s[:3] @ vt[:3]) < 1e-8


@pytest.mark.parametrize("on_cluster", [True, False])
def test_triplets_from_parquet_match(request, tmp_path, on_cluster):
    if on_cluster:
        request.getfixturevalue("client")
    sparse = as_sparse(L + NOISE, SEEN & (np.random.default_rng(1).random(L.shape) < 0.4))
    triplets(sparse).to_parquet(tmp_path, write_index=False)
    for rank in (3, None):
        assert_same(lrcore.complete(dd.read_parquet(tmp_path), rank), lrcore.complete(sparse, rank))
    dirty = as_sparse(X, SEEN)
    fit, expected = lrcore.rpca(triplets(dirty), 3), lrcore.rpca(dirty, 3)
    assert error(fit.outliers.toarray(), expected.outliers.toarray()) < 1e-6


def test_a_small_band_still_gets_the_second_order_solver():
    truth = low_rank(30, 60, 2)
    fit = lrcore.complete(da.from_array(np.where(band(30, 60, 8), truth, np.nan), 20), 2)
    assert fit.method == "lmgn"
    assert error(fit.low_rank.compute(), truth) < 1e-5


def test_summaries_match():
    data = np.where(SEEN & (np.arange(400)[:, None] % 3 == np.arange(150) % 3), UNEVEN, np.nan)
    blocks, whole = in_blocks(da.from_array(data, (10, -1))), observe(data)
    assert blocks.linked_groups() == whole.linked_groups() == 3
    for pair in zip(blocks.typical_sizes(), whole.typical_sizes(), strict=True):
        np.testing.assert_array_equal(*pair)
    for axis, basis in enumerate((L[:3].T, L[:, :3])):
        lines = np.array([1, 70, 149])
        found = (data.robust_coefficients(axis, lines, basis) for data in (blocks, whole))
        np.testing.assert_allclose(*found)


def test_outputs_are_lazy_and_can_be_saved(client, tmp_path):
    fit = lrcore.rpca(da.from_array((L + ERRORS).astype("f4"), (20, 75)), 3)
    for output in (fit.low_rank, fit.outliers):
        assert (type(output), output.chunksize, output.dtype) == (da.Array, (20, 75), "f4")
    fit.save(tmp_path / "fit.npz")
    for copy in (lrcore.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(fit))):
        assert error(copy.outliers, ERRORS) < 1e-4
        assert error(copy.low_rank, L) < 1e-4


def test_the_graph_does_not_grow(client, cluster):
    sizes = []
    fit = lrcore.rpca(
        da.from_array(X, (100, -1)),
        3,
        callback=lambda _: sizes.append(len(cluster.scheduler.tasks)),
    )
    assert fit.n_iter > 15
    assert max(sizes) < 40


@pytest.mark.parametrize(("data", "rows"), [(X, 100), (UNEVEN, 20)])
def test_killing_a_worker_changes_nothing(client, data, rows):
    def kill_one(record):
        if record["iteration"] == 6:
            holder = client.processing().keys() & {
                w for w, keys in client.has_what().items() if keys
            }
            os.kill(client.run(os.getpid)[min(holder)], signal.SIGKILL)

    fit = lrcore.rpca(da.from_array(data, (rows, -1)), 3, callback=kill_one)
    expected = lrcore.rpca(data, 3)
    assert_same(fit, expected)
    assert [r["residual"] for r in fit.history] == pytest.approx(
        [r["residual"] for r in expected.history], rel=1e-3
    )


def test_a_worker_may_die_with_its_results_unfetched(client, monkeypatch):
    gather, calls = client.gather, []

    def after_a_death(parts, **options):
        calls.append(parts[0].key)
        if len(calls) == 12:
            wait(parts)
            holder = client.who_has(parts)[parts[0].key][0]
            os.kill(client.run(os.getpid)[holder], signal.SIGKILL)
        return gather(parts, **options)

    with monkeypatch.context() as patch:
        patch.setattr(client, "gather", after_a_death)
        fit = lrcore.rpca(da.from_array(X, (100, -1)), 3)
    assert_same(fit, lrcore.rpca(X, 3))
    assert len(calls) > 12


def test_a_slow_worker_keeps_its_blocks(client, monkeypatch):
    """Dask would send them to the idle one, where their multipliers would be out of date."""
    monkeypatch.setattr(
        "lrcore._data.blocks.kernel_passes.Passes._replay", lambda *_: pytest.fail("replayed")
    )
    workers, naps = sorted(client.nthreads()), []

    def hold_up_one(record):
        if record["iteration"] in range(3, 7):
            slow = workers[record["iteration"] % 2]
            naps.append(client.submit(time.sleep, 1.2, workers=[slow], pure=False))

    fit = lrcore.rpca(da.from_array(X, (20, -1)), 3, callback=hold_up_one)
    assert len(naps) >= 4
    assert_same(fit, lrcore.rpca(X, 3))


def test_blocks_are_spread_by_threads_and_few_move():
    from lrcore._data.blocks.placement import spread

    holders = {0: ["a"], 1: ["a"], 2: ["a", "b"], 3: ["a"], 4: ["gone"], 5: ["b"]}
    assert spread({}, holders, {"a": 1, "b": 2}) == dict(enumerate("aabbbb"))
    assert spread({0: "a", 1: "a"}, {2: ["a"], 3: []}, {"a": 1, "b": 1}) == dict(enumerate("aabb"))


def test_a_task_that_runs_twice_changes_nothing(monkeypatch):
    from lrcore._data.blocks.store import LocalStore

    run, calls = LocalStore.run, []

    def sometimes_twice(self, task, shared, own):
        calls.append(task)
        if task is tasks.kernel_pass and len(calls) in (8, 20):
            run(self, task, shared, dict([next(iter(own.items()))]))
        return run(self, task, shared, own)

    monkeypatch.setattr(LocalStore, "run", sometimes_twice)
    monkeypatch.setattr(LocalStore, "may_lose_caches", True)
    fit = lrcore.rpca(da.from_array(X, (100, -1)), 3)
    assert len(calls) > 2 * fit.n_iter - 10
    assert_same(fit, lrcore.rpca(X, 3))


def test_a_task_has_one_kernel_thread():
    from lrcore._data.blocks.dask_store import lazily

    def threads(*_):
        return tasks.Part([lrcore.build_info()["threads"]])

    before = lrcore.build_info()["threads"]
    assert dask.compute(*lazily(threads, [None], None, {0: None}), scheduler="sync") == (1,)
    assert lrcore.build_info()["threads"] == before


def test_a_private_map_keeps_its_changes(tmp_path, monkeypatch):
    np.save(tmp_path / "x.npy", X)
    monkeypatch.setenv("LRCORE_MEMORY_LIMIT", "700kB")
    mapped = np.load(tmp_path / "x.npy", mmap_mode="c")
    mapped[:] = L + ERRORS
    fit = lrcore.rpca(mapped, 3)
    assert error(fit.low_rank, L) < 1e-6
    np.testing.assert_array_equal(mapped, L + ERRORS)
    mapped[:] = L
    with pytest.raises(ValueError, match="has changed since the fit"):
        _ = fit.outliers


def frame(**columns):
    return dd.from_dict({"row": [0, 1, 1], "col": [0, 0, 1], "value": [1.0, 2, 3]} | columns, 2)


LAZY = da.from_array(X, 100)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lrcore.rpca(LAZY[LAZY[:, 0] > 0]), "unknown chunk sizes.*compute_chunk_sizes"),
        (lambda: lrcore.rpca(LAZY, mask=LAZY[LAZY[:, 0] > 0] > 0), "mask has unknown chunk"),
        (lambda: lrcore.rpca(LAZY, mask=SEEN[1:]), "does not broadcast"),
        (lambda: lrcore.rpca(LAZY, weights=-LAZY), "weights must be"),
        (lambda: lrcore.rpca(LAZY[0]), "two-dimensional"),
        (lambda: lrcore.rpca(LAZY * 1j), "real numbers"),
        (lambda: lrcore.rpca(LAZY * np.nan), "no observed entry"),
        (lambda: lrcore.rpca(LAZY + np.inf), r"in X\[0:100\], entry \(0, 0\) is inf"),
        (lambda: lrcore.rpca(LAZY, method="pcp"), "'fradm', 'als', 'factor' for a Dask"),
        (lambda: lrcore.complete(LAZY, 2, method="lmgn"), "'als', 'factor' for a Dask"),
        (lambda: lrcore.solvers.pcp(LAZY), r"call its compute\(\)"),
        (lambda: lrcore.svd(da.from_array(GAPPED), 2), "NaN or masked"),
        (lambda: lrcore.complete(frame(col=[0, 1, 1]), 1), "twice"),
        (lambda: lrcore.complete(frame(row=[0, -1, 1]), 1), "from 0 to"),
        (lambda: lrcore.complete(frame(row=list("abb")), 1), "categorize"),
        (lambda: lrcore.complete(frame().rename(columns={"row": "a"}).assign(b=1), 1), "three col"),
        (lambda: lrcore.complete(frame(), 1, weights=2), "cannot go with"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("where", ["--memory-limit", "--scheduler"])
@pytest.mark.parametrize("command", ["rpca", "complete"])
def test_commands_on_a_large_file(command, where, order, cluster, tmp_path, capsys):
    data = np.where(SEEN, L + ERRORS if command == "rpca" else L, -200)
    np.save(source := tmp_path / "in.npy", np.array(data, order=order))
    option = "1MB" if where == "--memory-limit" else cluster.scheduler_address
    arguments = [command, source, "-o", tmp_path / "out.npy", "--missing", "-200", "--rank", "3"]
    assert main([*map(str, arguments), "--json", where, option]) == 0
    assert json.loads(capsys.readouterr().out)["filled"] == np.sum(~SEEN)
    assert error(np.load(tmp_path / "out.npy"), L) < 1e-6
    if command == "rpca":
        listed = pd.read_csv(tmp_path / "out.outliers.csv")
        assert len(listed) == np.count_nonzero(ERRORS[SEEN])
        np.testing.assert_allclose(listed.value, data[listed.row, listed.column], atol=1e-5)
    assert not os.environ.get("LRCORE_MEMORY_LIMIT")


@pytest.mark.parametrize("name", ["in.csv", "in.npz"])
def test_commands_send_other_files_to_the_cluster(name, cluster, tmp_path):
    np.savetxt(tmp_path / "in.csv", np.where(SEEN, L + ERRORS, np.nan), delimiter=",")
    scipy.sparse.save_npz(tmp_path / "in.npz", as_sparse(L + ERRORS, SEEN))
    arguments = ["rpca", tmp_path / name, "-o", tmp_path / "out.csv", "--rank", "3"]
    assert main([*map(str, arguments), "--scheduler", cluster.scheduler_address]) == 0
    assert error(np.loadtxt(tmp_path / "out.csv", delimiter=","), L) < 1e-6


@pytest.mark.parametrize("flag", ["--scheduler", "--memory-limit"])
def test_a_closed_port_or_a_bad_size_is_named(flag, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("lrcore.cli._resources._CONNECT_SECONDS", 1)
    np.save(tmp_path / "in.npy", X)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert (
            main(["rpca", str(tmp_path / "in.npy"), "-o", str(tmp_path / "o.npy"), flag, address])
            == 1
        )
    message = capsys.readouterr().err
    assert address in message
    assert ("cannot reach" if flag == "--scheduler" else "such as 500MB") in message
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]


@pytest.mark.parametrize("form", ["array", "triplets", "already seceded"])
def test_fits_inside_tasks_that_take_every_thread(client, form):
    gapped, frame = GAPPED, triplets(as_sparse(L + NOISE, SEEN))

    def fit_in_a_task(_):
        data = frame if form == "triplets" else da.from_array(gapped, (200, -1))
        with worker_client() if form == "already seceded" else contextlib.nullcontext():
            return lrcore.complete(data, 3, method="als").s

    expected = lrcore.complete(GAPPED, 3, method="als").s
    for future in client.map(fit_in_a_task, range(2), pure=False):
        np.testing.assert_allclose(future.result(timeout=120), expected, rtol=1e-3)
