"""Robust PCA as a transformer."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from .. import _core
from .._api import fit_robustly
from .._data import Observations, is_sparse, observe
from .._fit import Fit
from .._support import Array, MatrixLike, checks, warn
from .._tables import as_evidence, relative
from ..solvers._bayes import FactorModel
from ..solvers._regression import residuals_of, robust_coefficients
from ..solvers._validation import SIGMAS_PER_MEDIAN
from ._base import SubspaceModel, distinct_rows, projected_fit
from ._online_em import OnlineEm
from ._scatter import bulk_of, distances, followed, whitener_of, whitening
from ._stream import Batch, Stream

# A cell's squared distance, in standard deviations, grows only as a logarithm beyond about this.
# So one wild value does not outweigh a row that is odd throughout.
_SOFT_LIMIT = 25.0
# The model allows for long tails, but bends towards a cluster of outlying rows. The bulk's scatter
# does neither, so its squared distance counts only where this share of it is the larger.
_BULK_SHARE = 0.5
# For scoring, exact data is given noise of this share of its size.
_LEAST_NOISE = 1e-3


class RobustPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, SubspaceModel):  # type: ignore[misc]
    """The principal components of samples with missing values, outlying cells and outlying rows.

    Parameters
    ----------
    n_components : int, optional
        Found if not given; one at least.
    center : bool, default False
        Whether to take out each column's mean. Otherwise the means count as a component.
    half_life : float, default 500
        For `partial_fit`: a row counts half as much after this many more. May be infinite.
    tol, max_iter : optional
        As for `lrcore.rpca`.
    random_state : int, RandomState or None, default 0
    warm_start : bool, default False
        Whether `fit` starts from the components that it found last.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        Orthonormal rows, in order of their size among the rows that are not outlying.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components,)
        Those rows' variance along each, and its share of all theirs but the outlying cells'.
    mean_ : ndarray of shape (n_features,)
        Zeros, unless `center` is set.
    n_components_, n_iter_ : int
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        center: bool = False,
        half_life: float = 500,
        tol: float | None = None,
        max_iter: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        warm_start: bool = False,
    ) -> None:
        self.n_components = n_components
        self.center = center
        self.half_life = half_life
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.warm_start = warm_start

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"center": False} | state)
        if "components_" in state and "mean_" not in state:  # From before there was centring.
            self.mean_: Array = np.zeros_like(self.components_[0])
            self._noise: Array = np.zeros(len(self.mean_))
            self._model: FactorModel | None = None
            self._within = (
                np.zeros(self.n_components_),
                whitener_of(np.diag(self._stream.scores**2)),
            )
            self._explain(self._stream.scores**2)
        if "components_" in state and "_online" not in state:  # From before a model was followed.
            weight = self._stream.weight
            self._online: OnlineEm | None = self._model and OnlineEm.after(
                np.full(len(self.mean_), weight), weight, weight
            )

    def _learn(self, X: MatrixLike, weights: Array, rank: int | None, warm: bool) -> None:
        rows, totals = distinct_rows(X, weights, rank or 1)
        X = X[rows]
        start = (
            projected_fit(self._centred(X), self.components_.T)
            if warm and not self.center
            else None
        )
        fit, points = self._fitted(X, rows, totals, rank, start)
        if fit.rank == 0:
            fit, points = self._fitted(X, rows, totals, 1, start)
        _warn_of_counts(X, fit)
        bulk = bulk_of(points)
        if rank and self._model:
            bulk &= bulk_of(np.sqrt(self._off_model(self._model, observe(X))[1])[:, None])
        if rank and fit.noise is not None and rank <= bulk.sum() < len(bulk):
            # Outlying rows may have taken a component that the others needed.
            X, rows, totals = X[bulk], rows[bulk], totals[bulk]
            fit, points = self._fitted(X, rows, totals, rank, None)
            bulk = np.ones(len(points), bool)
        shares = totals[bulk]
        shares, coefficients = shares / shares.sum(), (fit.U * fit.s.astype(float))[bulk]
        middle = shares @ coefficients * self.center
        self.mean_ = (fit.offsets[1] if fit.offsets else 0) + (middle @ fit.Vt).astype(fit.Vt.dtype)
        scores, turn = np.linalg.svd((coefficients - middle) * np.sqrt(shares)[:, None], False)[1:]
        turn *= np.where(turn.max(axis=1) >= -turn.min(axis=1), 1, -1)[:, None]
        self._keep((turn @ fit.Vt).astype(fit.Vt.dtype), fit.n_iter)
        self._n_features_out = self.n_components_
        self._noise = np.zeros(X.shape[1]) if fit.noise is None else fit.noise.astype(float)
        self._stream: Stream = Stream.after(scores, totals.sum(), float(np.median(self._noise)))
        self._online = self._model and OnlineEm.after(observe(X).counts(1), len(rows), totals.sum())
        centre, whitener = whitening(points[bulk])
        self._within = (
            (centre, whitener) if self._model else (turn @ (centre - middle), turn @ whitener)
        )
        variances = shares @ np.square((coefficients - shares @ coefficients) @ turn.T)
        self._explain(variances * len(shares) / max(len(shares) - 1, 1))

    def _fitted(
        self, X: MatrixLike, rows: Array, weights: Array, rank: int | None, start: Fit | None
    ) -> tuple[Fit, Array]:
        """The fit, and each row's place within its subspace. `rows` are the caller's numbers."""
        names = getattr(self, "feature_names_in_", None)
        centring = False, checks.flag("center", self.center)

        def solved(
            weights: Array, rank: int | None, start: Fit | None
        ) -> tuple[Fit, FactorModel | None, Observations]:
            column = relative(weights[:, None])
            # New rows are scored by a model of samples, which convex pursuit does not give.
            data = observe(X, weights=column, labels=(rows.tolist(), names), is_table=True)
            fit, estimate = fit_robustly(data, rank, centring, "auto", self._options(start))
            model = estimate and estimate.model
            return fit, model if isinstance(model, FactorModel) else None, data

        evidence = as_evidence(weights)
        fit, model, data = solved(evidence, rank, start)
        if rank and np.ptp(weights / evidence):
            # Copies have a say in which components are kept, and none in the noise.
            noise = fit.noise
            fit, model, _ = solved(weights, rank, None)
            if noise is not None:
                fit, model = replace(fit, noise=noise), model and model.with_noise(noise)
        self._model = model
        return fit, model.infer(data).scores if model else fit.U * fit.s.astype(float)

    def _explain(self, variances: Array) -> None:
        self.explained_variance_ = variances
        self.explained_variance_ratio_ = variances / (variances.sum() + np.sum(self._noise**2) or 1)

    def _follow(self, batch: Batch) -> None:
        if self._model and self._online:
            self._model = self._online.follow(self._model, batch)
            self._describe_model(self._model, batch, self._online.weight)
        else:
            self._follow_subspace(batch)

    def _describe_model(self, model: FactorModel, batch: Batch, weight: float) -> None:
        """The components are the principal axes of the bulk's fitted rows, as in `fit`."""
        points = model.infer(observe(batch.rows, may_be_empty=True)).scores
        centre, covariance = self._followed_bulk(points, batch, weight)
        self._within = centre, whitener_of(covariance)
        middle, sizes = model.expected(centre), model.sizes
        spread = np.linalg.pinv(self._within[1]) @ model.directions.T * model.units.scales
        # What the components cannot hold is dropped with each column on its own scale.
        whole = np.vstack([spread, middle * (not self.center)])
        kept = np.linalg.svd(whole / sizes, False)[0][:, : self.n_components_]
        axes = _core.factored_svd(np.eye(self.n_components_, kept.shape[1]), whole.T @ kept)
        axes = _core.padded(axes, self.n_components_, 0)
        self._turn_to(axes.V.T)
        self.mean_ = (middle * self.center).astype(self.mean_.dtype)
        self._noise = model.units.scales * np.sqrt(model.noise)
        self._explain(np.square(spread @ axes.V).sum(axis=0))

    def _follow_subspace(self, batch: Batch) -> None:
        """For a fit that is exact, or has one level of noise."""
        before, batch = self.components_, batch._replace(rows=self._centred(batch.rows))
        points = robust_coefficients(batch.rows, before.T)
        components, shift = self._stream.follow(before, batch, points @ before, self.center)
        self._turn_to(components)
        self.mean_ = self.mean_ + shift.astype(self.mean_.dtype)
        self._noise = np.full(len(shift), SIGMAS_PER_MEDIAN * np.median(self._stream.spreads))
        centre, covariance = self._followed_bulk(points, batch, self._stream.weight)
        turn = self.components_ @ before.T
        covariance = turn @ covariance @ turn.T
        self._within = turn @ centre - self.components_ @ shift, whitener_of(covariance)
        self._explain(covariance.diagonal().copy())

    def _followed_bulk(self, points: Array, batch: Batch, weight: float) -> tuple[Array, Array]:
        """`weight` is that of the whole stream, with outlying rows at less than their own."""
        weights = batch.weights * (batch.votes > 0) * ~np.isnan(batch.rows).all(axis=1)
        return followed(*self._within, points, weights / max(weight, weights.sum()))

    def _centred(self, X: MatrixLike) -> MatrixLike:
        if not self.mean_.any():
            return X
        if not is_sparse(X):
            return X - self.mean_.astype(X.dtype)
        centred = X.copy()
        centred.data -= self.mean_[X.indices]
        return centred

    def transform(self, X: MatrixLike) -> Array:
        """Each row's coefficients, from a robust fit of that row alone."""
        check_is_fitted(self)
        X = self._samples(X, reset=False)
        if (model := self._model) is None:
            return robust_coefficients(self._centred(X), self.components_.T)
        images = self.components_ @ (model.directions * model.units.scales[:, None])
        scores = model.infer(observe(X, may_be_empty=True)).scores
        return np.asarray(
            scores @ images.T + self.components_ @ (model.means - self.mean_), X.dtype
        )

    def inverse_transform(self, X: MatrixLike) -> Array:
        """The clean, complete rows that these coefficients stand for."""
        check_is_fitted(self)
        return np.asarray(check_array(X) @ self.components_ + self.mean_)

    def score_samples(self, X: MatrixLike) -> Array:
        """Minus each row's distance from the model, within its subspace and off it.

        It is a root mean square over the row's values, in standard deviations: about −1 is usual,
        and lower is more anomalous. A row with no value gets NaN.
        """
        check_is_fitted(self)
        labels = (X.index, None) if hasattr(X, "iloc") else None
        X = self._samples(X, reset=False)
        rows = observe(X, may_be_empty=True, labels=labels)
        points, off = self._off_model(self._model, rows) if self._model else self._off_subspace(X)
        if (empty := np.flatnonzero(rows.counts(0) == 0)).size:
            warn(
                "unobserved",
                f"{rows.listed(0, empty)} no observation, and so no score",
                axis=0,
                indices=empty,
            )
        counts = np.where(rows.counts(0) > 0, rows.counts(0), np.nan)
        within = distances(points, *self._within)
        if self._model:
            within = np.maximum(np.square(points).sum(axis=1), _BULK_SHARE * within)
        return np.asarray(-np.sqrt((within + off) / counts))

    @staticmethod
    def _off_model(model: FactorModel, rows: Observations) -> tuple[Array, Array]:
        found = model.infer(rows)
        off = np.maximum(found.distances - np.square(found.scores).sum(axis=1), 0)
        return found.scores, off + np.bincount(
            found.outliers[0], _softened(found.outliers[3]), len(off)
        )

    def _off_subspace(self, X: MatrixLike) -> tuple[Array, Array]:
        X, basis = self._centred(X), self.components_.T
        points = robust_coefficients(X, basis)
        size = np.linalg.norm(self._stream.scores) / np.sqrt(len(basis))
        noise = max(float(np.median(self._noise)), _LEAST_NOISE * size) or 1.0
        rows, residuals = residuals_of(X, points, basis)
        return points, np.asarray(
            rows.as_outliers(_softened(residuals / np.float64(noise))).sum(axis=1)
        )


def _warn_of_counts(X: MatrixLike, fit: Fit) -> None:
    """Where most values are zero, a robust fit is near zero, and the signal passes for outliers."""
    if is_sparse(X) or fit.noise is None:
        return
    values = X[~np.isnan(X)]
    if (
        np.mean(values == 0) > 0.5
        and values.min() == 0
        and values.max() > 1
        and not (values % 1).any()
    ):
        warn(
            "sparse_counts",
            "X holds counts that are mostly zero, so its large counts pass for outliers and the "
            "components may miss them; fit numpy.log1p(X) instead",
        )


def _softened(sizes: Array) -> Array:
    return np.asarray(2 * _SOFT_LIMIT * np.log(np.hypot(1, sizes / np.sqrt(_SOFT_LIMIT))))
