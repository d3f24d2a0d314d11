"""Data that is read in blocks: Dask collections, and memory maps too large to be read whole."""

from collections.abc import Sequence

from ..._support import MatrixLike, require
from ..arrays import is_dask
from ..interface import Observed
from .scratch import is_large_map


def in_blocks(
    data: MatrixLike,
    mask: MatrixLike = None,
    weights: MatrixLike = None,
    *,
    name: str = "X",
    missing: Sequence[float] = (),
    shape: tuple[int, int] | None = None,
    always: bool = False,
) -> Observed | None:
    """Check the data in blocks, if it calls for them, or `always`.

    In an array, the values in `missing` mark gaps. Triplets have the `shape` that their indices
    need, unless it is given.
    """
    if not (always or is_dask(data) or is_large_map(data)):
        return None
    from .block_data import BlockData

    if not is_dask(data):
        from .mapped import MappedSource

        return BlockData.of(MappedSource(name, data, mask, weights, missing))
    require("threadpoolctl", "dask")
    if not hasattr(data, "columns"):
        from .dask_array import ArraySource

        return BlockData.of(ArraySource(name, data, mask, weights, missing))
    if mask is not None or weights is not None:
        raise ValueError("mask and weights cannot go with a DataFrame of triplets; drop its rows")
    from .dask_frame import FrameSource

    return BlockData.of(FrameSource(name, data, shape))
