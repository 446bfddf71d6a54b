"""An entry of a spec's [data]: one column of a table."""

from pathlib import Path
from typing import Any

import numpy as np

from spa_gen.declare.text import Data
from spa_gen.errors import SpecError, suggestion
from spa_gen.tables.formats import open_table
from spa_gen.tables.layout import SETTINGS, Layout, TableError
from spa_gen.tables.numbers import NumberReader

_REQUIRED = ("file", "column")
_KEYS = (*_REQUIRED, *SETTINGS)


def read_data(entry: Any, folder: Path) -> Data:
    """The entry's file is relative to `folder`, where the spec is."""
    for key in entry if isinstance(entry, dict) else ():
        if key not in _KEYS:
            raise SpecError(f"Unknown key '{key}'. {suggestion(key, _KEYS)}")
    if not (isinstance(entry, dict) and all(isinstance(entry.get(key), str) for key in _REQUIRED)):
        raise SpecError('Write an entry of [data] as { file = "claims.csv", column = "Total" }.')
    path, settings = folder / entry["file"], {key: entry.get(key) for key in SETTINGS}
    try:
        return Data(_column(path, entry["column"], Layout(**settings, in_spec=True)))
    except (TableError, ImportError) as error:
        raise SpecError(str(error)) from None
    except OSError as error:
        raise SpecError(f"{path}: {error.strerror}. A data file is relative to its spec.") from None


def _column(path: Path, header: str, layout: Layout) -> np.ndarray:
    table = open_table(path, layout, [header])
    column = table.column(header)
    rows, numbers = NumberReader(table, [column]).whole()
    table.require("finite", numbers[column], rows, column)
    return numbers[column]
