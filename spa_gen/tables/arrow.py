"""Between Arrow's arrays and NumPy's, by way of their buffers.

Arrow's own conversions import pandas where it is installed, which takes as long as reading a
million rows. That includes a plain Python value given to a compute function.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

Column = Any
"""An Arrow array."""
_WITHOUT_VIEWS = {pa.string_view(): pa.string(), pa.binary_view(): pa.binary()}
"""Arrow cannot filter views."""


def from_numpy(values: np.ndarray) -> Column:
    data = np.packbits(values, bitorder="little") if values.dtype == bool else values
    buffers = [None, pa.py_buffer(np.ascontiguousarray(data))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), values.size, buffers)


def to_numpy(column: Column, missing: Any = 0) -> np.ndarray:
    """For a column of numbers or of truth values."""
    if column.type == pa.bool_():
        return to_numpy(column.cast(pa.uint8()), missing).view(bool)
    kind = str(column.type).replace("double", "float64")
    values = np.frombuffer(column.buffers()[1] or b"", kind, column.offset + len(column))
    values = values[column.offset :]
    return (
        np.where(to_numpy(column.is_null()), missing, values).astype(kind)
        if column.null_count
        else values
    )


def text_column(texts: Iterable[str]) -> Column:
    encoded = [text.encode() for text in texts]
    return from_bytes(b"".join(encoded), np.cumsum([0, *map(len, encoded)]))


@cache
def text_scalar(text: str) -> Any:
    return text_column([text])[0]


def from_bytes(data: bytes | np.ndarray, offsets: np.ndarray) -> Column:
    """The texts that lie between successive offsets."""
    buffers = [None, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.string(), offsets.size - 1, buffers)


def to_bytes(texts: Column) -> tuple[bytes, np.ndarray]:
    """The texts run together, and their offsets. A missing one is empty."""
    _, offsets, data = (texts := or_empty(texts)).buffers()
    offsets = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    return memoryview(data or b"")[offsets[0] : offsets[-1]].tobytes(), offsets - offsets[0]


def or_empty(texts: Column) -> Column:
    return pc.coalesce(texts, text_scalar("")) if texts.null_count else texts


def filtered(column: Column, mask: Column) -> Column:
    if (plain := _WITHOUT_VIEWS.get(column.type)) is not None:
        return column.cast(plain).filter(mask).cast(column.type)
    return column.filter(mask)


def missing_unless(column: Column, kept: np.ndarray) -> Column:
    return pc.if_else(from_numpy(kept), column, pa.nulls(len(column), column.type))


def joined(*pieces: Column | str, separator: str = "") -> Column:
    """Row by row. The result is missing wherever a piece is."""
    texts = (text_scalar(each) if isinstance(each, str) else each for each in (*pieces, separator))
    return pc.binary_join_element_wise(*texts)


def occurs(pattern: str, data: bytes) -> bool:
    """Whether a regular expression of RE2 is found in UTF-8 text. It is far quicker than `re`."""
    whole = from_bytes(data, np.array([0, len(data)]))
    return pc.match_substring_regex(whole, pattern)[0].as_py()
