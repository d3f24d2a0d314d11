"""Factor analysis as an imputer."""

import math
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from .. import _core
from .._data import ColumnLimits, Pattern, as_array, compress, is_sparse, observe, with_nan
from .._fit import Control, signed_svd
from .._support import Array, MatrixLike, checks, warn
from ..solvers._bayes import FactorModel, Series, Units, fitted_model, ordered_model, scaling_of
from ..solvers._regression import robust_coefficients
from ._base import SubspaceModel, as_evidence, distinct_rows, relative
from ._online_em import OnlineEm
from ._stream import Batch

# A row this many times as far from the model as any that it was fitted to holds outliers.
_WILD = 2.0


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, SubspaceModel):  # type: ignore[misc]
    """Imputes from the model of `lrcore.solvers.factor`. The output is dense.

    Fills keep a column's sign, and stay in the range of a column of flags or of a few levels.

    Parameters
    ----------
    n_components : int, optional
        Found if not given.
    min_value, max_value : float or array-like of shape (n_features,)
        Further bounds on what is filled in.
    ordered : bool, default False
        Whether rows are consecutive in time, in `fit` and in `transform`. Their order is then used
        as far as held-out values show that it helps.
    sample_posterior : bool, default False
        Whether each `transform` draws its fills afresh, for multiple imputation.
    absent : {"auto", "missing", "zero"}, default "auto"
        What the absent entries of a sparse matrix are. With "auto" they are missing, unless it
        stores NaN or the matrix given to `fit` did, as a ColumnTransformer's output does.
    half_life, tol, max_iter, random_state, warm_start
        As for `RobustPCA`.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        Orthonormal rows, for the columns less `mean_` and divided by `scale_`.
    mean_, scale_ : ndarray of shape (n_features,)
    n_components_, n_iter_ : int
    """

    # What absent entries were in the fitted matrix. None if it was dense or had none.
    _absent: Literal["gaps", "zeros"] | None = None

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
        ordered: bool = False,
        sample_posterior: bool = False,
        absent: Literal["auto", "missing", "zero"] = "auto",
    ) -> None:
        self.n_components = n_components
        self.min_value = min_value
        self.max_value = max_value
        self.half_life = half_life
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.warm_start = warm_start
        self.ordered = ordered
        self.sample_posterior = sample_posterior
        self.absent = absent

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {"ordered": False, "sample_posterior": False, "absent": "auto", **state}
        if "_ridge" in state:  # From when every row was fitted robustly, under this ridge.
            ones = np.ones(len(state["mean_"]))
            ridge = np.maximum(state.pop("_ridge"), 1e-12)
            noise = ones * (np.mean(ridge * state["_stream"].scores ** 2) if ridge.size else 1)
            directions = state["components_"].T * np.sqrt(noise[:, None] / ridge)
            units = Units(state["mean_"], state["scale_"], ones)
            state |= {
                "_model": FactorModel.certain(
                    units, np.column_stack([directions, 0 * ones]), noise
                ),
                "absent": "missing",
                "_farthest": -1.0,
                "_series": None,
                "_limits": (-np.inf * ones, np.inf * ones, ones < 0, ones),
                "_rng": np.random.default_rng(0),
            }
        if stream := state.pop("_stream", None):  # From when only the subspace was followed.
            counts = np.where(state["_limits"][3] > 0, stream.weight, 0)
            state["_online"] = OnlineEm(stream.weight, counts, counts)
        super().__setstate__(state)

    def partial_fit(self, X: MatrixLike, y: None = None, sample_weight: MatrixLike = None) -> Self:
        """Update the model with more rows, as `RobustPCA.partial_fit` does."""
        if self.ordered:
            raise ValueError("partial_fit cannot go with ordered=True; call fit on the recent rows")
        return super().partial_fit(X, y, sample_weight)

    def _samples(self, X: MatrixLike, reset: bool) -> MatrixLike:
        if self.absent not in ("auto", "missing", "zero"):
            raise ValueError(f'absent must be "auto", "missing" or "zero", got {self.absent!r}')
        if reset:
            self._absent = None
        return super()._samples(X, reset)

    def _from_sparse(self, pattern: Pattern, values: Array, reset: bool) -> MatrixLike:
        matrix, stores_nan = pattern.matrix(values), np.isnan(values).any()
        if self.absent != "auto":
            return with_nan(matrix, absent=0) if self.absent == "zero" else with_nan(matrix)
        has_absent = len(values) < math.prod(pattern.shape)
        if reset:
            self._absent = "zeros" if stores_nan else "gaps" if has_absent else None
        if stores_nan and has_absent and self._absent == "gaps":
            warn(
                "sparse_with_nan",
                "X stores NaN, so its absent entries are read as zeros, but in fit they were read "
                "as missing; pass dense arrays to both (ColumnTransformer: sparse_threshold=0)",
            )
        return with_nan(matrix, absent=0) if stores_nan or self._absent == "zeros" else matrix

    def _learn(self, X: MatrixLike, weights: Array, rank: int | None, warm: bool) -> None:
        self._bounds()
        checks.flag("sample_posterior", self.sample_posterior)
        table = with_nan(X)[weights > 0]
        distinct, totals = distinct_rows(X, weights, rank or 1)
        data = observe(X[distinct], labels=(None, getattr(self, "feature_names_in_", None)))
        if (empty := np.flatnonzero(data.counts(1) == 0)).size:
            warn(
                "unobserved",
                f"{data.listed(1, empty)} no observation, and so nothing to be filled from",
                axis=1,
                indices=empty,
            )
        if data.density < 1:
            data.warn_if_all_equal()
        with Control(self._options(None), data.shape, data.dtype) as control:
            fitted = partial(fitted_model, data, scaling_of(data), control=control)
            evidence = as_evidence(totals)
            model = fitted(
                rank, start=self._model if warm else None, frequencies=relative(evidence)
            )
            if np.ptp(totals / evidence):
                model = fitted(
                    rank or max(model.rank, 1), start=model, frequencies=relative(totals)
                )._replace(noise=model.noise)
            is_ordered = checks.flag("ordered", self.ordered)
            self._series: Series | None = (
                ordered_model(table, rank, control) if is_ordered else None
            )
            control.warn_if_out_of_iterations("factor")
        self._model: FactorModel = model
        self._farthest = _WILD * float(model.infer(data).distances.max())
        self._limits, self._rng = tuple(ColumnLimits.of(table)), control.rng
        self._online = OnlineEm.after(data.counts(1), len(totals), float(totals.sum()))
        self._keep(_axes(model, rank or 0, data.dtype), len(control.history))
        self.mean_: Array = model.means
        self.scale_: Array = model.yardsticks

    def _follow(self, batch: Batch) -> None:
        self._limits = tuple(ColumnLimits(*self._limits).joined(ColumnLimits.of(batch.rows)))
        # A usual row's squared distance is its number of values.
        farthest = max(self._farthest, _WILD * self.n_features_in_)
        self._model = model = self._online.follow(self._model, batch, farthest)
        self._turn_to(
            _axes(model, self.n_components_, self.components_.dtype)[: self.n_components_]
        )
        self.mean_, self.scale_ = model.means, model.yardsticks

    def _expected(self, rows: Array) -> Array:
        model = self._model
        found = model.infer(observe(rows, may_be_empty=True))
        if (wild := found.distances > self._farthest).any():
            # The prior enters the robust fit as an observation of zero for each component.
            sizes = np.sqrt(model.noise)
            known = (rows[wild] - self.mean_) / (self.scale_ * sizes)
            known = np.hstack([known, np.zeros((len(known), model.rank))])
            basis = np.vstack([model.directions / sizes[:, None], np.eye(model.rank)])
            found.scores[wild] = robust_coefficients(known, basis)
        return model.expected(found.scores)

    def transform(self, X: MatrixLike) -> Array:
        """Return X imputed. Unless rows are `ordered`, each is filled on its own."""
        check_is_fitted(self)
        table = with_nan(self._samples(X, reset=False))
        gaps = np.isnan(table)
        rng = self._rng if checks.flag("sample_posterior", self.sample_posterior) else None
        if not (rows := np.flatnonzero(gaps.any(axis=1))).size:
            return table
        given, served = table[rows], np.zeros(table.shape, bool)
        if rng is None:
            fills = self._expected(given)
        else:
            fills = self._model.drawn(observe(given, may_be_empty=True), rng)
        if self._series is not None:
            served = self._series.serves(table)
            fills = np.where(served[rows], self._series.filled(table, rng)[rows], fills)
        if (empty := np.flatnonzero((gaps & ~served).all(axis=1))).size:
            labels = (X.index, None) if hasattr(X, "iloc") else None
            named = observe(table, may_be_empty=True, labels=labels).listed(0, empty)
            warn(
                "unobserved",
                f"{named} no observation; the columns' means stand in there",
                axis=0,
                indices=empty,
            )
        fills = fills.clip(*ColumnLimits(*self._limits).bounds()).clip(*self._bounds())
        table[gaps] = fills[gaps[rows]]
        return table

    def inverse_transform(self, X: MatrixLike) -> Array:
        """Return X, which is in the input's space already. So a Pipeline can be inverted."""
        check_is_fitted(self)
        X = check_array(
            X, accept_sparse=True, dtype=[np.float64, np.float32], ensure_all_finite="allow-nan"
        )
        table = with_nan(self._from_sparse(*compress("X", X), False) if is_sparse(X) else X)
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


def _axes(model: FactorModel, least: int, dtype: np.dtype[np.floating]) -> Array:
    """The principal axes of the model's covariance, made up to `least`."""
    axes = _core.factored_svd(model.directions, model.directions)
    return signed_svd(_core.padded(axes, max(least, axes.rank), 0), dtype)[2]
