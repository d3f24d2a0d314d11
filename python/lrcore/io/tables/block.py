"""Which rows of a grid are data: the largest block of rows with the same make-up."""

from itertools import compress
from typing import Any

import numpy as np

from ..._support import Array, require
from .arrow import as_numpy, matches
from .cells import Rows
from .grid import Grid
from .numbers import Kind

_LEVELS = 4  # Header rows that may hold numbers.


class Block:
    """The data's `rows`, its `headers` with that of the names first, and `skipped` rows of numbers.

    `unfitted` adds notes and headers that hold a number, but not totals, comments or a preface.
    In the columns of numbers, a row is wordy if words outnumber its numbers and those are whole.
    Any other row with numbers is a record, and a solid one if it has over half as many as usual.
    """

    def __init__(self, grid: Grid, rows: Rows, values: Array, kinds: Array) -> None:
        self._cells, self._lengths, index = rows, rows.lengths, np.arange(len(rows))
        numbers, words, filled = np.isfinite(values), kinds == Kind.WORD, kinds != Kind.BLANK
        self._filled, held = count(filled, 1), count(numbers, 1)
        firsts = rows.arrow(filled.argmax(axis=1))
        self._comments = _comments(rows, held) & (not grid.named)
        totals = _totals(firsts, (held > 0) & ~self._comments)
        # A last row of formulas, under a row that has plain numbers, sums up the others.
        if len(ends := np.flatnonzero(held)[-2:].tolist()) == 2:
            above, last = (
                {(r, i) for i in np.flatnonzero(numbers[r])} <= grid.locked for r in ends
            )
            totals[ends[1]] |= last and not above
        held[self._comments | totals] = 0
        self.width = int(np.bincount(self._lengths, held, 1).argmax())
        voters = (held > 0) & (self._lengths >= self.width)
        numeric = count(numbers[voters], 0) > count(words[voters], 0)
        numbers &= numeric
        words &= numeric
        self._values, self._numeric, self._numbers, self._words = values, numeric, numbers, words
        self._n_numbers, self._n_words = count(numbers, 1), count(words, 1)
        self._wordy = self._n_words > self._n_numbers
        self._wordy[self._wordy] = self._is_whole(self._wordy)
        self._records = (self._n_numbers > 0) & ~self._wordy & (held > 0)
        if not (counts := self._n_numbers[self._records]).size:
            raise ValueError(f"{grid.path} has no column of numbers")
        usual = (np.bincount(counts, counts).cumsum() >= counts.sum() / 2).argmax()
        self._solid = self._records & (2 * self._n_numbers > usual)  # A weighted median.
        # A row under an ID that the records repeat is one of them, whatever else it holds.
        self._has_id = np.zeros(len(firsts), bool)
        for column in np.flatnonzero(~numeric[: self.width]).tolist():
            ids = as_numpy(rows.arrow(column).dictionary_encode().indices, "int32")
            seen = np.bincount(ids, self._solid & filled[:, column])
            self._has_id |= (self._filled > 1) & (seen[ids] > 1)
        self._wordy &= ~(self._has_id & (self._filled >= self.width))
        self.headers, data = [0], index > 0
        self._scale = 0 if grid.named else -1  # A row of numbers that is known to hold names.
        if not grid.named:
            self.headers, data = self._extent(self._largest() & ~self._notes(firsts))
        self.rows = np.flatnonzero(data & ~totals)
        is_below = index > (self.headers[0] if self.headers else data.argmax())
        is_aligned = (self._lengths == self.width) & (self._n_numbers > 0)
        left = np.where(is_below, self._records | is_aligned, self._solid) & ~data & ~totals
        is_header = self._repeats(self.headers)
        self.skipped = np.flatnonzero(left & ~is_header)
        has_names = any(self._wordy[row] or row == self._scale for row in self.headers[:1])
        is_preface = has_names & ~is_below & (index < self._solid.argmax())
        is_told = np.where(is_header, self._records, ~is_preface) & (held > 0)
        is_told &= ~data & ~self._repeats([self._scale] * (self._scale >= 0))
        self.unfitted = np.union1d(self.skipped, np.flatnonzero(is_told))

    def _is_whole(self, rows: Array | list[int]) -> Array:
        return np.asarray(~(self._values[rows][:, self._numeric] % 1 > 0).any(axis=1))

    def _repeats(self, rows: list[int]) -> Array:
        """Which rows have the same cells as one of these."""
        named = [self._cells[row] for row in rows]
        found, column = np.isin(self._n_words, self._n_words[rows]), self._numeric.argmax()
        found &= np.isin(values := self._values[:, column], values[rows]) | np.isnan(values)
        found[found] = [self._cells[row] in named for row in np.flatnonzero(found)]
        return found

    def _notes(self, firsts: Any) -> Array:
        """Comments, rows of words, and short rows with more words than a label has."""
        short, lone = self._lengths < self.width, (self._filled == 1) & (self._n_numbers == 0)
        is_prose = (short | lone) & ~self._solid
        if is_prose.any():
            words = require("pyarrow.compute", "cli").count_substring_regex(firsts, r"\S+")
            is_prose = (sizes := as_numpy(words, "int64")) > sizes[self._solid].max()
        notes = (short | lone) & (is_prose | (self._n_words > 0) | (short & lone)) & ~self._solid
        notes |= self._wordy & ((self._n_numbers == 0) | (self._lengths != self.width))
        return np.asarray(notes | self._comments | (self._filled == 0))

    def _largest(self) -> Array:
        """The rows under one header. Another table begins where other words name every number."""
        block, keys = np.zeros(len(self._cells), int), dict[tuple[str, ...], int]()
        starts, done = np.flatnonzero(self._records), -1
        for row in np.flatnonzero((self._wordy & ~self._comments)[: starts[-1]]).tolist():
            below, cells = starts[starts.searchsorted(row)], self._cells[row]
            names, named = set(compress(cells, self._words[row])), self._numbers[below]
            fits = len(cells) == self._lengths[below] and self._words[row, named].all()
            if below > done and fits and self._solid[below] and len(names) >= min(2, named.sum()):
                block[row:], done = keys.setdefault(tuple(cells), len(keys) + 1), below
        return np.asarray(block == np.bincount(block, self._n_numbers * self._solid).argmax())

    def _extent(self, block: Array) -> tuple[list[int], Array]:
        """The headers, and the data under them.

        Beyond the solid records, a blank or short row ends the data unless they have such between.
        """
        solid, index = np.flatnonzero(block & self._solid), np.arange(len(block))
        first, last = int(solid[0]), solid[-1]
        headers, row = self._headers(first), self._values[first, self._numeric]
        is_named = bool(headers) and self._n_words[headers[0]] == len(row)
        is_open = not is_named or self._cells[first][-1].startswith("(")  # As in (1), (2), (3).
        below = np.flatnonzero(block & (index > first))[:1000]  # Enough to see if rows rise.
        if is_open and _is_scale(row, self._values[np.ix_(below, self._numeric)]):
            self._scale = first
        if self._scale == first or (self._n_words[first] and not headers):
            headers = [*headers, first] if is_named else [first]
        blanks = index[(self._filled == 0) & self._filled[max([first, *headers]) + 1 : last].all()]
        start = max(headers or blanks[blanks < first], default=-1)
        data = block & (start < index) & (index < min(blanks[blanks > last], default=len(block)))
        data[:first] &= ~self._wordy[:first]
        if not (short := data & (self._lengths < self.width))[first : last + 1].any():
            data &= ~short | self._has_id
        return headers, data & ~self._repeats(headers)

    def _headers(self, first: int) -> list[int]:
        """The fullest row of names above the data, the nearest of equals, and its neighbours."""
        columns, lengths = self._numeric.sum(), self._lengths
        is_full = 2 * (self._n_words + self._n_numbers) > columns - (columns > 2)
        is_full &= self._filled >= min(2, self.width)
        is_full &= ~self._comments | (lengths == self.width)
        begin = max(np.flatnonzero(self._solid[:first]), default=-1) + 1
        rows = [row for row in range(begin, first) if is_full[row] and self._wordy[row]]
        if not (rows := [row for row in rows if not self._comments[row]] or rows[-1:]):
            return []
        group = np.cumsum(~is_full | self._comments)
        names = max(rows, key=lambda r: (lengths[r] <= self.width, self._filled[r], group[r]))
        levels = np.flatnonzero((is_full & (group == group[names]))[:first]).tolist()
        above = [row for row in levels if row < names]
        if len(levels) > _LEVELS or not self._is_whole(above).all():
            above = [row for row in above if row in rows]
        below = [row for row in rows if row > names and row in levels and not self._n_numbers[row]]
        return [names, *above, *below]


