"""The columns of a table that are not measurements, as levels that help to predict the rest."""

from argparse import Namespace
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .._support import Array, require, warn
from .._tables import has_levels, long_runs
from ..io.tables import Table, named_columns


class TextColumn(NamedTuple):
    """`place` is its index in the file. `numbers` point into `levels`, and are NaN for a gap."""

    place: int
    numbers: Array
    levels: Array


def text_columns(source: Table, arguments: Namespace) -> list[TextColumn]:
    """The carried columns whose cells repeat, unless the user has chosen or excluded columns."""
    layout, found = source.layout, []
    ignored = {*source.columns.tolist(), *named_columns(layout, "--ignore", arguments.ignore)}
    for index in () if arguments.columns else sorted(set(layout.used_columns()) - ignored):
        codes, levels = require("pandas", "cli").factorize(np.array(layout.column(index), object))
        is_gap = np.isnan(layout.values[:, index]) & ~layout.text[:, index]
        # Among words, "none" is an answer.
        if "none" not in map(str.lower, arguments.missing):
            is_gap &= np.array([level.lower() != "none" for level in levels])[codes]
        if has_levels(codes[~is_gap]):
            found.append(TextColumn(index, np.where(is_gap, np.nan, codes), levels))
    return found


def text_fills(
    source: Table, columns: list[TextColumn], filled: Array, arguments: Namespace
) -> dict[int, dict[int, str]]:
    """The words for the file's rows and columns, if they were asked for; or else a warning."""
    layout, unfilled = source.layout, []
    words: dict[int, dict[int, str]] = defaultdict(dict)
    for (index, numbers, levels), fills in zip(columns, filled.T, strict=True):
        gaps = np.isnan(numbers) & ~layout.locked[:, index] & layout.text[:, index].any()
        if arguments.max_gap is not None:
            gaps &= ~long_runs(np.isnan(numbers), arguments.max_gap)
        if arguments.fill_text:
            for row, level in zip(layout.rows[gaps].tolist(), fills[gaps], strict=True):
                words[row][index] = levels[int(level)]
        elif 0 < gaps.mean() < 0.5:  # A column that is mostly empty holds remarks.
            unfilled.append(layout.names[index])
    if unfilled:
        message = f"gaps in text stay empty without --fill-text: {', '.join(unfilled)}"
        warn("text_gaps", message, columns=unfilled)
    return dict(words)
