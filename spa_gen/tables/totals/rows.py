"""What the search for totals needs of a chunk, and the runs of rows that lie ahead in it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spa_gen.tables.cells import blanks_of
from spa_gen.tables.table import Chunk
from spa_gen.tables.totals.labels import Label, labels_in
from spa_gen.tables.totals.sums import LOOSEST, Match, match_of, tally_of

NEAR = 20
"""The rows that show what a run, or an ordinary row, looks like."""
_GROUPS_AHEAD = 3


class Rows(NamedTuple):
    """`values` has a line for each used column, with 0 for a cell that holds no finite number."""

    places: np.ndarray
    values: np.ndarray
    blanks: np.ndarray
    """A bit for each of the row's empty cells."""
    labels: dict[int, Label]
    is_last: bool

    @classmethod
    def of(
        cls, chunk: Chunk, numbers: Mapping[int, np.ndarray], columns: Iterable[int], is_last: bool
    ) -> Rows:
        """Labels and empty cells count in these `columns`."""
        values = np.reshape(list(numbers.values()), (len(numbers), chunk.rows.size))
        others = [each for each in columns if each not in numbers or np.isnan(numbers[each]).any()]
        blanks = np.zeros(chunk.rows.size, np.int64)
        for column in others:
            blanks[blanks_of(chunk.columns[column])] |= 1 << column % 63
        values[~np.isfinite(values)] = 0
        return cls(chunk.rows, values, blanks, labels_in(chunk, others), is_last)

    @classmethod
    def joined(cls, parts: Sequence[Rows]) -> Rows:
        places, values, blanks, labels, _ = zip(*parts, strict=True)
        merged = {row: label for each in labels for row, label in each.items()}
        return cls(np.hstack(places), np.hstack(values), np.hstack(blanks), merged, True)

    def where(self, kept: np.ndarray | slice) -> Rows:
        return self._replace(
            places=self.places[kept], values=self.values[:, kept], blanks=self.blanks[kept]
        )

    def gaps(self, index: int) -> int:
        """The row's empty cells, in the columns that most of its neighbours fill."""
        if not (own := self.blanks[index]):
            return 0
        near = Counter(self.blanks[max(index - NEAR, 0) : index + NEAR].tolist())
        near[own] = (near[own] - 1) // 2  # Subtotals may be nearly half of the rows.
        return int(own & ~max(near, key=lambda each: (near[each], -each)))

    def stands_out(self, index: int) -> bool:
        """Whether it is far larger than its neighbours, in some column."""
        near = abs(self.values[:, max(index - NEAR, 0) : index + NEAR])
        larger = (1.5 * near >= abs(self.values[:, [index]])).sum(axis=1)
        return near.shape[1] > 3 and bool(np.any(larger == 1))

    def ends_block(self, index: int) -> bool:
        if index + 1 == self.places.size:
            return self.is_last
        return bool(self.places[index + 1] > self.places[index] + 1)

    def group_from(self, start: int, total_is_first: bool) -> Match | None:
        """The run and its total that begin at `start`, if any column adds up."""
        reach, first = 64, start + total_is_first
        while True:
            values = self.values[:, first : first + reach]
            sums = np.cumsum(values, axis=1)
            totals = self.values[:, start : start + 1] if total_is_first else values[:, 1:]
            misses = abs(totals - (sums if total_is_first else sums[:, :-1]))
            is_close = misses < LOOSEST * abs(totals)
            ends = np.flatnonzero(is_close.any(axis=0))
            # Of those that are close, the few that are closest in the most columns are tried.
            scores = np.where(is_close, misses / (abs(totals) + 1e-300), LOOSEST)[:, ends].sum(
                axis=0
            )
            lengths = ends[np.argsort(scores, kind="stable")[:3]] + 1
            found = (self._group(first, length, total_is_first) for length in lengths)
            if matches := [match for match in found if match.sums.any()]:
                return min(matches, key=lambda match: match.chance)
            is_past = total_is_first and np.all(abs(sums[:, -1:]) >= abs(totals))
            if values.shape[1] < reach or is_past or reach > 1 << 14 and not total_is_first:
                return None
            reach *= 16

    def _group(self, first: int, length: int, total_is_first: bool) -> Match:
        run = self.values[:, first : first + length]
        row = self.values[:, first - 1 if total_is_first else first + length]
        has_free_end = total_is_first and not self.ends_block(first + length - 1)
        return match_of(row, tally_of(run), run[:, :NEAR], has_free_end)

    def groups_after(self, last: int, like: Match, total_is_first: bool) -> tuple[float, bool]:
        """The chance that the next rows fall into such groups, and whether those end the block."""
        chance = 1.0
        for _ in range(_GROUPS_AHEAD):
            if self.ends_block(last) or last + 1 == self.places.size:
                break
            match = self.group_from(last + 1, total_is_first)
            if match is None or not (match.sums & like.sums).any():
                break
            chance, last = chance * min(2 * match.chance, 1), last + match.length + 1
        is_before_last = last + 2 == self.places.size and self.is_last
        is_before_grand_total = is_before_last and (chance < 1 or self.places[-1] in self.labels)
        return chance, self.ends_block(last) or is_before_grand_total
