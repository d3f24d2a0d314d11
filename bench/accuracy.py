"""Structure from motion and clustering on real data: python bench/accuracy.py"""

import sys
import warnings
from pathlib import Path

import numpy as np
import scipy.io
from scipy.optimize import linear_sum_assignment
from sklearn.datasets import load_digits

import lrcore
from lrcore.io.tracks import read_tracks
from problems import data_path

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from scenes import shape_error, with_mismatches


def shapes():
    yield "| Tracks | Intrinsics given | Self-calibrated | 3% mismatches | Of those, flagged |"
    yield "|---|---|---|---|---|"
    warnings.filterwarnings("ignore", ".*come out as NaN")
    for name in ("kermit.out", "colmap"):
        file = read_tracks(data_path("tracks", name))
        spoilt, wrong = with_mismatches(file.tracks, 0.03)
        runs = (file.tracks, file.intrinsics), (file.tracks, None), (spoilt, file.intrinsics)
        fits = [lrcore.vision.projective_sfm(tracks, intrinsics=K) for tracks, K in runs]
        errors = (f"{shape_error(fit.metric.points, file.points):.2%}" for fit in fits)
        yield f"| {name} | {' | '.join(errors)} | {fits[-1].outliers[wrong].mean():.0%} |"


def labelled_sets():
    """Each set's cases, as samples and labels."""
    motions = [scipy.io.loadmat(path) for path in sorted(data_path("hopkins").glob("*.mat"))]
    faces = np.load(data_path("faces", "yaleb_10.npz"))
    orl = scipy.io.loadmat(data_path("clusters", "ORL_32x32.mat"))
    return {
        "Hopkins": [
            (m["x"][:2].transpose(1, 0, 2).reshape(len(m["s"]), -1), m["s"][:, 0]) for m in motions
        ],
        "Yale B": [(faces["images"].reshape(640, -1) / 255, faces["labels"])],
        "ORL": [(orl["fea"], orl["gnd"][:, 0])],
        "digits": [load_digits(return_X_y=True)],
    }


def right(X, truth, method):
    found = lrcore.cluster(X, len(set(truth)), method=method)
    counts = np.histogram2d(found, truth, found.max() + 1)[0]
    return counts[linear_sum_assignment(-counts)].sum() / len(found)


def clusters():
    yield '| Set | `"lrr"` | `"fradm"` | `"auto"` |\n|---|---|---|---|'
    for name, cases in labelled_sets().items():
        shares = (np.mean([right(*case, m) for case in cases]) for m in ("lrr", "fradm", "auto"))
        yield f"| {name} | {' | '.join(f'{share:.1%}' for share in shares)} |"


if __name__ == "__main__":
    print(*shapes(), "", *clusters(), sep="\n")
