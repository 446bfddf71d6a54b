"""What an xlsx file knows of a sheet beyond its values: formulas, formats, errors and hidden rows.

Most sheets have none of these, and a quick search of their XML shows it. The others are parsed.
"""

import io
import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree
from zipfile import ZipFile

from spa_gen.tables.arrow import occurs
from spa_gen.tables.reading.strays import column_of
from spa_gen.tables.table import UNCALCULATED

_TRUE = ("1", "true")
_BUILT_IN_DATES = {*range(14, 23), 45, 46, 47}
_NOT_A_PLACEHOLDER = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].')
_OF_A_COLUMN = re.compile(
    r"\+?(?:SUM\(|SUBTOTAL\((?:10)?9,)"
    r"(?:\w*\[(?!@)[^\[\]#]+\]\)$|(?P<range>[A-Z]+)\d+[:,](?P=range)\d+[,)])"
    r"|\+?(?P<terms>[A-Z]+)\d+(?:\+(?P=terms)\d+)+$"
)
_LAST_DATE = 2_958_465
_SEARCHED_AT_ONCE = 1 << 30

Place = tuple[int, int]
"""A row from 1, and a column from 0."""


@dataclass
class Details:
    """`cells` are those whose saved value is not what the sheet shows."""

    cells: dict[Place, Any] = field(default_factory=dict)
    sums: dict[Place, str] = field(default_factory=dict)
    hidden_rows: list[int] = field(default_factory=list)
    doubtful_zeros: list[Place] = field(default_factory=list)


class Package:
    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        name = next(t for _, kind, t in self._related("") if kind.endswith("/officeDocument"))
        book, related = self._xml(name), list(self._related(name))
        targets = {key: target for key, _, target in related}
        self.sheets = {
            sheet.get("name", ""): targets[value]
            for sheet in book.iterfind("{*}sheets/{*}sheet")
            for key, value in sheet.items()
            if key.endswith("}id") and targets.get(value) in archive.namelist()
        }
        # Libraries that cannot calculate ask the spreadsheet to, and save 0 or nothing meanwhile.
        self._is_uncalculated = any(
            each.get("fullCalcOnLoad") in _TRUE or each.get("calcOnSave") in ("0", "false")
            for each in book.iterfind("{*}calcPr")
        )
        self._widths: dict[str, int] = {}
        self._date_styles: set[str] = set()
        for _, kind, target in related:
            if kind.endswith("/styles") and target in archive.namelist():
                self._read_styles(self._xml(target))

    def _xml(self, name: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(name))

    def _related(self, name: str) -> Iterator[tuple[str, str, str]]:
        folder, base = posixpath.split(name)
        for each in self._xml(posixpath.join(folder, "_rels", f"{base}.rels")):
            target = posixpath.normpath(posixpath.join(folder, each.get("Target", "")))
            yield each.get("Id", ""), each.get("Type", ""), target.lstrip("/")

    def _read_styles(self, styles: ElementTree.Element) -> None:
        formats = styles.iterfind("{*}numFmts/{*}numFmt")
        codes = {each.get("numFmtId"): each.get("formatCode", "") for each in formats}
        for index, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
            code = codes.get(key := style.get("numFmtId", "0"), "")
            if re.fullmatch("00+", code):
                self._widths[str(index)] = len(code)
            elif int(key) in _BUILT_IN_DATES or re.search(
                "(?i)[dmyhs]", _NOT_A_PLACEHOLDER.sub("", code)
            ):
                self._date_styles.add(str(index))

    def details(self, title: str) -> Details:
        data = self._archive.read(self.sheets[title])
        signs = [r"<(?:\w+:)?f[ >/]", r"""<(?:\w+:)?row [^>]*hidden=["'][1t]|\bt=["']e["']"""]
        odd_date = r"(?:-|\d{7}|[\d.]+[eE]\+?\d)"
        for styles, value in ((self._widths, ""), (self._date_styles, odd_date)):
            if styles:
                signs.append(rf"""\bs=["'](?:{"|".join(styles)})["'][^>]*><(?:\w+:)?v>{value}""")
        is_plain = len(data) < _SEARCHED_AT_ONCE and not occurs("|".join(signs), data)
        return Details() if is_plain else self._parsed(data)

    def _parsed(self, data: bytes) -> Details:
        details, row = Details(), 0
        formulas: dict[Place, tuple[str, str | None]] = {}
        for _, element in ElementTree.iterparse(io.BytesIO(data)):
            if not element.tag.endswith("}row"):
                continue
            row, column, space = int(element.get("r", row + 1)), -1, element.tag[:-3]
            if element.get("hidden") in _TRUE:
                details.hidden_rows.append(row)
            for cell in element:
                column = column_of(cell.get("r", "").rstrip("0123456789")) or column + 2
                column -= 1
                if not len(cell):
                    continue
                kind, value = cell.get("t", "n"), cell.findtext(f"{space}v")
                if (formula := cell.findtext(f"{space}f")) is not None:
                    formulas[row, column] = (
                        formula,
                        "text" if kind in ("str", "inlineStr") else value,
                    )
                if value and (shown := self._shown(kind, cell.get("s"), value)) is not None:
                    details.cells[row, column] = shown
            element.clear()
        self._add_formulas(details, formulas)
        return details

    def _shown(self, kind: str, style: str | None, value: str) -> Any:
        """An error's name, a code such as 007, or a number that no date stands for."""
        if kind == "n" and style in self._widths and value.isdigit():
            return value.zfill(self._widths[style])
        if kind == "n" and style in self._date_styles and not 0 <= float(value) <= _LAST_DATE:
            return float(value)
        return value if kind == "e" else None

    def _add_formulas(
        self, details: Details, formulas: dict[Place, tuple[str, str | None]]
    ) -> None:
        calculated = {place[1] for place, (_, value) in formulas.items() if value and value != "0"}
        for place, (formula, value) in formulas.items():
            match = _OF_A_COLUMN.match(formula.replace("$", ""))
            if match and column_of(match["range"] or match["terms"] or "") in (0, place[1] + 1):
                details.sums[place] = formula
            is_doubtful = value == "0" and self._is_uncalculated
            if not value or is_doubtful and place[1] not in calculated:
                details.cells[place] = UNCALCULATED + formula
            elif is_doubtful:
                details.doubtful_zeros.append(place)
