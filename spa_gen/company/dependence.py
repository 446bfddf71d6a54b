"""The [copula] of a portfolio file."""

from inspect import signature
from pkgutil import resolve_name
from typing import Any

from spa_gen.company.entries import Entry, noted
from spa_gen.errors import SpecError
from spa_gen.runtime.portfolios.copulas import KINDS, Copula, copula_from
from spa_gen.tables.layout import SETTINGS


def copula_of(entry: Entry, lines: list[str], notes: list[str]) -> Copula:
    """It adds to the `notes`."""
    kind = entry.kind(KINDS)
    names = list(signature(KINDS[kind]).parameters)
    is_in_a_file = isinstance(entry.values.get("correlation"), str | dict)
    entry.allow(["kind", *names, *["labels"] * ("correlation" in names and not is_in_a_file)])
    with entry.at():
        if missing := [name for name in names if name not in entry.values]:
            raise SpecError(f"A {kind} needs {missing[0]}.")
    arguments = {name: entry.values[name] for name in names}
    if (labels := entry.get("labels", list)) is not None:
        arguments["labels"] = list(map(str, labels))
    with entry.at(names[0]):
        if is_in_a_file:
            arguments |= _matrix_in_a_file(entry, lines, notes)
        copula = copula_from(kind, arguments)
        copula._coupling(lines)  # Its labels and its size must suit the lines.
    return copula


def _matrix_in_a_file(entry: Entry, lines: list[str], notes: list[str]) -> dict[str, Any]:
    """It is given as a path, or as a table with a `file` and the reader's options."""
    given = entry.values["correlation"]
    own = Entry(entry.file, entry.keys, {"file": given} if isinstance(given, str) else given)
    if "file" not in own.values:
        raise SpecError("correlation must be a number, a matrix in [[ ]], or the name of a file.")
    own.allow(["file", *SETTINGS])
    read_matrix = resolve_name("spa_gen.tables.matrix:read_matrix")  # Only now is Arrow needed.
    labels, matrix, found = read_matrix(path := own.path("file"), own.layout(), lines)
    notes += noted(path, found)
    return {"correlation": matrix, "labels": labels}
