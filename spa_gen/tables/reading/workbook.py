"""Workbooks, through calamine. The chosen sheet is held whole, as Arrow columns."""

import io
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np
import python_calamine as calamine

from spa_gen.errors import suggestion
from spa_gen.tables.headers import names_approached
from spa_gen.tables.layout import Layout, TableError
from spa_gen.tables.reading.grid import GridTable
from spa_gen.tables.reading.header_row import Header, Row, likeliest_header
from spa_gen.tables.reading.strays import letters_of, without_strays
from spa_gen.tables.reading.xlsx_details import Details, Package
from spa_gen.tables.table import CHUNK_ROWS, UNCALCULATED, Chunk, listed_rows


class WorkbookTable(GridTable):
    """`kind` is xlsx, or a format of which only the values can be read."""

    def __init__(self, path: Path, layout: Layout, wanted: Collection[str], kind: str) -> None:
        super().__init__(path, layout)
        self._kind = kind
        with self._explaining_damage(), ExitStack() as stack:
            archive = None if kind == "xls" else stack.enter_context(ZipFile(path))
            package = Package(archive) if archive and kind == "xlsx" else None
            copy, strays = None, dict[str, list[list[int]]]()
            if archive and kind != "xlsb":
                copy, strays = without_strays(archive, package.sheets if package else {})
            if copy and package:
                package = Package(ZipFile(copy))
            # Given a path, calamine would go by its extension.
            source = io.BytesIO(copy.getvalue()) if copy else stack.enter_context(path.open("rb"))
            book = calamine.CalamineWorkbook.from_filelike(source)
            titles = self._titles(book)
            if len(titles) > 1:
                sampled = (self._rows(book, each, Details()) for each in titles)
                headers = (likeliest_header(rows, wanted, layout) for rows in sampled)
                titles = [self._likeliest_sheet(dict(zip(titles, headers, strict=True)), wanted)]
            details = package.details(titles[0]) if package else Details()
            self._read(self._rows(book, titles[0], details), wanted)
        self._tell_of(strays.get(titles[0], ()))
        if package:
            self._heed(details)
        else:
            self.empty_cell = "the cell is empty, or holds an error."
            self.note(
                f"Only the values of an {kind} file are read, so hidden rows count and errors come "
                "out empty. Save it as xlsx to have those seen."
            )

    @contextmanager
    def _explaining_damage(self) -> Iterator[None]:
        try:
            yield
        except TableError:
            raise
        except OverflowError as error:
            raise self.error(str(error)) from None
        except calamine.PasswordError:
            raise self.error("this workbook is encrypted. Save it without a password.") from None
        except Exception as error:  # A damaged file fails in zip, XML or calamine's own ways.
            raise self.error(f"cannot read this as an {self._kind} workbook ({error}).") from None

    def _titles(self, book: calamine.CalamineWorkbook) -> list[str]:
        """Of the sheets that may hold the table."""
        grids = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        if name := self.layout.sheet:
            for sheet in grids:
                if sheet.name.strip().casefold() == name.strip().casefold():
                    return [sheet.name]
            raise self.error(f"there is no sheet '{name}'. {suggestion(name, book.sheet_names)}")
        visible = calamine.SheetVisibleEnum.Visible
        if titles := [sheet.name for sheet in grids if sheet.visible == visible]:
            return titles
        raise self.error(f"no sheet is visible. Name one with {self.layout.option('sheet')}.")

    def _likeliest_sheet(self, headers: dict[str, Header], wanted: Collection[str]) -> str:
        option, titles = self.layout.option("sheet"), list(headers)
        with_numbers = {
            title: header
            for title, header in headers.items()
            if names_approached(header.over_numbers(), wanted)
        }
        headers = with_numbers or headers
        best = max(headers, key=lambda title: headers[title].likelihood)
        most = headers[best].matches
        near = {title: names_approached(header.names, wanted) for title, header in headers.items()}
        earlier = titles[: titles.index(best)]
        rivals = [
            t for t in headers if headers[t].matches == most or t in earlier and near[t] >= most
        ]
        if most and len(rivals) > 1:
            listed = ", ".join(map(repr, rivals))
            raise self.error(f"the sheets {listed} all have such columns. Choose with {option}.")
        if best != titles[0] or sum(near.values()) > near[best]:
            self.note(f"Reading the sheet '{best}'. {option} chooses another.")
        return best

    def _rows(self, book: calamine.CalamineWorkbook, title: str, details: Details) -> Iterator[Row]:
        last_row = max((number for number, _ in details.cells), default=0)
        changes = defaultdict(list)
        for (number, column), cell in details.cells.items():
            changes[number].append((column, cell))
        sheet = book.get_sheet_by_name(title, load_merged_cells=False)
        # Calamine starts at the first row, but at the first column that it found a value in.
        rows: Iterator[list[Any]] = sheet.iter_rows() if sheet.start else iter([])
        margin = [""] * (sheet.start[1] if sheet.start else 0)
        for number in range(1, max(sheet.end[0] + 1 if sheet.end else 0, last_row) + 1):
            row = margin + next(rows, [])
            for column, cell in changes.get(number, ()):
                row += [""] * (column + 1 - len(row))
                row[column] = cell
            # Unlike lists, tuples cost the garbage collector nothing.
            yield tuple(row) if row.count("") < len(row) else ()

    def _tell_of(self, strays: Iterable[list[int]]) -> None:
        for row, column in islice(strays, 5):
            cause = f"cell {letters_of(column)}{row} lies far from all others"
            if column - 1 in self._kept and row <= (self.layout.last_row or row):
                advice = f"Move it, or leave it out with {self.layout.option('last_row', row - 1)}."
                raise self.error(f"the {cause}, in a column of the table. {advice}")
            self.note(f"The {cause}, and is not read.")

    def _read(self, rows: Iterator[Row], wanted: Collection[str]) -> None:
        start = list(islice(rows, (self.layout.header_row or 0) + CHUNK_ROWS))
        self._use(likeliest_header(start, wanted, self.layout), wanted)
        block, first, self._held = start[self._header_row :], self._header_row + 1, []
        last = self.layout.last_row or np.inf
        while block and first <= last:
            self._held.append(
                self._block_of(block[: int(min(last - first + 1, len(block)))], first)
            )
            first, block = first + len(block), list(islice(rows, CHUNK_ROWS))

    def _grid_blocks(self) -> Iterator[Chunk]:
        return iter(self._held)

    def _heed(self, details: Details) -> None:
        option, kept = self.layout.option, set(self._kept)
        rows = np.concatenate([np.empty(0, int), *(block.rows for block in self._blocks())])
        own_columns = kept - {self._kept[column] for column in self.beside}
        self.sums = {row: text for (row, at), text in details.sums.items() if at in own_columns}
        if (hidden := np.intersect1d(rows, details.hidden_rows)).size:
            if self.layout.hidden_rows == "skip":
                self.leave_out(hidden)
            elif self.layout.hidden_rows is None:
                self.note(
                    f"Counted, though hidden or filtered out: {listed_rows(hidden)}. "
                    f"Give {option('hidden_rows', 'skip')} to leave out such rows."
                )
        missing = [p for p, cell in details.cells.items() if str(cell).startswith(UNCALCULATED)]
        for places, fate in (
            (missing, "were never calculated, so they have no values"),
            (details.doubtful_zeros, "have the value 0, but may never have been calculated"),
        ):
            own = np.intersect1d(rows, [row for row, column in places if column in kept])
            if own.size:
                self.note(f"Formulas in {listed_rows(own.astype(int))} {fate}.")
