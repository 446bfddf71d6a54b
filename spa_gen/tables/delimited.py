"""CSV, TSV and their relatives. They need no library beyond Python's own."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from datetime import datetime, time
from pathlib import Path
from typing import Any

from spa_gen.files import NOT_WESTERN, Decoding, detect_decoding
from spa_gen.tables.grid import GridTable, Row, likeliest_header
from spa_gen.tables.layout import Layout
from spa_gen.tables.results import Results

_DELIMITERS = ",;\t|"
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_END_OF_FILE_MARK = ["\x1a"]


class TextTable(GridTable):
    typed = False

    def __init__(self, path: Path, layout: Layout, wanted: Collection[str]) -> None:
        super().__init__(path, layout)
        self._decoding = Decoding(layout.encoding) if layout.encoding else detect_decoding(path)
        if not self._decoding.plausible:
            self.garbled = f"{NOT_WESTERN} Name its code page with {layout.option('encoding')}."
        elif self._decoding.guessed:
            option = layout.option("encoding")
            self.notes.append(f"{path} is not UTF-8. If its accents come out wrong, give {option}.")
        self._delimiter, self._padded = self._find_delimiter(wanted), False
        cells = likeliest_header(self._sample(self._delimiter), wanted, layout).cells
        if len(cells) == 1 and not layout.delimiter:
            self._delimiter = "\t"  # In a lone column, a comma is part of the number.
        self._padded = len(cells) > 1 and all(cell.startswith(" ") for cell in cells[1:] if cell)
        self._padded |= self._delimiter == " "
        self.usual_decimal = {",": ".", ";": ","}.get(self._delimiter)
        self.splits_numbers = self._delimiter == ","
        self.overflow_advice = (
            f"Put quotes round any cell that holds {self._delimiter!r}, "
            f"or check {layout.option('delimiter')} and {layout.option('header_row')}."
        )
        self._use(likeliest_header(self._sample(self._delimiter), wanted, layout))

    def _find_delimiter(self, wanted: Collection[str]) -> str:
        if self.layout.delimiter:
            return self.layout.delimiter
        if declared := _DECLARATION.fullmatch(next(self._lines(), "")):
            return declared[1]
        self._padded = True
        return max(
            _DELIMITERS,
            key=lambda each: likeliest_header(self._sample(each), wanted, self.layout).likelihood,
        )

    def _lines(self) -> Iterator[str]:
        encoding, errors = self._decoding.encoding, self._decoding.errors
        try:
            with self.path.open(encoding=encoding, errors=errors, newline="") as file:
                yield file.readline().removeprefix("\ufeff")
                yield from file
        except UnicodeError:
            option = self.layout.option("encoding")
            raise self.error(f"this is not {encoding} text. Check {option}.") from None

    def _sample(self, delimiter: str) -> Iterator[Row]:
        """Read leniently, as the delimiter may be the wrong one."""
        with suppress(csv.Error):
            yield from csv.reader(self._lines(), delimiter=delimiter, skipinitialspace=self._padded)

    def _rows(self) -> Iterator[Row]:
        # Unless the reader is strict, one unclosed quote swallows all later rows.
        reader = csv.reader(
            self._lines(), delimiter=self._delimiter, skipinitialspace=self._padded, strict=True
        )
        count = 0
        try:
            for row in reader:
                count += 1
                # Tuples of text, unlike lists, cost the garbage collector nothing.
                yield () if row == _END_OF_FILE_MARK else tuple(row)
        except csv.Error as error:
            raise self.error(f"check this row's quotes ({error}).", count + 1) from None


def write_delimited(path: Path, results: Results, delimiter: str = ",") -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        quoting = csv.writer(file, writer.dialect, quoting=csv.QUOTE_ALL)
        writer.writerow(results.headers)
        for piece in results.pieces:
            columns = results.columns(piece, typed=False)
            own, new = columns[: len(results.own_headers)], columns[len(results.own_headers) :]
            if results.table.typed:
                own = [list(map(_as_text, cells)) for cells in own]
            # Python quotes only the characters of its own line end, yet a bare \r ends a row too.
            fitting = quoting if any(map(_has_bare_return, own)) else writer
            fitting.writerows(zip(*own, *new, strict=True))


def _has_bare_return(cells: Iterable[str]) -> bool:
    text = "\t".join(filter(None, cells))
    return text.count("\r") > text.count("\r\n")


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime) and cell.tzinfo is None and cell.time() == time():
        return str(cell.date())  # A workbook holds a date as its midnight.
    return "" if cell is None else str(cell)
