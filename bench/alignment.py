"""`align` beside OpenCV's ECC on shaken real images: python bench/alignment.py

Both sides fit affine warps and resample with cubics, on one thread. Times are the least CPU time of
three runs.
"""

import sys
import time
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image
from threadpoolctl import threadpool_limits

from harness import expect
from lrcore import vision
from problems import data_path

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from jitter import jittered, scatter
from scenes import real_scene


def ecc(images, iterations, gain):
    """Each image is registered to the first."""
    stop = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, iterations, gain
    maps = np.tile(np.eye(3, dtype=np.float32), (len(images), 1, 1))
    for image, each in zip(images[1:], maps[1:], strict=True):
        each[:2] = cv2.findTransformECC(images[0], image, each[:2], cv2.MOTION_AFFINE, stop)[1]
        flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
        cv2.warpAffine(image, each[:2], image.shape[::-1], flags=flags)
    return maps


def batches():
    for name, step in (("clouds", 19), ("hall", 25)):
        frames = real_scene(data_path(), name, "gray")[0][::step]
        yield name, frames
    yield (
        "hall, enlarged",
        [cv2.resize(a, (1584, 1080), interpolation=cv2.INTER_CUBIC) for a in frames],
    )
    paths = [data_path("photometric", "buddha", f"buddha.{index}.png") for index in range(12)]
    yield "buddha", [Image.open(path).convert("L") for path in paths]


def measured(run, images, truth):
    times = []
    for _ in range(3):
        start = time.process_time()
        maps = run(images)
        times.append(time.process_time() - start)
    return scatter(truth @ maps, images.shape[1:]), min(times)


def table():
    yield "| Images | `align` | ECC, converged | ECC, default stop |\n|---|---|---|---|"
    runs = (
        lambda images: vision.align(images).transforms,
        partial(ecc, iterations=100, gain=1e-5),
        partial(ecc, iterations=50, gain=1e-3),
    )
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    for name, originals in batches():
        images, truth = jittered(np.array(originals, np.float32), 3, 1)
        with threadpool_limits(1):
            ours, peer, _ = figures = [measured(run, images, truth) for run in runs]
        expect(ours[0] <= peer[0] and ours[1] <= peer[1], f"{name}: {ours}, and ECC {peer}")
        cells = " | ".join(f"{apart:.2f} px, {seconds:.2f} s" for apart, seconds in figures)
        yield f"| {name}, {len(images)} of {images.shape[2]}×{images.shape[1]} | {cells} |"
    cv2.setNumThreads(threads)


if __name__ == "__main__":
    print(*table(), sep="\n")
