"""From a portfolio file to its lines and their total."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from importlib import import_module
from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from spa_gen.company.dependence import copula_of
from spa_gen.company.entries import Entry, noted
from spa_gen.company.treaties import programme_on
from spa_gen.compiler import definition_of
from spa_gen.declare.language import parse
from spa_gen.declare.spec import Spec, load_spec
from spa_gen.declare.spec_file import SpecFile
from spa_gen.errors import ParameterError, SpecError, suggestion
from spa_gen.names import python_name
from spa_gen.progress import counted
from spa_gen.runtime.modules.bound import bind
from spa_gen.runtime.modules.definition import Definition
from spa_gen.runtime.portfolios.portfolio import Portfolio
from spa_gen.runtime.programmes.programme import Programme
from spa_gen.tables.layout import SETTINGS

FORMAT = 1
_SOURCES, _OF_A_TABLE = ("spec", "model", "events"), ("columns", *SETTINGS)
_MOST_LINES = 1000
"""In a file and all that it includes."""


class Line(NamedTuple):
    """A line's total, and where it came from."""

    total: Any
    spec: Spec | None = None
    values: Mapping[str, Any] = {}
    files: tuple[str, ...] = ()
    headers: Mapping[str, str] = {}
    """By the name of the parameter that each column gives."""
    rows: int = 0
    programme: Programme | None = None
    """The total is its net."""


class Company(NamedTuple):
    portfolio: Portfolio
    lines: dict[str, Line]
    path: Path
    description: str
    notes: list[str]
    """What the readers of its tables had to assume."""


def load_portfolio(path: str | PathLike[str]) -> Portfolio:
    """Read a portfolio file, with the specs and tables that it names. Nothing in it is executed.

    >>> import spa_gen as sg
    >>> sg.load_portfolio("company.toml").labels
    ['motor', 'liability', 'catastrophe', 'reserves']
    """
    return read_company(Path(path)).portfolio


def is_portfolio_file(path: str | Path) -> bool:
    if not os.path.isfile(path):
        return False
    with warnings.catch_warnings(action="ignore"):  # They come when it is read for its contents.
        return not {"lines", "copula"}.isdisjoint(SpecFile(Path(path)).document)


def read_company(path: Path, settings: Mapping[str, float] = {}) -> Company:
    """The `settings` take the place of parameters, and are keyed as "motor.claim_rate"."""
    return _Reader().company(path, settings)


