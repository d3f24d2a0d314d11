"""What a file's name says about its format."""

import re
from pathlib import Path

ARRAYS = (".npy", ".npz", ".mtx", ".mat")
COMPRESSIONS = (".gz", ".bz2", ".xz", ".zip")
WORKBOOKS = (".xlsx", ".xlsm")
PARQUET = (".parquet", ".parq", ".pq", ".pqt")
PARQUET_CODECS = (".gzip", ".snappy", ".zstd", ".brotli", ".lz4")  # As in table.parquet.gzip.
# Beside these, a folder holds parts that are superseded or unfinished.
_LOGS = ("_delta_log", ".hoodie", "_temporary")
OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")
_NOT_WRITTEN = (*ARRAYS, *OTHER_SPREADSHEETS, ".json", ".feather", ".zst", ".7z", ".tar", ".tgz")


def is_array_file(path: Path) -> bool:
    """True for .npy, .npz, .mtx and .mat."""
    return path.suffix.lower() in ARRAYS


def is_parquet(path: Path) -> bool:
    """True for .parquet and its short forms, perhaps followed by the name of a codec."""
    name = path.with_suffix("") if path.suffix.lower() in PARQUET_CODECS else path
    return name.suffix.lower() in PARQUET


def part_files(path: Path) -> list[Path]:
    """A file, or the parts in a folder: part.9 before part.10, and none such as _SUCCESS."""
    if not path.is_dir():
        return [path]
    parts = []
    for entry in sorted(path.iterdir(), key=_in_counting_order):
        if entry.name in _LOGS:
            raise ValueError(f"{path} holds {entry.name}, so export it as plain Parquet first")
        if not re.fullmatch(r"\..*|_[^=]*", entry.name):
            parts += part_files(entry)
    return parts


def _in_counting_order(path: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name) + path.name


def is_workbook(path: Path) -> bool:
    """True for .xlsx and .xlsm."""
    return path.suffix.lower() in WORKBOOKS


def unpacked_name(path: Path) -> Path:
    """The path without the suffix of a compression."""
    return path.with_suffix("") if path.suffix.lower() in COMPRESSIONS else path


def is_text_name(path: Path) -> bool:
    """False for a name that promises anything but a plain text table."""
    others = *_NOT_WRITTEN, *WORKBOOKS, *COMPRESSIONS
    return not (path.suffix.lower() in others or is_parquet(path))


def check_output(source: Path, output: Path) -> None:
    """Refuse an output format that cannot hold what the input has."""
    suffix, inner = output.suffix.lower(), unpacked_name(output)
    if is_array_file(source):
        if suffix not in (*ARRAYS, ".csv"):
            raise ValueError(f"the output {output} must end in .csv or one of {', '.join(ARRAYS)}")
    elif suffix == ".xlsm":
        if source.suffix.lower() != suffix:
            raise ValueError(f"{source} has no macros, so write .xlsx and not .xlsm")
    elif not (is_text_name(inner) or is_workbook(output) or is_parquet(output)):
        raise ValueError(
            "a table is written as text, compressed text, .xlsx or .parquet, "
            f"and not as {output.name.removeprefix(inner.stem).lower()}"
        )
