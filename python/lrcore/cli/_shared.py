"""Arguments and progress bars that the commands share."""

from argparse import ArgumentParser
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def add_paths(parser: ArgumentParser, source: str, output: str) -> None:
    """Add INPUT and -o OUTPUT, with their help texts."""
    parser.add_argument("input", type=Path, metavar="INPUT", help=source)
    parser.add_argument("-o", "--output", type=Path, required=True, help=output)


def add_rank(parser: ArgumentParser) -> None:
    """Add --rank."""
    parser.add_argument("--rank", type=int, help="the rank; found if not given")


def shown(frames: Iterable[T], label: str, total: int | None) -> Iterable[T]:
    """Frames, with a progress bar if standard error is a terminal."""
    bar: Iterable[T] = tqdm(iter(frames), label, total, unit=" frames", disable=None, leave=False)
    return bar
