"""Deciding whether a table's 1,234 is about one or about a thousand."""

from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import pyarrow.compute as pc

from spa_gen.tables.arrow import to_numpy
from spa_gen.tables.cells import texts_of
from spa_gen.tables.numeric.notation import (
    MARKS,
    Shapes,
    form_of,
    has_marks,
    is_ambiguous,
    marks_that_fit,
    number_in,
)
from spa_gen.tables.table import Chunk, Table

_WRITTEN_WITH_A_POINT = ("$", "£")


class DecimalMark(NamedTuple):
    mark: str
    reason: str


_DEFAULT = DecimalMark(".", "the default")


class _Cell(NamedTuple):
    text: str
    row: int
    column: int

    @property
    def marks(self) -> list[str]:
        return marks_that_fit(self.text)


def find_decimal_mark(table: Table, used: Collection[int]) -> DecimalMark:
    """The mark of the first used cell that fits only one, however late in the table it comes.

    Failing that, the other columns of numbers may tell. What is still open then is an error.
    """
    if table.layout.decimal:
        return DecimalMark(table.layout.decimal, table.layout.option("decimal"))
    doubtful, looks_grouped = None, False
    for chunk in table.chunks(whole=True):
        for column in used:
            for cell in _marked_cells(chunk, column):
                if len(cell.marks) == 1:
                    if cell.marks == ["."]:
                        _note_grouped(table, chunk, used)
                    return _shown_by(table, cell)
                if doubtful is None and is_ambiguous(cell.text):
                    doubtful, looks_grouped = cell, _looks_grouped(chunk, column)
    if doubtful is None:
        return _DEFAULT
    telling = _telling_cells(table, used, table.chunks(whole=True))
    return _settled(table, doubtful, telling, looks_grouped)


def mark_of_other_columns(table: Table, used: Collection[int]) -> str:
    """For a table whose used columns show none. Only its start is looked at."""
    if table.layout.decimal or table.typed or table.usual_decimal == ".":
        return table.layout.decimal or "."
    start = list(islice(table.chunks(whole=True), 1))
    if (telling := _telling_cells(table, used, start)).keys() != {","}:
        return "."
    # With no semicolons to vouch for them, a few cells such as 1,2 are more likely lists.
    commas = pc.match_substring(start[0].columns[telling[","].column], ",")
    return "," if table.usual_decimal or to_numpy(commas).mean() > 0.5 else "."


def _marked_cells(chunk: Chunk, column: int) -> Iterator[_Cell]:
    """The first of each shape that has a point or a comma."""
    if (texts := texts_of(chunk.columns[column])) is not None and has_marks(texts):
        shapes = Shapes(texts)
        for shape in shapes.shapes:
            if "." in shape or "," in shape:
                index = shapes.first(shape)
                yield _Cell(texts[index].as_py(), chunk.rows[index], column)


def _looks_grouped(chunk: Chunk, column: int) -> bool:
    """Beside 950, a number with decimals would be written 1.2, and not 1.200."""
    texts = texts_of(chunk.columns[column])
    patterns = r"^\s*\d{1,3}\s*$", r"\.\d\d0\s*$"
    return all(pc.any(pc.match_substring_regex(texts, each)).as_py() for each in patterns)


def _note_grouped(table: Table, chunk: Chunk, used: Collection[int]) -> None:
    """One column may have points for thousands, though another has them for decimals."""
    for column in used:
        cells = list(_marked_cells(chunk, column))
        if (
            cells
            and all(is_ambiguous(each.text) for each in cells)
            and _looks_grouped(chunk, column)
        ):
            header = table.headers[column]
            table.note(f"Column '{header}' is read with a decimal point, as in {cells[0].text}.")


def _shown_by(table: Table, cell: _Cell) -> DecimalMark:
    place = f"row {cell.row}, column '{table.headers[cell.column]}'"
    return DecimalMark(cell.marks[0], f"{cell.text!r} in {place}")


def _telling_cells(
    table: Table, used: Collection[int], chunks: Iterable[Chunk]
) -> dict[str, _Cell]:
    """For each mark that the unused columns of numbers show, a cell that shows it."""
    telling: dict[int, _Cell] = {}
    numeric = set(range(len(table.headers))).difference(used)
    for chunk in chunks:
        for column in numeric.difference(telling):
            for cell in _marked_cells(chunk, column):
                if not cell.marks:
                    numeric.remove(column)
                    telling.pop(column, None)
                    break
                if len(cell.marks) == 1:
                    telling.setdefault(column, cell)
        if numeric <= telling.keys():
            break
    return {cell.marks[0]: cell for cell in telling.values()}


def _settled(
    table: Table, doubtful: _Cell, telling: dict[str, _Cell], looks_grouped: bool
) -> DecimalMark:
    own_mark, other_mark = ",." if "," in doubtful.text else ".,"
    option, shown = table.layout.option, doubtful.text.strip()
    if len(telling) == 1:
        [(mark, cell)] = telling.items()
        # A column of codes such as 1.2 is too weak a witness to overrule the delimiter as well.
        if mark == own_mark or table.usual_decimal in (mark, None):
            found = _shown_by(table, cell)
            if table.typed:  # Then that cell is text for some other reason, perhaps.
                table.note(f"{shown} is read with {MARKS[mark]}, as is {found.reason}.")
            return found
    elif not telling:
        currency = getattr(form_of(doubtful.text, "."), "currency", "")
        is_usual = currency in _WRITTEN_WITH_A_POINT
        # Money seldom has three decimals.
        if currency and table.usual_decimal != own_mark and not (is_usual and own_mark == "."):
            if table.usual_decimal is None and not is_usual:
                table.note(
                    f"In amounts such as {shown}, '{own_mark}' is taken to separate thousands. "
                    f"If it is the decimal mark, give {option('decimal', own_mark)}."
                )
            return DecimalMark(other_mark, f"the amount {shown!r}")
        if own_mark == "." and table.usual_decimal != ",":
            if table.usual_decimal is None or currency or looks_grouped:
                table.note(
                    f"Numbers such as {shown} are read with a decimal point. "
                    f"If it separates thousands, give {option('decimal', ',')}."
                )
            return _DEFAULT
    choices = " or ".join(
        f"{option('decimal', mark)} for {number_in(doubtful.text, mark):g}" for mark in MARKS
    )
    raise table.error(
        f"{doubtful.text!r} is ambiguous: '{own_mark}' may be the decimal mark or separate "
        f"thousands, and no other cell settles it. Give {choices}.",
        doubtful.row,
        doubtful.column,
    )
