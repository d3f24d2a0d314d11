"""What each column of a table can hold, as far as its values show."""

from typing import NamedTuple

import numpy as np

from .._support import Array

# Whole numbers are levels, with none beyond the ends, if there are this many values for each.
_REPEATS = 5


class ColumnLimits(NamedTuple):
    """Estimators pickle it as a plain tuple."""

    lowest: Array
    highest: Array
    is_whole: Array
    counts: Array

    @classmethod
    def of(cls, table: Array) -> "ColumnLimits":
        """NaN is a gap."""
        seen = ~np.isnan(table)
        return cls(
            table.min(axis=0, where=seen, initial=np.inf),
            table.max(axis=0, where=seen, initial=-np.inf),
            np.all(table == np.rint(table), axis=0, where=seen),
            seen.sum(axis=0),
        )

    @classmethod
    def of_entries(cls, values: Array, cols: int) -> "ColumnLimits":
        """For columns that all measure one thing."""
        return cls(*(np.repeat(part, cols) for part in cls.of(values[:, None])))

    def joined(self, more: "ColumnLimits") -> "ColumnLimits":
        """With those of further rows."""
        return ColumnLimits(
            np.minimum(self.lowest, more.lowest),
            np.maximum(self.highest, more.highest),
            self.is_whole & more.is_whole,
            self.counts + more.counts,
        )

    def bounds(self) -> tuple[Array, Array]:
        """A column keeps its sign. Flags, and levels such as a survey's, keep their range."""
        seen = self.counts > 0
        are_flags = (self.lowest == 0) & (self.highest == 1)
        are_levels = self.counts >= _REPEATS * (self.highest.astype(float) - self.lowest + 1)
        closed = seen & self.is_whole & (are_flags | are_levels)
        return (
            np.select([closed, seen & (self.lowest >= 0)], [self.lowest, 0], -np.inf),
            np.select([closed, seen & (self.highest <= 0)], [self.highest, 0], np.inf),
        )
