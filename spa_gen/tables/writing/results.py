"""What a writer is given."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from spa_gen.tables.arrow import Column, from_numpy
from spa_gen.tables.numeric.reader import Numbers
from spa_gen.tables.table import Chunk, Table


class Piece(NamedTuple):
    """A chunk of the table's own columns, those of them read as numbers, and the new columns."""

    chunk: Chunk
    numbers: Numbers
    values: Sequence[np.ndarray]

    def columns(self, as_numbers: Collection[int] = ()) -> list[Column]:
        """All of them. Some of its own are given as the numbers that were read from them."""
        own = [
            from_numpy(self.numbers[index]) if index in as_numbers else column
            for index, column in enumerate(self.chunk.columns)
        ]
        return own + list(map(from_numpy, self.values))


class Results(NamedTuple):
    """Rows to write, computed as `pieces` is consumed.

    Totals copy no rows. They have no `own_headers`, or one for their labels.
    """

    table: Table
    own_headers: list[str]
    new_headers: list[str]
    row_count: int
    pieces: Iterable[Piece]
    copies_rows: bool = False
    numeric: Collection[int] = ()
    own_mark: str = "."
    """The decimal mark of the copied text."""

    @property
    def headers(self) -> list[str]:
        return self.own_headers + self.new_headers

    @property
    def written_numbers(self) -> Collection[int]:
        """The columns of a text file that a typed format holds as numbers."""
        return () if self.table.typed else self.numeric
