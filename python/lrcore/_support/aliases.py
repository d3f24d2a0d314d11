"""Type aliases."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# An array-like, a DataFrame or a SciPy sparse matrix. The last two share no typed interface.
MatrixLike: TypeAlias = Any
