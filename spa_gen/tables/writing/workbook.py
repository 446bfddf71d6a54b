"""An xlsx file of one sheet. Its XML is put together by column, as libraries go cell by cell."""

import re
import tomllib
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spa_gen.files import shipped_folder
from spa_gen.tables.arrow import (
    Column,
    from_numpy,
    joined,
    missing_unless,
    or_empty,
    text_column,
    to_bytes,
    to_numpy,
)
from spa_gen.tables.cells import parts_of, python_values, stored_numbers
from spa_gen.tables.layout import TableError
from spa_gen.tables.reading.strays import letters_of
from spa_gen.tables.writing.results import Results
from spa_gen.tables.writing.text import part_as_text

_MOST_ROWS, _MOST_COLUMNS = 1_048_575, 16_384
_LONGEST_TEXT = 32_767
_STYLES = {"date": 1, "moment": 2, "time": 3, "duration": 4}
_MOST_DIGITS = 15
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_DAY_ZERO, _FIRST_DAY = datetime(1899, 12, 30), datetime(1900, 3, 1)
"""Before the first day, spreadsheets disagree on the count."""


def write_workbook(path: Path, results: Results) -> None:
    if results.row_count > _MOST_ROWS or len(results.headers) > _MOST_COLUMNS:
        raise TableError(
            f"A worksheet holds at most {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns. "
            "Write CSV or Parquet."
        )
    fixed = tomllib.loads((shipped_folder("templates") / "workbook.toml").read_text("utf-8"))
    with TemporaryDirectory() as folder:
        with (sheet := Path(folder, "sheet.xml")).open("wb") as file:
            file.write(fixed["sheet_start"].encode())
            file.write(_rows([text_column([each]) for each in results.headers], 1))
            first = 2
            for piece in results.pieces:
                file.write(_rows(piece.columns(results.written_numbers), first))
                first += piece.chunk.rows.size
            file.write(fixed["sheet_end"].encode())
        with ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as archive:
            for name, content in fixed["parts"].items():
                archive.writestr(name, content)
            archive.write(sheet, fixed["sheet_name"])


def _rows(columns: Sequence[Column], first: int) -> bytes:
    numbers = from_numpy(np.arange(first, first + len(columns[0]))).cast(pa.string())
    cells = (
        joined(
            f'<c r="{letters_of(index + 1)}', numbers, pc.coalesce(*map(_cells, parts_of(column)))
        )
        for index, column in enumerate(columns)
    )
    return to_bytes(joined('<row r="', numbers, '">', *map(or_empty, cells), "</row>"))[0]


def _cells(part: Column) -> Column:
    """What follows each cell's reference. A value that a workbook cannot hold exactly is text."""
    if part.type == pa.string():
        return _text_cells(part)
    if pa.types.is_floating(part.type) or pa.types.is_integer(part.type):
        most = np.inf if pa.types.is_floating(part.type) else 10.0**_MOST_DIGITS
        fits, texts = abs(stored_numbers(part)) < most, part.cast(pa.string())
        numbers = joined('"><v>', texts, "</v></c>")
        return numbers if fits.all() else pc.if_else(from_numpy(fits), numbers, _text_cells(texts))
    typed = pa.array(map(_typed_cell, python_values(part)), pa.string())
    if typed.null_count == part.null_count:
        return typed
    return pc.coalesce(typed, _text_cells(part_as_text(part)))


def _text_cells(texts: Column) -> Column:
    """As text, whatever they start with."""
    if (lengths := to_numpy(pc.utf8_length(texts))).max() > _LONGEST_TEXT:
        start = texts[int(lengths.argmax())].as_py()[:30]
        raise TableError(f"The text {start!r}... is too long for a workbook's cell.")
    whole = to_bytes(texts)[0].decode()
    if _NOT_IN_XML.search(whole):
        cells = or_empty(texts).to_pylist()
        texts = text_column(_NOT_IN_XML.sub(lambda m: f"_x{ord(m[0]):04X}_", t) for t in cells)
    for character, entity in _ENTITIES.items():
        texts = pc.replace_substring(texts, character, entity) if character in whole else texts
    cells = joined('" t="inlineStr"><is><t xml:space="preserve">', texts, "</t></is></c>")
    return missing_unless(cells, lengths > 0)


def _typed_cell(value: Any) -> str | None:
    if isinstance(value, bool):
        return f'" t="b"><v>{value:d}</v></c>'
    if isinstance(value, Decimal) and len(value.as_tuple().digits) <= _MOST_DIGITS:
        return f'"><v>{value}</v></c>'
    if getattr(value, "tzinfo", None) is not None:
        return None
    if isinstance(value, date):
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        if moment < _FIRST_DAY:
            return None
        style, span = "date" if moment.time() == time() else "moment", moment - _DAY_ZERO
    elif isinstance(value, time):
        style, span = "time", datetime.combine(_DAY_ZERO, value) - _DAY_ZERO
    elif isinstance(value, timedelta):
        style, span = "duration", value
    else:
        return None
    return f'" s="{_STYLES[style]}"><v>{span / timedelta(days=1)}</v></c>'
