"""Judging which rows are totals, by their numbers.

A total is the sum of the run of rows above it, back to the top, a blank line or an earlier total.
One that heads its rows is the same thing, read from the bottom up. Small round numbers add up by
chance, so a sum counts only if its odds of being a coincidence are low. A label, an empty cell, a
place at the end of a block and more such groups after it all lower those odds.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spa_gen.tables.totals.labels import Mark
from spa_gen.tables.totals.rows import Rows
from spa_gen.tables.totals.sums import LOOSEST, Match, match_of

_SURE, _DOUBTFUL = 0.05, 0.3
_LABELLED, _MARKED = 0.001, 0.1
_INSIDE_A_BLOCK, _LIKE_A_RECORD, _FREE_START, _ONE_COLUMN = 100, 20, 20, 4
"""Factors on the odds, set by trial on the random tables of `benchmarks/totals.py`."""
_GROUPS_AHEAD, _MOST_STARTS, _LONGEST_GROUP = 3, 100, 1 << 14


class Total(NamedTuple):
    reason: str
    is_sure: bool
    is_labelled: bool = False


def totals_in(rows: Rows, headers: Sequence[str]) -> dict[int, Total]:
    """By row of the file. `headers` name the first lines of values, which the model uses."""
    is_apart = rows.marks == Mark.LABEL
    found = dict.fromkeys(rows.places[is_apart].tolist(), Total("it has such a label", False, True))
    count = -1
    while count < (count := int(is_apart.sum())):  # A total of totals may need another sweep.
        for step in (1, -1):
            sweep = _Sweep(rows.where(np.s_[::step]), is_apart[::step], headers, found)
            found |= sweep.totals("above" if step == 1 else "below")
    for index in np.flatnonzero(rows.marks[1:] == Mark.SUMMARY) + 1:
        if is_apart[index - 1] and not is_apart[index]:
            found[int(rows.places[index])] = Total("it is a summary under one", False, True)
            is_apart[index] = True
    return found


class _Sweep:
    """Goes through the rows in order. Those that are `apart` belong to no run, and end one."""

    def __init__(
        self, rows: Rows, is_apart: np.ndarray, headers: Sequence[str], known: dict[int, Total]
    ) -> None:
        self.rows, self.is_apart, self.headers, self.known = rows, is_apart, headers, known
        counted = np.cumsum(rows.values * ~is_apart, axis=1)
        self.before = np.c_[np.zeros(len(counted)), counted]
        heads_all = np.any(abs(rows.values[:, 0]) > abs(rows.values[:, 1:]).max(axis=1, initial=0))
        self.starts = [0, 1] if heads_all else [0]
        """Where a run may start. `levels` are the running sums there."""
        self.levels = self.before[:, self.starts]
        is_new_block = np.diff(rows.blocks, prepend=rows.blocks[0]) != 0
        self.block_starts = np.maximum.accumulate(np.arange(rows.places.size) * is_new_block)
        self.is_due = is_apart | (rows.marks > Mark.NONE)
        self.is_due |= _adds_up(rows.values, self.before[:, :-1], self.before[:, self.block_starts])
        self.is_due[-1] = True
        self.has_found = False

    def totals(self, side: str) -> Iterator[tuple[int, Total]]:
        index = -1
        while (index := self._next_candidate(index + 1)) < self.rows.places.size:
            place = int(self.rows.places[index])
            known = self.known.get(place)
            odds, start, reason = min(self._readings(index), default=(np.inf, index, ""))
            if odds < _SURE and not (known and known.is_sure) or odds < _DOUBTFUL and not known:
                yield place, Total(f"{reason} {side}", odds < _SURE)
            if odds < _SURE or self.is_apart[index]:
                self._set_apart(index, start)

    def _next_candidate(self, index: int) -> int:
        """Each total changes what later rows must add up to, so the search starts again small."""
        size, span = self.rows.places.size, 32
        while index < size:
            own = slice(index, min(index + span, size))
            values, before = self.rows.values[:, None, own], self.before[:, None, own]
            is_due = self.is_due[own] | _adds_up(values, before, self.levels[..., None]).any(axis=0)
            if (is_due := is_due & (self.rows.marks[own] != Mark.MERGED)).any():
                return index + int(np.argmax(is_due))
            index, span = own.stop, min(4 * span, _LONGEST_GROUP)
        return size

    def _set_apart(self, index: int, start: int) -> None:
        """The runs inside this total's are closed, and a new one starts after it."""
        kept = [at for at, each in enumerate(self.starts) if each <= start]
        kept = kept[:1] + kept[1:][-_MOST_STARTS:]
        counted = 0 if self.is_apart[index] else self.rows.values[:, [index]]
        self.starts = [self.starts[at] for at in kept] + [index + 1]
        self.levels = np.c_[self.levels[:, kept] + counted, self.before[:, index + 1]]
        self.is_apart[index] = True
        self.has_found |= start < index

    def _readings(self, index: int) -> Iterator[tuple[float, int, str]]:
        """For each run that the row may be the total of: the odds, its start, and the reason."""
        rows, row = self.rows, self.rows.values[:, [index]]
        is_close = _adds_up(row, self.before[:, [index]], self.levels)
        is_last = index + 1 == rows.places.size
        anchors = {start for start, close in zip(self.starts, is_close, strict=True) if close}
        anchors.add(int(self.block_starts[index]) or self.starts[-1])
        if is_last or rows.marks[index] == Mark.SUMMARY:  # It may hold only means.
            anchors.add(0)
        free = set()
        if is_last or rows.marks[index] == Mark.LABEL:
            first = 0 if is_last else max(index - _LONGEST_GROUP, 0)
            free = {
                first + at
                for at in _closest(row, self.before[:, [index]] - self.before[:, first:index])
            }
        for start in anchors | free:
            members = start + np.flatnonzero(~self.is_apart[start:index])
            if not members.size:
                continue
            match = match_of(row[:, 0], rows.values[:, members])
            odds = self._odds(index, match, members.size)
            if odds < np.inf:
                odds *= 1 if start in anchors else _FREE_START * members.size
                yield odds, start, self._reason(match, start, index)

    def _odds(self, index: int, match: Match, length: int) -> float:
        rows, used = self.rows, slice(len(self.headers))
        mark, has_gaps = rows.marks[index], rows.has_gaps(index)
        is_explained = match.sums | match.means | (rows.values[:, index] == 0)
        is_whole, is_last = is_explained[used].all(), index + 1 == rows.places.size
        if not match.sums[used].any():
            # A single mean may have been put in for a missing value.
            is_told = mark >= Mark.SUMMARY or np.count_nonzero(match.sums | match.means) > 1
            is_fit = is_whole and match.means[used].any() and is_told and length > 1
            weight = 1 if mark >= Mark.SUMMARY else _LIKE_A_RECORD if is_last else np.inf
            return match.chance * weight if is_fit else np.inf
        further, at_end = self._groups_after(index, match)
        if np.array_equal(match.repeats[used], match.sums[used]):
            # After a group of one, only its marks and the other groups can tell.
            if length > 1 or not (is_whole or has_gaps):
                return np.inf
            is_alike = self.has_found and (has_gaps or at_end or further < 1)
            if is_alike or mark == Mark.LABEL and is_whole:
                return 0.0
            return further * (1 if has_gaps else _INSIDE_A_BLOCK)
        if mark == Mark.LABEL:
            weight = _LABELLED
        elif has_gaps or mark == Mark.SUMMARY or mark == Mark.MENTION and at_end:
            weight = _MARKED
        else:
            weight = 1 if at_end or self.has_found else _INSIDE_A_BLOCK
        if not is_whole:
            weight *= _LIKE_A_RECORD
        elif np.count_nonzero(match.sums | match.means) == 1:
            weight *= _ONE_COLUMN
        return match.chance * further * weight

    def _groups_after(self, last: int, like: Match) -> tuple[float, bool]:
        """The chance that the next rows fall into such groups, and whether those end the block."""
        rows, chance = self.rows, 1.0
        for _ in range(_GROUPS_AHEAD if like.chance > 1e-6 else 0):
            if rows.ends_block(last):
                break
            first = last + 1
            ahead = np.s_[like.sums, first + 1 : first + _LONGEST_GROUP]
            sums = self.before[:, :-1][ahead] - self.before[like.sums, first : first + 1]
            ends = [first + 1 + at for at in _closest(rows.values[ahead], sums)]
            matches = {
                end: match_of(rows.values[:, end], rows.values[:, first:end]) for end in ends
            }
            chances = [(m.chance, end) for end, m in matches.items() if (m.sums & like.sums).any()]
            if not chances:
                break
            best, last = min(chances)
            chance *= min(2 * best, 1)
        is_before_grand_total = last + 2 == rows.places.size and (chance < 1 or self.is_apart[-1])
        return chance, rows.ends_block(last) or is_before_grand_total

    def _reason(self, match: Match, start: int, index: int) -> str:
        ends = self.rows.where(np.array([start, index]))
        length = np.ptp(ends.places - ends.blocks) - self.is_apart[start:index].sum()
        is_sum = match.sums[: len(self.headers)].any()
        header = self.headers[int(np.argmax(match.sums if is_sum else match.means))]
        run = f"{length:,} rows" if length > 1 else "the row"
        return f"its '{header}' is the {'sum' if is_sum else 'mean'} of {run}"


def _adds_up(values: np.ndarray, before: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Whether, in any column, a value is about what the running sum has gained since a level."""
    return (abs(before - level - values) < LOOSEST * abs(values)).any(axis=0)


def _closest(totals: np.ndarray, sums: np.ndarray) -> list[int]:
    """The few places at which the two agree best, in the most columns."""
    with np.errstate(over="ignore"):
        misses = np.minimum(abs(totals - sums) / (abs(totals) + 1e-300), LOOSEST)
    close = np.flatnonzero((misses < LOOSEST).any(axis=0))
    return close[np.argsort(misses[:, close].sum(axis=0), kind="stable")[:3]].tolist()
