"""Real tracks: python bench/tracks.py [starts|ceres|colmap]"""

import itertools
import math
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
import zlib  # noqa: F401 (pycolmap breaks it if that is imported first)
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io

import lrcore
from harness import Row, Side, compare, expect
from lrcore.io.tracks import read_tracks
from problems import data_path

# The rank, the best known RMS, and the share above it that counts as a hit.
SETS = {
    "dino_trimmed": (4, 1.084673, 1e-5),
    "dino": (4, 1.134558, 1e-5),
    "face": (4, 0.022259, 3e-5),
    "face_trimmed": (4, 0.022461, 1e-3),
    "giraffe": (6, 0.322795, 1e-5),
    "um_giraffe_fg": (6, 0.774258, 1e-3),
}


def load(name):
    if name == "face_trimmed":
        M, W = load("face")
        return M[:, W.sum(axis=0) >= 4], W[:, W.sum(axis=0) >= 4]
    data = scipy.io.loadmat(data_path("factorization", f"{name}.mat"))
    return data["M"].astype(float), data["W"] > 0


def rms(M, seen, fit):
    return float(np.sqrt(np.mean((fit.low_rank - M)[seen] ** 2)))


def g1():
    M, W = load("dino_trimmed")
    ours = Side("lrcore", partial(lrcore.complete, M, 4, mask=W), partial(rms, M, W))
    A = np.random.default_rng(0).normal(size=(2000, 2000))
    product = Side("one 2000³ product", lambda: A @ A, lambda _: math.nan)
    work = "`complete(X, 4)`, trimmed Dinosaur"
    yield compare("G1", work, ours, [product], 1, lambda score, _: score < 1.084674, 5)


def colmap_database(folder, tracks, K):
    """The tracks as pycolmap's features and matches, with the calibration as a prior."""
    import pycolmap

    width, height = (2 * K[:2, 2]).round().astype(int)
    lens = {"model": "SIMPLE_RADIAL", "params": [K[0, 0], *K[:2, 2], 0]}
    camera = pycolmap.Camera(width=width, height=height, has_prior_focal_length=True, **lens)
    seen, pairs = np.isfinite(tracks[..., 0]), []
    features = (seen.cumsum(axis=1) - 1).astype(np.uint32)
    with pycolmap.Database.open(folder / "matches.db") as database:
        camera_id = database.write_camera(camera)
        for view, places in enumerate(tracks):
            image_id = database.write_image(pycolmap.Image(name=str(view), camera_id=camera_id))
            database.write_keypoints(image_id, places[seen[view]].astype(np.float32))
        for a, b in itertools.combinations(range(len(tracks)), 2):
            if (shared := seen[a] & seen[b]).any():
                database.write_matches(a + 1, b + 1, features[[a, b]][:, shared].T.copy())
                pairs.append(f"{a} {b}\n")
    (folder / "pairs.txt").write_text("".join(pairs))


def by_pycolmap(folder, mapper):
    """Geometric verification, then incremental mapping."""
    import pycolmap

    pycolmap.logging.minloglevel = 2
    database = shutil.copy(folder / "matches.db", folder / "verified.db")
    pycolmap.verify_matches(database, folder / "pairs.txt")
    options = {"extract_colors": False, "random_seed": 0, "mapper": mapper}
    models = pycolmap.incremental_mapping(database, folder, folder / "models", options)
    return max(models.values(), key=lambda model: model.num_reg_images())


def by_lrcore(tracks, K):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*seen in fewer than two views")
        return lrcore.vision.projective_sfm(tracks, intrinsics=K).metric


def g2():
    """Matches to a metric scene. The score is the number of points placed."""
    castle = read_tracks(data_path("tracks", "castle.mat"))
    shot = np.load(data_path("tracks", "tears_of_steel.npz"))
    # With its default limits, pycolmap makes no model of a shot that has 71 tracks.
    few = {"init_min_num_inliers": 20, "abs_pose_min_num_inliers": 10, "init_min_tri_angle": 4}
    for name, tracks, K, mapper in (
        ("castle", castle.tracks, castle.intrinsics[0], {}),
        ("every tenth frame of a film shot", shot["tracks"][::10], shot["K"], few),
    ):
        with tempfile.TemporaryDirectory() as folder:
            colmap_database(Path(folder), tracks, K)
            run = partial(by_lrcore, tracks, K)
            ours = Side("lrcore", run, lambda scene: np.isfinite(scene.points[:, 0]).sum())
            run = partial(by_pycolmap, Path(folder), mapper)
            peer = Side("pycolmap", run, lambda model: model.num_points3D())
            work = f"`projective_sfm(…).metric`, {name}"
            yield compare("G2", work, ours, [peer], 1, lambda a, b: a >= b, blas_choices=(None,))


