"""How large a table may be, checked before it is unpacked."""

from pathlib import Path

from ..._support import require_memory

# Beyond these, a table takes minutes and tens of gigabytes.
MOST_BYTES, MOST_CELLS = 2 * 10**9, 2 * 10**8
# Memory for each byte of text and each cell. Workbooks and Parquet pass through Python strings.
_BYTE_COST, _CELL_COST = 15, 100
_ADVICE = "remove any stray cells, or save the numbers as .npy"


def check_size(path: Path, size: int) -> None:
    """Refuse a table that has at least this many bytes once unpacked."""
    if size > MOST_BYTES:
        raise ValueError(
            f"{path} holds {size / 1e9:,.1f} GB or more once unpacked, "
            f"and the limit is {MOST_BYTES / 1e9:g} GB; {_ADVICE}"
        )
    what = f"reading {path}, which holds {size / 1e6:,.0f} MB or more once unpacked,"
    require_memory(_BYTE_COST * size, what, _ADVICE)


def check_cells(path: Path, rows: int, cols: int) -> None:
    """Refuse a table of this shape."""
    if rows * cols > MOST_CELLS:
        raise ValueError(
            f"{path} spans {rows:,}×{cols:,} cells, "
            f"and the limit is {MOST_CELLS / 1e6:g} million; {_ADVICE}"
        )
    what = f"reading the {rows:,}×{cols:,} cells of {path}"
    require_memory(_CELL_COST * rows * cols, what, _ADVICE)


def check_arrays(size: int) -> None:
    """Refuse a file whose arrays have at least this many bytes together, once unpacked."""
    what = f"unpacking its variables, which hold {size / 1e6:,.0f} MB or more,"
    require_memory(size, what, "save the matrix in a file of its own")


def check_unlisted(m: int, n: int) -> None:
    """Refuse to add a line for every cell that triplets of this shape do not list."""
    if m * n > 10**7:
        raise ValueError(
            f"{m}×{n} cells are too many to write; list those that you want, with no value"
        )
