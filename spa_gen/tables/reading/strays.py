"""Cells far from all others. Calamine would keep 32 bytes for every cell on the way to one."""

import io
import re
from collections.abc import Iterator
from functools import cache
from zipfile import ZipFile

import numpy as np

from spa_gen.tables.arrow import occurs

_EMPTY_ROWS, _EMPTY_COLUMNS = 10_000, 100
"""A cell past so many is a stray, in a sheet that spans more than `_HARMLESS` cells."""
_HARMLESS, MOST_CELLS = 200_000, 50_000_000
_XLSX_CELL = re.compile(
    rb"""(?s)<((?:\w+:)?c)\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>]*+(?<!/)>(?!</).*?</\1>"""
)
_ODS_TAG = re.compile(
    rb"(?s)<table:(table|table-row)(?=[\s>])([^>]*)>"
    rb"|<table:((?:covered-)?table-cell)\b([^>]*+)(?:(?<=/)>|>.*?</table:\3>)"
)
Cell = tuple[int, int, int, int]
"""Its row and column, both from 1, and the start and end of its XML."""


def without_strays(archive: ZipFile, sheets: dict[str, str]) -> tuple[io.BytesIO | None, dict]:
    """A copy of the workbook if it has strays, and by sheet their rows and columns.

    `sheets` gives the part that holds each sheet of an xlsx file. An ods file has just one part.
    """
    strays, changed = {}, {}
    for title, part in (sheets or {"": "content.xml"}).items():
        data, cuts = archive.read(part), list[list[int]]()
        if sheets and len(data) > 1e7 and not occurs(r"""\br=["'][A-Z]{2}""", data):
            continue
        for name, cells in ({title: _in_xlsx(data)} if sheets else _in_ods(data)).items():
            far = _far_ones(name, np.array(list(cells), int).reshape(-1, 4))
            strays[name], cuts = far[:, :2].tolist(), cuts + far[:, 2:].tolist()
        if cuts:
            ends = np.r_[0, np.ravel(cuts), len(data)].reshape(-1, 2)
            changed[part] = b"".join(data[start:stop] for start, stop in ends)
    if not changed:
        return None, strays
    with ZipFile(copy := io.BytesIO(), "w") as trimmed:
        for name in archive.namelist():
            trimmed.writestr(name, changed.get(name) or archive.read(name))
    return copy, strays


def _far_ones(title: str, cells: np.ndarray) -> np.ndarray:
    is_far = np.zeros(len(cells), bool)
    if cells[:, :2].max(axis=0, initial=0).prod() > _HARMLESS:
        for places, gap in zip(cells.T, (_EMPTY_ROWS, _EMPTY_COLUMNS), strict=False):
            used = np.unique(places)
            is_far |= places > used[:-1][np.diff(used) > gap].min(initial=used[-1])
    row, column = cells[~is_far, :2].max(axis=0, initial=0)
    if row * column > MOST_CELLS:
        raise OverflowError(
            f"the sheet '{title}' reaches the cell {letters_of(column)}{row}, and may span only "
            f"{MOST_CELLS:,} cells. Delete any stray ones."
        )
    return cells[is_far]


def _in_xlsx(data: bytes) -> Iterator[Cell]:
    for cell in _XLSX_CELL.finditer(data):
        yield int(cell[3]), column_of(cell[2].decode()), *cell.span()


def _in_ods(data: bytes) -> dict[str, list[Cell]]:
    """Its rows and cells have no numbers, and each may stand for many that are alike."""
    sheets: dict[str, list[Cell]] = {}
    for tag in _ODS_TAG.finditer(data):
        attributes = tag[2] or tag[4] or b""
        repeated = re.search(rb"-repeated=.(\d+)", attributes)
        count = int(repeated[1]) if repeated else 1
        if tag[1] == b"table":
            title = re.search(rb"""table:name=(["'])(.*?)\1""", attributes)
            cells, row = sheets.setdefault(title[2].decode() if title else "", []), 0
        elif tag[1]:
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in attributes or b"formula" in attributes:
                cells.append((row, column, *tag.span()))
    return sheets


@cache
def column_of(letters: str) -> int:
    """From 1, and 0 for no letters."""
    return 26 * column_of(letters[:-1]) + ord(letters[-1]) - ord("@") if letters else 0


def letters_of(column: int) -> str:
    return letters_of((column - 1) // 26) + chr(ord("A") + (column - 1) % 26) if column else ""
