"""What a writer is given."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from spa_gen.tables.numbers import Numbers
from spa_gen.tables.table import Chunk, Table


class Piece(NamedTuple):
    """A chunk of the table's own columns, those of them read as numbers, and the new columns."""

    chunk: Chunk
    numbers: Numbers
    values: Sequence[np.ndarray]


class Results(NamedTuple):
    """Rows to write, computed as `pieces` is consumed.

    Totals have no `own_headers`, or one for their `labels`.
    """

    table: Table
    own_headers: list[str]
    new_headers: list[str]
    numeric: Collection[int]
    row_count: int
    pieces: Iterable[Piece]
    labels: Sequence[str] = ()

    @property
    def headers(self) -> list[str]:
        return self.own_headers + self.new_headers

    def columns(self, piece: Piece, typed: bool) -> list[Sequence[Any]]:
        """As Python values. For a `typed` format, a text file's numeric columns become numbers."""
        if self.labels:
            return [self.labels, *(column.tolist() for column in piece.values)]
        own = [self.table.cells(piece.chunk, index) for index in range(len(self.own_headers))]
        if typed and not self.table.typed:
            for index in self.numeric:
                own[index] = piece.numbers[index].tolist()
        return own + [column.tolist() for column in piece.values]
