"""One table of a portfolio file: its keys, their types, and errors that say where they are."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spa_gen.declare.spec_data import path_of
from spa_gen.declare.spec_file import SpecFile
from spa_gen.errors import SpecError, SpecNote, suggestion
from spa_gen.tables.layout import SETTINGS, Layout

_KINDS: dict[type, str] = {str: "text in quotes", dict: "a table", list: "a list in [ ]"}


@dataclass(frozen=True)
class Entry:
    """The table under these `keys`, which are none for the whole file."""

    file: SpecFile
    keys: tuple[str, ...]
    values: Mapping[str, Any]

    @contextmanager
    def at(self, *keys: str) -> Iterator[None]:
        """Any bad input within becomes an error that names the file, its line, and this table."""
        with self.file.at(*self.keys, *keys):
            try:
                yield
            except (ValueError, OSError) as error:
                cause = str(error)
                if cause.startswith(f"{self.file.path}, line"):
                    raise
                if isinstance(error, OSError):
                    cause = (
                        f"{error.filename}: {error.strerror}. Paths start from this file's folder."
                    )
                place = f"In [{'.'.join(self.keys)}]: " * bool(self.keys)
                raise SpecError(f"{place}{cause}") from None

    def allow(self, keys: Collection[str]) -> None:
        for key in self.values:
            with self.at(key):
                if key not in keys:
                    raise SpecError(f"Unknown key '{key:.60}'. {suggestion(key, keys)}")

    def get(self, key: str, kind: type, default: Any = None) -> Any:
        with self.at(key):
            if not isinstance(value := self.values.get(key, default), kind) and key in self.values:
                raise SpecError(f"'{key}' must be {_KINDS[kind]}, not {value!r:.60}.")
        return value

    def within(self, key: str) -> Entry:
        return Entry(self.file, (*self.keys, key), self.get(key, dict, {}))

    def path(self, key: str) -> Path:
        with self.at(key):
            return path_of(self.get(key, str), self.file.path.parent)

    def kind(self, kinds: Collection[str]) -> str:
        with self.at("kind"):
            if (kind := self.get("kind", str)) is None:
                raise SpecError(f"It needs a kind: {', '.join(kinds)}.")
            if kind not in kinds:
                raise SpecError(f"Unknown kind '{kind:.60}'. {suggestion(kind, kinds)}")
        return kind

    def layout(self) -> Layout:
        with self.at():
            return Layout(**{key: self.values.get(key) for key in SETTINGS}, in_spec=True)


def noted(path: Path, notes: list[str]) -> list[str]:
    """Shows what the reader of a table had to assume, and gives it back with the file's name."""
    named = [note if path.name in note else f"{path.name}: {note}" for note in notes]
    for note in named:
        warnings.warn(note, SpecNote, stacklevel=2)
    return named
