"""The library inside a process: CPU levels, signals, forks and threads."""

import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import lrcore
from planted import corrupted

SETUP = """
import lrcore, numpy as np, os, signal
g = np.random.default_rng(0)
X = g.normal(size=(400, 5)) @ g.normal(size=(5, 400))
"""


def run(code, **environment):
    base = {key: value for key, value in os.environ.items() if key != "GLIBC_TUNABLES"}
    done = subprocess.run(
        [sys.executable, "-c", SETUP + code],
        env=base | environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_the_loader_picks_the_cpu_level():
    library, version = platform.libc_ver()
    if library != "glibc" or tuple(map(int, version.split("."))) < (2, 33):
        pytest.skip("this loader has no glibc-hwcaps")
    if not {"avx2", "fma", "bmi2"} <= set(Path("/proc/cpuinfo").read_text().split()):
        pytest.skip("this CPU has only the baseline level")
    code = "print(lrcore.build_info()['cpu_level'], lrcore.rpca(X).rank)"
    assert run(code) == "x86-64-v3 5"
    assert run(code, GLIBC_TUNABLES="glibc.cpu.hwcaps=-AVX2") == "baseline 5"


def test_ctrl_c_stops_a_fit_and_the_next_one_works():
    code = """
import threading
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits none.
X += g.normal(size=X.shape)
timer = threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT))
try:
    timer.start()
    lrcore.solvers.pcp(X, tol=0, max_iter=10**9)
except KeyboardInterrupt:
    print(lrcore.rpca(X).rank)
"""
    assert run(code) == "5"


def test_a_fit_in_a_forked_child():
    code = """
lrcore.rpca(X)
if (child := os.fork()) == 0:
    signal.alarm(60)
    os._exit(lrcore.rpca(X).rank)
print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), lrcore.rpca(X).rank)
"""
    assert run(code) == "5 5"


def test_fits_on_several_threads_give_the_same_bits():
    problems = [sum(corrupted(300, 300, 4, 0.1, 5, seed)) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lrcore.rpca, problems))
    for X, fit in zip(problems, together, strict=True):
        np.testing.assert_array_equal(fit.U, lrcore.rpca(X).U)


def test_thread_limits_are_obeyed():
    code = """
before = len(os.listdir("/proc/self/task"))
lrcore.rpca(X)
print(lrcore.build_info()["threads"], len(os.listdir("/proc/self/task")) - before)
"""
    assert run(code, OMP_NUM_THREADS="1") == "1 0"
    pinned = "os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); "
    pinned += "import lrcore; print(lrcore.build_info()['threads'])"
    assert (
        subprocess.check_output([sys.executable, "-c", "import os; " + pinned], text=True) == "1\n"
    )
    before = lrcore.build_info()["threads"]
    with threadpool_limits(1):
        assert lrcore.build_info()["threads"] == 1
    assert lrcore.build_info()["threads"] == before
