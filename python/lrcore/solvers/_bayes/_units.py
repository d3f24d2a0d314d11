"""The scale on which the model sees each column."""

from typing import NamedTuple

import numpy as np

from ... import _core
from ..._data import MOSTLY_EMPTY, Observed
from ..._support import Array

# Fewer values than this say too little of a column's mean and spread.
_THIN = 10
# Ratings have a long tail of such columns. A table has a stray one at most.
_THIN_SHARE = 0.1
# Of columns that measure one thing, the middle four fifths differ in size by less than this.
_ALIKE = 4.0


class Units(NamedTuple):
    """The model sees (value − centre) / scale, and weight / `weights`. Scale zero is a constant."""

    centres: Array
    scales: Array
    weights: Array


class Scaling(NamedTuple):
    """How the model is to see the data."""

    units: Units
    is_shared: bool = False
    is_robust: bool = False


def own_units(data: Observed, robust: bool = False) -> Units:
    """Each column's mean and standard deviation, or their robust counterparts."""
    return Units(*(_core.robust_units if robust else _core.standard_units)(data.kernel))


def scaling_of(data: Observed, robust: bool = False) -> Scaling:
    """Each column's own unit, or one for all.

    They share one only if the pattern is too poor to show each column's, and they look alike. So
    the units of a table's columns never matter.
    """
    own, counts = own_units(data, robust), data.counts(1)
    is_poor = data.occupancy() < MOSTLY_EMPTY or np.mean(counts[counts > 0] < _THIN) > _THIN_SHARE
    if not (is_poor and _are_alike(own, counts)):
        return Scaling(own, False, robust)
    # An outlier can be the median of a thin column.
    masses = own.weights * counts * (counts >= _well_observed(counts) * robust)
    centre = np.average(own.centres, weights=masses)
    scale = np.sqrt(np.average(own.scales**2 + (own.centres - centre) ** 2, weights=masses))
    shared = (
        centre,
        scale * (np.ptp(own.centres[counts > 0]) + own.scales.max() > 0),
        np.average(own.weights, weights=counts),
    )
    return Scaling(Units(*(np.full(len(counts), value) for value in shared)), True, robust)


def _well_observed(counts: Array) -> float:
    return min(_THIN, float(np.median(counts[counts > 0])))


def _are_alike(own: Units, counts: Array) -> bool:
    """Judged by the columns with the most values: three at least, since one is like itself."""
    best = counts >= min(_well_observed(counts), np.sort(counts[counts > 0])[-3:][0])
    low, high = np.quantile(np.hypot(own.centres, own.scales)[best], [0.1, 0.9])
    return bool(high <= _ALIKE * low)
