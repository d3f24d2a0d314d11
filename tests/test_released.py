"""What release 44377b4 promised: its calls, flags, attributes and outputs, and what it saved.

The record of that release is the folder `released`, beside the real data sets.
"""

import dataclasses
import inspect
import json
import pickle
import pkgutil
import re
import shutil

import numpy as np
import pytest
from scipy.sparse import csr_array

import lrcore
from lrcore.cli import main
from planted import error, low_rank


@pytest.fixture
def released(data_dir):
    if not (folder := data_dir.parent / "released").is_dir():
        pytest.skip("there is no record of the release beside the data sets")
    return folder


@pytest.fixture
def inputs(released):
    with np.load(released / "inputs.npz") as file:
        return dict(file)


def unpickled(path):
    """Also once more, as this release writes it."""
    return pickle.loads(pickle.dumps(pickle.loads(path.read_bytes())))


def test_calls_keep_their_parameters(released):
    for name, before in json.loads((released / "api.json").read_text())["calls"].items():
        now = [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(pkgutil.resolve_name(name)).parameters.values()
        ]
        assert [p for p in now if p in before] == before, name
        assert all(p[1] == "KEYWORD_ONLY" and p[2] for p in now if p not in before), name


def test_commands_keep_their_flags(released, capsys):
    for command, flags in json.loads((released / "api.json").read_text())["flags"].items():
        with pytest.raises(SystemExit):
            main([command, "--help"])
        assert set(flags) <= set(re.findall(r"--[a-z-]+", capsys.readouterr().out)), command


def test_saved_fits_open_whole(released, inputs):
    L, X = inputs["L"], inputs["X"]
    for robust in (lrcore.load(released / "rpca.npz"), unpickled(released / "fit.pkl")):
        assert (robust.method, robust.rank, robust.converged) == ("fradm", 3, True)
        assert robust.n_iter > 0
        assert error(robust.low_rank, L) < 1e-5
        assert error(robust.outliers, np.nan_to_num(X - L)) < 1e-5
        assert robust.predict(2, 3) == pytest.approx(L[2, 3], abs=1e-4)
        assert robust.noise is None
        with pytest.raises(ValueError, match="no error bars"):
            robust.predict(2, 3, return_std=True)
    completed = lrcore.load(released / "complete.npz")
    assert error(completed.low_rank, L) < 1e-5
    assert error(lrcore.complete(inputs["Y"], 3, init=completed).low_rank, L) < 1e-5


def test_a_checkpoint_resumes(released, inputs, tmp_path):
    path = shutil.copyfile(released / "checkpoint.npz", tmp_path / "checkpoint.npz")
    assert not lrcore.load(path).converged
    assert error(lrcore.rpca(inputs["X"], 3, checkpoint=path).low_rank, inputs["L"]) < 1e-5


def test_pickled_estimators_work_and_go_on_learning(released, inputs):
    L, X, Y = (inputs[name] for name in "LXY")
    imputer, pca = (unpickled(released / f"{name}.pkl") for name in ("imputer", "robust_pca"))
    for _ in range(2):
        assert error(imputer.transform(Y), L) < 1e-5
        assert error(pca.inverse_transform(pca.transform(X)), L) < 1e-5
        assert np.isfinite(pca.score_samples(X)).all()
        imputer.partial_fit(Y)
        pca.partial_fit(X)
    assert imputer.get_params()["half_life"] == pca.get_params()["half_life"] == 500
    assert error(imputer.set_params(warm_start=True).fit_transform(Y), L) < 1e-5
    assert error(pca.inverse_transform(pca.set_params(warm_start=True).fit_transform(X)), L) < 1e-5


def test_a_pickled_imputer_still_fills_absent_entries_beside_nan(released, inputs):
    table = inputs["Y"].copy()
    table[0, 0] = 0
    assert (
        error(unpickled(released / "imputer.pkl").transform(csr_array(table)), inputs["L"]) < 1e-5
    )


def test_results_keep_their_attributes():
    fit = lrcore.complete(low_rank(30, 20, 2), 2)
    names = "U s Vt rank low_rank outliers offsets held_out_error predict save method converged"
    assert all(hasattr(fit, name) for name in f"{names} stop_reason n_iter history".split())
    assert type(fit.low_rank) is np.ndarray
    np.testing.assert_allclose(fit.low_rank, fit.U * fit.s @ fit.Vt)
    for call, fields in {
        "affine_sfm": "cameras points tracks outliers",
        "projective_sfm": "cameras points tracks",
        "nonrigid_sfm": "shapes",
        "align": "aligned transforms",
        "background": "background foreground mask",
        "photometric_stereo": "normals albedo depth",
    }.items():
        result = inspect.signature(getattr(lrcore.vision, call), eval_str=True).return_annotation
        assert set(fields.split()) <= {field.name for field in dataclasses.fields(result)}


@pytest.mark.parametrize("command", ["complete", "rpca"])
def test_commands_keep_their_keys_and_files(command, tmp_path, capsys):
    table = low_rank(40, 12, 2)
    table[3, 4] = np.nan
    np.savetxt(tmp_path / "in.csv", table, delimiter=",")
    assert main([command, str(tmp_path / "in.csv"), "-o", str(tmp_path / "o.csv"), "--json"]) == 0
    keys = "format rows columns observed carried rank method converged filled"
    keys += " expected_error outputs"
    summary = json.loads(capsys.readouterr().out)
    assert set(keys.split()) <= set(summary)
    if command == "rpca":
        assert summary["flagged"] == 0
        assert (tmp_path / "o.outliers.csv").read_text().startswith("row,column,value,expected")
