"""Finding rows of totals, which would count other rows twice.

A total has a formula that sums its column, or a label, or it is the sum of a run of rows. That run
lies above it, back to the top, a blank row or an earlier total; or it lies just below. Small round
numbers add up by chance, so a sum counts only if its odds of being a coincidence are low. A label,
an empty cell where its rows have none, and a place at the end of a block all lower those odds.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spa_gen.tables.cells import blanks_of
from spa_gen.tables.numeric.labels import Label, Strength, labels_in
from spa_gen.tables.numeric.sums import LOOSEST, Match, match_of, tally_of
from spa_gen.tables.table import Chunk

_ODDS_OF_A_TOTAL = 0.05
_INSIDE_A_BLOCK, _LIKE_A_RECORD, _MARKED, _NAMED = 100, 20, 0.1, 1e-3
"""Factors on those odds. With them, under one real table in a thousand has a chance total."""
_NEAR, _FOOT = 20, 5
"""Rows: those that show what a run looks like, and those at the end where summaries stand."""
_MOST_STARTS = 100


class Rows(NamedTuple):
    """What the search needs of a chunk. `values` has a line for each used column."""

    places: np.ndarray
    values: np.ndarray
    """With 0 for a cell that holds no finite number."""
    blanks: np.ndarray
    """A bit for each of the row's empty cells."""
    labels: dict[int, Label]

    @classmethod
    def of(cls, chunk: Chunk, numbers: Mapping[int, np.ndarray]) -> Rows:
        values = np.reshape(list(numbers.values()), (len(numbers), chunk.rows.size))
        is_number = {column for column, each in numbers.items() if not np.isnan(each).any()}
        others = [column for column in range(len(chunk.columns)) if column not in is_number]
        blanks = np.zeros(chunk.rows.size, np.int64)
        for column in others:
            blanks[blanks_of(chunk.columns[column])] |= 1 << column % 63
        values[~np.isfinite(values)] = 0
        return cls(chunk.rows, values, blanks, labels_in(chunk, others))

    @classmethod
    def joined(cls, parts: Sequence[Rows]) -> Rows:
        places, values, blanks, labels = zip(*parts, strict=True)
        merged = {row: label for each in labels for row, label in each.items()}
        return cls(np.hstack(places), np.hstack(values), np.hstack(blanks), merged)

    def without(self, places: Sequence[int]) -> Rows:
        kept = ~np.isin(self.places, places)
        return Rows(self.places[kept], self.values[:, kept], self.blanks[kept], self.labels)


class Total(NamedTuple):
    row: int
    reason: str
    is_sure: bool = True
    heads_its_rows: bool = False


