"""Finding the table in a grid of cells, as a text file or a worksheet holds one."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from spa_gen.tables.cells import blanks_of, column_of, is_blank
from spa_gen.tables.headers import names_matched
from spa_gen.tables.numeric.notation import marks_that_fit
from spa_gen.tables.reading.header_row import Header, Row
from spa_gen.tables.table import Chunk, Table


class GridTable(Table):
    """A table with perhaps a title above it, blank rows in it, and other things beside it."""

    splits_numbers = False
    """Whether an unquoted 1,234 would make two cells, so that any surplus cell is suspect."""
    overflow_advice = "Give every column a header, and keep other blocks an empty column away."

    @abstractmethod
    def _grid_blocks(self) -> Iterator[Chunk]:
        """The rows below the header, up to the last one, each with `_width` cells."""

    def _use(self, header: Header, wanted: Collection[str]) -> None:
        if not any(header.likelihood):
            option = self.layout.option("header_row")
            raise self.error(f"found no header. Name the columns in one row, or check {option}.")
        last = self.layout.last_row and max(self.layout.last_row - header.number, 0)
        below = [row for row in header.below[:last] if not all(map(is_blank, row))]
        lengths = Counter(map(len, below))
        self._header_row = header.number
        for name, scale in header.scales:
            self.note(f"{scale!r} stands above {name!r}, whose numbers are read as they stand.")
        self._width = max(len(header.names), max(lengths, key=lengths.__getitem__, default=0))
        names = header.names + [""] * (max([self._width, *lengths]) - len(header.names))
        filled = np.zeros((len(below), len(names)), bool)
        for marks, row in zip(filled, below, strict=True):
            marks[: len(row)] = [not is_blank(cell) for cell in row]
        self._aside, beside = _columns_apart(names, filled, wanted)
        if self._aside:
            self._width = len(names)
            self._note_aside([names, *below])
        self._kept = [
            index
            for index in range(self._width if self.typed else len(header.names))
            if (names[index] or filled[:, index].any()) and index not in self._aside
        ]
        self.headers = [names[index] for index in self._kept]
        self.beside = {column for column, index in enumerate(self._kept) if index in beside}
        if not self.typed and filled[:, len(header.names) :][:, :1].sum() == len(below):
            self.overflow_advice += " A header that is one cell short, as R writes, needs one more."

    def _note_aside(self, rows: Sequence[Row]) -> None:
        cells = (cell for row in rows for index, cell in enumerate(row) if index in self._aside)
        first = next(cell for cell in cells if not is_blank(cell))
        self.note(f"The block with {first!r:.60} stands beside the table, and is not read.")

    def _blocks(self) -> Iterator[Chunk]:
        for block in self._grid_blocks():
            for index in set(range(self._width)).difference(self._kept, self._aside):
                if not (blanks := blanks_of(block.columns[index])).all():
                    place = int(np.argmin(blanks))
                    raise self._overflow(block.cell(place, index), block.rows[place])
            columns = [block.columns[index] for index in self._kept]
            is_blank_row = np.ones(block.rows.size, bool)
            for column in columns:
                if not (is_blank_row := is_blank_row & blanks_of(column)).any():
                    break
            yield Chunk(block.rows, columns).where(~is_blank_row)

    def _block_of(self, rows: Sequence[Row], first: int) -> Chunk:
        """From rows of Python's values, of any lengths."""
        numbers = np.arange(first, first + len(rows))
        if set(map(len, rows)) != {self._width}:
            rows = list(map(self._fitted, rows, numbers.tolist()))
        return Chunk(numbers, list(map(column_of, zip(*rows, strict=True))))

    def _fitted(self, row: Row, number: int) -> Row:
        surplus = row[self._width :]
        for cell in surplus:
            if not is_blank(cell):
                raise self._overflow(cell, number)
        if surplus and self.splits_numbers and not all(map(is_blank, row)):
            cause = f"this row has {len(row)} cells, and the header {self._width}."
            raise self.error(f"{cause} {self.overflow_advice}", number)
        return [*row[: self._width], *[""] * (self._width - len(row))]

    def _overflow(self, cell: Any, number: int) -> Exception:
        cause = f"the cell {cell!r:.60} is in no column of the header, row {self._header_row}."
        return self.error(f"{cause} {self.overflow_advice}", number)


def _columns_apart(
    names: list[str], filled: np.ndarray, wanted: Collection[str]
) -> tuple[set[int], set[int]]:
    """Of blocks past an empty column that do not fill the table's rows.

    The first set cannot be a part of the table. The second may be, as a column of remarks is.
    """
    runs = groupby(range(len(names)), lambda index: bool(names[index] or filled[:, index].any()))
    blocks = [list(columns) for is_used, columns in runs if is_used]

    def likelihood(block: list[int]) -> tuple[int, int]:
        return names_matched([names[index] for index in block], wanted), filled[:, block].sum()

    main, aside, beside = max(blocks, key=likelihood), set[int](), set[int]()
    main_rows = filled[:, main].any(axis=1)
    for block in blocks:
        own, rows = [names[index] for index in block], filled[:, block].any(axis=1)
        is_wanted, is_full = likelihood(block)[0] > 0, np.array_equal(rows, main_rows)
        # A name with a number beside it is an assumption, even if it is a wanted name.
        is_listed = len(own) == 2 and marks_that_fit(own[1]) and not marks_that_fit(own[0])
        if is_listed and block is not main and (is_wanted or not is_full):
            aside.update(block)
        elif not (is_wanted or is_full):
            is_apart = (rows & ~main_rows).any() or len(own) > 1 and not all(own)
            (aside if is_apart else beside).update(block)
    return aside, beside
