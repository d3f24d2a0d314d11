"""What the commands `complete` and `rpca` share: arguments, files and the summary."""

import contextlib
import json
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path

import numpy as np

from .._data import (
    ColumnLimits,
    Observations,
    Observed,
    fits,
    in_blocks,
    is_dask,
    is_sparse,
    observe,
    release,
)
from .._fit import Fit, Options
from .._support import Array, MatrixLike, read_npy, replacing, require
from ..io.media import PICTURES, CellMap
from ..io.tables import MappedFile, Source, check_output, open_source
from ._resources import add_resources, lazy_file, lazy_matrix, resources
from ._shared import add_paths, add_rank, add_variable

Flagged = Callable[[Array, Array, Array], None]  # Rows, columns and errors.
Predictor = Callable[[Array, Array], Array]  # From rows and columns.


def add_source_arguments(parser: ArgumentParser, output: str) -> None:
    """The input, the output, and how to read the input."""
    add_paths(
        parser, "a table (text or .xlsx), triplets, or a .npy, .npz, .mtx or .mat file", output
    )
    parser.add_argument(
        "--missing",
        action="append",
        default=[],
        metavar="VALUE",
        help="a further mark of a gap; may be repeated",
    )
    parser.add_argument("--format", choices=("table", "triplets"), help="found if not given")
    add_variable(parser)
    parser.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help=". or , where the file leaves it open"
    )


def add_arguments(parser: ArgumentParser) -> None:
    add_source_arguments(parser, "the file to write")
    add_rank(parser)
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


def read_source(arguments: Namespace) -> Source:
    """Open the input as the arguments say."""
    return open_source(
        arguments.input,
        missing=arguments.missing,
        kind=arguments.format,
        variable=arguments.variable,
        decimal=arguments.decimal,
    )


@dataclass
class Job:
    """One run. `files` holds the temporary file for each output."""

    arguments: Namespace
    source: Source | MappedFile
    files: dict[Path, Path]
    options: Options
    summary: dict[str, object] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    _gaps: tuple[Array, Array] = field(init=False)

    def say(self, line: str, **facts: object) -> None:
        """Add to the summary, in words and for JSON."""
        self.lines.append(line)
        self.summary |= facts

    def observe(self, matrix: MatrixLike, listed_gaps_only: bool = False) -> Observed:
        """Check the source's matrix, as given here, and put it where the arguments say."""
        source, on_cluster = self.source, self.arguments.scheduler is not None
        if isinstance(source, MappedFile):
            whole = lazy_file(source) if on_cluster else matrix
            data = in_blocks(whole, name="input", missing=source.marks, always=True)
        else:
            self._gaps = source.gaps(listed_gaps_only)
            data = (
                in_blocks(lazy_matrix(matrix), name="input", shape=matrix.shape)
                if on_cluster
                else None
            )
            if data is not None:
                data.labels = source.labels
            data = data or observe(matrix, name="the input", labels=source.labels)
        data = data or observe(matrix, name="the input")
        (m, n), known = data.shape, data.count
        self.say(
            f"read {source.kind}: {m} rows × {n} columns, {known} values, {m * n - known} gaps",
            format=source.kind,
            rows=m,
            columns=n,
            observed=known,
            carried=list(source.carried),
        )
        if source.carried:
            self.say(f"carried through: {', '.join(source.carried)}")
        return data

    def write(
        self, predict: Predictor, outliers: MatrixLike = None, on_flagged: Flagged | None = None
    ) -> int:
        """Write the output, with predict(rows, cols) in the gaps. Returns how many those were.

        The `outliers` are replaced too, and passed to `on_flagged` in batches.
        """
        path, source = self.files[self.arguments.output], self.source
        bounds = self.arguments.clip or (-np.inf, np.inf)
        filled, cells = 0, CellMap(source.matrix.shape)

        def flagged(part: MatrixLike, top: int, left: int) -> tuple[Array, Array]:
            if on_flagged is None:
                return np.empty(0, int), np.empty(0, int)
            errors = part.compute() if is_dask(part) else part
            rows, cols = errors.nonzero()
            if rows.size:
                on_flagged(rows + top, cols + left, errors[rows, cols])
                cells.mark("flagged", rows + top, cols + left)
            return rows, cols

        def change(rows: slice, cols: slice, block: Array) -> None:
            nonlocal filled
            wanted = np.isnan(block)
            filled += int(wanted.sum())
            part = None if outliers is None else outliers[rows, cols]
            wanted[flagged(part, rows.start, cols.start)] = True
            i, j = np.nonzero(wanted)
            cells.mark("filled", i + rows.start, j + cols.start)
            block[i, j] = np.clip(predict(i + rows.start, j + cols.start), *bounds)
            release(outliers)

        if isinstance(source, MappedFile):
            source.rewrite(path, change)
        else:
            filled = self._gaps[0].size
            cells.mark("filled", *self._gaps)
            rows, cols = map(np.append, self._gaps, flagged(outliers, 0, 0))
            source.write(path, rows, cols, np.clip(predict(rows, cols), *bounds))
        if self.arguments.plot:
            cells.write(self.files[self.arguments.plot], source.labels)
        return filled

    @staticmethod
    def within_limits(data: Observed, predict: Predictor, rounded: bool = False) -> Predictor:
        """Keeps values within what their columns can hold, and whole columns whole if `rounded`."""
        limits = reduce(ColumnLimits.joined, data.map_rows(_limits))
        low, high = limits.bounds()

        def limited(rows: Array, cols: Array) -> Array:
            values = predict(rows, cols).clip(low[cols], high[cols])
            return np.where(limits.is_whole[cols] & rounded, np.rint(values) + 0, values)

        return limited

    def write_deviations(self, output: Path, deviations: Predictor) -> None:
        """Write the input again, with deviations(rows, cols) in the gaps and zeros elsewhere."""
        path, source = self.files[output], self.source

        def change(rows: slice, cols: slice, block: Array) -> None:
            i, j = np.nonzero(np.isnan(block))
            block[...] = 0
            block[i, j] = deviations(i + rows.start, j + cols.start)

        if isinstance(source, MappedFile):
            source.rewrite(path, change)
            return
        matrix = source.matrix
        known = matrix.tocoo().coords if is_sparse(matrix) else np.nonzero(~np.isnan(matrix))
        rows, cols = map(np.append, self._gaps, known)
        source.write(path, rows, cols, np.append(deviations(*self._gaps), np.zeros(len(known[0]))))

    def describe(self, fit: Fit) -> None:
        """Add the fit to the summary, and save it if that is wanted."""
        if self.arguments.save_model:
            fit.save(self.files[self.arguments.save_model])
        state = "" if fit.converged else ", not converged"
        self.say(
            f"rank {fit.rank} by {fit.method}{state}",
            rank=fit.rank,
            method=fit.method,
            converged=fit.converged,
        )


