"""What the commands `complete` and `rpca` share: the files and the summary."""

import contextlib
import json
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path

import numpy as np

from .._data import (
    ColumnLimits,
    Observations,
    Observed,
    in_blocks,
    is_dask,
    is_sparse,
    observe,
    release,
)
from .._fit import Fit, Options
from .._support import Array, MatrixLike, replacing, require
from .._tables import Bounds
from ..io.media import PICTURES, CellMap
from ..io.tables import (
    GridSource,
    MappedFile,
    Panel,
    ParquetTriplets,
    Source,
    check_output,
    check_writable_as,
    part_files,
)
from ._matrix_arguments import open_input
from ._resources import lazy_file, lazy_matrix, resources

Flagged = Callable[[Array, Array, Array], None]  # Rows, columns and errors.
Predictor = Callable[[Array, Array], Array]  # From rows and columns.


@dataclass
class Job:
    """One run. `files` holds the temporary file for each output."""

    arguments: Namespace
    source: Source | MappedFile
    files: dict[Path, Path]
    options: Options
    summary: dict[str, object] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    gaps: tuple[Array, Array] = field(init=False)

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
            self.gaps, is_table = source.gaps(listed_gaps_only), source.kind in ("table", "panel")
            data = self._on_cluster(source) if on_cluster else None
            if data is not None:
                data.labels, data.is_table = source.labels, is_table
            data = data or observe(
                matrix, name="the input", labels=source.labels, is_table=is_table
            )
        data = data or observe(matrix, name="the input")
        (m, n), known = data.shape, data.count
        size = f"{m} rows × {n} columns, {known} values, {m * n - known} missing"
        if isinstance(source, Panel):
            size = f"{source.extent}, {known} values, {self.gaps[0].size} missing"
        self.say(
            f"read {source.kind}: {size}",
            format=source.kind,
            rows=m,
            columns=n,
            observed=known,
            carried=list(source.carried),
        )
        if source.carried:
            self.say(f"carried through: {', '.join(source.carried)}")
        return data

    def _on_cluster(self, source: Source) -> Observed | None:
        lazy = source.lazy() if isinstance(source, ParquetTriplets) else lazy_matrix(source.matrix)
        return in_blocks(lazy, name="input", shape=source.matrix.shape)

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
            filled = self.gaps[0].size
            cells.mark("filled", *self.gaps)
            rows, cols = map(np.append, self.gaps, flagged(outliers, 0, 0))
            self._write_cells(
                self.arguments.output, rows, cols, np.clip(predict(rows, cols), *bounds)
            )
        if self.arguments.plot:
            cells.write(self.files[self.arguments.plot], source.labels)
        return filled

    def within_limits(self, data: Observed, predict: Predictor, rounded: bool = False) -> Predictor:
        """Keeps values within what their columns can hold, and whole columns whole if `rounded`."""
        limits = reduce(ColumnLimits.joined, data.map_rows(_limits))
        low, high = Bounds(*self.arguments.clip or ()).over(*limits.bounds())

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
        if isinstance(source, ParquetTriplets):
            source.write(path, *self.gaps, deviations(*self.gaps), zero_others=True)
            return
        matrix = source.matrix
        known = matrix.tocoo().coords if is_sparse(matrix) else np.nonzero(~np.isnan(matrix))
        rows, cols = map(np.append, self.gaps, known)
        values = np.append(deviations(*self.gaps), np.zeros(len(known[0])))
        self._write_cells(output, rows, cols, values, exact=True)

    def _write_cells(
        self, output: Path, rows: Array, cols: Array, values: Array, exact: bool = False
    ) -> None:
        if isinstance(self.source, GridSource):
            self.source.write(self.files[output], rows, cols, values, output, exact)
        elif not isinstance(self.source, MappedFile):
            self.source.write(self.files[output], rows, cols, values)

    def describe_codings(self, names: Sequence[object], kinds: Sequence[str] | None) -> None:
        """Add each column's coding to the summary. None stands for the identity throughout."""
        pairs = list(zip(map(str, names), kinds or ["identity"] * len(names), strict=True))
        self.summary["codings"] = dict(pairs)
        for kind in sorted(set(kinds or ()) - {"identity"}):
            self.say(f"coded as {kind}: {', '.join(name for name, own in pairs if own == kind)}")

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
        # It would be read as a part next time.
        if arguments.input.resolve() in path.resolve().parents:
            raise ValueError(f"{path} is in the input folder; write it elsewhere")
    checkpoint, inputs = arguments.checkpoint, part_files(arguments.input)
    if (
        checkpoint
        and checkpoint.exists()
        and any(map(checkpoint.samefile, filter(Path.exists, inputs)))
    ):
        raise ValueError(f"--checkpoint {checkpoint} is the input; choose another name")
    with contextlib.ExitStack() as stack:
        files = {path: stack.enter_context(replacing(path, inputs)) for path in outputs}
        stack.enter_context(resources(arguments))
        run = Job(arguments, open_input(arguments), files, {"progress": sys.stderr.isatty()})
        if isinstance(run.source, GridSource):
            check_writable_as(run.source.layout.grid, arguments.output)
        yield run
    run.say(f"wrote {', '.join(map(str, outputs))}", outputs=list(map(str, outputs)))
    text = json.dumps(run.summary) if arguments.json else "\n".join(run.lines)
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))
