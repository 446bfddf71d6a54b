"""Deciding whether a table's 1,234 is about one or about a thousand."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from spa_gen.tables.notation import MARKS, marks_that_fit, number_in
from spa_gen.tables.table import Chunk, Table


class DecimalMark(NamedTuple):
    mark: str
    reason: str


class _Cell(NamedTuple):
    text: str
    row: int
    column: int
    marks: list[str]


def find_decimal_mark(table: Table, used: Collection[int]) -> DecimalMark:
    """The mark of the first used cell that fits only one, however late in the table it comes.

    Failing that, the other columns of numbers may tell. What is still open then is an error.
    """
    if table.layout.decimal:
        return DecimalMark(table.layout.decimal, table.layout.option("decimal"))
    doubtful = None
    for chunk in table.chunks():
        for column in used:
            for cell in _marked_cells(table, chunk, column):
                if len(cell.marks) == 1:
                    return _shown_by(table, cell)
                if cell.marks and doubtful is None:
                    doubtful = cell
    if doubtful is None:
        return DecimalMark(".", "the default")
    return _settled(table, doubtful, _telling_cells(table, used))


def _marked_cells(table: Table, chunk: Chunk, column: int) -> Iterator[_Cell]:
    for row, text in zip(chunk.rows, table.cells(chunk, column), strict=True):
        if isinstance(text, str) and any(mark in text for mark in ".,．，"):
            yield _Cell(text, row, column, marks_that_fit(text))


def _shown_by(table: Table, cell: _Cell) -> DecimalMark:
    place = f"row {cell.row}, column '{table.headers[cell.column]}'"
    return DecimalMark(cell.marks[0], f"{cell.text!r} in {place}")


def _telling_cells(table: Table, used: Collection[int]) -> dict[str, _Cell]:
    """For each mark that the unused columns of numbers show, a cell that shows it."""
    telling: dict[int, _Cell] = {}
    numeric = set(range(len(table.headers))).difference(used)
    for chunk in table.chunks():
        for column in numeric.difference(telling):
            cells = list(_marked_cells(table, chunk, column))
            if not all(cell.marks for cell in cells):
                numeric.remove(column)
            elif clear := [cell for cell in cells if len(cell.marks) == 1]:
                telling[column] = clear[0]
        if numeric <= telling.keys():
            break
    return {cell.marks[0]: cell for cell in telling.values()}


def _settled(table: Table, doubtful: _Cell, telling: dict[str, _Cell]) -> DecimalMark:
    own_mark = "," if "," in doubtful.text else "."
    option = table.layout.option
    if len(telling) == 1:
        [(mark, cell)] = telling.items()
        # A column of codes such as 1.2 is too weak a witness to overrule the delimiter as well.
        if mark == own_mark or table.usual_decimal in (mark, None):
            return _shown_by(table, cell)
    elif not telling and own_mark == "." and table.usual_decimal != ",":
        if table.usual_decimal is None:
            table.notes.append(
                f"Numbers such as {doubtful.text.strip()} are read with a decimal point. "
                f"If it separates thousands, give {option('decimal', ',')}."
            )
        return DecimalMark(".", "the default")
    choices = " or ".join(
        f"{option('decimal', mark)} for {number_in(doubtful.text, mark):g}" for mark in MARKS
    )
    raise table.error(
        f"{doubtful.text!r} is ambiguous: '{own_mark}' may be the decimal mark or separate "
        f"thousands, and no other cell settles it. Give {choices}.",
        doubtful.row,
        doubtful.column,
    )
