"""V1: the background command on a surveillance clip, decoding and encoding included."""

import math
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import av
import numpy as np

from harness import Row, timed
from problems import data_path


def v1():
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "lrcore",
            "background",
            data_path("video", "highway.avi"),
            "-o",
            folder,
        ]
        times = [
            timed(lambda: subprocess.run(command, check=True, capture_output=True))[0]
            for _ in range(3)
        ]
        with av.open(Path(folder, "mask.mp4")) as video:
            masks = np.array([frame.to_ndarray(format="gray") > 127 for frame in video.decode()])
    labels = np.load(data_path("video", "highway_truth.npz"))
    found, truth = masks[labels["frame"]], labels["truth"]
    score = (
        2 * np.sum(found & (truth == 255)) / (np.sum(found & (truth != 170)) + np.sum(truth == 255))
    )
    work = "`lrcore background highway.avi`"
    yield Row(
        "V1",
        work,
        statistics.median(times),
        score,
        "real time",
        len(masks) / 25,
        math.nan,
        3,
        score >= 0.93,
    )
