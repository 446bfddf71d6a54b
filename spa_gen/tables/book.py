"""All the rows of a table as one distribution, and the labels that group them."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from sys import intern
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.modules.bound import bind
from spa_gen.runtime.modules.definition import Definition
from spa_gen.tables.cells import label_of, python_values
from spa_gen.tables.numeric.reader import NumberReader
from spa_gen.tables.sources import Sources, matched_sources, stated_sources
from spa_gen.tables.table import Table


class AllRows(NamedTuple):
    """`places` are the rows' numbers in the file, and `values` are the parameters."""

    distribution: Any
    places: np.ndarray
    values: Mapping[str, Any]
    model: Definition
    columns: Mapping[str, int]
    """By the name of the parameter that each gives."""

    def taken(self, rows: np.ndarray) -> Any:
        """The distribution of some rows alone."""
        return distribution_of(self.model, self.values_in(rows))

    def values_in(self, rows: np.ndarray) -> dict[str, Any]:
        return {name: each[rows] if np.ndim(each) else each for name, each in self.values.items()}


def distribution_of(model: Definition, values: Mapping[str, Any]) -> Any:
    if (bound := bind(model, values)).is_pair:
        raise MethodError("A table needs a model of one variable, and this is a pair.")
    return bound.distribution()


def require_a_column(reader: NumberReader, model: Definition, sources: Sources) -> None:
    if not reader.columns and len(sources.given) < len(model.defaults):
        raise reader.table.error(
            "no header is the name of a parameter. "
            f"The headers are {reader.table.headers!s:.200}. "
            f"Match them with {reader.table.layout.column_for('PARAMETER')}."
        )


def all_rows(reader: NumberReader, model: Definition, sources: Sources) -> AllRows:
    places, numbers = reader.whole()
    values = {**model.defaults, **sources.values(numbers)}
    with sources.naming_cells(reader.table, places):
        distribution = distribution_of(model, values)
    if not sources.columns:
        if not values:
            raise MethodError("A book needs a model with a parameter, for its rows to set.")
        values = {name: np.full(places.size, value) for name, value in values.items()}
        distribution = distribution_of(model, values)
    return AllRows(distribution, places, values, model, sources.columns)


def read_rows(
    table: Table,
    model: Definition,
    headers: Mapping[str, str],
    given: Mapping[str, float],
    labels: int | None = None,
) -> AllRows:
    """`headers` and `given` say where some parameters come from. The others are found by name."""
    stated = stated_sources(table, model.defaults, headers, given)
    sources = matched_sources(table, model.defaults, stated, [labels])
    reader = NumberReader(table, sources.columns.values())
    require_a_column(reader, model, sources)
    return all_rows(reader, model, sources)


def labels_in(table: Table, column: int, use: str = "--by") -> list[str]:
    """The label of each row. Messages name what the column is for."""
    table.require_sound_text()
    labels = list(_labels(table, column, use))
    _note_look_alikes(table, dict.fromkeys(labels))
    return labels


def names_of(
    table: Table, used: Collection[int], by: int | None, places: np.ndarray
) -> dict[str, list[str]]:
    """By header, these rows' cells in the first column that is not `used`, and in `by`."""
    spare = (each for each in range(len(table.headers)) if each not in {*used, *table.beside, by})
    columns = [each for each in (next(spare, None), by) if each is not None and not table.garbled]
    found = {}
    for chunk in table.chunks() if columns else ():
        for index in np.flatnonzero(np.isin(chunk.rows, places)).tolist():
            found[chunk.rows[index]] = [chunk.cell(index, column) for column in columns]
    return {
        table.headers[column]: [label_of(found[place][index]) for place in places]
        for index, column in enumerate(columns)
    }


def _labels(table: Table, column: int, use: str) -> Iterator[str]:
    for chunk in table.chunks():
        for row, cell in zip(chunk.rows, python_values(chunk.columns[column]), strict=True):
            if cause := table.lack_of_value(cell):
                raise table.error(f"{cause} {use} needs a label.", row, column)
            yield intern(label_of(cell))


def _note_look_alikes(table: Table, labels: Iterable[str]) -> None:
    """Labels that differ only in case, width or a final stop may be one group, mistyped."""
    firsts: dict[str, str] = {}
    for label in labels:
        first = firsts.setdefault(normalize("NFKC", label).casefold().rstrip(".,;:"), label)
        if first != label:
            table.note(
                f"{first!r} and {label!r} are separate groups. To join them, spell them alike."
            )
            return