def count(flags: Array, axis: int) -> Array:
    """`flags.sum(axis)`, which is several times slower for short rows."""
    return np.asarray(np.einsum(flags, [0, 1], [1 - axis], dtype=np.int32), int)


def _comments(rows: Rows, numbers: Array) -> Array:
    """The rows that begin with #, unless that is how the labels of most numbers begin."""
    cells = rows.arrow(0)
    hashed = matches(cells, "#") & ~matches(cells, "#N/A|#[A-Z/0]+[!?]")  # Not such as #DIV/0!.
    labels = hashed & matches(cells, r"#\S")
    return hashed & ~labels if numbers[labels].sum() > numbers[~hashed].sum() else hashed


def _totals(firsts: Any, records: Array) -> Array:
    """An entity that is called Total has several rows, as the other entities do."""
    space = r"(\s|\xc2\xa0)*"
    named = matches(firsts, rf"(?i){space}(grand |sub-?)?(totals?|sum):?{space}$")
    if not named.any():
        return named
    labels = as_numpy(firsts.dictionary_encode().indices, "int32")
    seen, others = np.bincount(labels, records)[labels], labels[records & ~named]
    have_several = 2 * len(np.unique(others)) <= len(others)
    return np.asarray(named & (seen > 0) & ((seen == 1) | (not have_several)))


def _is_scale(row: Array, rest: Array) -> bool:
    """Whether a first row of numbers is a header: years, positions or wavelengths."""
    steps = np.diff(row[1:] if len(row) > 3 and np.isnan(row[0]) else row)
    if len(steps) < 2 or len(rest) < 3:
        return False
    if ((row[1:] % 1 == 0) & (abs(row[1:] - 2000) < 200)).all() and np.ptp(steps) == 0:
        return bool(steps[0])
    rising = (np.diff(rest, axis=1) <= 0).any(axis=1).mean() < 0.5
    return bool((steps > 0).all() and not rising and (len(steps) > 6 or (steps == 1).all()))
