"""An entry of a spec's [data]: one column of a table."""

import re
import warnings
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from spa_gen.declare.text import Data
from spa_gen.errors import SpecError, SpecNote, suggestion
from spa_gen.tables.layout import SETTINGS, Layout, TableError

_REQUIRED = ("file", "column")
_KEYS = (*_REQUIRED, *SETTINGS)


def read_data(entry: Any, folder: Path) -> Data:
    """The entry's file is relative to `folder`, where the spec is."""
    for key in entry if isinstance(entry, dict) else ():
        if key not in _KEYS:
            raise SpecError(f"Unknown key '{key}'. {suggestion(key, _KEYS)}")
    if isinstance(entry, dict) and type(entry.get("column")) is int:  # With header_row = 0.
        entry = entry | {"column": str(entry["column"])}
    if not (isinstance(entry, dict) and all(isinstance(entry.get(key), str) for key in _REQUIRED)):
        raise SpecError('Write an entry of [data] as { file = "claims.csv", column = "Total" }.')
    path, settings = path_of(entry["file"], folder), {key: entry.get(key) for key in SETTINGS}
    read_column = resolve_name("spa_gen.tables.data:read_column")  # Only now is Arrow needed.
    try:
        values, notes = read_column(path, entry["column"], Layout(**settings, in_spec=True))
    except TableError as error:
        raise SpecError(str(error)) from None
    except OSError as error:
        raise SpecError(f"{path}: {error.strerror}. A data file is relative to its spec.") from None
    for note in notes:
        warnings.warn(note if str(path) in note else f"{path}: {note}", SpecNote, stacklevel=4)
    return Data(values)


def path_of(name: str, folder: Path) -> Path:
    """A path that was written on Windows serves on any system."""
    if re.search(r"[\x00-\x1f]", name):
        raise SpecError(
            f"In double quotes a backslash starts an escape, so the file's name is {name!r:.80}. "
            "Write a path with /, or put it in 'single quotes'."
        )
    return folder / (name if (folder / name).exists() else name.replace("\\", "/"))
