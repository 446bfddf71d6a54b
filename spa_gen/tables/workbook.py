"""Excel workbooks, through openpyxl's streaming modes."""

import math
import re
import warnings
import weakref
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from decimal import Decimal
from pathlib import Path
from types import ModuleType
from typing import Any

from spa_gen.errors import suggestion
from spa_gen.extras import optional_library
from spa_gen.tables.grid import GridTable, Header, Row, likeliest_header
from spa_gen.tables.layout import Layout, TableError
from spa_gen.tables.results import Results

_MOST_ROWS = 1_048_575
_LONGEST_TEXT = 32_767
_MOST_DIGITS = 15
_ZERO_PADDED = re.compile("00+")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def require_openpyxl() -> ModuleType:
    return optional_library("openpyxl", "An xlsx file", "tables")


class WorkbookTable(GridTable):
    empty_cell = "the cell is empty, or holds a formula with no saved value."

    def __init__(self, path: Path, layout: Layout, wanted: Collection[str]) -> None:
        openpyxl = require_openpyxl()
        super().__init__(path, layout)
        # They are about styles and extensions, which are not read.
        warnings.filterwarnings("ignore", module="openpyxl")
        # Opening is slow, so it is done once. Given a path, openpyxl would go by its extension.
        file = path.open("rb")
        weakref.finalize(self, file.close)
        with self._explaining_damage():
            self._book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            headers = {
                sheet.title: likeliest_header(_rows_of(sheet), wanted, layout)
                for sheet in self._book.worksheets
                if layout.sheet or sheet.sheet_state == "visible"
            }
        self._sheet = self._named_sheet(headers) if layout.sheet else self._likeliest_sheet(headers)
        header = headers[self._sheet]
        width = max(map(len, [header.cells, *header.below]))
        self._use(header._replace(cells=[*header.cells, *[None] * (width - len(header.cells))]))

    def _named_sheet(self, titles: Collection[str]) -> str:
        name = str(self.layout.sheet)
        for title in titles:
            if title.strip().casefold() == name.strip().casefold():
                return title
        raise self.error(f"there is no sheet '{name}'. {suggestion(name, titles)}")

    def _likeliest_sheet(self, headers: dict[str, Header]) -> str:
        option = self.layout.option("sheet")
        if not headers:
            raise self.error(f"no sheet is visible. Name one with {option}.")
        best = max(headers, key=lambda title: headers[title].likelihood)
        most = headers[best].matches
        rivals = [title for title, header in headers.items() if header.matches == most]
        if most and len(rivals) > 1:
            listed = ", ".join(map(repr, rivals))
            raise self.error(f"the sheets {listed} all have such columns. Choose with {option}.")
        if best != next(iter(headers)) or sum(header.matches for header in headers.values()) > most:
            self.notes.append(f"Reading the sheet '{best}'. {option} chooses another.")
        return best

    @contextmanager
    def _explaining_damage(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # A damaged file fails in zip, XML or openpyxl's own ways.
            raise self.error(f"cannot read this as an xlsx workbook ({error}).") from None

    def _rows(self) -> Iterator[Row]:
        with self._explaining_damage():
            yield from _rows_of(self._book[self._sheet])


def _rows_of(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    return (tuple(map(_value, row)) for row in sheet.iter_rows())


def _value(cell: Any) -> Any:
    """A code that its format shows with leading zeros, as 007, is that text."""
    if type(cell.value) is int and cell.value >= 0 and _ZERO_PADDED.fullmatch(cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def write_workbook(path: Path, results: Results) -> None:
    if results.row_count > _MOST_ROWS:
        raise TableError(f"A worksheet holds at most {_MOST_ROWS:,} rows. Write CSV or Parquet.")
    book = require_openpyxl().Workbook(write_only=True)
    sheet = book.create_sheet("Results")
    sheet.freeze_panes = "A2"
    try:
        sheet.append([_cell(sheet, header) for header in results.headers])
        for piece in results.pieces:
            for row in zip(*results.columns(piece, typed=True), strict=True):
                sheet.append([_cell(sheet, value) for value in row])
    finally:
        book.save(path)  # Only saving releases openpyxl's temporary file.


def _cell(sheet: Any, value: Any) -> Any:
    """A cell of the value's own type where a workbook can hold it exactly, and else text."""
    if value is None or isinstance(value, bool | timedelta):
        return value
    if isinstance(value, date | time) and getattr(value, "tzinfo", None) is None:
        return value
    # Left to itself, openpyxl keeps 16 digits, and takes text for a formula or an error.
    if _fits_a_number(value):
        return value if float(f"{value:.16g}") == value else _typed_cell(sheet, str(value), "n")
    text = _NOT_IN_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", str(value))
    if len(text) > _LONGEST_TEXT:
        raise TableError(f"The text {text[:30]!r}... is too long for a workbook's cell.")
    return _typed_cell(sheet, text, "s") if text.startswith(("=", "#")) else text or None


def _typed_cell(sheet: Any, text: str, data_type: str) -> Any:
    cell = require_openpyxl().cell.WriteOnlyCell(sheet, text)
    cell.data_type = data_type
    return cell


def _fits_a_number(value: Any) -> bool:
    if isinstance(value, int | Decimal):
        return len(Decimal(value).as_tuple().digits) <= _MOST_DIGITS
    return isinstance(value, float) and math.isfinite(value)
