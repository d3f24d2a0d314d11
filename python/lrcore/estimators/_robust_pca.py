"""Robust PCA as a transformer."""

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from .._regression import residual_means, robust_coefficients
from .._rpca import rpca
from .._types import Array, MatrixLike
from ._base import SubspaceModel, distinct_rows, projected_fit


class RobustPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, SubspaceModel):  # type: ignore[misc]
    """The principal subspace of samples with gaps and gross errors. The data is not centred.

    Parameters
    ----------
    n_components : int, optional
        Found if not given; one at least.
    half_life : float, default 500
        For `partial_fit`: a row counts half as much after this many more. May be infinite.
    tol, max_iter : optional
        As for `lrcore.rpca`.
    random_state : int, RandomState or None, default 0
    warm_start : bool, default False
        Whether `fit` starts from the components that it found last.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features_in_)
        Orthonormal rows.
    n_components_, n_iter_ : int
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        half_life: float = 500,
        tol: float | None = None,
        max_iter: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        warm_start: bool = False,
    ) -> None:
        self.n_components = n_components
        self.half_life = half_life
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.warm_start = warm_start

    def _learn(self, X: MatrixLike, weights: Array, rank: int | None, warm: bool) -> None:
        X, relative = distinct_rows(X, weights, rank or 1)
        options = self._options(projected_fit(X, self.components_.T) if warm else None)
        fit = rpca(X, rank, weights=relative, **options)
        if fit.rank == 0:
            fit = rpca(X, 1, weights=relative, **options)
        squares = np.square(fit.U, dtype=float) * (1 if relative is None else relative)
        self._keep(fit.Vt, fit.s * np.sqrt(squares.mean(axis=0)), fit.n_iter, weights)
        self._n_features_out = fit.rank

    def _follow(self, rows: Array, weights: Array, half_life: float) -> None:
        fitted = robust_coefficients(rows, self.components_.T) @ self.components_
        self.components_, _ = self._stream.follow(
            self.components_, rows, fitted, weights, half_life, centred=False
        )

    def transform(self, X: MatrixLike) -> Array:
        """Each row's coefficients, from a robust fit of that row alone."""
        check_is_fitted(self)
        return robust_coefficients(self._samples(X, reset=False), self.components_.T)

    def inverse_transform(self, X: MatrixLike) -> Array:
        """The clean, complete rows that these coefficients stand for."""
        check_is_fitted(self)
        return np.asarray(check_array(X) @ self.components_)

    def score_samples(self, X: MatrixLike) -> Array:
        """Minus each row's mean absolute distance from its robust fit: lower is more anomalous."""
        check_is_fitted(self)
        X = self._samples(X, reset=False)
        return -residual_means(X, robust_coefficients(X, self.components_.T), self.components_.T)