def colmap():
    print("", Row.HEADER, *g2(), sep="\n")


def report(label, name, runs):
    """`runs` yields each run's RMS and seconds."""
    _, best, slack = SETS[name]
    errors, seconds = np.array(list(runs)).T
    hits = np.sum(errors <= best * (1 + slack))
    per_hit = f"{seconds.sum() / hits:.3g} s" if hits else "never"
    print(
        f"| `{name}` | {label} | {hits}/{len(errors)} | {errors.min():.6f} "
        f"| {seconds.mean():.3g} s | {per_hit} |",
        flush=True,
    )


def runs_of(solve, name, count):
    M, W = load(name)
    for seed in range(count):
        start = time.perf_counter()
        fit = solve(M, SETS[name][0], mask=W, rng=seed)
        yield rms(M, W, fit), time.perf_counter() - start


def optima():
    yield "| Data | Best known RMS | `complete` |\n|---|---|---|"
    warnings.filterwarnings("ignore", ".*fewer observations than the rank")
    for name, (rank, best, slack) in SETS.items():
        M, W = load(name)
        found = rms(M, W, lrcore.complete(M, rank, mask=W))
        expect(found <= best * (1 + slack), f"{name}: RMS {found:.6f}, for {best}")
        yield f"| `{name}` | {best:.6f} | {found:.6f} |"


def starts():
    report(
        "one `lmgn` start",
        "dino_trimmed",
        runs_of(partial(lrcore.solvers.lmgn, starts=1), "dino_trimmed", 100),
    )


def ceres():
    """Needs Debian's libceres-dev."""
    M, W = load("dino_trimmed")
    scale = M[W].max()
    entries = "".join(f"{i} {j} {M[i, j] / scale:.17g}\n" for i, j in np.argwhere(W))
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "joint_lm"), Path(__file__).with_name("joint_lm.cpp")
        flags = ["-O3", "-DNDEBUG", "-std=c++17", "-I/usr/include/eigen3", "-lceres", "-lglog"]
        subprocess.run(["c++", source, *flags, "-o", program], check=True)
        done = subprocess.run(
            [program],
            input=f"{len(M)} {M.shape[1]} 20\n{entries}",
            text=True,
            capture_output=True,
            check=True,
        )
    report("Ceres, joint LM", "dino_trimmed", np.loadtxt(done.stdout.splitlines()) * [scale, 1])


def corrupted():
    """1% of the observations are off by up to twice the image's size, as in PARSuMi's paper."""
    M, W = load("dino_trimmed")
    scale, trials = M[W].max(), {"`rpca`": [], "`parsumi`, with a budget of 120%": []}
    warnings.filterwarnings("ignore", ".*mostly outliers")
    for seed in range(100, 110):
        rng = np.random.default_rng(seed)
        errors = W * (rng.random(M.shape) < 0.01) * rng.uniform(-2, 2, M.shape)
        X, budget = M / scale + errors, round(1.2 * np.count_nonzero(errors))
        fits = lrcore.rpca(X, 4, mask=W), lrcore.solvers.parsumi(X, 4, mask=W, budget=budget)
        for figures, fit in zip(trials.values(), fits, strict=True):
            missed = np.sum((fit.outliers == 0) & (scale * abs(errors) > 10))
            figures.append((scale * rms(M / scale, W, fit), missed))
    yield "| Call | Median RMS | Worst | Errors over 10 px that are missed |\n|---|---|---|---|"
    for name, figures in trials.items():
        found, missed = np.transpose(figures)
        expect(np.median(found) <= 1.5, f"{name}, corrupted Dinosaur: {np.median(found):.3f} px")
        yield f"| {name} | {np.median(found):.3f} px | {found.max():.3f} px | {missed.sum():.0f} |"


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*fewer observations than the rank")
    print("| Data | Solver | Hits | Best RMS | A run | A hit |\n|---|---|---|---|---|---|")
    for part in (starts, ceres, colmap):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
