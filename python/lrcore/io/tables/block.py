"""Which rows of a grid are data: the largest block of rows with the same make-up."""

import re
from collections import Counter
from itertools import compress

import numpy as np

from ..._support import Array
from .grid import Grid

_LEVELS = 4  # Header rows that may hold numbers.
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum):?", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # Not a spreadsheet's error, such as #DIV/0!.


class Block:
    """The data's `rows`, its `headers` with that of the names first, and `skipped` rows of numbers.

    In the columns of numbers, a row is wordy if words outnumber its numbers and those are whole.
    Any other row with numbers is a record, and a solid one if it has over half as many as usual.
    """

    def __init__(self, grid: Grid, values: Array, words: Array) -> None:
        self._cells, numbers = grid.rows, ~np.isnan(values)
        self._lengths = np.array(list(map(len, grid.rows)), int)
        self._filled = np.array([sum(map(bool, map(str.strip, row))) for row in grid.rows])
        firsts = [next(filter(None, map(str.strip, row)), "") for row in grid.rows]
        held = numbers.sum(axis=1)
        self._comments = _comments(grid.rows, held) & (not grid.named)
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
        numeric = numbers[voters].sum(axis=0) > words[voters].sum(axis=0)
        self._values, self._words = values[:, numeric], words & numeric
        self._numbers = numbers & numeric
        self._n_numbers, self._n_words = self._numbers.sum(axis=1), self._words.sum(axis=1)
        self._is_whole = np.count_nonzero(self._values % 1 > 0, axis=1) == 0
        self._wordy = (self._n_words > self._n_numbers) & self._is_whole
        self._records = (self._n_numbers > 0) & ~self._wordy & (held > 0)
        if not (counts := self._n_numbers[self._records]).size:
            raise ValueError(f"{grid.path} has no column of numbers")
        self._solid = self._records & (2 * self._n_numbers > np.median(counts.repeat(counts)))
        # A row under an ID that the records repeat is one of them, whatever else it holds.
        self._has_id = np.zeros(len(firsts), bool)
        for index in np.flatnonzero(~numeric[: self.width]).tolist():
            cells = [grid.cell(row, index) for row in range(len(firsts))]
            seen = Counter(filter(None, compress(cells, self._solid)))
            self._has_id |= (self._filled > 1) & [seen[cell] > 1 for cell in cells]
        self._wordy &= ~(self._has_id & (self._filled >= self.width))
        self.headers, data = [0], np.arange(len(firsts)) > 0
        if not grid.named:
            self.headers, data = self._extent(self._largest() & ~self._notes(firsts))
        self.rows = np.flatnonzero(data & ~totals)
        is_below = np.arange(len(data)) > (self.headers[0] if self.headers else data.argmax())
        is_aligned = (self._lengths == self.width) & (self._n_numbers > 0)
        left = np.where(is_below, self._records | is_aligned, self._solid) & ~data & ~totals
        named = [grid.rows[row] for row in self.headers]
        self.skipped = [row for row in np.flatnonzero(left).tolist() if grid.rows[row] not in named]

    def _notes(self, firsts: list[str]) -> Array:
        """Comments, rows of words, and short rows with more words than a label has."""
        longest = max(len(first.split()) for first in compress(firsts, self._solid))
        is_prose = np.array([len(first.split()) > longest for first in firsts])
        short, lone = self._lengths < self.width, (self._filled == 1) & (self._n_numbers == 0)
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
        headers, row = self._headers(first), self._values[first]
        is_named = bool(headers) and self._n_words[headers[0]] == len(row)
        is_open = not is_named or self._cells[first][-1].startswith("(")  # As in (1), (2), (3).
        is_scale = is_open and _is_scale(row, self._values[block & (index > first)])
        if is_scale or (self._n_words[first] and not headers):
            headers = [*headers, first] if is_named else [first]
        blanks = index[(self._filled == 0) & self._filled[max([first, *headers]) + 1 : last].all()]
        start = max(headers or blanks[blanks < first], default=-1)
        data = block & (start < index) & (index < min(blanks[blanks > last], default=len(block)))
        data[:first] &= ~self._wordy[:first]
        if not (short := data & (self._lengths < self.width))[first : last + 1].any():
            data &= ~short | self._has_id
        named = [self._cells[row] for row in headers]
        return headers, data & [cells not in named for cells in self._cells]

    def _headers(self, first: int) -> list[int]:
        """The fullest row of names above the data, the nearest of equals, and its neighbours."""
        columns, lengths = self._values.shape[1], self._lengths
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
        if len(levels) > _LEVELS or not self._is_whole[above].all():
            above = [row for row in above if row in rows]
        below = [row for row in rows if row > names and row in levels and not self._n_numbers[row]]
        return [names, *above, *below]


def _comments(rows: list[list[str]], numbers: Array) -> Array:
    """The rows that begin with #, unless that is how the labels of most numbers begin."""
    hashed = np.array([bool(row and _COMMENT.match(row[0])) for row in rows], bool)
    labels = hashed & np.array([bool(row and row[0][1:2].strip()) for row in rows], bool)
    return hashed & ~labels if numbers[labels].sum() > numbers[~hashed].sum() else hashed


def _totals(firsts: list[str], records: Array) -> Array:
    """An entity that is called Total has several rows, as the other entities do."""
    seen = Counter(compress(firsts, records))
    named = {first: seen.pop(first) for first in list(seen) if _TOTAL.fullmatch(first)}
    have_several = 2 * len(seen) <= seen.total()
    totals = {first for first, rows in named.items() if rows == 1 or not have_several}
    return np.array([first in totals for first in firsts], bool)


def _is_scale(row: Array, rest: Array) -> bool:
    """Whether a first row of numbers is a header: years, positions or wavelengths."""
    steps = np.diff(row[1:] if len(row) > 3 and np.isnan(row[0]) else row)
    if len(steps) < 2 or len(rest) < 3:
        return False
    if ((row[1:] % 1 == 0) & (abs(row[1:] - 2000) < 200)).all() and np.ptp(steps) == 0:
        return bool(steps[0])
    rising = (np.diff(rest, axis=1) <= 0).any(axis=1).mean() < 0.5
    return bool((steps > 0).all() and not rising and (len(steps) > 6 or (steps == 1).all()))
