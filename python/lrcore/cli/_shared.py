"""Arguments and progress bars that the commands share."""

import contextlib
import threading
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

from .._support import replacing_in

T = TypeVar("T")
SHEET = "contact_sheet.png"


def add_paths(parser: ArgumentParser, source: str, output: str) -> None:
    """Add INPUT and -o OUTPUT, with their help texts."""
    parser.add_argument("input", type=Path, metavar="INPUT", help=source)
    parser.add_argument("-o", "--output", type=Path, required=True, help=output)


def add_force(parser: ArgumentParser) -> None:
    """Add --force."""
    parser.add_argument(
        "--force",
        action="store_true",
        help="where lrcore names an output itself, replace a file there that it did not write",
    )


def add_folder_paths(parser: ArgumentParser, source: str) -> None:
    """Add INPUT, -o and --force, for a command that writes a folder."""
    add_paths(parser, source, "the folder to write to")
    add_force(parser)


def output_folder(
    arguments: Namespace, names: Sequence[str], inputs: Iterable[Path] = ()
) -> contextlib.AbstractContextManager[dict[str, Path]]:
    """Temporary files for `names` in the folder that -o names. The last name is the picture."""
    source, folder = arguments.input, arguments.output
    # Results written among the images would be read as images next time.
    if source.is_dir() and folder.exists() and folder.samefile(source):
        raise ValueError(f"the output {folder} is also the input; choose another folder")
    return replacing_in(folder, names, [source, *inputs], force=arguments.force)


def add_rank(parser: ArgumentParser, counted: str) -> None:
    """Add --rank, which is the number of these."""
    parser.add_argument("--rank", type=int, help=f"{counted}; found if not given")


def shown(frames: Iterable[T], label: str, total: int | None) -> Iterable[T]:
    """Frames, with a progress bar if standard error is a terminal."""
    bar: Iterable[T] = tqdm(iter(frames), label, total, unit=" frames", disable=None, leave=False)
    return bar


def add_variable(parser: ArgumentParser) -> None:
    """Add --variable."""
    parser.add_argument(
        "--variable", metavar="NAME", help="the matrix or sheet, if there are several"
    )


def add_columns(parser: ArgumentParser) -> None:
    """Add --columns, --ignore and --encoding."""
    for flag, meaning in (
        ("--columns", "the columns of data"),
        ("--ignore", "columns to leave alone"),
    ):
        parser.add_argument(
            flag,
            action="extend",
            nargs="+",
            default=[],
            metavar="NAME",
            help=f"{meaning}, by name or by number from 1",
        )
    parser.add_argument("--encoding", metavar="NAME", help="of a text file, such as cp1251")


@contextlib.contextmanager
def working(label: str) -> Iterator[None]:
    """A running clock, for work of unknown length, if standard error is a terminal."""
    done = threading.Event()
    with tqdm(desc=label, bar_format="{desc}: {elapsed}", disable=None, leave=False) as bar:

        def tick() -> None:
            while not done.wait(0.5):
                bar.refresh()

        threading.Thread(target=tick, daemon=True).start()
        try:
            yield
        finally:
            done.set()


def finished(names: Iterable[str], folder: Path) -> None:
    """Say what was written."""
    print(f"wrote {', '.join(names)} in {folder}")
