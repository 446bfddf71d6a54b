"""A table's columns as arrays of numbers."""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from spa_gen.progress import task
from spa_gen.tables.arrow import Column
from spa_gen.tables.cells import is_blank, label_of, python_values, stored_numbers, texts_of
from spa_gen.tables.numeric.decimal_mark import (
    DecimalMark,
    find_decimal_mark,
    mark_of_other_columns,
)
from spa_gen.tables.numeric.notation import (
    MARKS,
    Shapes,
    form_of,
    has_marks,
    marks_that_fit,
    plain_numbers,
)
from spa_gen.tables.table import CHUNK_ROWS, Chunk, Table
from spa_gen.tables.totals.verdict import Totals
from spa_gen.tables.workers import read_ahead

Numbers = dict[int, np.ndarray]
"""Arrays by the index of their column."""
_WITH_A_UNIT = re.compile(r"\W*\d[\d,]*\.?\d*\D*")


class NumberReader:
    """Reads some columns of a table. Each cell must be a number, and no row a total of others."""

    def __init__(self, table: Table, columns: Iterable[int]) -> None:
        self.table, self.columns = table, sorted(set(columns))
        self._totals = None if table.layout.totals == "keep" else Totals(table, self.columns)
        self._currencies: dict[int, str] = {}

    @cached_property
    def _decimal(self) -> DecimalMark:
        return find_decimal_mark(self.table, self.columns)

    @property
    def mark(self) -> str:
        """The table's decimal mark, once it has been read."""
        if "_decimal" in vars(self):
            return self._decimal.mark
        return mark_of_other_columns(self.table, self.columns)

    def chunks(self, size: int = CHUNK_ROWS) -> Iterator[tuple[Chunk, Numbers]]:
        """The first reading looks for totals as it goes, unless some rows are to be left out."""
        table, layout, is_empty = self.table, self.table.layout, True
        if self._totals and (layout.totals or layout.where or table.left_out.size):
            for chunk in table.chunks(whole=True):
                self._totals.add(chunk, self._numbers(chunk, is_quiet=True), table.keeps(chunk))
            self._settle_totals()
        for chunk in read_ahead(table.chunks(size)):
            numbers, is_empty = self._numbers(chunk), False
            if self._totals:
                self._totals.add(chunk, numbers)
            for column, values in numbers.items():
                if (bad := np.flatnonzero(np.isnan(values))).size:
                    self._settle_totals()  # A total often leaves cells empty.
                    raise table.error(
                        self._fault(chunk, bad[0], column), chunk.rows[bad[0]], column
                    )
            yield chunk, numbers
        if is_empty:
            raise table.error(self._lack_of_rows())
        self._settle_totals()

    def _settle_totals(self) -> None:
        if self._totals:
            self._totals.settle()
        self._totals = None

    def _lack_of_rows(self) -> str:
        if not (start := next(self.table.chunks(whole=True), None)) or not self.table.layout.where:
            return "there are no rows below the header."
        advice = (
            f"{header!r} has {sorted(set(map(label_of, python_values(cells))))[:10]!s:.200}"
            for header in self.table.layout.where
            for cells in [start.columns[self.table.column(header)]]
        )
        return f"{self.table.layout.option('where')} picks no row: {'; '.join(advice)}."

    def whole(self) -> tuple[np.ndarray, Numbers]:
        """The rows' numbers in the file, and the columns entire."""
        rows, parts = [], []
        with task("Reading:", "rows") as reading:
            for chunk, numbers in self.chunks():
                rows.append(chunk.rows)
                parts.append(numbers)
                reading.done += chunk.rows.size
        joined = {key: np.concatenate([part.pop(key) for part in parts]) for key in self.columns}
        return np.concatenate(rows), joined

    def _numbers(self, chunk: Chunk, is_quiet: bool = False) -> Numbers:
        """NaN for a cell that holds none."""
        numbers: dict[int, Any] = {}
        for column in self.columns:
            texts = texts_of(cells := chunk.columns[column])
            written = np.nan if texts is None else self._written(texts, column, is_quiet)
            numbers[column] = written if texts is cells else np.fmax(stored_numbers(cells), written)
        return numbers

    def _written(self, texts: Column, column: int, is_quiet: bool) -> np.ndarray:
        mark = self._decimal.mark if has_marks(texts) else "."
        if (values := plain_numbers(texts, mark)) is not None:
            return values
        shapes, place = Shapes(texts), f"Column '{self.table.headers[column]}'"
        for shape in shapes.shapes:
            if is_quiet or (form := form_of(shape, mark)) is None:
                continue
            if (
                form.currency
                and self._currencies.setdefault(column, form.currency) != form.currency
            ):
                self.table.note(f"{place} mixes currencies, and no amount is converted.")
            # An accounting format pads its dash. A bare one may also mean that nothing is known.
            if form.is_dash and len(shape) == 1:
                self.table.note(f"{place} has dashes, which are read as 0.")
        return shapes.numbers(mark)

    def _fault(self, chunk: Chunk, index: int, column: int) -> str:
        row = [chunk.cell(index, each) for each in range(len(self.table.headers))]
        cell, filled = row[column], [cell for cell in row if not is_blank(cell)]
        if isinstance(cell, str) and marks_that_fit(cell):
            mark, reason = self._decimal
            return f"{cell!r} is not a number with {MARKS[mark]}, which {reason} calls for."
        cause = self.table.lack_of_value(cell) or f"{str(cell)[:60]!r} is not a number."
        is_apart = len(filled) == 1 or all(is_blank(row[each]) for each in self.columns)
        if index > 0 and is_apart and 0 < len(filled) < len(row):
            option = self.table.layout.option("last_row", int(chunk.rows[index - 1]))
            cause += f" If {filled[0]!r:.60} is in a note below or beside the table, give {option}."
        return cause


def holds_numbers(table: Table, column: int) -> bool:
    """Whether any of the column's first cells is one, perhaps with a unit after it."""
    for chunk in table.chunks(200):
        texts = texts_of(cells := chunk.columns[column])
        written = [] if texts is None else filter(None, texts.to_pylist())
        is_written = any(marks_that_fit(text) or _WITH_A_UNIT.fullmatch(text) for text in written)
        return is_written or not np.isnan(stored_numbers(cells)).all()
    return False
