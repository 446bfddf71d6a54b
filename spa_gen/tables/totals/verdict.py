"""What becomes of a table's totals: they stop the run, are left out, or earn a note."""

from collections.abc import Mapping, Sequence

import numpy as np

from spa_gen.tables.arrow import Column
from spa_gen.tables.cells import stored_numbers, texts_of
from spa_gen.tables.numeric.notation import Shapes
from spa_gen.tables.table import Chunk, Table, listed_rows
from spa_gen.tables.totals.rows import Rows
from spa_gen.tables.totals.search import Total, totals_in

_SMALL_TABLE, _MOST_WITNESSES = 1000, 12
"""In a table of fewer rows, so many of the columns that the model does not use count too."""


class Totals:
    """Takes in the whole table, a chunk at a time, and then settles the matter."""

    def __init__(self, table: Table, used: Sequence[int]) -> None:
        self._table, self._used, self._witnesses = table, used, list[int]()
        self._parts, self._count, self._unwanted = list[Rows](), 0, set[int]()

    def add(
        self, chunk: Chunk, numbers: Mapping[int, np.ndarray], is_wanted: np.ndarray | None = None
    ) -> None:
        table = self._table
        if not self._count and chunk.rows.size < _SMALL_TABLE:
            others = sorted(set(range(len(chunk.columns))) - {*self._used, *table.beside})
            numeric = (i for i in others if np.isfinite(self._read(chunk.columns[i])).mean() > 0.5)
            self._witnesses = list(numeric)[:_MOST_WITNESSES]
        lines = [*numbers.values(), *(self._read(chunk.columns[i]) for i in self._witnesses)]
        rows = Rows.of(table, chunk, lines, self._count)
        self._parts.append(rows.condensed() if is_wanted is None else rows)
        self._count += chunk.rows.size
        if is_wanted is not None:
            self._unwanted.update(chunk.rows[~is_wanted].tolist())

    def _read(self, cells: Column) -> np.ndarray:
        if (texts := texts_of(cells)) is None:
            return stored_numbers(cells)
        mark = self._table.layout.decimal or self._table.usual_decimal or "."
        return np.fmax(stored_numbers(cells), Shapes(texts).numbers(mark))

    def settle(self) -> None:
        table, found = self._table, self._found()
        if table.layout.totals == "skip":
            if dropped := [row for row, each in found.items() if each.is_sure or each.is_labelled]:
                table.leave_out(dropped)
                table.note(f"Left out as totals: {listed_rows(dropped)}.")
            found = {row: found[row] for row in sorted(found.keys() - set(dropped))}
        skip, keep = (table.layout.option("totals", each) for each in ("skip", "keep"))
        for row, total in found.items():
            if total.is_sure:
                advice = f"Give {skip} to leave out all such rows, or {keep} to count them."
                raise table.error(
                    f"this looks like a row of totals, as {total.reason}. {advice}", row
                )
        if doubts := list(found):
            table.note(
                f"Counted, though perhaps a total: {listed_rows(doubts)}. "
                f"Row {doubts[0]} looks like one, as {found[doubts[0]].reason}."
            )

    def _found(self) -> dict[int, Total]:
        """A total may take in hidden rows or not, so both ways are tried."""
        if not self._parts:
            return {}
        rows, headers = Rows.joined(self._parts), [self._table.headers[i] for i in self._used]
        found = totals_in(rows, headers)
        if 0 < (is_shown := ~np.isin(rows.places, self._table.left_out)).sum() < is_shown.size:
            sure = {row: total for row, total in found.items() if total.is_sure}
            found |= totals_in(rows.where(is_shown), headers) | sure
        for row in set(self._table.sums).intersection(rows.places.tolist()):
            found[row] = Total(f"it has the formula ={self._table.sums[row]:.60}", True)
        return {row: found[row] for row in sorted(found.keys() - self._unwanted)}
