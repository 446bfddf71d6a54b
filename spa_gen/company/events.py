"""An event loss table as a distribution, with a row for each event."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from spa_gen.company.entries import noted
from spa_gen.compiler import definition_of
from spa_gen.declare.language import parse
from spa_gen.declare.spec import Spec
from spa_gen.errors import ParameterError, suggestion
from spa_gen.runtime.distributions.single import Distribution
from spa_gen.runtime.modules.bound import labelled
from spa_gen.runtime.modules.definition import Definition
from spa_gen.tables.book import AllRows
from spa_gen.tables.events.columns import HEADERS, stated_roles
from spa_gen.tables.events.listing import Joined, Listing, read_listing
from spa_gen.tables.layout import SETTINGS, Layout, PythonLayout
from spa_gen.tables.reading.formats import open_table
from spa_gen.tables.table import Table

_MODEL = "Compound(Poisson(rate), Beta(mean=mean_loss, sd=sd_loss, scale=exposure))"
_DESCRIPTION = "An event's yearly losses: Poisson occurrences, each with a beta loss"
_PARAMETERS = {"rate": "rate", "mean": "mean_loss", "sd": "sd_loss", "largest": "exposure"}


class Events(NamedTuple):
    """`rows` has one for each event, which is placed at its first row in the file."""

    spec: Spec
    rows: AllRows
    listing: Listing
    joined: Joined
    headers: dict[str, str]
    """By the name of the parameter that the columns give."""


def read_events(
    path: str | PathLike[str],
    where: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    **layout: Any,
) -> Distribution:
    """A row for each event of an event loss table: a Poisson count of beta losses.

    Rows with one identifier are joined, and the identifiers are the `labels`. `where` picks rows,
    as in `{"SampleType": 2}`. The headers of RMS and of Open Results Data are known. `columns`
    names others, for event, rate, mean, sd, independent_sd and largest. Other keywords, such as
    `sheet`, say how the file is laid out.

    >>> import spa_gen as sg
    >>> events = sg.read_events("events.csv")
    >>> print(events.labels[:2], events.sum().mean().round())
    [1001, 1002] 1015661.0
    """
    for key in layout.keys() - SETTINGS:
        raise ParameterError(f"read_events has no option '{key}'. {suggestion(key, SETTINGS)}")
    for key, given in {"where": where, "columns": columns}.items():
        if not isinstance(given, Mapping | None):
            raise ParameterError(f"{key} must be a dict, not {given!r:.60}.")
    picked = {
        str(header): list(value) if isinstance(value, tuple | set) else value
        for header, value in (where or {}).items()
    }
    table = open_events(Path(path), PythonLayout(where=picked, **layout), columns or {})
    try:
        return events_in(table, columns or {}).rows.distribution
    finally:
        noted(table.path, table.notes)


def expected_headers(columns: Mapping[str, Any]) -> list[str]:
    return [*stated_roles(columns).values(), *(each for own in HEADERS.values() for each in own)]


def open_events(path: Path, layout: Layout, columns: Mapping[str, Any]) -> Table:
    return open_table(path, layout, expected_headers(columns))


def events_in(table: Table, columns: Mapping[str, Any]) -> Events:
    listing, joined = read_listing(table, stated_roles(columns))
    (spec, model), found = _compiled(), listing.columns
    used = {name: found[role] for role, name in _PARAMETERS.items() if role in found}
    headers = {name: table.headers[column] for name, column in used.items()}
    if "independent_sd" in found:
        headers["sd_loss"] += f" with {table.headers[found['independent_sd']]}"
    distribution = labelled(model, joined.values, joined.keys)
    rows = AllRows(distribution, listing.places[joined.firsts], joined.values, model, used)
    return Events(spec, rows, listing, joined, headers)


@cache
def _compiled() -> tuple[Spec, Definition]:
    spec = Spec(parse(_MODEL), description=_DESCRIPTION, name="events")
    return spec, definition_of(spec)
