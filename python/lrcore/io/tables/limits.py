"""How large a table may be, checked before it is unpacked."""

from pathlib import Path

from ..._support import require_memory

# Cells are held as Python strings, so larger tables take minutes and tens of gigabytes.
MOST_BYTES, MOST_CELLS = 2 * 10**9, 2 * 10**8
# Memory for each byte of text, and for each cell: a string, its pointers and its value.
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
