"""Making small tables, and reading their columns."""

import io
import zipfile

import openpyxl

from spa_gen.tables.cells import python_values
from spa_gen.tables.numeric.reader import NumberReader


def numbers(table, header="amount"):
    column = table.column(header)
    return NumberReader(table, [column]).whole()[1][column].tolist()


def texts(table, header):
    column = table.column(header)
    return [cell for chunk in table.chunks() for cell in python_values(chunk.columns[column])]


def workbook(path, change=None, **sheets):
    """`change` is given the first sheet before the book is saved."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if change:
        change(book.worksheets[0])
    book.save(path)
    return path


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return data.getvalue()


def rewritten(path, change):
    """A zip archive's bytes, with `change` applied to those of each of its files."""
    with zipfile.ZipFile(path) as archive:
        return zipped({name: change(archive.read(name)) for name in archive.namelist()})
