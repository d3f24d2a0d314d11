"""A DataFrame's text and categories as the numbers of their levels, and back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._support import Array, MatrixLike, require


@dataclass(frozen=True)
class TextColumns:
    """The `levels` of each such column, by its position, in the order that they first came.

    Estimators pickle it, so its place and its fields are kept.
    """

    levels: dict[int, list[Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, X: MatrixLike) -> "TextColumns":
        if not _is_frame(X):
            return cls()
        kinds = enumerate(X.dtypes)
        found = [col for col, dtype in kinds if dtype.kind in "OU" and _is_text(X.iloc[:, col])]
        return cls({col: [] for col in found}).extended(X)

    def extended(self, X: MatrixLike) -> "TextColumns":
        """With the further levels that these rows have."""
        if not self._suits(X):
            return self
        return TextColumns(
            {
                col: list(dict.fromkeys([*known, *X.iloc[:, col].dropna().unique()]))
                for col, known in self.levels.items()
            }
        )

    def mask(self, cols: int) -> Array:
        return np.isin(np.arange(cols), list(self.levels))

    def as_numbers(self, X: MatrixLike) -> MatrixLike:
        """A level that was not known is −1."""
        if self.levels and not _is_frame(X):
            raise TypeError("X must be a DataFrame, as the one with text that was fitted was")
        if not self._suits(X):
            return X  # scikit-learn says what is wrong with it.
        pd = require("pandas", "cli")
        numbers = X.copy(deep=False)
        for col, known in self.levels.items():
            column = X.iloc[:, col]
            codes = pd.Index(known, dtype=object).get_indexer(column.astype(object))
            numbers.isetitem(col, np.where(column.isna(), np.nan, codes))
        return numbers

    def restored(self, X: MatrixLike, table: Array) -> MatrixLike:
        """A DataFrame of the filled `table`, with the text of X and a level in each of its gaps."""
        pd = require("pandas", "cli")
        frame = pd.DataFrame(table, X.index, X.columns)
        for col, known in self.levels.items():
            column = X.iloc[:, col]
            values = column.to_numpy(object, copy=True)
            wanted = column.isna().to_numpy() & ~np.isnan(table[:, col])
            values[wanted] = pd.Series(known, dtype=object).to_numpy()[
                table[wanted, col].astype(int)
            ]
            dtype = column.dtype if column.dtype.kind == "O" else object
            if isinstance(dtype, pd.CategoricalDtype):
                levels = dict.fromkeys([*dtype.categories, *values[wanted]])
                dtype = pd.CategoricalDtype(list(levels), dtype.ordered)
            frame.isetitem(col, pd.Series(values, X.index, dtype))
        return frame

    def _suits(self, X: MatrixLike) -> bool:
        return bool(self.levels) and _is_frame(X) and X.shape[1] > max(self.levels)


def _is_frame(X: MatrixLike) -> bool:
    return hasattr(X, "iloc") and X.ndim == 2


def _is_text(column: MatrixLike) -> bool:
    """Numbers that are held as objects, strings or categories are numbers."""
    try:
        column.dropna().astype(object).astype(float)
    except (TypeError, ValueError):
        return True
    return False
