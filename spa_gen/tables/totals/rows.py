"""What the search for totals needs of a table's rows, in little memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spa_gen.tables.cells import blanks_of
from spa_gen.tables.table import Chunk, Table
from spa_gen.tables.totals.labels import Mark, marks_in

_AT_EACH_END, _OF_EACH_KIND = 100, 10
"""The rows of a chunk that survive its condensing."""


class Rows(NamedTuple):
    """`values` has a line for each column of numbers, with 0 for a cell that holds none."""

    places: np.ndarray
    values: np.ndarray
    blanks: np.ndarray
    """A bit for each of the row's empty cells."""
    marks: np.ndarray
    blocks: np.ndarray
    """How many lines above it are no rows. This changes at each blank line."""

    @classmethod
    def of(cls, table: Table, chunk: Chunk, numbers: Sequence[np.ndarray], above: int) -> Rows:
        """There are `above` rows before the chunk."""
        size = chunk.rows.size
        blanks, marks = np.zeros(size, np.int64), np.zeros(size, np.int8)
        is_first = np.ones(size, bool)
        for index in sorted(set(range(len(chunk.columns))) - table.beside):
            is_blank = blanks_of(chunk.columns[index])
            blanks[is_blank] |= 1 << index % 63
            marks = np.maximum(marks, marks_in(chunk.columns[index], is_first))
            is_first &= is_blank
        marks[np.isin(chunk.rows, list(table.sums))] = Mark.LABEL
        values = np.nan_to_num(np.reshape(numbers, (-1, size)), posinf=0, neginf=0)
        return cls(chunk.rows, values, blanks, marks, chunk.rows - above - np.arange(size))

    @classmethod
    def joined(cls, parts: Sequence[Rows]) -> Rows:
        return cls(*map(np.hstack, zip(*parts, strict=True)))

    def where(self, kept: np.ndarray | slice) -> Rows:
        return Rows(*(field[..., kept] for field in self))

    def condensed(self) -> Rows:
        """With each run of ordinary rows merged into one.

        Totals of short runs show near the ends, and that of a long run is among the largest rows.
        """
        if self.places.size <= 20 * _AT_EACH_END:
            return self
        is_kept = np.zeros(self.places.size, bool)
        is_kept[:_AT_EACH_END] = is_kept[-_AT_EACH_END:] = True
        for scores in (*abs(self.values), self.marks, np.diff(self.blocks, append=0) > 0):
            largest = np.argpartition(scores, -_OF_EACH_KIND)[-_OF_EACH_KIND:]
            is_kept[largest[scores[largest] > 0]] = True
        starts = np.flatnonzero(is_kept | np.roll(is_kept, 1))
        return self.where(starts)._replace(
            values=np.add.reduceat(self.values, starts, axis=1),
            marks=np.where(is_kept, self.marks, Mark.MERGED)[starts],
        )

    def has_gaps(self, index: int) -> bool:
        """Whether the row leaves a cell empty that its neighbours mostly fill."""
        if not (own := int(self.blanks[index])):
            return False
        near = np.r_[self.blanks[max(index - 20, 0) : index], self.blanks[index + 1 : index + 20]]
        return np.count_nonzero(own & ~near) >= 0.65 * near.size

    def ends_block(self, index: int) -> bool:
        """Whether it is the last row, or a blank line follows it and none precedes it."""
        if index + 1 == self.places.size:
            return True
        return bool(self.blocks[index - 1] == self.blocks[index] != self.blocks[index + 1])
