"""V2 and V3: background subtraction against OpenCV's MOG2, on decoded frames."""

import sys
from pathlib import Path

import cv2
import numpy as np

from harness import Side, compare
from lrcore import vision
from problems import data_path

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from scenes import SCENES, real_scene, score

WARM_UP = 100  # Frames that neither live side is scored on.


def mog2():
    model = cv2.createBackgroundSubtractorMOG2()
    # Shadows are marked 127.
    return lambda frame: cv2.medianBlur(model.apply(frame), 5) > 127


def masks(apply, frames):
    return [apply(frame) for frame in frames]


def sizes():
    """highway, and 100 frames of it at 1080p; each with the frames that come before it."""
    frames, listed, truth = real_scene(data_path(), "highway")
    yield "320×240", frames, frames[:WARM_UP], lambda found: score(np.array(found)[listed], truth)
    large = np.array([cv2.resize(frame, (1920, 1080)) for frame in frames[700:900]])
    known = truth[(listed >= 800) & (listed < 900)]
    known = np.array([cv2.resize(t, (1920, 1080), interpolation=cv2.INTER_NEAREST) for t in known])
    yield "1080p", large[WARM_UP:], large[:WARM_UP], lambda found: score(np.array(found), known)


def v2():
    for (size, frames, _, scored), target in zip(sizes(), (3, 1.5), strict=True):
        ours = Side("lrcore", lambda frames=frames: vision.background(frames).mask, scored)
        peer = Side("MOG2", lambda frames=frames: masks(mog2(), frames), scored)
        work = f"`background`, highway at {size}"
        yield compare("V2", work, ours, [peer], target, lambda f, _: f >= 0.95, blas_choices=[None])


def v3():
    for (size, frames, before, scored), target in zip(sizes(), (3, 5), strict=True):
        sides = []
        for name, apply in (("lrcore", vision.BackgroundSubtractor().apply), ("MOG2", mog2())):
            masks(apply, before)
            sides.append(Side(name, lambda a=apply, frames=frames: masks(a, frames), scored))
        work = f"`BackgroundSubtractor.apply`, highway at {size}"
        yield compare(
            "V3", work, sides[0], sides[1:], target, lambda f, _: f >= 0.93, blas_choices=[None]
        )


def accuracy():
    yield "| Clip | `background` | `BackgroundSubtractor` | MOG2 |\n|---|---|---|---|"
    for name in (*SCENES, "highway", "office", "canoe", "clouds"):
        frames, listed, truth = real_scene(data_path(), name)
        scores = [score(vision.background(frames).mask[listed], truth)]
        for apply in (vision.BackgroundSubtractor().apply, mog2()):
            found = np.array(masks(apply, frames))
            scores.append(score(found[listed[listed >= WARM_UP]], truth[listed >= WARM_UP]))
        yield f"| {name} | " + " | ".join(f"{value:.3f}" for value in scores) + " |"


if __name__ == "__main__":
    print(*accuracy(), sep="\n")