class _Reader:
    def __init__(self) -> None:
        self.notes: list[str] = []
        self._open: list[Path] = []
        self._compiled: dict[Path | str, tuple[Spec, Definition]] = {}
        self._lines_left = _MOST_LINES
        self._lines_of_events: dict[tuple[Any, float], str] = {}

    def company(self, path: Path, settings: Mapping[str, float]) -> Company:
        whole = _opened(path)
        entries = whole.within("lines")
        own = _by_line(settings, list(entries.values))
        self._open.append(path.resolve())
        lines = {
            name: self._line(entries.within(name), own[name])
            for name in counted(list(entries.values), "lines")
        }
        self._open.pop()
        copula = None
        if "copula" in whole.values:
            copula = copula_of(whole.within("copula"), list(lines), self.notes)
        with whole.at("copula" if copula else "lines"):
            portfolio = Portfolio({name: line.total for name, line in lines.items()}, copula)
        return Company(portfolio, lines, path, whole.get("description", str, ""), self.notes)

    def _line(self, entry: Entry, settings: dict[str, float]) -> Line:
        entry.allow([*_SOURCES, "parameters", "table", "treaties", *_OF_A_TABLE])
        line = self._gross(entry, settings)
        if "treaties" not in entry.values:
            return line
        programme = programme_on(line.total, entry.within("treaties"))
        return line._replace(total=programme.net, programme=programme)

    def _gross(self, entry: Entry, settings: dict[str, float]) -> Line:
        self._lines_left -= 1
        with entry.at():
            if self._lines_left < 0:
                raise SpecError(f"A file and those in it may have {_MOST_LINES:,} lines at most.")
            if sum(key in entry.values for key in _SOURCES) != 1:
                raise SpecError(
                    'A line needs one of spec = "FILE", model = "EXPRESSION" and events = "TABLE".'
                )
            if "events" in entry.values:
                if settings:
                    raise SpecError("--set changes parameters, and a line of events has none.")
                if entry.values.keys() & {"table", "parameters"}:
                    raise SpecError("A line of events takes no other table, and no parameters.")
                return self._of_events(entry)
        if "spec" in entry.values:
            with entry.at("spec"):
                if is_portfolio_file(path := entry.path("spec")):
                    return self._included(entry, path, settings)
        return self._of_model(entry, _parameters(entry.within("parameters")) | settings)

    def _included(self, entry: Entry, path: Path, settings: dict[str, float]) -> Line:
        if path.resolve() in self._open:
            circle = [*self._open[self._open.index(path.resolve()) :], path]
            raise SpecError(f"A file includes itself: {' > '.join(each.name for each in circle)}.")
        if others := entry.values.keys() - {"spec", "treaties"}:
            raise SpecError(f"{path.name} is a portfolio, and so takes no {min(others)}.")
        return Line(self.company(path, settings).portfolio, files=(path.name,))

    def _of_model(self, entry: Entry, given: dict[str, float]) -> Line:
        with entry.at(key := "spec" if "spec" in entry.values else "model"):
            source: Any = entry.path(key) if key == "spec" else entry.get(key, str)
            if source not in self._compiled:
                spec = load_spec(source) if key == "spec" else Spec(parse(source))
                if spec.model.is_pair:
                    raise SpecError("A line needs a model of one variable, and this is a pair.")
                self._compiled[source] = spec, definition_of(spec)
        spec, model = self._compiled[source]
        files = (source.name,) if key == "spec" else ()
        if "table" in entry.values:
            return self._of_table(entry, model, Line(None, spec, given, files))
        for key in entry.values.keys() & _OF_A_TABLE:
            with entry.at(key):
                raise SpecError(f'{key} needs a table, as in table = "policies.csv".')
        with entry.at("parameters"):
            return Line(bind(model, given).distribution(), spec, spec.defaults | given, files)

    def _of_events(self, entry: Entry) -> Line:
        path, headers = entry.path("events"), _headers(entry.within("columns"))
        reading = import_module("spa_gen.company.events")  # Only now is Arrow needed.
        with entry.at("events"):
            table = reading.open_events(path, entry.layout(), headers)
            try:
                spec, rows, _, events, used = reading.events_in(table, headers)
                owners, name = self._lines_of_events, entry.keys[-1]
                keys = zip(events.keys, events.values["rate"].tolist(), strict=True)
                for other in sorted({owners.setdefault(key, name) for key in keys} - {name}):
                    table.note(
                        f"The lines '{other}' and '{name}' list some of the same events, which "
                        "will not strike both at once. To join them, read all as one line."
                    )
            finally:
                self.notes += noted(path, table.notes)
        return Line(
            rows.distribution.sum(), spec, rows.values, (path.name,), used, len(events.keys)
        )

    def _of_table(self, entry: Entry, model: Definition, line: Line) -> Line:
        path, headers = entry.path("table"), _headers(entry.within("columns"))
        # Only now is Arrow needed.
        open_table = resolve_name("spa_gen.tables.reading.formats:open_table")
        read_rows = resolve_name("spa_gen.tables.book:read_rows")
        with entry.at("table"):
            table = open_table(path, entry.layout(), [*model.defaults, *headers.values()])
            try:
                rows = read_rows(table, model, headers, line.values)
                resolve_name("spa_gen.tables.events.columns:note_repeated_events")(table)
            finally:
                self.notes += noted(path, table.notes)
            return line._replace(
                total=rows.distribution.sum(),
                values=rows.values,
                files=(*line.files, path.name),
                headers={name: table.headers[index] for name, index in rows.columns.items()},
                rows=rows.places.size,
            )


def _opened(path: Path) -> Entry:
    file = SpecFile(path)
    whole = Entry(file, (), file.document)
    with whole.at("format"):  # First, as a newer format may have new keys.
        if (stated := whole.values.get("format", FORMAT)) != FORMAT:
            raise SpecError(
                f"This file has format {stated!r:.20}, and this spa-gen reads portfolio files of "
                f"format {FORMAT}. A higher format needs a newer spa-gen."
            )
    if not whole.values.get("lines"):
        raise SpecError(f"{file.path}: a portfolio file needs a table such as [lines.motor].")
    whole.allow(["format", "description", "lines", "copula"])
    return whole


def _by_line(settings: Mapping[str, float], names: list[str]) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = {name: {} for name in names}
    for key, value in settings.items():
        if not (owners := [name for name in names if key.startswith(f"{name}.")]):
            advice = suggestion(key.partition(".")[0], names)
            raise ParameterError(f"'{key}' is not of the form LINE.PARAMETER. {advice}")
        owner = max(owners, key=len)
        found[owner][python_name(key.removeprefix(f"{owner}."))] = value
    return found


def _parameters(entry: Entry) -> dict[str, float]:
    for name, value in entry.values.items():
        with entry.at(name):
            if type(value) not in (int, float):
                raise SpecError(f"'{name}' must be a number, with no quotes, not {value!r:.60}.")
    return {python_name(name): value for name, value in entry.values.items()}


def _headers(entry: Entry) -> dict[str, str]:
    """With no header row, a column is given by its number."""
    return {
        python_name(name): str(value) if type(value) is int else entry.get(name, str)
        for name, value in entry.values.items()
    }
