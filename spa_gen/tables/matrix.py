"""A square table of numbers, such as correlations, with each row's label in one column."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from spa_gen.tables.book import labels_in
from spa_gen.tables.cells import is_blank, label_of, python_values
from spa_gen.tables.layout import Layout
from spa_gen.tables.numeric.reader import NumberReader
from spa_gen.tables.reading.formats import open_table
from spa_gen.tables.table import Table


def read_matrix(
    path: Path, layout: Layout, expected: Collection[str]
) -> tuple[list[str], np.ndarray, list[str]]:
    """The labels, the numbers in their order, and what the reader had to assume."""
    layout.totals = "keep"  # A row of correlations may happen to be the sum of two others.
    table = open_table(path, layout, expected)
    labels = labels_in(table, _column_of_labels(table, expected), "A row of a matrix")
    if len(set(labels)) < len(labels) or not (labels and all(map(table.columns_like, labels))):
        raise table.error(
            "a matrix needs each label once in one column and once in its header, and has "
            f"{labels!s:.150} and {list(filter(None, table.headers))!s:.150}."
        )
    columns = [table.column(label) for label in labels]
    for chunk in table.chunks():
        if any(is_blank(cell) for each in columns for cell in python_values(chunk.columns[each])):
            raise table.error("some cells are empty. Fill in both halves of the matrix.")
    numbers = NumberReader(table, columns).whole()[1]
    return labels, np.transpose([numbers[each] for each in columns]), table.notes


def _column_of_labels(table: Table, expected: Collection[str]) -> int:
    """The first that has the most of those that are expected."""
    columns = next((chunk.columns for chunk in table.chunks()), ())
    found = [len(set(map(label_of, python_values(each))) & set(expected)) for each in columns]
    return found.index(max(found)) if found else 0
