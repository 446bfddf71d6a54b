"""One column of a table, for a spec's [data]."""

from pathlib import Path

import numpy as np

from spa_gen.tables.layout import Layout, TableError
from spa_gen.tables.numeric.reader import NumberReader
from spa_gen.tables.reading.formats import open_table


def read_column(path: Path, header: str, layout: Layout) -> tuple[np.ndarray, list[str]]:
    """Its numbers, and what the reader had to assume."""
    table = open_table(path, layout, [header])
    try:
        column = table.column(header)
        rows, numbers = NumberReader(table, [column]).whole()
        table.require("finite", numbers[column], rows, column)
    except TableError as error:
        raise TableError(" ".join([str(error), *table.notes])) from None
    return numbers[column], table.notes
