"""Finding the table in a grid of cells, as a text file or a worksheet holds one."""

import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import compress, islice
from operator import itemgetter
from typing import Any, NamedTuple

from spa_gen.names import header_key
from spa_gen.tables.layout import Layout
from spa_gen.tables.table import CHUNK_ROWS, Chunk, Table, is_blank

Row = Sequence[Any]
_ROWS_SEARCHED = 200
_WORD = re.compile(r"[^\W\d_]")


class Header(NamedTuple):
    """A row that may be the header, with the rows just below it."""

    matches: int
    words: int
    number: int
    cells: Row
    below: list[Row]

    @property
    def likelihood(self) -> tuple[int, int]:
        return self.matches, self.words


def likeliest_header(rows: Iterable[Row], wanted: Collection[str], layout: Layout) -> Header:
    """The first row with the most wanted names, and among those with the most words."""
    skipped = (layout.header_row or 1) - 1
    sample = list(islice(rows, skipped, skipped + _ROWS_SEARCHED))
    keys = set(map(header_key, wanted))
    candidates = [Header(0, 0, skipped + 1, [], [])]
    for index, row in enumerate(sample[:1] if layout.header_row else sample):
        texts = [str(cell) for cell in row if not is_blank(cell)]
        matches = len(keys.intersection(map(header_key, texts)))
        words = sum(bool(layout.header_row or _WORD.search(text)) for text in texts)
        candidates.append(Header(matches, words, skipped + index + 1, row, sample[index + 1 :]))
    return max(candidates, key=lambda header: header.likelihood)


class GridTable(Table):
    """A table with perhaps a title above it, blank rows in it, and empty columns beside it."""

    splits_numbers = False
    """Whether an unquoted 1,234 would make two cells, so that any surplus cell is suspect."""
    overflow_advice = "Give every column a header."

    @abstractmethod
    def _rows(self) -> Iterator[Row]:
        """Every row of the grid, from the first."""

    def _use(self, header: Header) -> None:
        if not any(header.likelihood):
            option = self.layout.option("header_row")
            raise self.error(f"found no header. Name the columns in one row, or check {option}.")
        below = [row for row in header.below if not all(map(is_blank, row))]
        lengths = Counter(map(len, below))
        self._header_row = header.number
        self._width = max(len(header.cells), max(lengths, key=lengths.__getitem__, default=0))
        names = ["" if cell is None else str(cell).strip() for cell in header.cells]
        self._kept = [
            index
            for index, name in enumerate(names)
            if name or not all(is_blank(row[index]) for row in below if index < len(row))
        ]
        self.headers = [names[index] for index in self._kept]

    def chunks(self, size: int = CHUNK_ROWS) -> Iterator[Chunk]:
        rows = islice(self._rows(), self._header_row, self.layout.last_row)
        first = self._header_row + 1
        while block := list(islice(rows, size)):
            chunk = self._chunk(block, range(first, first + len(block)))
            first += len(block)
            if chunk.rows:
                yield chunk

    def _chunk(self, block: list[Row], numbers: Sequence[int]) -> Chunk:
        if set(map(len, block)) != {self._width}:
            block = list(map(self._fitted, block, numbers))
        columns = [tuple(map(itemgetter(index), block)) for index in range(self._width)]
        if any(map(is_blank, columns[self._kept[0]])):
            filled = [not all(map(is_blank, row)) for row in block]
            columns = [tuple(compress(cells, filled)) for cells in columns]
            numbers = list(compress(numbers, filled))
        for index in set(range(self._width)).difference(self._kept):
            for number, cell in zip(numbers, columns[index], strict=True):
                if not is_blank(cell):
                    raise self._overflow(cell, number)
        return Chunk(numbers, [columns[index] for index in self._kept])

    def _fitted(self, row: Row, number: int) -> Row:
        surplus = row[self._width :]
        for cell in surplus:
            if not is_blank(cell):
                raise self._overflow(cell, number)
        if surplus and self.splits_numbers and not all(map(is_blank, row)):
            cause = f"this row has {len(row)} cells, and the header {self._width}."
            raise self.error(f"{cause} {self.overflow_advice}", number)
        return [*row[: self._width], *[None] * (self._width - len(row))]

    def _overflow(self, cell: Any, number: int) -> Exception:
        cause = f"the cell {cell!r:.60} is in no column of the header, row {self._header_row}."
        return self.error(f"{cause} {self.overflow_advice}", number)
