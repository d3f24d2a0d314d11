"""What the estimators share: checking samples, weighing them, and the solvers' options."""

import hashlib
import math
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import validate_data

from .. import _core
from .._data import Pattern, as_array, compress, is_sparse, with_nan
from .._fit import Fit, Options, signed_svd
from .._support import Array, Diagnostic, MatrixLike, checks, deferred, emit, warn
from ..solvers._regression import robust_coefficients
from ._stream import Batch

_FIRST_ROWS, _STEP_ROWS = 200, 32
# Kinds of warning that more rows would end: whatever they are about, and if about columns.
_OF_FEW_ROWS = (
    "all_equal",
    "few_observations",
    "few_values",
    "mostly_outliers",  # A short column can be so by chance.
    "no_redundancy",
    "no_structure",
    "rank_undetermined",
    "unlinked_groups",
    "weak_components",
)
_OF_SHORT_COLUMNS = ("underdetermined", "unobserved")


class WithGaps(BaseEstimator):  # type: ignore[misc]
    """Takes NaN and sparse input."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        if tags.transformer_tags:
            tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _samples(self, X: MatrixLike, reset: bool) -> MatrixLike:
        if isinstance(X, np.ma.MaskedArray):
            X = as_array("X", X)
        if hasattr(X, "iloc") and X.ndim == 2 and any(hasattr(t, "fill_value") for t in X.dtypes):
            # scikit-learn would make a SciPy matrix of it, in which its zeros are absent.
            X = X.apply(np.asarray)
        if is_sparse(X) and X.ndim == 2 and 0 not in X.shape and X.dtype.kind != "c":
            # Before scikit-learn's conversion, which would add up a cell that is given twice.
            X = self._from_sparse(*compress("X", X), reset)
        return validate_data(
            self,
            X,
            reset=reset,
            accept_sparse="csr",
            dtype=[np.float64, np.float32],
            ensure_all_finite="allow-nan",
        )

    def _from_sparse(self, pattern: Pattern, values: Array, reset: bool) -> MatrixLike:
        known = ~np.isnan(values)
        if not known.all() and len(values) < math.prod(pattern.shape):
            warn(
                "sparse_with_nan",
                "X is sparse and also stores NaN, and its absent entries are read as missing too; "
                "if they are zeros, pass a dense array (ColumnTransformer: sparse_threshold=0)",
            )
        return pattern.where(known).matrix(values[known])


class SubspaceModel(WithGaps):
    """Has `n_components`, `half_life`, `tol`, `max_iter`, `random_state` and `warm_start`."""

    components_: Array
    n_components_: int

    def fit(self, X: MatrixLike, y: None = None, sample_weight: MatrixLike = None) -> Self:
        """Learn the model. `sample_weight` multiplies each row's squared residuals.

        A weight of two is a repeat. Neither adds evidence of the rank or of the noise.
        """
        warm = checks.flag("warm_start", self.warm_start) and hasattr(self, "components_")
        X = self._samples(X, reset=not warm)
        self._first_rows: tuple[Array, Array] | None = None
        self._learn(X, _checked_weights(sample_weight, X.shape[0]), self._rank(X.shape), warm)
        return self

    def partial_fit(self, X: MatrixLike, y: None = None, sample_weight: MatrixLike = None) -> Self:
        """Update the model with more rows, in constant memory. Older rows fade by `half_life`.

        The first 200 rows are kept, and fitted anew at each call. After those, or after `fit`, the
        number of components stays as it is.
        """
        is_new = not hasattr(self, "components_")
        half_life = self.half_life
        if half_life != math.inf:
            half_life = checks.number("half_life", half_life, strict=True)
        rows = with_nan(self._samples(X, reset=is_new))
        weights = _checked_weights(sample_weight, len(rows))
        if is_new or self._first_rows is not None:
            if not is_new and self._first_rows is not None:
                rows, weights = map(
                    np.concatenate, zip(self._first_rows, (rows, weights), strict=True)
                )
            rank = self._rank((max(rows.shape), rows.shape[1]))
            is_early = len(rows) < max(_FIRST_ROWS, 5 * (rank or 0))
            with deferred() as raised:
                self._learn(rows, weights, rank, False)
            self._first_rows = (rows, weights) if is_early else None
            emit(*(each for each in raised if not (is_early and _says_stream_is_short(each))))
            return self
        votes = np.zeros(len(rows))
        votes[distinct_rows(rows, weights, 1)[0]] = 1
        for first in range(0, len(rows), _STEP_ROWS):
            part = slice(first, first + _STEP_ROWS)
            count = len(rows[part])
            left = 0.5 ** (np.arange(count)[::-1] / half_life)
            if weights[part].any():
                fade = 0.5 ** (count / half_life)
                self._follow(Batch(rows[part], weights[part] * left, votes[part] * left, fade))
        return self

    def _learn(self, X: MatrixLike, weights: Array, rank: int | None, warm: bool) -> None:
        raise NotImplementedError

    def _follow(self, batch: Batch) -> None:
        raise NotImplementedError

    def _keep(self, components: Array, iterations: int) -> None:
        self.components_, self.n_components_ = components, len(components)
        self.n_iter_ = max(iterations, 1)

    def _turn_to(self, components: Array) -> None:
        """Signs follow the old components', so that a score keeps its meaning."""
        signs = np.where(np.sum(components * self.components_, axis=1) < 0, -1, 1)
        self.components_ = (components * signs[:, None]).astype(self.components_.dtype)

    def _rank(self, shape: tuple[int, int]) -> int | None:
        if self.n_components is None:
            return None
        return checks.integer(
            f"n_components (for n_samples={shape[0]}, n_features={shape[1]})",
            self.n_components,
            1,
            min(shape),
        )

    def _options(self, start: Fit | None) -> Options:
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        return {"tol": self.tol, "max_iter": self.max_iter, "rng": seed, "init": start}


