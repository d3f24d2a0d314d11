"""Low-rank completion as an imputer."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from .._arrays import as_array
from .._column_units import ColumnUnits
from .._complete import fit_problem
from .._observe import observe
from .._regression import robust_coefficients
from .._sparse import with_nan
from .._types import Array, MatrixLike
from ._base import SubspaceModel, distinct_rows, projected_fit


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, SubspaceModel):  # type: ignore[misc]
    """Fills gaps from a low-rank model of the standardised columns. The output is dense.

    Parameters
    ----------
    n_components : int, optional
        Chosen on held-out values if not given.
    min_value, max_value : float or array-like of shape (n_features,)
        Bounds on what is filled in.
    half_life, tol, max_iter, random_state, warm_start
        As for `RobustPCA`. A warm start keeps the last rank.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features_in_)
        Orthonormal rows, for the columns less `mean_` and divided by `scale_`.
    mean_, scale_ : ndarray of shape (n_features_in_,)
    n_components_, n_iter_ : int
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        min_value: ArrayLike = -np.inf,
        max_value: ArrayLike = np.inf,
        half_life: float = 500,
        tol: float | None = None,
        max_iter: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        warm_start: bool = False,
    ) -> None:
        self.n_components = n_components
        self.min_value = min_value
        self.max_value = max_value
        self.half_life = half_life
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.warm_start = warm_start

    def _learn(self, X: MatrixLike, weights: Array, rank: int | None, warm: bool) -> None:
        self._bounds()
        X, relative = distinct_rows(X, weights, rank or 1)
        start = None
        table = with_nan(X)
        if warm:
            units = ColumnUnits(self.mean_, self.scale_)
            rank = rank or min(self.n_components_, *X.shape) or None
        else:
            units = ColumnUnits.of(table, robust=False)
        table = units.standardised(table)
        if warm:
            zeros = np.zeros(len(table)), np.zeros(table.shape[1])
            start = replace(projected_fit(table, self.components_.T), offsets=zeros)
        fit = fit_problem(
            observe(table, weights=relative), rank, (False, True), "als", self._options(start)
        )
        self._keep(fit, weights, relative)
        self.mean_: Array = units.centres + (fit.offsets[1] * units.scales if fit.offsets else 0)
        self.scale_: Array = units.scales
        # At a ridge solution, a row's residuals times a component are its ridge times the score.
        pulls = np.sum(fit.U * (np.nan_to_num(table - fit.low_rank) @ fit.Vt.T), axis=0)
        self._ridge = np.clip(pulls / np.maximum(fit.s, 1e-30), 0, 1e12) + 1e6 * (fit.s == 0)

    def _follow(self, rows: Array, weights: Array, half_life: float) -> None:
        rows = (rows - self.mean_) / self.scale_
        self.components_, shift = self._stream.follow(
            self.components_, rows, self._fitted(rows), weights, half_life, centred=True
        )
        self.mean_ = self.mean_ + shift * self.scale_

    def _fitted(self, rows: Array) -> Array:
        """For standardised rows. The ridge enters as an observation of zero for each component."""
        known = np.hstack([rows, np.zeros((len(rows), self.n_components_))])
        basis = np.vstack([self.components_.T, np.diag(np.sqrt(self._ridge))])
        return np.asarray(robust_coefficients(known, basis) @ self.components_)

    def transform(self, X: MatrixLike) -> Array:
        """Return X with each row's gaps filled from a robust fit of that row alone."""
        check_is_fitted(self)
        table = with_nan(self._samples(X, reset=False))
        rows = np.flatnonzero(np.isnan(table).any(axis=1))
        if rows.size:
            fitted = (
                self._fitted((table[rows] - self.mean_) / self.scale_) * self.scale_ + self.mean_
            )
            table[rows] = np.where(
                np.isnan(table[rows]), np.clip(fitted, *self._bounds()), table[rows]
            )
        return table

    def inverse_transform(self, X: MatrixLike) -> Array:
        """Return X, which is in the input's space already. So a Pipeline can be inverted."""
        check_is_fitted(self)
        table = with_nan(
            check_array(
                X, accept_sparse=True, dtype=[np.float64, np.float32], ensure_all_finite="allow-nan"
            )
        )
        if table.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {table.shape[1]} features, and {self.n_features_in_} were fitted"
            )
        return table

    def _bounds(self) -> tuple[Array, Array]:
        low, high = as_array("min_value", self.min_value), as_array("max_value", self.max_value)
        if {low.shape, high.shape} - {(), (self.n_features_in_,)} or not np.all(low <= high):
            raise ValueError(
                "min_value and max_value must be in order, and scalar or one for each feature"
            )
        return low, high
