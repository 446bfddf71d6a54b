"""CSV, TSV and their relatives, a block of lines at a time.

Arrow parses a block whose rows are regular. Python's parser takes any other, as it is strict about
quotes and lenient about lengths, and Arrow is the reverse.
"""

import csv
import io
import re
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from gzip import BadGzipFile
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from spa_gen.files import NOT_WESTERN, Decoding, detect_decoding, open_unpacked
from spa_gen.tables.arrow import from_bytes, occurs
from spa_gen.tables.layout import Layout
from spa_gen.tables.reading.grid import GridTable
from spa_gen.tables.reading.header_row import Header, Row, likeliest_header
from spa_gen.tables.table import Chunk

UNPACKING_ERRORS = EOFError, BadGzipFile, zlib.error
DAMAGED = "this gzip file is damaged or cut short."
_DELIMITERS = ",;\t|"
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_END_OF_FILE_MARK = "\x1a"
_BLOCK = 1 << 20
"""Characters."""
_QUOTED = r'"(?:[^"]|"")*"'


class TextTable(GridTable):
    typed = False

    def __init__(self, path: Path, layout: Layout, wanted: Collection[str]) -> None:
        super().__init__(path, layout)
        self._decoding = Decoding(layout.encoding) if layout.encoding else detect_decoding(path)
        self.is_plain_utf8 = self._decoding == Decoding("utf-8")
        if not self._decoding.plausible:
            self.garbled = f"{NOT_WESTERN} Name its code page with {layout.option('encoding')}."
        elif self._decoding.guessed:
            option = layout.option("encoding")
            self.note(f"{path} is not UTF-8. If its accents come out wrong, give {option}.")
        self._delimiter = self._find_delimiter(wanted)
        row = self._header(self._delimiter, wanted).number or 1
        cells = next(islice(self._sample(self._delimiter, padded=False), row - 1, None), [])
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
        self._use(self._header(self._delimiter, wanted, self._padded), wanted)

    def _find_delimiter(self, wanted: Collection[str]) -> str:
        if self.layout.delimiter:
            return self.layout.delimiter
        with self._opened() as file:
            if declared := _DECLARATION.fullmatch(file.readline(100)):
                return declared[1]
        if self.layout.header_row == 0:  # Then commas may be decimal marks, so they come last.
            widths = {each: len(self._header(each, wanted).names) for each in "\t;|,"}
            return next((each for each, width in widths.items() if width > 1), "\t")
        return max(_DELIMITERS, key=lambda each: self._header(each, wanted).likelihood)

    def _header(self, delimiter: str, wanted: Collection[str], padded: bool = True) -> Header:
        return likeliest_header(self._sample(delimiter, padded), wanted, self.layout)

    @contextmanager
    def _opened(self) -> Iterator[IO[str]]:
        encoding, errors = self._decoding.encoding, self._decoding.errors
        try:
            with open_unpacked(
                self.path, "rt", encoding=encoding, errors=errors, newline=""
            ) as file:
                if file.read(1) != "\ufeff":
                    file.seek(0)
                yield file
        except UnicodeError:
            option = self.layout.option("encoding")
            raise self.error(f"this is not {encoding} text. Check {option}.") from None
        except UNPACKING_ERRORS:
            raise self.error(DAMAGED) from None

    def _sample(self, delimiter: str, padded: bool) -> Iterator[Row]:
        """Read leniently, as the delimiter may be the wrong one."""
        with self._opened() as file, suppress(csv.Error):
            yield from csv.reader(file, delimiter=delimiter, skipinitialspace=padded)

    def _grid_blocks(self) -> Iterator[Chunk]:
        first, last, unclosed = self._header_row + 1, self.layout.last_row or np.inf, ""
        with self._opened() as file:
            above = csv.reader(file, delimiter=self._delimiter, skipinitialspace=self._padded)
            list(islice(above, self._header_row))
            while first <= last and (
                text := unclosed + (new := file.read(_BLOCK) + file.readline())
            ):
                text, unclosed = text.rstrip(_END_OF_FILE_MARK), ""
                if (block := self._by_arrow(text, first)) is None:
                    rows, unclosed = self._by_python(text, first, last, is_final=not new)
                    block = self._block_of(rows, first) if rows else None
                if block is not None:
                    first += block.rows.size
                    yield block.where(block.rows <= last)

    def _by_arrow(self, text: str, first: int) -> Chunk | None:
        data, delimiter = text.encode(), self._delimiter
        if not delimiter.isascii() or delimiter == " " or not self._has_regular_quotes(data):
            return None
        if self._padded and b'"' in data:  # Arrow sees no quote after a space.
            return None
        names = [f"f{index}" for index in range(self._width)]
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(data),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, autogenerate_column_names=True
                ),
                arrow_csv.ParseOptions(
                    delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
                ),
                arrow_csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(names, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_columns > self._width:
            return None
        columns = [
            each.chunk(0) if each.num_chunks == 1 else each.combine_chunks() for each in table
        ]
        if self._padded:
            columns = [pc.ascii_ltrim(column, " ") for column in columns]
        columns += [from_bytes(b"", np.zeros(len(table) + 1))] * (self._width - len(columns))
        return Chunk(np.arange(first, first + len(table)), columns)

    def _has_regular_quotes(self, data: bytes) -> bool:
        """Otherwise one unclosed quote could swallow later rows."""
        ends = rf"\x{ord(self._delimiter):02x}\r\n"
        cell = rf'(?:{_QUOTED}|[^"{ends}][^{ends}]*)?'
        return b'"' not in data or occurs(rf"\A{cell}(?:[{ends}]{cell})*\z", data)

    def _by_python(
        self, text: str, first: int, last: float, is_final: bool
    ) -> tuple[list[Row], str]:
        """The whole rows, and the text of one whose quotes go on in the next block."""
        start = rf"(?<![^{re.escape(self._delimiter)}\r\n]){' *+' * self._padded}"
        tidy = (
            text
            if self._delimiter == " "
            else re.sub(rf'({start}"(?:[^"]++|"")*+") *', r"\1", text)
        )
        lines = io.StringIO(tidy, newline="")
        reader = csv.reader(
            lines, delimiter=self._delimiter, skipinitialspace=self._padded, strict=True
        )
        rows, whole_lines = list[Row](), 0
        try:
            while first + len(rows) <= last and (row := next(reader, None)) is not None:
                # Tuples of text, unlike lists, cost the garbage collector nothing.
                rows.append(() if row == [_END_OF_FILE_MARK] else tuple(row))
                whole_lines = reader.line_num
        except csv.Error as error:
            if is_final or lines.read(1):
                cause = f"check this row's quotes ({error}), or {self.layout.option('delimiter')}."
                raise self.error(cause, first + len(rows)) from None
            return rows, "".join(islice(io.StringIO(text, newline=""), whole_lines, None))
        return rows, ""
