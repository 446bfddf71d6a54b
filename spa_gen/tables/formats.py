"""Choosing the reader by a file's content, and the writer by its extension."""

from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path

from spa_gen.tables.delimited import TextTable, write_delimited
from spa_gen.tables.layout import Layout, TableError
from spa_gen.tables.parquet import ParquetTable, require_pyarrow, write_parquet
from spa_gen.tables.results import Results
from spa_gen.tables.table import Table
from spa_gen.tables.workbook import WorkbookTable, require_openpyxl, write_workbook

Writer = Callable[[Path, Results], None]
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as plain xlsx, or as CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF. Export the table as CSV",
}


def open_table(path: Path, layout: Layout, wanted: Collection[str]) -> Table:
    """The table in a file. Its header and sheet are those with the most `wanted` names."""
    if path.exists() and not path.is_file():
        raise TableError(f"{path}: a table must be an ordinary file, not a folder or a pipe.")
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise TableError(f"{path}: the file is empty.")
    for signature, cause in _UNREADABLE.items():
        if start.startswith(signature):
            raise TableError(f"{path}: this is {cause}.")
    if start == b"PK\x03\x04":
        return WorkbookTable(path, layout, wanted)
    if start == b"PAR1" and path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return ParquetTable(path, layout)
    return TextTable(path, layout, wanted)


def writer_for(path: Path) -> Writer:
    """Fails before any work is done if the format is unknown or its library is missing."""
    match path.suffix.lower():
        case ".csv" | ".txt":
            return write_delimited
        case ".tsv" | ".tab":
            return partial(write_delimited, delimiter="\t")
        case ".xlsx":
            require_openpyxl()
            return write_workbook
        case ".parquet" | ".pq":
            require_pyarrow()
            return write_parquet
    raise TableError(f"{path}: the output's name must end in .csv, .tsv, .xlsx or .parquet.")
