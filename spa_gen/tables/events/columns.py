"""Which column of an event loss table holds what, and the events' identifiers."""

import re
from collections.abc import Mapping
from typing import Any

from spa_gen.errors import ParameterError, suggestion
from spa_gen.tables.book import labels_in
from spa_gen.tables.cells import label_of, python_values
from spa_gen.tables.headers import header_key
from spa_gen.tables.table import Table

HEADERS = {
    "event": ("EventId", "Event"),
    "rate": ("Rate", "EventRate"),
    "mean": ("PERSPVALUE", "MeanLoss", "Mean"),
    "sd": ("STDDEVC", "SDLoss", "SD", "correlated_sd"),
    "independent_sd": ("STDDEVI", "independent_sd"),
    "largest": ("EXPVALUE", "MaxLoss", "Exposure", "Largest", "largest_loss"),
}
"""By what they hold. Those of RMS come first, and then those of Open Results Data."""
_ROLES = {header_key(each): role for role, own in HEADERS.items() for each in own}
_KINDS = {"SampleType": "kinds of sample", "PERSPCODE": "perspectives"}
"""A table lists its losses once for each value in such a column."""
_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,18})(\.0+)?")


def stated_roles(columns: Mapping[str, Any]) -> dict[str, str]:
    """A usual header may stand for what it holds. With no header row, columns are numbers."""
    stated = {}
    for key, header in columns.items():
        if (role := _ROLES.get(header_key(str(key)))) is None:
            advice = suggestion(str(key), HEADERS)
            raise ParameterError(f"An event loss table has no {key!r:.40} to name. {advice}")
        if not isinstance(header, str | int):
            raise ParameterError(f"The column for {key} must be one header, not {header!r:.60}.")
        stated[role] = str(header)
    return stated


def columns_of(table: Table, stated: Mapping[str, str]) -> dict[str, int]:
    """With neither an sd nor a largest loss, each loss is its mean."""
    found = {role: table.column(header) for role, header in stated.items()}
    for role, headers in HEADERS.items():
        present = [each for each in headers if table.columns_like(each)]
        if present and role not in found and table.column(present[0]) not in found.values():
            found[role] = table.column(present[0])
    is_split = "sd" in found and header_key(table.headers[found["sd"]]) in map(
        header_key, ("STDDEVC", "correlated_sd")
    )
    if found.keys() >= {"sd", "independent_sd"} and not (is_split or "independent_sd" in stated):
        table.note(
            f"'{table.headers[found['sd']]}' is taken as the whole sd, without "
            f"'{table.headers[found.pop('independent_sd')]}'. If it is only the correlated part, "
            f"give {table.layout.column_for('independent_sd')}."
        )
    needed = ["event", "rate", "mean"]
    needed += ["sd", "largest"] * bool(found.keys() - needed)
    for role in needed + ["independent_sd"] * (is_split and "sd" not in stated):
        if role not in found:
            raise table.error(
                f"no column is headed {' or '.join(HEADERS[role][:2])}. The headers are "
                f"{table.headers!s:.200}. Name it with {table.layout.column_for(role)}."
            )
    if "sd" not in found:
        table.note("No column is headed as an sd or a largest loss, so each loss is its mean.")
    return found


def require_one_kind(table: Table) -> None:
    for header, what in _KINDS.items():
        for column in table.columns_like(header):
            cells = {c for chunk in table.chunks() for c in python_values(chunk.columns[column])}
            if len(kinds := sorted({str(_plain(label_of(each))) for each in cells})) > 1:
                header = table.headers[column]
                raise table.error(
                    f"{header} has the values {', '.join(kinds):.60}. These are {what} of the same "
                    f"losses, and cannot be added up. Pick one, as with "
                    f"{table.layout.where_for(header, kinds[-1])}."
                )


def identifiers_in(table: Table, column: int) -> list[Any]:
    return list(map(_plain, labels_in(table, column, "An event")))


def _plain(label: str) -> int | str:
    return int(match[1]) if (match := _WHOLE_NUMBER.fullmatch(label)) else label


def note_repeated_events(table: Table) -> None:
    """For a table whose rows are taken to be independent."""
    columns = [each for header in HEADERS["event"] for each in table.columns_like(header)]
    seen: set[Any] = set()
    for chunk in table.chunks() if columns else ():
        for row, cell in zip(chunk.rows, python_values(chunk.columns[columns[0]]), strict=True):
            if cell in seen and (label := label_of(cell)):
                table.note(
                    f"{table.headers[columns[0]]} {label:.40} comes again in row {row}, and each "
                    "row is taken as an event of its own. To join the rows of one event, use "
                    "report --events, events = in a portfolio file, or sg.read_events."
                )
                return
            seen.add(cell)
