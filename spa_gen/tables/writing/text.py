"""Cells of any type as text. A number reads as Python prints it, and so keeps every digit."""

from datetime import datetime, time
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spa_gen.tables.arrow import (
    Column,
    from_numpy,
    joined,
    missing_unless,
    or_empty,
    text_column,
    to_numpy,
)
from spa_gen.tables.cells import is_numeric, parts_of, python_values
from spa_gen.tables.numeric.notation import with_other_mark


def as_text(column: Column, mark: str = ".", own_mark: str = ".") -> Column:
    """An empty cell gives an empty text. Numbers that are text already have `own_mark`."""
    texts = []
    for part in parts_of(column):
        if part.type == pa.string() and mark != own_mark:
            texts.append(missing_unless(with_other_mark(part, own_mark), to_numpy(part.is_valid())))
        else:
            texts.append(part_as_text(part, mark))
    return or_empty(pc.coalesce(*texts) if len(texts) > 1 else texts[0])


def part_as_text(part: Column, mark: str = ".") -> Column:
    """For a column of one type. An empty cell stays missing."""
    if part.type in (pa.string(), pa.null(), pa.date32()):
        return part.cast(pa.string())
    if not is_numeric(part):
        return pa.array(map(_cell_as_text, python_values(part)), pa.string())
    texts = _floats_as_text(part) if part.type == pa.float64() else part.cast(pa.string())
    return texts if mark == "." else pc.replace_substring(texts, ".", mark)


def _floats_as_text(part: Column) -> Column:
    """Arrow prints the same digits as Python. It differs in whole numbers and some exponents."""
    texts, values = part.cast(pa.string()), to_numpy(part, 0.5)
    sizes = abs(values)
    if (is_whole := (values == np.rint(values)) & (sizes < 1e10)).any():
        texts = pc.if_else(from_numpy(is_whole), joined(texts, ".0"), texts)
    if (differs := (sizes >= 1e-9) & (sizes < 1e-4) | (sizes >= 1e10) & (sizes < 1e16)).any():
        own = text_column(map(repr, values[differs].tolist()))
        texts = pc.replace_with_mask(texts, from_numpy(differs), own)
    return texts


def _cell_as_text(cell: Any) -> str | None:
    if isinstance(cell, datetime) and cell.tzinfo is None and cell.time() == time():
        return str(cell.date())  # A workbook holds a date as its midnight.
    return None if cell is None else str(cell)
