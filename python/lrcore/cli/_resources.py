"""The options --scheduler and --memory-limit."""

import contextlib
import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from concurrent.futures import CancelledError
from itertools import pairwise
from typing import Any

from .._data import is_sparse
from .._support import LIMIT_VARIABLE, MatrixLike, parse_size, require
from ..io.tables import MappedFile, read_lines

_CONNECT_SECONDS = 5


def add_resources(parser: ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="fit on this Dask cluster")
    parser.add_argument(
        "--memory-limit", metavar="SIZE", help="such as 4GB; a larger .npy file is read in blocks"
    )


@contextlib.contextmanager
def resources(arguments: Namespace) -> Iterator[None]:
    """Set the limit and connect to the cluster, for the length of the block."""
    with contextlib.ExitStack() as stack:
        if arguments.memory_limit is not None:
            size = parse_size("--memory-limit", arguments.memory_limit)
            stack.callback(
                os.environ.__setitem__, LIMIT_VARIABLE, os.environ.get(LIMIT_VARIABLE, "")
            )
            os.environ[LIMIT_VARIABLE] = str(size)
        if arguments.scheduler is None:
            yield
            return
        stack.enter_context(_client(arguments.scheduler))
        try:
            yield
        except (require("distributed", "dask").KilledWorker, CancelledError) as error:
            raise OSError(f"the cluster at {arguments.scheduler} failed: {error}") from None


def _client(address: str) -> Any:
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    try:
        client.wait_for_workers(1, 12 * _CONNECT_SECONDS)
    except TimeoutError:
        client.close()
        raise OSError(f"the Dask scheduler at {address} has no workers") from None
    return client


def lazy_file(source: MappedFile) -> Any:
    """A Dask array whose chunks the workers read from the file."""
    dask, da = require("dask", "dask"), require("dask.array", "dask")
    axis, chunks = int(source.by_columns), []
    for first, last in pairwise(source.edges().tolist()):
        shape = list(source.matrix.shape)
        shape[axis] = last - first
        lines = dask.delayed(read_lines)(source.path, source.by_columns, first, last)
        chunks.append(da.from_delayed(lines, shape, source.matrix.dtype))
    return da.concatenate(chunks, axis)


def lazy_matrix(matrix: MatrixLike) -> Any:
    """A matrix that this process has read, as a Dask array or a DataFrame of triplets."""
    if not is_sparse(matrix):
        return require("dask.array", "dask").from_array(matrix, ("auto", -1))
    entries = matrix.tocoo()
    columns = {"row": entries.row, "column": entries.col, "value": entries.data}
    return require("dask.dataframe", "dask").from_dict(columns, entries.nnz // 2_000_000 + 1)
