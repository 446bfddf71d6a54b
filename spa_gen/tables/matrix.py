"""A square table of numbers, such as correlations, with each row's label in its first column."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from spa_gen.tables.book import labels_in
from spa_gen.tables.cells import is_blank, python_values
from spa_gen.tables.layout import Layout
from spa_gen.tables.numeric.reader import NumberReader
from spa_gen.tables.reading.formats import open_table


def read_matrix(
    path: Path, layout: Layout, expected: Collection[str]
) -> tuple[list[str], np.ndarray, list[str]]:
    """The labels, the numbers in their order, and what the reader had to assume."""
    layout.totals = "keep"  # A row of correlations may happen to be the sum of two others.
    table = open_table(path, layout, expected)
    labels = labels_in(table, 0, "A row of a matrix")
    if len(set(labels)) < len(labels) or len(labels) != len(table.headers) - 1:
        raise table.error(
            "a matrix needs each label once in its first column and once in its header, and has "
            f"{labels!s:.150} and {table.headers[1:]!s:.150}."
        )
    columns = [table.column(label) for label in labels]
    for chunk in table.chunks():
        if any(is_blank(cell) for each in columns for cell in python_values(chunk.columns[each])):
            raise table.error("some cells are empty. Fill in both halves of the matrix.")
    numbers = NumberReader(table, columns).whole()[1]
    return labels, np.transpose([numbers[each] for each in columns]), table.notes
