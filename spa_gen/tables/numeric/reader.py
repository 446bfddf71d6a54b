"""A table's columns as arrays of numbers."""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain, pairwise

import numpy as np

from spa_gen.progress import task
from spa_gen.tables.arrow import Column
from spa_gen.tables.cells import is_blank, stored_numbers, texts_of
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
from spa_gen.tables.table import CHUNK_ROWS, Chunk, Table, listed_rows
from spa_gen.tables.totals.rows import Rows
from spa_gen.tables.totals.search import Search, Total, all_totals, surest_by_row
from spa_gen.tables.workers import read_ahead

Numbers = dict[int, np.ndarray]
"""Arrays by the index of their column."""


class NumberReader:
    """Reads some columns of a table. Each cell must be a number, and no row a total of others."""

    def __init__(self, table: Table, columns: Iterable[int]) -> None:
        self.table, self.columns = table, sorted(set(columns))
        self._may_have_totals = table.layout.totals != "keep"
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
        if self._may_have_totals and (self.table.layout.totals or self.table.left_out.size):
            self._settle_totals()
        search, doubts, is_empty = self._new_search(), [], True
        chunks = read_ahead(self.table.chunks(size))
        for chunk, following in pairwise(chain(chunks, [None])):
            assert chunk is not None
            numbers, is_empty = self._numbers(chunk), False
            if self._may_have_totals:
                for total in search.totals_in(self._rows(chunk, numbers, following is None)):
                    if total.is_sure:
                        raise self._error_for(total)
                    doubts.append(total)
            self._require_numbers(chunk, numbers)
            yield chunk, numbers
        if is_empty:
            raise self.table.error("there are no rows below the header.")
        self._note_doubts(doubts)
        self._may_have_totals = False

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

    def _numbers(self, chunk: Chunk) -> Numbers:
        """NaN for a cell that holds none."""
        numbers = {}
        for column in self.columns:
            cells = chunk.columns[column]
            if (texts := texts_of(cells)) is None:
                numbers[column] = stored_numbers(cells)
            elif texts is cells:
                numbers[column] = self._written(texts, column)
            else:
                numbers[column] = np.fmax(stored_numbers(cells), self._written(texts, column))
        return numbers

    def _written(self, texts: Column, column: int) -> np.ndarray:
        mark = self._decimal.mark if has_marks(texts) else "."
        if (values := plain_numbers(texts, mark)) is not None:
            return values
        shapes, place = Shapes(texts), f"Column '{self.table.headers[column]}'"
        for shape in shapes.shapes:
            if (form := form_of(shape, mark)) is None:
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

    def _require_numbers(self, chunk: Chunk, numbers: Numbers) -> None:
        for column, values in numbers.items():
            if (bad := np.flatnonzero(np.isnan(values))).size:
                row = chunk.rows[bad[0]]
                raise self.table.error(self._fault(chunk, bad[0], column), row, column)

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

    def _new_search(self) -> Search:
        headers = [self.table.headers[column] for column in self.columns]
        return Search(headers, len(self.table.headers), self.table.sums)

    def _rows(self, chunk: Chunk, numbers: Numbers, is_last: bool = True) -> Rows:
        own = set(range(len(chunk.columns))) - self.table.beside
        return Rows.of(chunk, numbers, sorted(own), is_last)

    def _settle_totals(self) -> None:
        """All at once. A total may take in hidden rows or not, so both ways are tried."""
        parts = [self._rows(each, self._numbers(each)) for each in self.table.chunks(whole=True)]
        hidden, found = self.table.left_out, {}
        if parts:
            rows = Rows.joined(parts)
            views = [rows, rows.where(~np.isin(rows.places, hidden))][: 1 + bool(hidden.size)]
            found = surest_by_row(each for v in views for each in all_totals(v, self._new_search))
        totals = [found[row] for row in np.setdiff1d(list(found), hidden)]
        if sure := [total for total in totals if total.is_sure]:
            if self.table.layout.totals != "skip":
                raise self._error_for(sure[0])
            self.table.leave_out(places := [total.row for total in sure])
            self.table.note(f"Left out as totals: {listed_rows(places)}.")
        self._note_doubts([total for total in totals if not total.is_sure])
        self._may_have_totals = False

    def _error_for(self, total: Total) -> Exception:
        skip, keep = (self.table.layout.option("totals", each) for each in ("skip", "keep"))
        return self.table.error(
            f"this looks like a row of totals, as {total.reason}. "
            f"Give {skip} to leave out all such rows, or {keep} to count them.",
            total.row,
        )

    def _note_doubts(self, doubts: list[Total]) -> None:
        if doubts:
            self.table.note(
                f"Counted, though perhaps a total: {listed_rows([each.row for each in doubts])}. "
                f"Row {doubts[0].row} looks like one, as {doubts[0].reason}."
            )


def holds_numbers(table: Table, column: int) -> bool:
    """Whether any of the column's first cells is one, or starts like one."""
    for chunk in table.chunks(200):
        texts = texts_of(cells := chunk.columns[column])
        written = [] if texts is None else filter(None, texts.to_pylist())
        is_written = any(marks_that_fit(text) or re.match(r"\W*\d", text) for text in written)
        return is_written or not np.isnan(stored_numbers(cells)).all()
    return False
