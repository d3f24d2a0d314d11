"""Group the rows of a table or an array, or the images of a folder, by subspace."""

import csv
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from .._api import METHODS, cluster
from .._data import as_matrix
from .._support import Array, replacing_in
from ..io.media import ImageFolder, write_sheet
from ..io.tables import inert, open_source
from ._shared import SHEET, add_paths, add_variable, finished, shown, working


def add_arguments(parser: ArgumentParser) -> None:
    add_paths(parser, "a table, an array file, or a folder of images", "the folder to write to")
    parser.add_argument("--clusters", type=int, required=True, metavar="N")
    parser.add_argument("--method", choices=METHODS, default="lrr")
    add_variable(parser)


def run(arguments: Namespace) -> None:
    with replacing_in(arguments.output, ("labels.csv", SHEET), [arguments.input]) as files:
        names, samples = _samples(arguments.input, arguments.output, arguments.variable)
        with working("clustering"):
            labels = cluster(
                samples.reshape(len(names), -1), arguments.clusters, method=arguments.method
            )
        with files["labels.csv"].open("w", encoding="utf-8", errors="replace", newline="") as file:
            csv.writer(file).writerows(
                [("sample", "cluster"), *zip(map(inert, names), labels, strict=True)]
            )
        groups = {f"cluster {k}": samples[labels == k] for k in np.unique(labels)[:20]}
        if samples.ndim > 2:
            write_sheet(files[SHEET], {k: list(g[:: len(g) // 12 + 1]) for k, g in groups.items()})
        else:
            rows = np.nan_to_num(
                samples[np.argsort(labels, kind="stable")][:: len(names) // 1000 + 1]
            )
            rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)
            write_sheet(files[SHEET], {"|cosine| between rows, by cluster": [abs(rows @ rows.T)]})
    print(f"{len(names)} samples, in clusters of {', '.join(map(str, np.bincount(labels)))}")
    finished(files, arguments.output)


def _samples(path: Path, output: Path, variable: str | None) -> tuple[list[str], Array]:
    if path.is_dir():
        folder = ImageFolder(path)
        folder.refuse_as_output(output)
        return [p.name for p in folder.paths], np.array(
            list(shown(folder, "reading", len(folder.paths)))
        )
    source = open_source(path, kind="table", variable=variable)
    return [source.label(row, 0)[0] for row in range(source.matrix.shape[0])], as_matrix(
        "the input", source.matrix
    )
