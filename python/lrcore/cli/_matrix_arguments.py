"""The arguments that `complete` and `rpca` share, and the input that they describe."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from .._data import fits
from .._support import read_npy
from ..io.tables import FORMS, MappedFile, Source, is_array_file, is_parquet, open_source
from ._resources import add_resources
from ._shared import add_columns, add_force, add_paths, add_rank, add_variable


def _add_source_arguments(parser: ArgumentParser) -> None:
    """The input, the output, and how to read the input."""
    add_paths(
        parser,
        "a table, triplets or a panel (text, .gz, .zip, .xlsx, .parquet, "
        "or a folder of Parquet parts), or a .npy, .npz, .mtx or .mat file",
        "the file to write",
    )
    parser.add_argument(
        "--missing",
        action="append",
        default=[],
        metavar="VALUE",
        help="another number or word that marks a missing value; may be repeated",
    )
    parser.add_argument("--format", choices=FORMS, help="found if not given")
    add_columns(parser)
    add_variable(parser)
    parser.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help=". or , where the file leaves it open"
    )


def add_arguments(parser: ArgumentParser) -> None:
    _add_source_arguments(parser)
    add_force(parser)
    add_rank(
        parser, "the components: `rpca` counts the columns' means as one, and `complete` does not"
    )
    parser.add_argument(
        "--clip", type=float, nargs=2, metavar=("LOW", "HIGH"), help="bounds on the computed values"
    )
    parser.add_argument(
        "--save-model", type=Path, metavar="FILE", help="also save the fit, for lrcore.load"
    )
    parser.add_argument(
        "--checkpoint",
        type=Path,
        metavar="FILE",
        help="save the fit as it runs, and resume from it",
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="also draw a map of the filled and flagged cells"
    )
    add_resources(parser)
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def _read_source(arguments: Namespace) -> Source:
    """Open the input as the arguments say."""
    tables = filter(None, (arguments.output, getattr(arguments, "uncertainty", None)))
    return open_source(
        arguments.input,
        missing=arguments.missing,
        kind=arguments.format,
        variable=arguments.variable,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
        columns=arguments.columns,
        ignore=arguments.ignore,
        in_batches=arguments.scheduler is not None and all(map(is_parquet, tables)),
    )


def open_input(arguments: Namespace) -> Source | MappedFile:
    """A .npy file goes block by block if the workers read it, or if a few copies would not fit."""
    path = arguments.input
    if is_array_file(path) and (arguments.columns or arguments.ignore):
        raise ValueError(f"--columns and --ignore are for tables, and {path} holds an array")
    if path.suffix.lower() != ".npy" or not path.is_file():
        return _read_source(arguments)
    is_large, to_npy = not fits(14 * read_npy(path).size), arguments.output.suffix.lower() == ".npy"
    if is_large and not to_npy:
        raise ValueError(f"{path} is too large to be held in memory, so the output must be .npy")
    if is_large or (arguments.scheduler and to_npy):
        return MappedFile(path, arguments.missing)
    return _read_source(arguments)
