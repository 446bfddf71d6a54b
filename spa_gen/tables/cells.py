"""What a column's cells hold. One that mixes types, as a worksheet's may, is an Arrow union."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time
from functools import reduce
from typing import Any
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spa_gen.tables.arrow import Column, from_numpy, missing_unless, text_column, to_numpy
from spa_gen.tables.periods import is_period, periods_as_text

_WHOLE_BELOW = 1e16


def is_blank(cell: Any) -> bool:
    return cell is None or isinstance(cell, str) and not cell.strip()


def column_of(cells: Sequence[Any]) -> Column:
    """From Python's values. Among other types, an empty text is an empty cell."""
    if (kinds := set(map(type, cells))) == {str}:
        return text_column(cells)
    if kinds == {float}:
        values = np.array(cells)
        is_whole = (values == np.rint(values)) & (abs(values) < _WHOLE_BELOW)
        wholes = from_numpy(np.where(is_whole, values, 0).astype(np.int64))
        if is_whole.all() or not is_whole.any():
            return wholes if is_whole[0] else from_numpy(values)
        parts = [missing_unless(from_numpy(values), ~is_whole), missing_unless(wholes, is_whole)]
        return pa.UnionArray.from_sparse(from_numpy(is_whole.astype(np.int8)), parts)
    cells = list(map(_plain, cells))
    codes = {kind: code for code, kind in enumerate(dict.fromkeys(map(type, cells)))}
    if len(codes.keys() - {type(None)}) <= 1:
        return pa.array(cells)
    parts = [pa.array([cell if type(cell) is kind else None for cell in cells]) for kind in codes]
    return pa.UnionArray.from_sparse(pa.array([codes[type(c)] for c in cells], pa.int8()), parts)


def _plain(cell: Any) -> Any:
    """A workbook has one type for all numbers, and one for dates with or without a time."""
    if type(cell) is float and cell.is_integer() and abs(cell) < _WHOLE_BELOW:
        return int(cell)
    if type(cell) is date:
        return datetime.combine(cell, time())
    return None if cell == "" else cell


def parts_of(column: Column) -> list[Column]:
    """A column for each type, in which the cells of the other types are missing."""
    if pa.types.is_union(column.type):
        return [column.field(index) for index in range(column.type.num_fields)]
    if is_period(column.type):
        return [periods_as_text(column)]
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if column.type in (pa.large_string(), pa.string_view()):
        column = column.cast(pa.string())
    elif column.type == pa.float32():  # By way of text, 0.1 stays 0.1.
        column = column.cast(pa.string()).cast(pa.float64())
    return [column]


def is_numeric(part: Column) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal
    return any(test(part.type) for test in tests)


def texts_of(column: Column) -> Column | None:
    return next((part for part in parts_of(column) if part.type == pa.string()), None)


def stored_numbers(column: Column) -> np.ndarray:
    """NaN where a cell's type is not a number's."""
    values = np.full(len(column), np.nan)
    for part in filter(is_numeric, parts_of(column)):
        if pa.types.is_decimal(part.type):  # Arrow's direct cast may be a rounding off.
            part = part.cast(pa.string())
        values = np.fmax(values, to_numpy(part.cast(pa.float64(), safe=False), np.nan))
    return values


def blanks_of(column: Column) -> np.ndarray:
    return reduce(np.logical_and, map(_blanks, parts_of(column)))


def _blanks(part: Column) -> np.ndarray:
    if part.type != pa.string():
        return to_numpy(part.is_null(nan_is_null=True))
    return (to_numpy(pc.binary_length(part)) == 0) | to_numpy(pc.utf8_is_space(part))


def python_values(column: Column) -> list[Any]:
    if not pa.types.is_union(column.type):
        [column] = parts_of(column)
    try:
        return column.to_pylist()
    except (ValueError, OverflowError):  # Python's times have no nanoseconds.
        return column.cast(pa.string()).to_pylist()


def label_of(cell: Any) -> str:
    """Stray spaces, or another encoding of an accent, make no new label."""
    text = "" if cell is None else str(_plain(cell) if isinstance(cell, float) else cell)
    return normalize("NFC", " ".join(text.split()))


def is_among(column: Column, values: Any) -> np.ndarray:
    """Which cells have one of these labels. 2 and 2.0 are one label, and so are true and TRUE."""

    def key(cell: Any) -> str:
        if re.fullmatch(r"-?\d+\.\d+", label := label_of(cell)):
            return label.rstrip("0").rstrip(".")
        return (
            label.lower() if label.lower() in ("true", "false") else label.removesuffix(" 00:00:00")
        )

    wanted = set(map(key, values if isinstance(values, list) else [values]))
    cells = python_values(column)
    picked = {cell for cell in set(cells) if key(cell) in wanted}
    return np.fromiter(map(picked.__contains__, cells), bool, len(cells))
