"""Saved fits."""

import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import lrcore
from planted import as_sparse, small_problem

L, X, SEEN = small_problem()
FITS = {
    "dense outliers": lambda: lrcore.rpca(X.astype("f4")),
    "sparse outliers": lambda: lrcore.rpca(as_sparse(X, SEEN)),
    "no outliers found": lambda: lrcore.rpca(as_sparse(L, SEEN)),
    "offsets": lambda: lrcore.complete(L + 5, mask=SEEN, center=True),
    "rank zero": lambda: lrcore.svt(X, 1e9),
}


@pytest.mark.parametrize("name", FITS)
def test_a_fit_comes_back_whole(name, tmp_path):
    fit = FITS[name]()
    fit.save(tmp_path / "model")
    again = lrcore.load(tmp_path / "model")
    assert (repr(again), again.history, again.held_out_error) == (
        repr(fit),
        fit.history,
        fit.held_out_error,
    )
    np.testing.assert_array_equal(again.low_rank, fit.low_rank, strict=True)
    assert type(again.outliers) is type(fit.outliers)
    assert fit.outliers is None or (again.outliers != fit.outliers).sum() == 0


def test_version_1_still_opens():
    """The files hold fits of outer(1…6, 1…10): plus 7 with a gap, and with an error of 50."""
    truth = np.outer(np.arange(1, 7), np.arange(1, 11))
    completed, robust = (
        lrcore.load(Path(__file__).parents[1] / f"saved/v1-{n}.npz") for n in ("complete", "rpca")
    )
    np.testing.assert_allclose(completed.low_rank, truth + 7, atol=1e-4)
    assert (completed.method, completed.converged, completed.offsets[1].shape) == (
        "als",
        True,
        (10,),
    )
    np.testing.assert_allclose(robust.low_rank, truth, atol=1e-4)
    assert robust.outliers[2, 3] == pytest.approx(50)


def test_pickled_fits_of_a_memory_map_and_of_a_dask_array_still_open():
    """They are of the same matrices, less the 7, and hold functions whose modules have moved."""
    robust, completed = pickle.loads(
        (Path(__file__).parents[1] / "saved/v1-from-blocks.pkl").read_bytes()
    )
    truth = np.outer(np.arange(1, 7), np.arange(1, 11))
    np.testing.assert_allclose(robust.low_rank, truth, atol=1e-4)
    assert robust.outliers[2, 3] == pytest.approx(50)
    np.testing.assert_allclose(completed.low_rank.compute(), truth, atol=1e-4)


@pytest.fixture
def saved(tmp_path):
    lrcore.rpca(X).save(tmp_path / "fit.npz")
    return tmp_path / "fit.npz"


def test_every_truncation_is_reported(saved):
    whole = saved.read_bytes()
    for size in range(0, len(whole), 997):
        saved.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="damaged"):
            lrcore.load(saved)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"U": np.array([{}])}, "pickled"),
        ({"s": np.ones(7)}, "damaged"),
        ({"outlier_rows": np.array([10**6])}, "damaged"),
        ({"notes": np.ones(3)}, "not a fit"),
        (
            {
                "notes": np.frombuffer(
                    json.dumps({"format": "lrcore.Fit", "version": 99}).encode(), "u1"
                )
            },
            "upgrade",
        ),
    ],
)
def test_foreign_content_is_refused(saved, change, message):
    with np.load(saved) as file:
        arrays = dict(file)
    np.savez(saved, **arrays | change)
    with pytest.raises(ValueError, match=message):
        lrcore.load(saved)


def test_a_header_that_claims_a_huge_array(saved):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
    )
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("U.npy", header.getvalue())
    with pytest.raises(ValueError, match="header claims"):
        lrcore.load(saved)


def test_a_failed_save_keeps_the_earlier_file(saved, monkeypatch):
    before = saved.read_bytes()
    monkeypatch.setattr(np, "savez", None)
    with pytest.raises(TypeError):
        lrcore.svd(X, 1).save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]
