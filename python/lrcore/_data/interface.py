"""What the solvers ask of checked data, whether it is in memory or in blocks."""

import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from .. import _core
from .._support import Array, MatrixLike, factor_bytes, require_memory, warn

T = TypeVar("T")
Product = Callable[[Array, Array], MatrixLike]  # left · rightᵀ
Labels = tuple[Sequence[object] | None, Sequence[object] | None] | None
# Below this share of its cells, a matrix is a list of observations more than a table with gaps.
MOSTLY_EMPTY = 0.1


class Observed(ABC):
    """A matrix with gaps and weights. `labels` are what messages call its rows and columns."""

    labels: Labels = None
    is_table: bool = False  # Whether the source says that each column has a unit of its own.

    @property
    @abstractmethod
    def kernel(self) -> _core.Observations | _core.Blocks:
        """The kernels' view. Making it takes one pass over the data."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @property
    @abstractmethod
    def dtype(self) -> np.dtype[np.floating]: ...

    @property
    @abstractmethod
    def stored_here(self) -> int:
        """The entries for which a solver's work arrays must fit in this process."""

    @property
    @abstractmethod
    def is_weighted(self) -> bool: ...

    @abstractmethod
    def mean_weight(self) -> float | None:
        """Over the observations; None if there are no weights."""

    @abstractmethod
    def linked_groups(self) -> int:
        """How many groups of rows and columns share no observation."""

    @abstractmethod
    def typical_sizes(self) -> tuple[Array, Array]:
        """For each row and each column, the lower quartile of a sample of magnitudes."""

    @abstractmethod
    def linear_map(self) -> _core.LinearMap:
        """Products with the matrix. Dense data must have no gaps."""

    @abstractmethod
    def entries(self, numbers: Array) -> tuple[Array, Array, Array, Array]:
        """The rows, columns, values and weights of some observations, numbered row by row."""

    @abstractmethod
    def without_cells(self, rows: Array, cols: Array) -> Self:
        """All but the observations in these cells."""

    @abstractmethod
    def take_as_rows(self, axis: int, indices: Array) -> "Observed":
        """Some rows (axis 0) or columns (axis 1), in order, as the rows of a new matrix."""

    @abstractmethod
    def submatrix(self, rows: Array, cols: Array) -> "Observed":
        """Some rows and columns, each in order, in this process."""

    @abstractmethod
    def map_rows(self, function: Callable[[Any], T]) -> list[T]:
        """What a function gives for each block of rows, as data in memory, in order."""

    @abstractmethod
    def scaled(self, rows: Array, cols: Array) -> Self:
        """The data times a factor for each row and each column."""

    @abstractmethod
    def indicator(self) -> Self:
        """Ones where there is an observation, and zeros elsewhere."""

    @abstractmethod
    def gathered(self) -> "Observed":
        """All of the data, in this process."""

    @abstractmethod
    def robust_coefficients(self, axis: int, indices: Array, basis: Array) -> Array:
        """Robust coefficients on a basis, for some rows (axis 0) or columns (axis 1)."""

    @abstractmethod
    def gross_errors(
        self, low_rank: _core.Factors, threshold: float, reuse: MatrixLike = None
    ) -> tuple[MatrixLike, tuple[Array, Array]]:
        """The residuals above `threshold`, and their number in each row and each column.

        They are in a form for the next two methods. Earlier ones may be given to be overwritten.
        """

    @abstractmethod
    def scale_entries(self, entries: MatrixLike, rows: Array, cols: Array) -> None:
        """Take the errors of ``scaled(1 / rows, 1 / cols)`` to this data's units, in place."""

    @abstractmethod
    def as_outliers(self, errors: MatrixLike) -> MatrixLike:
        """Errors as `Fit.outliers`: sparse, without zeros, if the data is."""

    @abstractmethod
    def outliers_at(self, rows: Array, cols: Array, errors: Array) -> MatrixLike:
        """`Fit.outliers`, from its entries."""

    def sample(self, count: int) -> tuple[Array, Array, Array, Array]:
        """As `entries`, for at most about this many that are spread evenly."""
        return self.entries(np.arange(0, self.count, self.count // count + 1))

    def sample_in_runs(self, runs: int, length: int) -> tuple[Array, Array, Array, Array]:
        """As `entries`, for runs of neighbours at random places; or all, if that is no more."""
        if self.count <= runs * length:
            return self.entries(np.arange(self.count))
        starts = np.sort(np.random.default_rng(0).choice(self.count // length, runs, replace=False))
        return self.entries((length * starts[:, None] + np.arange(length)).ravel())

    def identity(self) -> dict[str, float]:
        """Figures that tell this data from other data."""
        # Ratings and pixels share their count and their largest value.
        sample = zlib.crc32(self.sample(1000)[2].tobytes())
        return {"observed": self.count, "largest": self.kernel.largest, "sample": sample}

    def large_outputs(self, outliers: MatrixLike) -> tuple[MatrixLike, Product | None]:
        """The outliers in the form that suits this data, and what multiplies factors into it."""
        return outliers, None

    @property
    def count(self) -> int:
        return self.kernel.observed

    @property
    def density(self) -> float:
        """The share of the matrix that is observed."""
        return self.count / (self.shape[0] * self.shape[1])

    def counts(self, axis: int) -> Array:
        """The observations in each row (axis 0) or each column (axis 1)."""
        return self.kernel.col_counts() if axis else self.kernel.row_counts()

    def unknowns(self, rank: int) -> int:
        """A rank's degrees of freedom, in the rows and columns that have any observation."""
        sides = [int(np.count_nonzero(self.counts(axis))) for axis in (0, 1)]
        rank = min(rank, *sides)
        return rank * (sum(sides) - rank)

    def occupancy(self) -> float:
        """The share that is observed, in the rows and columns that have any observation."""
        counts = self.kernel.row_counts(), self.kernel.col_counts()
        return self.count / math.prod(int(np.count_nonzero(count)) for count in counts)

    def mean_curvature(self) -> float:
        """The mean weight of a cell in those rows and columns, with gaps as zero."""
        return self.occupancy() * (self.mean_weight() or 1.0)

    def require_memory(self, bytes_per_entry: float, rank: int) -> None:
        """Refuse a solver whose work arrays cannot fit."""
        require_memory(
            self.stored_here * bytes_per_entry + factor_bytes(self.shape, rank),
            f"a rank-{rank} fit of a {self.shape[0]}×{self.shape[1]} matrix",
            "lower the rank, pass float32 or a sparse matrix, or fit a part of the data",
        )

    def check_method(self, method: str, allowed: tuple[str, ...]) -> None:
        """Refuse a solver that would bring all the blocks into memory."""
        if not self.stored_here and method not in allowed:
            raise ValueError(
                f"method must be one of {', '.join(map(repr, allowed))} for a Dask collection or a "
                f"memory map larger than the memory, got {method!r}"
            )

    def listed(self, axis: int, indices: Array) -> str:
        """The start of a sentence, such as "rows 1, 4 have"."""
        labels = self.labels[axis] if self.labels else None
        names = [str(i if labels is None else labels[i]) for i in indices[:5].tolist()]
        kind = ("row", "column")[axis]
        if indices.size == 1:
            return f"{kind} {names[0]} has"
        more = f" and {indices.size - 5} more" if indices.size > 5 else ""
        return f"{kind}s {', '.join(names)}{more} have"

    def warn_if_all_equal(self) -> None:
        """Such as a list of purchases, whose absent entries mean something."""
        if np.ptp(self.entries(np.arange(min(self.count, 100)))[2]) == 0 < self.count - 1:
            centres, scales, _ = _core.standard_units(self.kernel)
            if not scales.any() and np.ptp(values := centres[self.counts(1) > 0]) == 0:
                warn(
                    "all_equal",
                    f"every observed value is {values[0]:g}, so every missing cell gets it; if an "
                    "absent entry means zero, as for clicks or purchases, use lrcore.svd",
                )

    def warn_if_undetermined(
        self, rank: int, means: tuple[bool, bool] = (False, False), has_prior: bool = False
    ) -> None:
        """Name the rows and columns that the observations cannot fix at this rank.

        `means` says whether an empty row, and an empty column, gets the others' means. Under a
        prior any number of observations will do, so only far fewer than usual get a warning.
        """
        if self.density == 1:
            return
        for axis, other in ((0, "columns'"), (1, "rows'")):
            counts = self.counts(axis)
            if (empty := np.flatnonzero(counts == 0)).size:
                fallback = (
                    f"the {other} means stand in" if means[axis] else "the low-rank part is zero"
                )
                message = f"{self.listed(axis, empty)} no observation; {fallback} there"
                warn("unobserved", message, axis=axis, indices=empty)
            least = min(rank, float(np.median(counts)) / 2) if has_prior else rank
            if (few := np.flatnonzero((counts > 0) & (counts < least))).size:
                held = "lean towards the means" if has_prior else "hold one of many possible fits"
                message = (
                    f"{self.listed(axis, few)} fewer observations than the rank, {rank}; "
                    f"the missing values there are not determined, and {held}"
                )
                warn("underdetermined", message, axis=axis, indices=few)
        if (groups := self.linked_groups()) > 1:
            warn(
                "unlinked_groups",
                f"the observations form {groups} groups of rows and columns that nothing links; "
                "the entries between the groups are not determined",
                count=groups,
            )


def check_magnitude(name: str, size: float, dtype: np.dtype[np.floating]) -> None:
    """Refuse values whose sums and squares would overflow or vanish."""
    limit = 1e28 if dtype == np.float32 else 1e100
    if size != 0 and not 1 / limit <= size <= limit:
        raise ValueError(
            f"{name} has values of size {size:.1e}; in {dtype} they must be between "
            f"{1 / limit:.0e} and {limit:.0e}, so rescale it"
        )
