"""A table of any format, seen as headers and chunks of rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence, Set
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spa_gen.conditions import CONDITIONS
from spa_gen.errors import suggestion
from spa_gen.tables.arrow import Column, filtered, from_numpy
from spa_gen.tables.cells import is_among, is_blank, python_values
from spa_gen.tables.headers import header_key, matches
from spa_gen.tables.layout import Layout, TableError

CHUNK_ROWS = 1 << 15
UNCALCULATED = "uncalculated: ="
"""Before its formula, this stands for a cell whose value a workbook does not hold."""


class Chunk(NamedTuple):
    """Consecutive rows: their numbers in the file, and their cells by column."""

    rows: np.ndarray
    columns: Sequence[Column]

    def where(self, kept: np.ndarray) -> Chunk:
        if kept.all():
            return self
        mask = from_numpy(kept)
        return Chunk(self.rows[kept], [filtered(column, mask) for column in self.columns])

    def cell(self, index: int, column: int) -> Any:
        return python_values(self.columns[column].slice(index, 1))[0]

    def split(self, size: int) -> Iterator[Chunk]:
        """Evenly, into chunks of at most that many rows."""
        step = -(-self.rows.size // -(-self.rows.size // size))
        for start in range(0, self.rows.size, step):
            columns = [column.slice(start, step) for column in self.columns]
            yield Chunk(self.rows[start : start + step], columns)


class Table(ABC):
    """A table that can be read any number of times, a chunk at a time.

    `notes` collects what the reader had to assume, for a command to show.
    """

    headers: list[str]
    typed = True
    """Whether cells have types, and are not all text."""
    usual_decimal: str | None = None
    """The decimal mark that goes with this format's delimiter, if one does."""
    empty_cell = "the cell is empty."
    garbled = ""
    """Why the table's text, though not its numbers, may have been decoded wrongly."""
    is_plain_utf8 = True
    beside: Set[int] = frozenset()
    """Columns that are copied, but whose cells do not belong to their rows."""
    sums: Mapping[int, str] = {}
    """By their rows, formulas that add up their own column."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self.path, self.layout = path, layout
        self.notes: list[str] = []
        self.left_out = np.empty(0, int)

    @abstractmethod
    def _blocks(self) -> Iterator[Chunk]:
        """The rows below the header, without blank ones, in chunks of any size."""

    def chunks(self, size: int = CHUNK_ROWS, whole: bool = False) -> Iterator[Chunk]:
        """Only the `whole` table has the rows that are left out, or that `where` does not pick."""
        for block in self._blocks():
            if not whole and (self.left_out.size or self.layout.where):
                block = block.where(self.keeps(block))
            if block.rows.size:
                yield from block.split(size)

    def keeps(self, chunk: Chunk) -> np.ndarray:
        is_kept = ~np.isin(chunk.rows, self.left_out)
        for header, values in (self.layout.where or {}).items():
            is_kept &= is_among(chunk.columns[self.column(header)], values)
        return is_kept

    def leave_out(self, rows: Sequence[int] | np.ndarray) -> None:
        self.left_out = np.union1d(self.left_out, rows).astype(int)

    def note(self, text: str) -> None:
        """Each note is made once, however often the table is read."""
        if text not in self.notes:
            self.notes.append(text)

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> TableError:
        place = str(self.path)
        if row is not None:
            place += f", row {row}"
        if column is not None:
            place += f", column '{self.headers[column]}'"
        return TableError(f"{place}: {cause}")

    def require_sound_text(self) -> None:
        """For a use that would copy or show its text."""
        if self.garbled:
            raise self.error(self.garbled)

    def lack_of_value(self, cell: Any) -> str:
        """Why a cell gives neither a number nor a label, if that is so."""
        if isinstance(cell, str) and cell.startswith(UNCALCULATED):
            return (
                f"the formula ={cell.removeprefix(UNCALCULATED):.60} was never calculated. "
                "Open the workbook in a spreadsheet, recalculate it and save it."
            )
        return self.empty_cell if is_blank(cell) or cell != cell else ""

    def require(self, condition: str, values: np.ndarray, rows: np.ndarray, column: int) -> None:
        """Refuses the first of a column's values that breaks one of `CONDITIONS`."""
        if (bad := np.flatnonzero(~CONDITIONS[condition](values))).size:
            raise self.error(f"{values[bad[0]]:.15g} is not {condition}.", rows[bad[0]], column)

    def columns_like(self, name: str) -> list[int]:
        """Those whose header is `name` but for case and spaces, or else those that match it."""
        found = [index for index, header in enumerate(self.headers) if matches(header, name)]
        return [i for i in found if header_key(self.headers[i]) == header_key(name)] or found

    def column(self, header: str) -> int:
        """The one column that a user means by `header`."""
        alike = self.columns_like(header)
        found = [index for index in alike if self.headers[index].strip() == header] or alike
        if not found:
            advice = suggestion(header, filter(None, self.headers))
            raise self.error(f"there is no column '{header}'. {advice:.300} {self.garbled}".strip())
        if len(found) > 1:
            raise self.error(f"{len(found)} columns are headed '{header}'. Rename all but one.")
        return found[0]


def listed_rows(rows: Sequence[int] | np.ndarray) -> str:
    """For a message: "row 4", "rows 4 and 9", or the first few of many."""
    *first, last = [*map(str, rows[:5]), *([f"{len(rows) - 5:,} more"] if len(rows) > 5 else [])]
    return f"rows {', '.join(first)} and {last}" if first else f"row {last}"
