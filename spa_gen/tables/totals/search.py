"""Going through a table's rows in order, and judging those that may be totals.

A total has a formula that sums its column, or a label, or it is the sum of a run of rows. That run
lies above it, back to the top, a blank row or an earlier total; or it lies just below. Small round
numbers add up by chance, so a sum counts only if its odds of being a coincidence are low. A label,
an empty cell, a place at the end of a block and more such groups below all lower those odds.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spa_gen.tables.totals.labels import Label, Strength
from spa_gen.tables.totals.rows import NEAR, Rows
from spa_gen.tables.totals.sums import LOOSEST, Match, match_of, tally_of

_ODDS_OF_A_TOTAL = 0.05
_INSIDE_A_BLOCK, _LIKE_A_RECORD, _MARKED, _NAMED = 100, 20, 0.1, 1e-3
"""Factors on those odds, set by trial on random tables."""
_FOOT = 5
"""The last rows, where summaries stand."""
_MOST_STARTS = 100


class Total(NamedTuple):
    row: int
    reason: str
    is_sure: bool = True
    heads_its_rows: bool = False


class _Candidate(NamedTuple):
    """A row of the chunk, with its number in the file and the marks that it bears."""

    position: int
    place: int
    gaps: int
    label: Label | None


class Search:
    """`headers` are those of the used columns, and `formulas` the sums that a workbook states."""

    def __init__(self, headers: Sequence[str], width: int, formulas: Mapping[int, str]) -> None:
        self._headers, self._width, self._formulas = headers, width, formulas
        self._formula_rows = np.array(sorted(formulas), int)
        self._tally = self._at_blank = np.zeros((4, len(headers)))
        """Of the real rows so far, and as it stood at the last blank row."""
        self._starts = [self._tally]
        """As it stood wherever else a run may start."""
        self._last_place, self._last_total = 0, -1
        self._blocks, self._heads_tried = 0, 0
        self._gaps_of_totals: set[int] = set()
        self._categories: set[str] = set()
        """Labels that have turned out to be ordinary values."""

    def totals_in(self, rows: Rows) -> Iterator[Total]:
        self._rows, self._counted = rows, 0
        self._follows_blank = np.diff(rows.places, prepend=self._last_place) > 1
        self._repeats = Counter(label.text for label in rows.labels.values())
        self._is_marked = np.isin(rows.places, np.r_[self._formula_rows, list(rows.labels)])
        self._may_head = self._follows_blank & ~np.r_[self._follows_blank[1:], True]
        if not self._last_place:
            self._first = rows.where(slice(1))
            self._follows_blank[0], self._may_head[:3] = False, True
        else:
            yield from self._total_on_top(np.cumsum(rows.values, axis=1))
        yield from self._searched()
        self._last_place = rows.places[-1]
        if rows.is_last:
            yield from self._total_on_top(None)

    def _searched(self) -> Iterator[Total]:
        """Each total changes what later rows must add up to, so the search starts again small."""
        size = self._rows.places.size
        span = 32 if self._gaps_of_totals else size
        while self._counted < size:
            end, span = min(self._counted + span, size), 4 * span
            for index in self._candidates(end):
                self._count_up_to(index)
                if total := self._judged(index):
                    yield total
                if self._counted > index:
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
        is_alike = np.isin(rows.blanks[start:end], list(self._gaps_of_totals - {0}))
        is_due = self._is_marked[start:end] | self._may_head[start:end]
        return (start + np.flatnonzero(adds_up | is_alike | is_due)).tolist()

    def _count_up_to(self, end: int) -> None:
        start, values = self._counted, self._rows.values
        if (blanks := np.flatnonzero(self._follows_blank[start : end + 1])).size:
            self._at_blank = self._tally + tally_of(values[:, start : start + blanks[-1]])
            self._blocks += blanks.size
            self._follows_blank[start : end + 1] = False
        self._tally, self._counted = self._tally + tally_of(values[:, start:end]), end

    def _judged(self, index: int) -> Total | None:
        """If the row is a total, or may be one, it is passed and a run may start after it."""
        place, gaps = int(self._rows.places[index]), self._rows.gaps(index)
        label, total = self._rows.labels.get(place), None
        label = None if label and label.text in self._categories else label
        for found in filter(None, self._verdicts(_Candidate(index, place, gaps, label))):
            total = found if found.is_sure or not total else total
            if found.is_sure:
                break
        if total and total.is_sure:
            self._gaps_of_totals.add(gaps)
            self._last_total, self._counted = place, index + 1
        elif gaps and total or place == self._first.places[0] and self._rows.stands_out(index):
            self._count_up_to(index + 1)
        else:
            if label and not gaps and self._repeats[label.text] > 1:
                self._categories.add(label.text)
            return total
        self._starts = [self._starts[0], *self._starts[1:][-_MOST_STARTS:], self._tally]
        return total

    def _verdicts(self, candidate: _Candidate) -> Iterator[Total | None]:
        index, place, gaps, label = candidate
        if place in self._formulas:
            yield Total(place, f"it has the formula ={self._formulas[place]:.60}")
        yield self._sum_above(candidate)
        if label or self._may_head[index] or gaps and gaps in self._gaps_of_totals:
            yield self._sum_below(candidate)
        if label:
            yield self._by_label(candidate, label)
        elif gaps and gaps in self._gaps_of_totals:
            yield Total(place, "it has the empty cells of one", is_sure=False)

    def _sum_above(self, candidate: _Candidate) -> Total | None:
        index, place, _, label = candidate
        rows, doubtful = self._rows, None
        row, runs = rows.values[:, index], self._tally - np.array([*self._starts, self._at_blank])
        is_close = (abs(runs[:, 0] - row) < LOOSEST * abs(row)).any(axis=1)
        is_close[[0, -2]] |= bool(label and row.size)  # It may hold only means.
        for position in np.flatnonzero(is_close):
            some = rows.values[:, max(index - int(min(runs[position, 3, 0], NEAR)), 0) : index]
            match = match_of(row, runs[position], some, has_free_end=False)
            is_from_blank = position == len(self._starts)
            tries = max(self._blocks, 1) if is_from_blank and not self._gaps_of_totals else 1
            total = Total(place, self._reason(match, "above"))
            if self._odds(candidate, match, is_first=False) * tries < _ODDS_OF_A_TOTAL:
                if not is_from_blank:  # The runs inside this one are closed.
                    del self._starts[position + 1 :]
                return total
            is_whole = (match.sums | match.means).all() and not match.is_repeat
            if is_whole and rows.ends_block(index) and match.chance * tries < _ODDS_OF_A_TOTAL:
                doubtful = total._replace(is_sure=False)
        return doubtful

    def _sum_below(self, candidate: _Candidate) -> Total | None:
        index, place, gaps, _ = candidate
        self._heads_tried += 1
        if (match := self._rows.group_from(index, total_is_first=True)) is None:
            return None
        tries = 1 if gaps in self._gaps_of_totals else max(self._heads_tried / 3, 1)
        if not self._odds(candidate, match, is_first=True) * tries < _ODDS_OF_A_TOTAL:
            return None
        self._may_head[index + 1 : index + 3] = True
        self._may_head[index + match.length + 1 :][:3] = True
        return Total(place, self._reason(match, "below"), True, True)

    def _total_on_top(self, running: np.ndarray | None) -> Iterator[Total]:
        """The first row's run may end among these `running` sums, or else with the table."""
        rows, row = self._rows, self._first.values[:, 0]
        run = self._tally - tally_of(self._first.values)
        if running is not None:
            if np.all(abs(run[0]) >= abs(row)):
                return
            misses = abs(running + (run[0] - row)[:, None]) / (abs(row)[:, None] + 1e-300)
            length = np.argmin(np.minimum(misses, LOOSEST).sum(axis=0)) + 1
            run = run + tally_of(rows.values[:, :length])
        match = match_of(row, run, rows.values[:, 1:][:, -NEAR:], running is not None)
        odds = match.chance * (1 if running is None else _INSIDE_A_BLOCK)
        odds *= 1 if self._first.blanks[0] else self._likeness_to_a_record(match)
        if odds < _ODDS_OF_A_TOTAL and not match.is_repeat:
            yield Total(int(self._first.places[0]), self._reason(match, "below"), True, True)

    def _odds(self, candidate: _Candidate, match: Match, is_first: bool) -> float:
        rows, (index, _, gaps, label) = self._rows, candidate
        strength = label.strength if label else 0
        if not match.sums.any():
            is_named = label and (gaps or self._repeats[label.text] == 1)
            return match.chance if is_named else np.inf
        further, at_end = rows.groups_after(index + match.length * is_first, match, is_first)
        if match.is_repeat:  # After a group of one, only the other groups can tell.
            if not gaps and match.sums.sum() < np.count_nonzero(rows.values[:, index]):
                return np.inf
            is_known = gaps in self._gaps_of_totals and (gaps or at_end or further < 1)
            if match.length == 1 and is_known or strength >= Strength.PART and not is_first:
                return 0.0
            return further * (1 if gaps else _INSIDE_A_BLOCK) if match.length == 1 else np.inf
        chance = match.chance * further
        if strength >= Strength.WHOLE:
            return chance * _NAMED
        if gaps or strength >= Strength.PART:
            return chance * _MARKED * (_LIKE_A_RECORD if is_first and not at_end else 1)
        is_expected = at_end or 0 in self._gaps_of_totals
        return chance * (1 if is_expected else _INSIDE_A_BLOCK) * self._likeness_to_a_record(match)

    def _likeness_to_a_record(self, match: Match) -> float:
        """Some of its numbers are its own, or only one column of several vouches for it."""
        explained = np.count_nonzero(match.sums | match.means)
        return _LIKE_A_RECORD if explained < min(self._width, max(match.sums.size, 2)) else 1

    def _by_label(self, candidate: _Candidate, label: Label) -> Total | None:
        """For a row that does not add up, as its numbers may be weighted or out of date."""
        rows, (index, place, gaps, _) = self._rows, candidate
        rows_left = rows.places.size - index - 1 if rows.is_last else np.inf
        is_alone = self._repeats[label.text] == 1
        follows_total = index > 0 and rows.places[index - 1] == self._last_total
        is_outer = rows_left < _FOOT or place == self._first.places[0] or follows_total
        match label.strength:
            case Strength.SURE:
                is_sure = is_odd = True
            case Strength.WHOLE:
                is_sure, is_odd = bool(gaps) or is_alone and rows_left == 0, is_alone
            case Strength.SUMMARY:
                is_sure, is_odd = follows_total, is_alone and rows_left < _FOOT
            case _:
                is_large = rows.stands_out(index)
                is_sure = (
                    bool(gaps) and is_outer and (is_large or label.strength == Strength.ENDING)
                )
                is_odd = bool(gaps) or is_alone and (rows_left == 0 or follows_total or is_large)
        total = Total(place, f"it is labelled {label.text!r:.60}", is_sure)
        return total if is_sure or is_odd else None

    def _reason(self, match: Match, side: str) -> str:
        kind, columns = ("sum", match.sums) if match.sums.any() else ("mean", match.means)
        others = f"{match.length:,} rows" if match.length > 1 else "the row"
        return f"its '{self._headers[int(np.argmax(columns))]}' is the {kind} of {others} {side}"


def surest_by_row(totals: Iterable[Total]) -> dict[int, Total]:
    return {total.row: total for total in sorted(totals, key=lambda each: each.is_sure)}


def all_totals(rows: Rows, new_search: Callable[[], Search]) -> list[Total]:
    """A total that heads other totals adds up only once those are gone, and so takes a new pass."""
    found: dict[int, Total] = {}
    while rows.places.size:
        new = list(new_search().totals_in(rows))
        found |= surest_by_row(new)
        if not any(total.heads_its_rows for total in new):
            break
        rows = rows.where(~np.isin(rows.places, [total.row for total in new if total.is_sure]))
    return sorted(found.values())
