"""A table's columns as arrays of numbers."""

import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from spa_gen.tables.decimal_mark import DecimalMark, find_decimal_mark
from spa_gen.tables.notation import MARKS, marks_that_fit, number_in, plain_numbers
from spa_gen.tables.table import CHUNK_ROWS, Chunk, Table, is_blank

Numbers = dict[int, np.ndarray]
"""Arrays by the index of their column."""

_TOTALS_LABEL = re.compile(
    r"(grand |sub-?)?(totals?|totaa?l[et]?|summ?[ae]?|somme|gesamt(summe)?)\W*", re.IGNORECASE
)


class NumberReader:
    """Reads some columns of a table. Each cell must be a number, under one decimal mark."""

    def __init__(self, table: Table, columns: Iterable[int]) -> None:
        self.table, self.columns = table, sorted(set(columns))

    @cached_property
    def _decimal(self) -> DecimalMark:
        return find_decimal_mark(self.table, self.columns)

    def chunks(self, size: int = CHUNK_ROWS) -> Iterator[tuple[Chunk, Numbers]]:
        chunks = self.table.chunks(size)
        previous, chunk = None, next(chunks, None)
        if chunk is None:
            raise self.table.error("there are no rows below the header.")
        while chunk is not None:
            following = next(chunks, None)
            if following is None and self.table.layout.last_row is None:
                self._refuse_totals(previous, chunk)
            yield chunk, {column: self._numbers(chunk, column) for column in self.columns}
            previous, chunk = chunk, following

    def whole(self) -> tuple[np.ndarray, Numbers]:
        """The rows' numbers in the file, and the columns entire."""
        rows, parts = [], []
        for chunk, numbers in self.chunks():
            rows.append(np.array(chunk.rows))
            parts.append(numbers)
        joined = {key: np.concatenate([part.pop(key) for part in parts]) for key in self.columns}
        return np.concatenate(rows), joined

    def _numbers(self, chunk: Chunk, column: int) -> np.ndarray:
        cells = self.table.cells(chunk, column)
        values = plain_numbers(cells, "")
        if values is None:
            values = plain_numbers(cells, self._decimal.mark)
        if values is None:
            values = np.array(list(map(self._number, cells)))
        if (bad := np.flatnonzero(np.isnan(values))).size:
            raise self.table.error(self._fault(chunk, bad[0], column), chunk.rows[bad[0]], column)
        return values

    def _number(self, cell: Any) -> float:
        """NaN for a cell that holds none."""
        if isinstance(cell, str) and (value := number_in(cell, self._decimal.mark)) is not None:
            return value
        return float(Decimal(cell)) if type(cell) in (int, float, Decimal) else np.nan

    def _fault(self, chunk: Chunk, index: int, column: int) -> str:
        row = [self.table.cells(chunk, each)[index] for each in range(len(self.table.headers))]
        cell, filled = row[column], [cell for cell in row if not is_blank(cell)]
        if isinstance(cell, str) and marks_that_fit(cell):
            mark, reason = self._decimal
            return f"{cell!r} is not a number with {MARKS[mark]}, which {reason} calls for."
        cause = self.table.empty_cell if is_blank(cell) else f"{str(cell)[:60]!r} is not a number."
        if index > 0 and len(filled) == 1 < len(row):
            option = self.table.layout.option("last_row", chunk.rows[index] - 1)
            cause += f" If {filled[0]!r:.60} starts a note below the table, give {option}."
        return cause

    def _refuse_totals(self, previous: Chunk | None, last: Chunk) -> None:
        """A last row of totals would silently count everything twice."""
        for column in range(len(self.table.headers)):
            *above, label = self.table.cells(last, column)
            if not (isinstance(label, str) and _TOTALS_LABEL.fullmatch(label.strip())):
                continue
            if previous is not None:
                above += self.table.cells(previous, column)
            if above and label not in above:
                row, option = last.rows[-1], self.table.layout.option
                raise self.table.error(
                    f"{label!r} looks like a row of totals. Give {option('last_row', row - 1)} "
                    f"to leave it out, or {option('last_row', row)} to keep it.",
                    row,
                )
