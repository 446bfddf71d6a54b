"""A table of any format, seen as headers and chunks of rows."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spa_gen.conditions import CONDITIONS
from spa_gen.errors import suggestion
from spa_gen.names import header_key
from spa_gen.tables.layout import Layout, TableError

CHUNK_ROWS = 8192
RowNumbers = Sequence[int] | np.ndarray


class Chunk(NamedTuple):
    """Consecutive rows: their numbers in the file, and their cells by column."""

    rows: Sequence[int]
    columns: Sequence[Any]


class Table(ABC):
    """A table that can be read any number of times, and is never held whole.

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

    def __init__(self, path: Path, layout: Layout) -> None:
        self.path, self.layout = path, layout
        self.notes: list[str] = []

    @abstractmethod
    def chunks(self, size: int = CHUNK_ROWS) -> Iterator[Chunk]:
        """The rows below the header, without blank ones."""

    def cells(self, chunk: Chunk, column: int) -> Sequence[Any]:
        """One column as Python values."""
        return chunk.columns[column]

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> TableError:
        place = str(self.path)
        if row is not None:
            place += f", row {row}"
        if column is not None:
            place += f", column '{self.headers[column]}'"
        return TableError(f"{place}: {cause}")

    def require(self, condition: str, values: np.ndarray, rows: RowNumbers, column: int) -> None:
        """Refuses the first of a column's values that breaks one of `CONDITIONS`."""
        if (bad := np.flatnonzero(~CONDITIONS[condition](values))).size:
            raise self.error(f"{values[bad[0]]:.15g} is not {condition}.", rows[bad[0]], column)

    def columns_like(self, name: str) -> list[int]:
        """Those whose header is `name`, regardless of case and spaces."""
        key = header_key(name)
        return [index for index, header in enumerate(self.headers) if header_key(header) == key]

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


def is_blank(cell: Any) -> bool:
    return cell is None or isinstance(cell, str) and not cell.strip()
