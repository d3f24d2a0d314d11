"""Puts a table's columns, which may have different units, on one scale, and a fit back."""

from dataclasses import dataclass, replace

import numpy as np

from . import _core
from ._fit import Fit, signed_svd
from ._types import Array


@dataclass(frozen=True)
class ColumnUnits:
    """table = standardised · scales + centres."""

    centres: Array
    scales: Array

    @classmethod
    def of(cls, table: Array, *, robust: bool, centred: bool = True) -> "ColumnUnits":
        """Means and standard deviations, or their counterparts from medians."""
        centres, scales = np.zeros(table.shape[1]), np.ones(table.shape[1])
        for index, column in enumerate(table.T):
            if (values := column[~np.isnan(column)]).size:
                centre = np.median(values) if robust else values.mean()
                spread = 1.4826 * np.median(abs(values - centre)) if robust else 0.0
                constant = np.ptp(values) == 0
                scales[index] = (abs(centre) or 1.0) if constant else spread or values.std()
                centres[index] = centre if centred else 0.0
        return cls(centres, scales)

    def standardised(self, table: Array) -> Array:
        """The table on the common scale."""
        return np.asarray((table - self.centres) / self.scales, table.dtype)

    def restored(self, fit: Fit) -> Fit:
        """A fit with no row offsets, in the table's units. Its held-out error stays relative."""
        factors = _core.factored_svd(fit.U * fit.s, fit.Vt.T * self.scales[:, None])
        u, s, vt = signed_svd(_core.padded(factors, fit.rank, 0), fit.U.dtype)
        columns = self.centres + (fit.offsets[1] * self.scales if fit.offsets else 0)
        outliers = None if fit.outliers is None else np.asarray(fit.outliers) * self.scales
        offsets = np.zeros(len(u), u.dtype), columns.astype(u.dtype)
        return replace(fit, U=u, s=s, Vt=vt, offsets=offsets, _outliers=outliers, _product=None)
