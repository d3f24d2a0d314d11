"""Each kind of array that users pass gets the right answer or a clear error."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import lrcore
from lrcore import solvers
from planted import as_sparse, error, low_rank, small_problem, with_spectrum

L, X, SEEN = small_problem()
for shared in (L, X, SEEN):
    shared.flags.writeable = False

ROBUST = {
    "rpca": lambda X, rank, **options: lrcore.rpca(X, **options),
    "rpca with a rank": lrcore.rpca,
    "pcp": lambda X, rank, **options: solvers.pcp(X, **options),
    "psvt": solvers.psvt,
    "parsumi": solvers.parsumi,
    "rpca by als": lambda X, rank, **options: lrcore.rpca(X, rank, method="als", **options),
    "fradm polar": lambda X, rank, **options: solvers.fradm(X, rank, variant="polar", **options),
}
WITH_GAPS = {
    **ROBUST,
    "complete": lambda X, rank, **options: lrcore.complete(X, **options),
    "complete with a rank": lrcore.complete,
    "als": solvers.als,
    "lmgn": solvers.lmgn,
}
EVERY = {
    **WITH_GAPS,
    "frnys": solvers.frnys,
    "svd": lrcore.svd,
    "svt": lambda X, rank, **options: lrcore.svt(X, 0, **options),
}
WITH_RANK = {
    name: call for name, call in EVERY.items() if name not in ("rpca", "pcp", "svt", "complete")
}


def each(calls):
    return pytest.mark.parametrize("fit", calls.values(), ids=calls)


@each({**ROBUST, "frnys": solvers.frnys})
@pytest.mark.parametrize(
    ("change", "rank"),
    [
        (np.array, 3),
        (np.transpose, 3),
        (lambda A: 1e-6 * A, 3),
        (lambda A: 1e6 * A, 3),
        (lambda A: A + 100, 4),
    ],
)
def test_units_and_orientation(fit, change, rank):
    result = fit(change(X), rank)
    assert result.rank == rank
    assert error(result.low_rank, change(L)) < 1e-6


@each({**ROBUST, "frnys": solvers.frnys})
def test_ones_with_a_single_two(fit):
    spike = np.zeros((5, 10))
    spike[3, 4] = 1
    result = fit(1 + spike, 1)
    np.testing.assert_allclose(result.low_rank, 1, atol=1e-6)
    np.testing.assert_allclose(result.outliers, spike, atol=1e-6)
    assert np.count_nonzero(result.outliers) == 1


@each(EVERY)
@pytest.mark.parametrize("dtype", ["u1", "i4", "?", "f2", "f4", ">f4", ">f8", "O"])
def test_dtypes(fit, dtype):
    A = np.outer(np.arange(40) % 5 + 1, np.arange(30) % 7 + 1).astype(dtype)
    result = fit(A, 1)
    assert result.low_rank.dtype == ("f4" if dtype in ("f2", "f4", ">f4") else "f8")
    assert error(result.low_rank, A) < 1e-5


@each(EVERY)
def test_huge_single_precision_values(fit):
    assert error(fit((1e18 * L).astype("f4"), 3).low_rank, 1e18 * L) < 1e-5


@each(EVERY)
def test_layouts(fit, tmp_path):
    np.save(tmp_path / "X.npy", X)
    for form in (
        np.asfortranarray(X),
        X[::-1, ::2],
        np.load(tmp_path / "X.npy", mmap_mode="r"),
        X.tolist(),
    ):
        assert error(fit(form, 3).low_rank, fit(np.array(form, order="C"), 3).low_rank) < 1e-6


def shuffled_with_long_indices():
    order = np.random.default_rng(0).permutation(SEEN.sum())
    matrix = as_sparse(X, SEEN)
    matrix.coords = tuple(axis[order].astype(np.int64) for axis in matrix.coords)
    matrix.data = matrix.data[order]
    matrix.has_canonical_format = False
    return matrix


@each(WITH_GAPS)
def test_every_way_to_mark_a_gap(fit):
    clean = fit in ROBUST.values()
    data = X if clean else L
    junk = np.where(SEEN, data, np.inf)
    expected = fit(np.where(SEEN, data, np.nan), 3).low_rank
    assert error(expected, L) < 1e-6
    frame = pd.DataFrame(data).astype("Float64").mask(~SEEN, pd.NA)
    for result in (
        fit(junk, 3, mask=SEEN),
        fit(junk, 3, mask=SEEN.astype(int)),
        fit(junk, 3, weights=SEEN),
        fit(np.ma.array(junk, mask=~SEEN), 3),
        fit(frame, 3),
        fit(frame.astype(object), 3),
        fit(as_sparse(data, SEEN).tocsc(), 3),
        fit(as_sparse(junk, SEEN | True), 3, mask=SEEN),
    ):
        assert error(result.low_rank, expected) < 1e-6


@each(ROBUST)
def test_sparse_input_gives_sparse_outliers(fit):
    matrix = shuffled_with_long_indices()
    before = matrix.copy()
    result = fit(matrix, 3)
    assert result.outliers.nnz == np.count_nonzero((X - L) * SEEN)
    np.testing.assert_allclose(result.outliers.toarray(), (X - L) * SEEN, atol=1e-5)
    np.testing.assert_array_equal(matrix.row, before.row)


@each(WITH_GAPS)
def test_a_stored_zero_is_an_observation(fit):
    A = np.array(L)
    A[5] = 0
    assert error(fit(as_sparse(A, SEEN).tocsr(), 3).low_rank, A) < 1e-6


@each(EVERY)
@pytest.mark.parametrize("form", ["coo", "csr"])
def test_a_cell_given_twice(fit, form):
    matrix = scipy.sparse.csr_array(([1.0, 2, 3], [0, 2, 2], [0, 1, 3]), shape=(2, 3))
    with pytest.raises(ValueError, match=r"cell \(1, 2\) is given twice"):
        fit(matrix.asformat(form), 1)


@pytest.mark.parametrize("fit", [lrcore.rpca, lrcore.complete])
def test_a_huge_sparse_matrix(fit, monkeypatch):
    monkeypatch.setattr("lrcore._support.memory.memory_limit", lambda: 2**34)
    rows, cols = np.nonzero(SEEN)
    matrix = scipy.sparse.coo_array((L[SEEN], (700 * rows, 800 * cols)), shape=(70000, 70000))
    with pytest.warns(UserWarning, match="no observation"):
        result = fit(matrix, 3)
    rows, cols = np.nonzero(~SEEN)
    assert error(result.predict(700 * rows, 800 * cols), L[~SEEN]) < 1e-5
    with pytest.raises(ValueError, match=r"needs 36.5 GiB.*use predict"):
        _ = result.low_rank


@each(WITH_GAPS)
def test_an_empty_row_is_zero_and_named(fit):
    seen = np.ones(L.shape, bool)
    seen[17] = False
    with pytest.warns(UserWarning, match="row 17 has no observation"):
        result = fit(L, 3, mask=seen)
    np.testing.assert_allclose(result.low_rank, L * seen, atol=1e-5)


@each(WITH_GAPS)
def test_a_thin_column_is_named(fit):
    seen = np.ones(L.shape, bool)
    seen[2:, 9] = False
    with pytest.warns(UserWarning, match="column 9 has fewer observations than the rank"):
        result = fit(L, 3, mask=seen)
    assert error(np.delete(result.low_rank, 9, 1), np.delete(L, 9, 1)) < 1e-6
    assert abs(result.low_rank).max() < 2 * abs(L).max()


@pytest.mark.filterwarnings("ignore:no values that are like the missing ones")
@each(WITH_GAPS)
def test_unlinked_groups_are_reported(fit):
    seen = (np.arange(100) < 50)[:, None] == (np.arange(80) < 40)
    with pytest.warns(UserWarning, match="2 groups"):
        fit(L, 3, mask=seen)


@each(EVERY)
@pytest.mark.parametrize(
    ("A", "rank"),
    [
        (np.zeros((20, 30)), 1),
        (np.full((20, 30), 7.0), 1),
        (low_rank(40, 30, 1), 1),
        (with_spectrum(90, 70, [2, 2, 2]), 3),
    ],
    ids=["zeros", "constant", "rank one", "repeated"],
)
def test_plain_matrices(fit, A, rank):
    result = fit(A, rank)
    assert result.U.ndim == result.Vt.ndim == 2
    np.testing.assert_allclose(result.low_rank, A, atol=1e-6)


@each({**WITH_RANK, "rpca": EVERY["rpca"]})
@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (30, 1)])
def test_a_single_row_or_column(fit, shape):
    A = np.random.default_rng(0).normal(size=shape)
    np.testing.assert_allclose(fit(A, 1).low_rank, A, atol=1e-6)


@each(WITH_RANK)
def test_full_rank(fit):
    A = np.random.default_rng(0).normal(size=(12, 9))
    np.testing.assert_allclose(fit(A, 9).low_rank, A, atol=1e-6)


@each(EVERY)
@pytest.mark.parametrize(
    ("bad", "kind", "message"),
    [
        ([[1, 2], [3, -np.inf]], ValueError, r"entry \(1, 1\) is -inf"),
        ([["a", "b"]], TypeError, "real numbers"),
        (pd.DataFrame({"a": [1], "b": ["x"]}), TypeError, "real numbers"),
        (None, ValueError, "two-dimensional"),
        ([[1, 2], [3]], ValueError, "rectangular"),
        (np.ones((0, 3)), ValueError, "empty"),
        (np.ones(3), ValueError, r"two-dimensional, got shape \(3,\)"),
        (np.full((3, 3), np.nan), ValueError, "NaN"),
        (np.broadcast_to(np.uint8(1), (10**6, 10**6)), ValueError, "GiB of memory"),
    ],
)
def test_bad_matrices(fit, bad, kind, message):
    with pytest.raises(kind, match=message):
        fit(bad, 1)


@each({name: call for name, call in EVERY.items() if name not in ("svd", "svt")})
def test_complex_input_is_refused(fit):
    with pytest.raises(TypeError, match="real numbers, got dtype complex"):
        fit(np.ones((3, 3), complex), 1)


@each(WITH_RANK)
@pytest.mark.parametrize(
    ("rank", "kind"), [(0, ValueError), (81, ValueError), (2.5, TypeError), (True, TypeError)]
)
def test_bad_ranks(fit, rank, kind):
    with pytest.raises(kind, match=f"rank.*from 1 to 80, got {rank}"):
        fit(X, rank)


@each(WITH_GAPS)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": -1.0}, "weights must be finite and zero or more, got -1"),
        ({"weights": np.nan}, "weights must be finite"),
        ({"weights": np.ones(3)}, r"weights has shape \(3,\)"),
        ({"weights": 0}, "no observed entry"),
        ({"mask": 0.5 * SEEN}, "mask must hold True and False"),
    ],
)
def test_bad_masks_and_weights(fit, options, message):
    with pytest.raises(ValueError, match=message):
        fit(X, 3, **options)
