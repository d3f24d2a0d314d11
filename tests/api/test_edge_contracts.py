"""Rounded readings, rows that do not determine their fit, and what other libraries take or give."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

import lrcore
from lrcore.solvers._regression import robust_coefficients
from planted import small_problem


@pytest.mark.parametrize("step", [0.001, 0.003, 0.01, 0.3])
@pytest.mark.parametrize("cols", [4, 6, 12])
def test_readings_that_agree_but_for_rounding_have_its_noise(cols, step):
    g = np.random.default_rng(cols)
    readings = g.normal(size=(200, 1)) + g.normal(0, step / 20, (200, cols))
    table = np.round(readings / step) * step
    table[7, 1] += 20 * step
    fit = lrcore.rpca(table, method="factor")
    assert np.argwhere(fit.outliers).tolist() == [[7, 1]]
    assert np.median(fit.noise) == pytest.approx(step / np.sqrt(12), rel=0.2)


def test_a_row_that_does_not_determine_its_fit_gets_the_smallest():
    g = np.random.default_rng(0)
    basis = g.normal(size=(9, 4))
    basis[3:8], basis[8] = g.normal(size=(5, 2)) @ basis[:2], 0
    for seen in ([0], [0, 2], [0, 1, 2], [0, 1, 3, 4, 5, 6, 7], [8]):
        row = np.full(9, np.nan)
        row[seen] = basis[seen] @ g.normal(size=4)
        smallest = np.linalg.pinv(basis[seen], 1e-10) @ row[seen]
        np.testing.assert_allclose(robust_coefficients(row[None], basis)[0], smallest, atol=1e-9)


def test_sparse_outliers_have_32_bit_indices():
    outliers = lrcore.rpca(sparse.csr_array(small_problem()[1]), 3).outliers
    assert outliers.indices.dtype == outliers.indptr.dtype == np.int32


def test_sparse_chunks_are_refused_by_name():
    dense = da.from_array(small_problem()[0], (25, -1))
    chunks = dense.map_blocks(sparse.csr_matrix)
    with pytest.raises(TypeError, match=r"chunk of X must be dense.*sparse"):
        lrcore.complete(chunks, 3)
    with pytest.raises(TypeError, match=r"chunk of weights must be dense.*sparse"):
        lrcore.complete(dense, 3, weights=chunks)