def _limits(rows: Observations) -> ColumnLimits:
    if rows.pattern is None:
        return ColumnLimits.of(rows.values)
    return ColumnLimits.of_entries(rows.values, rows.shape[1])


def _open(arguments: Namespace) -> Source | MappedFile:
    """A .npy file goes block by block if the workers read it, or if a few copies would not fit."""
    path = arguments.input
    if path.suffix.lower() != ".npy" or not path.is_file():
        return read_source(arguments)
    is_large, to_npy = not fits(14 * read_npy(path).size), arguments.output.suffix.lower() == ".npy"
    if is_large and not to_npy:
        raise ValueError(f"{path} is too large to be held in memory, so the output must be .npy")
    if is_large or (arguments.scheduler and to_npy):
        return MappedFile(path, arguments.missing)
    return read_source(arguments)


@contextlib.contextmanager
def job(arguments: Namespace, *more_outputs: Path | None) -> Iterator[Job]:
    """Check the outputs, read the input, and print the summary once all is written."""
    if arguments.clip and not arguments.clip[0] <= arguments.clip[1]:
        raise ValueError(
            f"--clip needs LOW ≤ HIGH, got {arguments.clip[0]} and {arguments.clip[1]}"
        )
    check_output(arguments.input, arguments.output)
    if arguments.plot:
        require("matplotlib", "cli")
        if arguments.plot.suffix.lower() not in PICTURES:
            raise ValueError(f"--plot {arguments.plot} must end in one of {', '.join(PICTURES)}")
    outputs = [
        path
        for path in (arguments.output, *more_outputs, arguments.save_model, arguments.plot)
        if path
    ]
    named = [path for path in (*outputs, arguments.checkpoint) if path]
    for index, path in enumerate(named):
        if path.resolve() in [other.resolve() for other in named[:index]]:
            raise ValueError(f"{path} is also another output")
    with contextlib.ExitStack() as stack:
        files = {path: stack.enter_context(replacing(path, [arguments.input])) for path in outputs}
        stack.enter_context(resources(arguments))
        run = Job(arguments, _open(arguments), files, {"progress": sys.stderr.isatty()})
        yield run
    run.say(f"wrote {', '.join(map(str, outputs))}", outputs=list(map(str, outputs)))
    text = json.dumps(run.summary) if arguments.json else "\n".join(run.lines)
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))
