"""What the commands `complete` and `rpca` share: arguments, files and the summary."""

import contextlib
import json
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._arrays import is_sparse
from .._atomic import replacing
from .._control import Options
from .._fit import Fit
from .._types import Array
from ..io._sources import Source, check_output, open_source
from ._shared import add_paths, add_rank, add_variable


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
    source: Source
    files: dict[Path, Path]
    options: Options
    summary: dict[str, object] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)

    def say(self, line: str, **facts: object) -> None:
        """Add to the summary, in words and for JSON."""
        self.lines.append(line)
        self.summary |= facts

    def write(self, fit: Fit, rows: Array, cols: Array) -> None:
        """Write the output with the fit's values in these cells, and the model if it is wanted."""
        values = np.clip(fit.predict(rows, cols), *(self.arguments.clip or (-np.inf, np.inf)))
        self.source.write(self.files[self.arguments.output], rows, cols, values)
        if self.arguments.save_model:
            fit.save(self.files[self.arguments.save_model])
        state = "" if fit.converged else ", not converged"
        self.say(
            f"rank {fit.rank} by {fit.method}{state}",
            rank=fit.rank,
            method=fit.method,
            converged=fit.converged,
        )


@contextlib.contextmanager
def job(arguments: Namespace, *more_outputs: Path) -> Iterator[Job]:
    """Check the outputs, read the input, and print the summary once all is written."""
    if arguments.clip and not arguments.clip[0] <= arguments.clip[1]:
        raise ValueError(
            f"--clip needs LOW ≤ HIGH, got {arguments.clip[0]} and {arguments.clip[1]}"
        )
    check_output(arguments.input, arguments.output)
    outputs = [path for path in (arguments.output, *more_outputs, arguments.save_model) if path]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise ValueError(f"--save-model {arguments.save_model} is also another output")
    with contextlib.ExitStack() as stack:
        files = {path: stack.enter_context(replacing(path, [arguments.input])) for path in outputs}
        source = read_source(arguments)
        run = Job(arguments, source, files, {"progress": sys.stderr.isatty()})
        m, n = source.matrix.shape
        known = (
            source.matrix.nnz if is_sparse(source.matrix) else int(np.sum(~np.isnan(source.matrix)))
        )
        run.say(
            f"read {source.kind}: {m} rows × {n} columns, {known} values, {m * n - known} gaps",
            format=source.kind,
            rows=m,
            columns=n,
            observed=known,
            carried=list(source.carried),
        )
        if source.carried:
            run.say(f"carried through: {', '.join(source.carried)}")
        yield run
    run.say(f"wrote {', '.join(map(str, outputs))}", outputs=list(map(str, outputs)))
    text = json.dumps(run.summary) if arguments.json else "\n".join(run.lines)
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))
