"""Which columns hold measurements: as the user says, or else as they look."""

import re
from collections.abc import Sequence

import numpy as np

from ..._support import Array, warn
from .layout import Layout
from .numbers import unit_of

# A name alone settles nothing: "reaction time" and "body mass index" are measurements.
_CODE_NAME = re.compile(
    r"(?i:(.*[ _.-])?(ids?|zip|zip.?code|post.?code|postal.?code|fips)|id[ _.-].*)|.*[a-z]I[dD]"
)
_LABEL_NAME = re.compile(r"(.*[ _.-])?(date|timestamp|label)|index|time|unnamed.*", re.IGNORECASE)
_ORDER_NAME = re.compile(r"(.*[ _.-])?(index|date|time|timestamp)|unnamed.*", re.IGNORECASE)
_RESTARTS = 0.1  # Of the steps between rows. Measurements turn back in half of them.


def named_columns(layout: Layout, option: str, words: Sequence[str]) -> list[int]:
    """The columns with these names, or else these numbers from 1. Commas also part them."""
    names, found = layout.names, []
    for word in words:
        for name in [word] if word in names else map(str.strip, word.split(",")):
            if name in names:
                found += [i for i, other in enumerate(names) if other == name]
            elif name.isdecimal() and 1 <= int(name) <= len(names):
                found.append(int(name) - 1)
            else:
                known = ", ".join(names[:30]) + "…" * (len(names) > 30)
                raise ValueError(
                    f"{option}: {layout.grid.path} has no column {name!r}, only {known}"
                )
    return list(dict.fromkeys(found))


def is_named_as_code(layout: Layout, index: int) -> bool:
    """Such as "userId" or "zip"."""
    return layout.has_header and bool(_CODE_NAME.fullmatch(layout.names[index]))


def measured_columns(layout: Layout, candidates: Sequence[int]) -> list[int]:
    """The columns of numbers, less those that name or count the rows."""
    found = []
    for index in candidates:
        numbers, texts = (counts[index] for counts in layout.counts)
        if index in layout.grid.labels:
            continue
        if numbers > texts and not _is_label(layout, index):
            found.append(index)
        elif texts and unit_of(cell := layout.cell(int(layout.text[:, index].argmax()), index)):
            warn(
                "mixed_units",
                f"column {layout.names[index]} is left as text: not all is in the unit of {cell!r}",
                column=layout.names[index],
            )
    return found


def warn_of_carried(layout: Layout, columns: Sequence[int]) -> None:
    """Count what stays as it is among the data: other cells in these columns, and unlike rows."""
    strays = {i: np.flatnonzero(layout.text[:, i]) for i in columns if layout.counts[1][i]}
    counts = [(layout.names[i], len(at)) for i, at in strays.items()]
    firsts = (layout.cell(at[0], i) for i, at in strays.items())
    listed = (f"{n} in {name} (such as {next(firsts)!r})" for name, n in counts)
    if counts:
        message = "cells that are not numbers stay as they are, unless --missing names them"
        warn("cells_carried", f"{message}: {', '.join(listed)}", counts=counts)
    if rows := layout.unfitted:
        message = f"rows unlike the data stay as they are ({len(rows)}, from row {rows[0]})"
        warn("rows_carried", message, rows=rows)


def _is_label(layout: Layout, index: int) -> bool:
    values, name = layout.values[:, index], layout.names[index]
    # No mix of other codes gives the one that is missing.
    if index in layout.codes or (is_named_as_code(layout, index) and not (values % 1 > 0).any()):
        return True
    if np.add(*layout.counts)[index] < len(values) or not layout.has_header:
        return False
    return bool(
        (_LABEL_NAME.fullmatch(name) and not (values % 1 > 0).any())
        or (_ORDER_NAME.fullmatch(name) and _runs_one_way(values[~np.isnan(values)]))
        or (index == 0 and len(values) > 2 and (np.diff(values) == 1).all())
    )


def _runs_one_way(values: Array) -> bool:
    """As a clock does, which may start again now and then for another subject."""
    steps = np.diff(values)
    return min(int(np.sum(steps < 0)), int(np.sum(steps > 0))) <= _RESTARTS * len(steps)