def projected_fit(X: MatrixLike, basis: Array) -> Fit:
    """The rows of X fitted to a basis, as a start for a solver."""
    u, s, vt = signed_svd(_core.factored_svd(robust_coefficients(X, basis), basis), X.dtype)
    return Fit(U=u, s=s, Vt=vt, method="projection", stop_reason="converged", history=[])


def _says_stream_is_short(warning: Diagnostic) -> bool:
    return warning.kind in _OF_FEW_ROWS or (
        warning.kind in _OF_SHORT_COLUMNS and warning.fields["axis"] == 1
    )


def _checked_weights(sample_weight: MatrixLike, count: int) -> Array:
    weights = (
        np.ones(count)
        if sample_weight is None
        else as_array("sample_weight", sample_weight).astype(float)
    )
    if weights.shape not in ((), (count,)):
        raise ValueError(f"sample_weight has shape {weights.shape}, and there are {count} samples")
    if not (np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
        raise ValueError("sample_weight must be finite, not negative, and not all zero")
    return np.broadcast_to(weights, count)


def distinct_rows(X: MatrixLike, weights: Array, least: int) -> tuple[Array, Array]:
    """The number of each distinct row, in a fixed order, and its total weight.

    So a weight of two is the same as a repeat, and the samples' order does not matter. Copies of a
    row would also pass for low-rank structure, errors and all. Rows are repeated up to `least`.
    """

    has_pattern = is_sparse(X)

    def key(row: int) -> bytes:
        if has_pattern:
            part = slice(X.indptr[row], X.indptr[row + 1])
            return hashlib.blake2b(
                X.indices[part].astype(np.int32).tobytes() + X.data[part].tobytes(), digest_size=16
            ).digest()
        return hashlib.blake2b(X[row].tobytes(), digest_size=16).digest()

    rows = np.flatnonzero(weights)
    keys: Array = np.array([key(row) for row in rows.tolist()], "S16")
    _, first, groups = np.unique(keys, return_index=True, return_inverse=True)
    picked = np.resize(np.arange(len(first)), max(len(first), least))
    return rows[first[picked]], np.bincount(groups, weights[rows])[picked]
