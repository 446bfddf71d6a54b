"""CSV and TSV. Arrow's own writer would put quotes round every text."""

import codecs
import re
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from warnings import warn

import numpy as np
import pyarrow.compute as pc

from spa_gen.errors import SpecNote
from spa_gen.tables.arrow import Column, joined, text_column, to_bytes
from spa_gen.tables.numeric.notation import Shapes, marks_that_fit
from spa_gen.tables.workers import Workers
from spa_gen.tables.writing.results import Piece, Results
from spa_gen.tables.writing.text import as_text


def write_delimited(
    path: Path, results: Results, mark: str | None, delimiter: str = ",", is_printed: bool = False
) -> None:
    """With the table's own decimal mark, unless another is given. A comma takes semicolons."""
    mark = mark or results.own_mark
    delimiter = ";" if delimiter == mark else delimiter
    own_mark = results.own_mark if results.copies_rows else mark

    def lines_of(piece: Piece) -> tuple[bytes, str]:
        texts = [as_text(column, mark, own_mark) for column in piece.columns()]
        return _lines(texts, delimiter), _first_formula(texts[: len(results.own_headers)])

    formula = _first_formula(headers := [text_column([header]) for header in results.headers])
    with path.open("wb") as file, closing(Workers()) as threads:
        if mark == "," and not (is_printed or results.table.is_plain_utf8):
            file.write(codecs.BOM_UTF8)  # Without it, Excel would garble the accents.
        file.write(_lines(headers, delimiter))
        tasks = ((None, (piece,)) for piece in results.pieces)
        for _, (lines, own_formula) in threads.in_order(lines_of, tasks):
            file.write(lines)
            formula = formula or own_formula
    if formula:
        advice = "To keep such text as text, give -o a name that ends in .xlsx."
        warn(f"A spreadsheet would run {formula!r:.60} as a formula. {advice}", SpecNote, 2)


def _first_formula(columns: Sequence[Column]) -> str:
    for texts in columns:
        data, offsets = to_bytes(texts)
        if not np.isin(np.frombuffer(data + b"0", np.uint8)[offsets], list(b"=+-@\t\r ")).any():
            continue
        shapes = Shapes(texts)
        for shape in shapes.shapes:
            if re.match(r"\s*[-=+@].", shape) and not marks_that_fit(shape):
                return texts[shapes.first(shape)].as_py()
    return ""


def _lines(columns: Sequence[Column], delimiter: str) -> bytes:
    cells = [_quoted(column, delimiter) for column in columns]
    return to_bytes(joined(*cells[:-1], joined(cells[-1], "\n"), separator=delimiter))[0]


def _quoted(texts: Column, delimiter: str) -> Column:
    special, data = f'"\r\n{delimiter}', to_bytes(texts)[0]
    if not any(each in data for each in special.encode()):
        return texts
    quoted = joined('"', pc.replace_substring(texts, '"', '""') if b'"' in data else texts, '"')
    return pc.if_else(pc.match_substring_regex(texts, f"[{special}]"), quoted, texts)
