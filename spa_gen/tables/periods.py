"""pandas's periods, which a Parquet file holds as counts of months, weeks or the like from 1970."""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from spa_gen.tables.arrow import Column, missing_unless, text_column, to_numpy

_NAME = "pandas.period"
_LAST_DAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_UNITS = {"A": "Y", "H": "h", "T": "m", "min": "m", "S": "s", "L": "ms", "U": "us", "N": "ns"}
"""NumPy's names, where they differ."""


class _Period(pa.ExtensionType):
    """Arrow knows this type only once pandas is imported."""

    def __init__(self, settings: bytes) -> None:
        self._settings = settings
        super().__init__(pa.int64(), _NAME)

    def __arrow_ext_serialize__(self) -> bytes:
        return self._settings

    @classmethod
    def __arrow_ext_deserialize__(cls, storage: Any, settings: bytes) -> "_Period":
        return cls(settings)


def with_period_type(field: pa.Field) -> pa.Field:
    if (field.metadata or {}).get(b"ARROW:extension:name") != _NAME.encode():
        return field
    return pa.field(field.name, _Period(field.metadata[b"ARROW:extension:metadata"]))


def is_period(kind: pa.DataType) -> bool:
    return getattr(kind, "extension_name", "") == _NAME


def periods_as_text(column: Column) -> Column:
    """As pandas prints them."""
    frequency = json.loads(column.type.__arrow_ext_serialize__())["freq"]
    unit, _, end = frequency.lstrip("0123456789").partition("-")
    counts = to_numpy(column.storage)
    if unit == "Q":
        texts = [f"{1970 + count // 4}Q{count % 4 + 1}" for count in counts.tolist()]
    elif unit == "W":
        last_days = np.datetime64("1969-12-28") + 7 * counts + _LAST_DAYS.index(end or "SUN")
        texts = [f"{day - 6}/{day}" for day in last_days]
    elif unit == "B":
        texts = np.busday_offset(np.datetime64(0, "D"), counts).astype(str).tolist()
    else:
        starts = counts.astype(f"datetime64[{_UNITS.get(unit, unit)}]")
        shown = np.datetime_as_string(starts, "m" if unit in "hH" else None)
        texts = [text.replace("T", " ") for text in shown.tolist()]
    return missing_unless(text_column(texts), to_numpy(column.is_valid()))
