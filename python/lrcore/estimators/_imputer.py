"""Factor analysis as an imputer."""

import math
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from .. import _core
from .._data import (
    ColumnLimits,
    Observations,
    Pattern,
    as_array,
    compress,
    is_sparse,
    observe,
    with_nan,
)
from .._fit import MAX_ITER, Control, signed_svd
from .._support import Array, MatrixLike, checks, warn
from .._tables import Bounds, Fitter, TableModel, as_evidence, long_runs, warn_of_missing_codes
from ..solvers._bayes import FactorModel
from ._base import SubspaceModel, distinct_rows
from ._old_imputers import upgraded
from ._online_em import OnlineEm
from ._stream import Batch
from ._text_columns import TextColumns


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, SubspaceModel):  # type: ignore[misc]
    """Imputes from the model of `lrcore.solvers.factor`. The output is dense.

    Skewed columns are fitted on a logarithmic scale if that predicts them better. A DataFrame's
    text and categories help to predict the rest, and are filled with levels that exist. Fills keep
    a column's sign, the range of a column of a few levels, and sums that hold in every full row.

    Parameters
    ----------
    n_components : int, optional
        Found if not given.
    min_value, max_value : float or array-like of shape (n_features,)
        Bounds on the numbers that are filled in. A finite one replaces the one that was learnt.
    ordered : bool, default False
        Whether rows are consecutive in time, in `fit` and in `transform`. The model is then blended
        with interpolation, with weights that held-out values set.
    sample_posterior : bool, default False
        Whether each `transform` draws its fills afresh, for multiple imputation.
    absent : {"auto", "missing", "zero"}, default "auto"
        What the absent entries of a sparse matrix are. With "auto" they are missing, unless it
        stores NaN or the matrix given to `fit` did, as a ColumnTransformer's output does.
    max_gap : int, optional
        A run of more missing values than this, down a column, stays missing.
    half_life, tol, max_iter, random_state, warm_start
        As for `RobustPCA`.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        Orthonormal rows, for the columns less `mean_` and divided by `scale_`. These three
        describe the columns before any coding, and text as a constant.
    mean_, scale_ : ndarray of shape (n_features,)
    codings_ : list of {"identity", "log", "asinh", "indicators"}
        One for each feature.
    n_components_, n_iter_ : int
    """

    # What absent entries were in the fitted matrix. None if it was dense or had none.
    _absent: Literal["gaps", "zeros"] | None = None
    _text = TextColumns()
    _coded_online: OnlineEm | None = None  # None if no column has a coding.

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
        max_gap: int | None = None,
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
        self.max_gap = max_gap

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgraded(state))
        if "_table" in vars(self):
            # Copies, such as parallel workers get, must not all draw the same values.
            self._rng = np.random.default_rng()

    def partial_fit(self, X: MatrixLike, y: None = None, sample_weight: MatrixLike = None) -> Self:
        """Update the model with more rows, as `RobustPCA.partial_fit` does."""
        if self.ordered:
            raise ValueError("partial_fit cannot go with ordered=True; call fit on the recent rows")
        self._text = self._text.extended(X)
        return super().partial_fit(X, y, sample_weight)

    def _samples(self, X: MatrixLike, reset: bool) -> MatrixLike:
        if self.absent not in ("auto", "missing", "zero"):
            raise ValueError(f'absent must be "auto", "missing" or "zero", got {self.absent!r}')
        if reset:
            self._absent, self._text = None, TextColumns.of(X)
        return super()._samples(self._text.as_numbers(X), reset)

    def _from_sparse(self, pattern: Pattern, values: Array, reset: bool) -> MatrixLike:
        matrix, stores_nan = pattern.matrix(values), np.isnan(values).any()
        if self.absent != "auto":
            return with_nan(matrix, absent=0) if self.absent == "zero" else with_nan(matrix)
        has_absent = len(values) < math.prod(pattern.shape)
        if reset:
            self._absent = "zeros" if stores_nan else "gaps" if has_absent else None
        if reset and self._absent == "gaps":
            _warn_of_indicators(matrix)
        if stores_nan and has_absent and self._absent == "gaps":
            warn(
                "sparse_with_nan",
                "X stores NaN, so its absent entries are read as zeros, but in fit they were read "
                "as missing; pass dense arrays to both (ColumnTransformer: sparse_threshold=0)",
            )
        return with_nan(matrix, absent=0) if stores_nan or self._absent == "zeros" else matrix

    def _learn(self, X: MatrixLike, weights: Array, rank: int | None, warm: bool) -> None:
        self._bounds()
        self._longest_gap()
        is_ordered = checks.flag("ordered", self.ordered)
        draws = checks.flag("sample_posterior", self.sample_posterior)
        table, is_text = with_nan(X), self._text.mask(X.shape[1])
        distinct, totals = distinct_rows(X, weights, rank or 1)
        rows, names = table[distinct], getattr(self, "feature_names_in_", None)
        data = observe(rows, labels=(None, names))
        if (empty := np.flatnonzero(data.counts(1) == 0)).size:
            message = f"{data.listed(1, empty)} no observation, and so nothing to be filled from"
            warn("unobserved", message, axis=1, indices=empty)
        if data.density < 1:
            data.warn_if_all_equal()
        warn_of_missing_codes(self._numbers(rows), data)
        data, options = observe(self._numbers(rows)), self._options(None)
        with Control(options, data.shape, data.dtype) as control:
            model = Fitter(rank, control, totals).fit(data, self._model if warm else None)
            control.warn_if_out_of_iterations("factor")
        self._model: FactorModel = model
        self._keep(_axes(model, rank or 0, data.dtype), len(control.history))
        self.mean_: Array = model.means
        self.scale_: Array = model.sizes

        fitter = Fitter(rank, Control(options, data.shape, data.dtype, MAX_ITER), totals)
        found = TableModel.fit(rows, is_text, model, fitter)
        # Copies of a row count towards the evidence that a column has few levels.
        found = replace(found, limits=ColumnLimits.of(table := table[weights > 0]))
        if is_ordered:
            found = found.with_order(table, fitter)
        self._table: TableModel = (
            found.with_posterior(rows, as_evidence(totals)) if draws else found
        )
        self._rng, self.codings_ = control.rng, found.coding_names

        self._online = OnlineEm.after(data.counts(1), len(totals), float(totals.sum()))
        self._coded_online = None
        if found.coded.factors is not model:
            counts = Observations(found.encode(rows)).counts(1)
            self._coded_online = OnlineEm.after(counts, len(totals), float(totals.sum()))

    def _numbers(self, rows: Array) -> Array:
        """With text as a constant."""
        return np.where(self._text.mask(rows.shape[1]), rows.dtype.type(0), rows)

    def _follow(self, batch: Batch) -> None:
        def followed(online: OnlineEm, model: FactorModel, rows: Array) -> FactorModel:
            # A usual row's squared distance is its number of values.
            farthest = max(self._table.coded.farthest, 2 * rows.shape[1])
            return online.follow(model, batch._replace(rows=rows), farthest)

        model = followed(self._online, self._model, self._numbers(batch.rows))
        self._model = factors = model
        if self._coded_online:
            coded = self._table.encode(batch.rows)
            factors = followed(self._coded_online, self._table.coded.factors, coded)
        self._table = self._table.followed(batch.rows, factors)
        self._turn_to(
            _axes(model, self.n_components_, self.components_.dtype)[: self.n_components_]
        )
        self.mean_, self.scale_ = model.means, model.sizes

    def transform(self, X: MatrixLike) -> MatrixLike:
        """Return X imputed. Unless rows are `ordered`, each is filled on its own.

        With text, the array holds objects; ``set_output(transform="pandas")`` keeps the dtypes.
        """
        check_is_fitted(self)
        table = with_nan(self._samples(X, reset=False))
        gaps = np.isnan(table)
        rng = self._rng if checks.flag("sample_posterior", self.sample_posterior) else None
        wanted = gaps if (most := self._longest_gap()) is None else gaps & ~long_runs(gaps, most)
        if wanted.any():
            table[wanted] = self._table.fill(table, self._bounds(), rng).values[wanted]
        is_alone = self._table.order is None or gaps.all()
        if is_alone and (empty := np.flatnonzero(wanted.all(axis=1))).size:
            labels = (X.index, None) if hasattr(X, "iloc") else None
            named = observe(table, may_be_empty=True, labels=labels).listed(0, empty)
            message = f"{named} no observation; the columns' means stand in there"
            warn("unobserved", message, axis=0, indices=empty)
        if not self._text.levels:
            return table
        frame = self._text.restored(X, table)
        chosen = getattr(self, "_sklearn_output_config", {}).get("transform")
        is_pandas = (chosen or get_config()["transform_output"]) == "pandas"
        return frame if is_pandas else frame.to_numpy(object)

    def inverse_transform(self, X: MatrixLike) -> Array:
        """Return X, which is in the input's space already. So a Pipeline can be inverted."""
        check_is_fitted(self)
        if self._text.levels:
            return np.asarray(X, object)
        X = check_array(
            X, accept_sparse=True, dtype=[np.float64, np.float32], ensure_all_finite="allow-nan"
        )
        table = with_nan(self._from_sparse(*compress("X", X), False) if is_sparse(X) else X)
        if table.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {table.shape[1]} features, and {self.n_features_in_} were fitted"
            )
        return table

    def _bounds(self) -> Bounds:
        low, high = as_array("min_value", self.min_value), as_array("max_value", self.max_value)
        if {low.shape, high.shape} - {(), (self.n_features_in_,)} or not np.all(low <= high):
            raise ValueError(
                "min_value and max_value must be in order, and scalar or one for each feature"
            )
        return Bounds(low, high)

    def _longest_gap(self) -> int | None:
        return None if self.max_gap is None else checks.integer("max_gap", self.max_gap, 0)


def _warn_of_indicators(matrix: MatrixLike) -> None:
    """Of one-hot columns, whose absent entries are zeros. A few equal ratings are chance."""
    columns = matrix.tocsc()
    counts, used = np.diff(columns.indptr), np.flatnonzero(np.diff(columns.indptr))
    low, high = (f.reduceat(columns.data, columns.indptr[used]) for f in (np.minimum, np.maximum))
    is_flat = (low == high) & (counts[used] < matrix.shape[0])
    if (flat := used[is_flat]).size and np.mean(counts[flat]) >= 5 and counts[flat].sum() >= 10:
        warn(
            "sparse_indicators",
            f"in {flat.size} columns of X, from column {flat[0]}, all stored values are the same, "
            "and every absent entry is filled with that value; if those are zeros, as after "
            'one-hot encoding, pass absent="zero", and otherwise absent="missing"',
            indices=flat,
        )


def _axes(model: FactorModel, least: int, dtype: np.dtype[np.floating]) -> Array:
    """The principal axes of the model's covariance, made up to `least`."""
    axes = _core.factored_svd(model.directions, model.directions)
    return signed_svd(_core.padded(axes, max(least, axes.rank), 0), dtype)[2]
