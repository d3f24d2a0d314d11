"""Times two sides of a comparison on the same input and cores, alternating."""

import math
import os
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

# Idle BLAS and OpenMP workers spin for a while, and would slow whichever side runs next.
SETTLE_SECONDS = 0.3
SHORTFALLS = []
OWN_TIMES_ONLY = "LRCORE_BENCH_OWN_TIMES_ONLY"  # Set in the process that times another release.


def expect(met, what):
    """Note a figure that falls short of its aim."""
    if not met:
        SHORTFALLS.append(what)


@dataclass
class Side:
    """`run` is timed; `score` turns its result into an accuracy figure and is not."""

    name: str
    run: Callable
    score: Callable


@dataclass
class Row:
    id: str
    work: str
    seconds: float
    accuracy: float
    peer: str
    peer_seconds: float
    peer_accuracy: float
    target: float
    accurate: bool
    seconds_before: float = math.nan

    @property
    def ratio(self):
        return self.peer_seconds / self.seconds

    @property
    def met(self):
        return self.accurate and self.ratio >= self.target

    HEADER = (
        "| Id | Work | lrcore | Accuracy | Peer | Time | Accuracy | Ratio | Before |\n"
        "|---|---|---|---|---|---|---|---|---|"
    )

    def __str__(self):
        cells = (
            self.id,
            self.work,
            f"{self.seconds:.3g} s",
            f"{self.accuracy:.6g}" if self.accuracy > 1e-3 else f"{self.accuracy:.1e}",
            self.peer,
            f"{self.peer_seconds:.3g} s",
            f"{self.peer_accuracy:.6g}"
            if self.peer_accuracy > 1e-3
            else f"{self.peer_accuracy:.1e}",
            f"{self.ratio:.3g}×",
            f"{self.peer_seconds / self.seconds_before:.3g}×",
        )
        return "| " + " | ".join(cells).replace("nan×", "–").replace("nan", "–") + " |"


def timed(run, blas_threads=None):
    time.sleep(SETTLE_SECONDS)
    with threadpool_limits(blas_threads, "blas"):
        start = time.perf_counter()
        result = run()
        return time.perf_counter() - start, result


def compare(id, work, ours, peers, target, accurate, repeats=3, blas_choices=(None, 1)):
    """The medians of `repeats` runs, against the fastest of `peers` at its best thread count.

    accurate(our score, the peer's score) says whether lrcore's answer is good enough.
    """
    if os.environ.get(OWN_TIMES_ONLY):
        times = [timed(ours.run)[0]]
        while len(times) < repeats and sum(times) < 5:
            times.append(timed(ours.run)[0])
        return Row(id, work, statistics.median(times), 0, "", 0, 0, target, True)
    choices = [(peer, threads) for peer in peers for threads in blas_choices]
    peer, threads = choices[0]
    if len(choices) > 1:
        peer, threads = min(choices, key=lambda choice: timed(choice[0].run, choice[1])[0])
    our_times, peer_times = [], []
    for _ in range(repeats):
        seconds, result = timed(ours.run)
        our_times.append(seconds)
        seconds, peer_result = timed(peer.run, threads)
        peer_times.append(seconds)
    score, peer_score = ours.score(result), peer.score(peer_result)
    medians = statistics.median(our_times), statistics.median(peer_times)
    return Row(
        id,
        work,
        medians[0],
        score,
        peer.name,
        medians[1],
        peer_score,
        target,
        accurate(score, peer_score),
    )