class Search:
    """Takes a table's rows in order. `headers` are those of the used columns."""

    def __init__(self, headers: Sequence[str], width: int, formulas: Mapping[int, str]) -> None:
        self._headers, self._width, self._formulas = headers, width, formulas
        self._formula_rows = np.array(sorted(formulas), int)
        self._tally = self._at_blank = np.zeros((4, len(headers)))
        """Of the real rows so far, and as it stood at the last blank row."""
        self._starts = [self._tally]
        """As it stood wherever else a run may start."""
        self._first: Rows | None = None
        self._last_place, self._last_total = -1, -2
        self._blocks, self._heads_tried = 0, 0
        self._gaps_of_totals: set[int] = set()
        self._categories: set[str] = set()

    def totals_in(self, rows: Rows, is_last: bool) -> Iterator[Total]:
        self._rows, self._is_last, self._counted = rows, is_last, 0
        self._follows_blank = np.diff(rows.places, prepend=self._last_place) > 1
        self._repeats = Counter(label.text for label in rows.labels.values())
        self._is_due = np.isin(rows.places, np.r_[self._formula_rows, list(rows.labels)])
        self._may_head = self._follows_blank & ~np.r_[self._follows_blank[1:], True]
        if self._first is None:
            self._first = Rows(rows.places[:1], rows.values[:, :1], rows.blanks[:1], {})
            self._follows_blank[0], self._may_head[:3] = False, True
        yield from self._searched()
        self._last_place = rows.places[-1]
        if is_last:
            yield from self._total_on_top()

    def _searched(self) -> Iterator[Total]:
        """Each total changes what later rows must add up to, so the search starts again small."""
        size, span = self._rows.places.size, 32 if self._gaps_of_totals else self._rows.places.size
        while self._counted < size:
            end, span = min(self._counted + span, size), 4 * span
            for index in self._candidates(end):
                self._count_up_to(index)
                if total := self._judged(index):
                    yield total
                if self._starts[-1] is self._tally and self._counted > index:
                    span = 32
                    break
            else:
                self._count_up_to(end)

    def _candidates(self, end: int) -> list[int]:
        start, rows = self._counted, self._rows
        values, index = rows.values[:, start:end], np.arange(end - start)
        before = np.cumsum(values, axis=1) - values + self._tally[0][:, None]
        misses, allowed = before - values, LOOSEST * abs(values)
        sums = np.array(self._starts)[:, 0, :, None]
        adds_up = (abs(misses - sums) < allowed).any(axis=(0, 1))
        if self._blocks or self._follows_blank[start:end].any():
            first = np.maximum.accumulate(np.where(self._follows_blank[start:end], index, -2))
            sums = np.where(first < 0, self._at_blank[0][:, None], before[:, np.maximum(first, 0)])
            adds_up |= (abs(misses - sums) < allowed).any(axis=0) & (index > first + 1)
        adds_up |= np.isin(rows.blanks[start:end], list(self._gaps_of_totals - {0}))
        due = adds_up | self._is_due[start:end] | self._may_head[start:end]
        return (start + np.flatnonzero(due)).tolist()

    def _count_up_to(self, end: int) -> None:
        start, values = self._counted, self._rows.values
        if (blanks := np.flatnonzero(self._follows_blank[start : end + 1])).size:
            self._at_blank = self._tally + tally_of(values[:, start : start + blanks[-1]])
            self._blocks += blanks.size
            self._follows_blank[start:end] = False
        if end > start:
            self._tally, self._counted = self._tally + tally_of(values[:, start:end]), end

    def _judged(self, index: int) -> Total | None:
        rows, place = self._rows, int(self._rows.places[index])
        label = rows.labels.get(place)
        if label and label.text in self._categories:
            label = None
        found = [self._sum_above(index, label)]
        gaps = self._gaps(index)
        may_head = label or self._may_head[index] or gaps and gaps in self._gaps_of_totals
        if may_head and not (found[0] and found[0].is_sure):
            found.append(self._sum_below(index, label))
        found.append(self._by_looks(index, label))
        if place in self._formulas:
            found.insert(0, Total(place, f"it has the formula ={self._formulas[place]:.60}"))
        total = max(filter(None, found), key=lambda each: each.is_sure, default=None)
        if total and total.is_sure:
            self._gaps_of_totals.add(gaps)
            self._last_total, self._counted = place, index + 1
        elif gaps and (total or place == self._first.places[0]):  # type: ignore[union-attr]
            self._count_up_to(index + 1)  # It may be a total after all, and so start a run.
        else:
            if label and not gaps and self._repeats[label.text] > 1:
                self._categories.add(label.text)
            return total
        self._starts = [self._starts[0], *self._starts[1:][-_MOST_STARTS:], self._tally]
        return total

    def _gaps(self, index: int) -> int:
        """The row's empty cells, in the columns that most of its neighbours fill."""
        blanks = self._rows.blanks
        if not blanks[index]:
            return 0
        near = Counter(blanks[max(index - _NEAR, 0) : index + _NEAR].tolist())
        near[blanks[index]] -= 1
        usual = max(near, key=lambda each: (near[each] * (2 - (each == blanks[index])), -each))
        return int(blanks[index] & ~usual)

    def _ends_block(self, index: int) -> bool:
        places = self._rows.places
        return self._is_last if index + 1 == places.size else places[index + 1] > places[index] + 1

    def _sum_above(self, index: int, label: Label | None) -> Total | None:
        rows, doubtful = self._rows, None
        row, runs = rows.values[:, index], self._tally - np.array([*self._starts, self._at_blank])
        is_close = (abs(runs[:, 0] - row) < LOOSEST * abs(row)).any(axis=1)
        for position in np.flatnonzero(is_close):
            length, is_from_blank = int(runs[position, 3, 0]), position == len(self._starts)
            some = rows.values[:, max(index - min(length, _NEAR), 0) : index]
            match = match_of(row, runs[position], some, has_free_end=False)
            if not match.columns.any():
                continue
            tries = max(self._blocks, 1) if is_from_blank and not self._gaps_of_totals else 1
            at_end = self._ends_block(index)
            odds = self._odds(index, label, match, at_end) * tries
            total = Total(int(rows.places[index]), self._reason(match, length, "above"))
            if odds < _ODDS_OF_A_TOTAL:
                if not is_from_blank:  # The runs inside this one are closed.
                    del self._starts[position + 1 :]
                return total
            if at_end and match.columns.all() and match.chance * tries < _ODDS_OF_A_TOTAL:
                doubtful = total._replace(is_sure=False)
        return doubtful

    def _sum_below(self, index: int, label: Label | None) -> Total | None:
        rows, reach = self._rows, 64
        row, self._heads_tried = rows.values[:, index], self._heads_tried + 1
        while True:
            sums = np.cumsum(rows.values[:, index + 1 : index + 1 + reach], axis=1)
            if sums.shape[1] < reach or np.all(abs(sums[:, -1]) >= (1 + LOOSEST) * abs(row)):
                break
            reach *= 16
        misses = np.minimum(abs(sums - row[:, None]), LOOSEST * abs(row[:, None]))
        scores = (misses / np.where(row == 0, 1, abs(row))[:, None]).sum(axis=0)
        if not scores.size:
            return None
        length = scores.size - int(np.argmin(scores[::-1]))
        run, at_end = (
            rows.values[:, index + 1 : index + 1 + length],
            self._ends_block(index + length),
        )
        match = match_of(row, tally_of(run), run[:, :_NEAR], has_free_end=not at_end)
        is_known = self._gaps(index) in self._gaps_of_totals
        tries = 1 if is_known else max(self._heads_tried / 3, 1) * (1 if at_end else _LIKE_A_RECORD)
        if not match.columns.any() or match.is_repeat and not is_known:
            return None
        if not self._odds(index, label, match, at_end) * tries < _ODDS_OF_A_TOTAL:
            return None
        self._may_head[index + 1 : index + 3] = self._may_head[index + length + 1 :][:3] = True
        reason = self._reason(match, length, "below")
        return Total(int(rows.places[index]), reason, heads_its_rows=True)

    def _total_on_top(self) -> Iterator[Total]:
        """Only now is it known what all the other real rows add up to."""
        assert self._first is not None
        row, others = self._first.values[:, 0], self._tally - tally_of(self._first.values)
        match = match_of(row, others, self._rows.values[:, 1:][:, -_NEAR:], has_free_end=False)
        is_plain = match.columns.sum() < self._width and not self._first.blanks[0]
        if match.chance * (_LIKE_A_RECORD if is_plain else 1) < _ODDS_OF_A_TOTAL:
            reason = self._reason(match, int(others[3, 0]), "below")
            yield Total(int(self._first.places[0]), reason, heads_its_rows=True)

    def _odds(self, index: int, label: Label | None, match: Match, at_end: bool) -> float:
        gaps, strength = self._gaps(index), label.strength if label else 0
        if match.is_repeat:
            is_whole = match.columns.sum() == np.count_nonzero(self._rows.values[:, index])
            is_marked = strength >= Strength.PART or gaps and self._is_one_of_a_series(index)
            return 0.0 if is_marked and (is_whole or gaps) else np.inf
        if strength >= Strength.WHOLE:
            return match.chance * _NAMED
        if gaps or strength == Strength.PART:
            return match.chance * _MARKED
        is_expected = at_end or 0 in self._gaps_of_totals
        is_record = match.columns.sum() < min(self._width, max(match.columns.size, 2))
        return match.chance * _INSIDE_A_BLOCK ** (not is_expected) * _LIKE_A_RECORD**is_record

    def _is_one_of_a_series(self, index: int) -> bool:
        """Whether other rows with the same empty cells are totals, as after a group of one."""
        if self._gaps(index) in self._gaps_of_totals:
            return True
        blanks, values = (each[..., index:][..., :1000] for each in self._rows[2:0:-1])
        alike = np.flatnonzero(blanks == blanks[0])
        for last, this in zip(alike, alike[1:], strict=False):
            run = values[:, last + 1 : this]
            match = match_of(values[:, this], tally_of(run), run, has_free_end=False)
            if not (match.is_repeat and match.columns.any()):
                return match.chance * _MARKED < _ODDS_OF_A_TOTAL
        return False

    def _by_looks(self, index: int, label: Label | None) -> Total | None:
        """For a row that may not add up, as its numbers may be averages or out of date."""
        place, gaps = int(self._rows.places[index]), self._gaps(index)
        if label is None:
            is_alike = gaps and gaps in self._gaps_of_totals
            return Total(place, "it has the empty cells of one", False) if is_alike else None
        rows_left = self._rows.places.size - index - 1 if self._is_last else np.inf
        is_outer = rows_left < _FOOT or place in (self._first.places[0], self._last_total + 1)  # type: ignore[union-attr]
        is_alone, reason = self._repeats[label.text] == 1, f"it is labelled {label.text!r:.60}"
        if (
            label.strength == Strength.SURE
            or gaps
            and (is_outer or label.strength == Strength.WHOLE)
        ):
            return Total(place, reason)
        if label.strength == Strength.WHOLE and is_alone:
            return Total(place, reason, is_sure=rows_left == 0)
        is_odd = gaps or is_alone and (rows_left == 0 or place == self._last_total + 1)
        return Total(place, reason, False) if is_odd and label.strength == Strength.PART else None

    def _reason(self, match: Match, length: int, side: str) -> str:
        header = self._headers[int(np.argmax(match.columns))]
        others = f"{length:,} rows" if length > 1 else "the row"
        return f"its '{header}' is the sum of {others} {side}"


def all_totals(rows: Rows, new_search: Callable[[], Search]) -> list[Total]:
    """A total that heads other totals adds up only once those are gone, and so takes a new pass."""
    found: dict[int, Total] = {}
    while rows.places.size:
        new = list(new_search().totals_in(rows, is_last=True))
        found |= {total.row: total for total in sorted(new, key=lambda each: each.is_sure)}
        if not any(total.heads_its_rows for total in new):
            break
        rows = rows.without([total.row for total in new if total.is_sure])
    return sorted(found.values())
