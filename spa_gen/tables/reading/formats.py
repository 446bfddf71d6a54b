"""Choosing the reader by a file's content, whatever its name says."""

import re
from collections.abc import Collection
from gzip import GzipFile
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from spa_gen.files import open_unpacked, record_input
from spa_gen.tables.layout import Layout, TableError
from spa_gen.tables.reading.delimited import DAMAGED, UNPACKING_ERRORS, TextTable
from spa_gen.tables.reading.parquet import ParquetTable
from spa_gen.tables.reading.workbook import WorkbookTable
from spa_gen.tables.table import Table

_SAVE_AGAIN = "Open it in a spreadsheet, and save it as xlsx or CSV"
_UNREADABLE = {
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": (
        "compressed. Unpack it first"
    ),
    rb"%PDF": "a PDF. Export the table as CSV",
    rb"ARROW1|SQLite format 3": "a database or an Arrow file. Export the table as CSV or Parquet",
    rb"(?is)\s*<(?:\?xml.*urn:schemas-microsoft-com:office:spreadsheet)": (
        f"an XML spreadsheet of Excel 2003. {_SAVE_AGAIN}"
    ),
    rb"(?is)\s*(?:MIME-Version:|(?=<).*<(?:!doctype html|html|table|body)\b)": (
        f"a web page (HTML), whatever its name. {_SAVE_AGAIN}"
    ),
    rb"\s*<\?xml": "XML. Export the table as CSV",
    rb'\s*(?:\[\s*)?\{\s*"': "JSON. Export the table as CSV",
}
_UNICODE_PADDING = re.compile(rb"\A(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)|\0")


def open_table(path: Path, layout: Layout, wanted: Collection[str]) -> Table:
    """The table in a file. Its header and sheet are those with the most `wanted` names."""
    record_input(path, "table")
    wanted = [*wanted, *(layout.where or ())]
    try:
        return _opened(path, layout, wanted)
    except UNPACKING_ERRORS:
        raise TableError(f"{path}: {DAMAGED}") from None


def _opened(path: Path, layout: Layout, wanted: Collection[str]) -> Table:
    if path.is_dir():
        return ParquetTable(path, layout)
    if path.exists() and not path.is_file():
        raise TableError(f"{path}: a table must be an ordinary file, not a pipe.")
    with open_unpacked(path) as file:
        start = file.read(4096)
        if isinstance(file, GzipFile) and start.startswith((b"PK\3\4", b"\xd0\xcf", b"PAR1")):
            raise TableError(f"{path}: only text is read from a gzip file. Unpack it first.")
    if not start:
        raise TableError(f"{path}: the file is empty.")
    if start.startswith(b"PK\x03\x04"):
        return WorkbookTable(path, layout, wanted, _kind_of_archive(path))
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        if "EncryptedPackage".encode("utf-16-le") in path.read_bytes():
            raise TableError(f"{path}: this workbook is encrypted. Save it without a password.")
        return WorkbookTable(path, layout, wanted, "xls")
    if start.startswith(b"PAR1") and path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return ParquetTable(path, layout)
    for signature, cause in _UNREADABLE.items():
        if re.match(signature, _UNICODE_PADDING.sub(b"", start)):
            raise TableError(f"{path}: this is {cause}.")
    return TextTable(path, layout, wanted)


def _kind_of_archive(path: Path) -> str:
    try:
        with ZipFile(path) as archive:
            names = archive.namelist()
    except BadZipFile:
        raise TableError(f"{path}: this workbook or zip archive is damaged or cut short.") from None
    for part, kind in (("workbook.xml", "xlsx"), ("workbook.bin", "xlsb"), ("content.xml", "ods")):
        if any(name.lower().rpartition("/")[2] == part for name in names):
            return kind
    if any(name.endswith(".iwa") for name in names):
        raise TableError(f"{path}: this is a file of Apple's Numbers. Export it as xlsx or CSV.")
    if "[Content_Types].xml" in names:
        raise TableError(f"{path}: this is an Office document, but no workbook.")
    raise TableError(f"{path}: this is a zip archive of {', '.join(names):.100}. Unpack it first.")
