"""Choosing the writer by a file's extension."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from spa_gen.tables.layout import TableError
from spa_gen.tables.writing.delimited import write_delimited
from spa_gen.tables.writing.parquet import write_parquet
from spa_gen.tables.writing.results import Results
from spa_gen.tables.writing.workbook import write_workbook

Writer = Callable[[Path, Results], None]


def writer_for(path: Path, mark: str | None) -> Writer:
    """Fails before any work is done if the format is unknown. Text takes the decimal `mark`."""
    match path.suffix.lower():
        case ".csv" | ".txt":
            return partial(write_delimited, mark=mark)
        case ".tsv" | ".tab":
            return partial(write_delimited, mark=mark, delimiter="\t")
        case ".xlsx":
            return write_workbook
        case ".parquet" | ".pq":
            return write_parquet
    raise TableError(f"{path}: the output's name must end in .csv, .tsv, .xlsx or .parquet.")
