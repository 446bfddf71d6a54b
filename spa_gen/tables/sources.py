"""Where each parameter's value comes from: a column, a given number, or the spec's default."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from spa_gen.errors import ParameterError
from spa_gen.names import plain_name
from spa_gen.runtime.modules.parameters import RowError, known_names
from spa_gen.tables.headers import header_key, resembles
from spa_gen.tables.numeric.reader import Numbers, holds_numbers
from spa_gen.tables.table import Table

Defaults = Mapping[str, float | None]


@dataclass(frozen=True)
class Sources:
    """Parameters by their Python names. Those in neither mapping are left to the model."""

    columns: dict[str, int]
    given: dict[str, float]

    def values(self, numbers: Numbers) -> dict[str, Any]:
        return self.given | {name: numbers[column] for name, column in self.columns.items()}

    @contextmanager
    def naming_cells(self, table: Table, rows: np.ndarray) -> Iterator[None]:
        """Rewords a value that is out of range with its row and column in the file."""
        try:
            yield
        except RowError as error:
            if self.columns.keys().isdisjoint(error.values):
                raise RowError(error.values, error.rule, None) from None
            listed = ", ".join(
                f"{self._label(table, name)} is {value:.15g}"
                for name, value in error.values.items()
            )
            row = rows[error.row if isinstance(error.row, int) else 0]
            raise table.error(f"{listed}, but {error.rule}.", row) from None

    def _label(self, table: Table, name: str) -> str:
        if name in self.columns:
            return f"column '{table.headers[self.columns[name]]}'"
        return plain_name(name)


def stated_sources(
    table: Table, defaults: Defaults, headers: Mapping[str, str], given: Mapping[str, float]
) -> Sources:
    """Only what `--column` and `--set` say."""
    headers, given = known_names(headers, defaults), known_names(given, defaults)
    for name in headers:
        if name in given:
            ways = "columns and parameters" if table.layout.in_spec else "--column and --set"
            raise ParameterError(f"'{plain_name(name)}' has both {ways}. Give one.")
    return Sources({name: table.column(header) for name, header in headers.items()}, dict(given))


def matched_sources(
    table: Table, defaults: Defaults, stated: Sources, others: Collection[int | None]
) -> Sources:
    """With every other parameter taken from the column that bears its name, if there is one.

    The `others` are columns that already have another use.
    """
    columns = dict(stated.columns)
    for name in defaults:
        if name in columns or not (alike := _columns_named_for(table, name, defaults)):
            continue
        listed = " and ".join(repr(table.headers[column]) for column in alike)
        if name in stated.given:
            setting = "The value of" if table.layout.in_spec else "--set"
            table.note(f"{setting} {plain_name(name)} takes the place of column {listed}.")
        elif len(alike) > 1:
            raise table.error(
                f"the columns {listed} could each be {plain_name(name)}. "
                f"Choose with {table.layout.column_for(plain_name(name))}, or rename one."
            )
        else:
            columns[name] = alike[0]
    sources = Sources(columns, stated.given)
    _report_defaults(table, defaults, sources, others)
    return sources


def _columns_named_for(table: Table, name: str, defaults: Defaults) -> list[int]:
    """Parameters that differ only in case, as n and N do, need their exact spelling."""
    alike = table.columns_like(name)
    if sum(header_key(other) == header_key(name) for other in defaults) == 1:
        return alike
    return [i for i in alike if plain_name(table.headers[i].strip()).startswith(plain_name(name))]


def _report_defaults(
    table: Table, defaults: Defaults, sources: Sources, others: Collection[int | None]
) -> None:
    """A misspelt header must not pass unnoticed, with the default in its place."""
    layout, taken = table.layout, {*sources.columns.values(), *others}
    spare = {index: header for index, header in enumerate(table.headers) if index not in taken}
    for name, default in defaults.items():
        if name in sources.columns or name in sources.given:
            continue
        shown, near = plain_name(name), _nearest_header(name, list(spare.values()))
        for index, header in spare.items():
            if default is not None and resembles(header, name) and holds_numbers(table, index):
                raise table.error(
                    f"no column is headed '{shown}', but {header!r} is close. If it is the same "
                    f"thing in the same unit, give {layout.column_for(shown, header)}. "
                    f"For the spec's default, give {layout.value_for(shown, f'{default:.15g}')}."
                )
        advice = f" For the column {near!r}, give {layout.column_for(shown, near)}." if near else ""
        if default is None:
            advice = advice or f" Give {layout.column_for(shown)} or {layout.value_for(shown)}."
            raise table.error(f"no column is headed '{shown}', which has no default.{advice}")
        table.note(f"No column is headed '{shown}', so it is {default:.15g} by default.{advice}")


def _nearest_header(name: str, headers: Sequence[str]) -> str | None:
    key, by_key = header_key(name), {header_key(header): header for header in headers}
    containing = [other for other in by_key if len(key) > 2 and key in other]
    nearest = containing or get_close_matches(key, by_key, n=1)
    return by_key[nearest[0]] if nearest else None
