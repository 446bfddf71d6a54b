"""Several totals as the rows of one part: each adds up its own group of another part's rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from spa_gen.runtime.numerics.arrays import Array, pick, put
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.measured import Measured, joined_by_order
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.central_atom import Atom
from spa_gen.runtime.parts.combinators import Compound
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.layout import Layout
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.parts.row_sums import RowSums
from spa_gen.runtime.parts.rows import alike_rows, for_each_row
from spa_gen.runtime.totals.abridged import repays_abridging, total_of

_MOST_KEPT = 256
"""A memory limit, as each total keeps what it has solved."""


def sum_of_rows(part: Part, count: int) -> Part:
    """The total of `count` rows. A part with scalar arguments stands for that many alike."""
    if count == 0:
        return Point(0.0)
    if part.rows:
        return total_of(part)
    return part if count == 1 else Compound(Point(float(count)), part)


class Listing:
    """Parts with one row, by their index. Each is built when asked for, and the latest are kept."""

    def __init__(self, build: Callable[[int], Part]) -> None:
        self.total = lru_cache(maxsize=_MOST_KEPT)(build)


class Groups(Listing):
    """The rows of `members` that each total owns."""

    are_independent = True

    def __init__(self, members: Part, layout: Layout) -> None:
        super().__init__(self._built)
        self.members, self.layout = members, layout
        self._ends = layout.sizes.cumsum()
        self.sums = RowSums(members, layout)

    @cached
    def rows(self) -> list[Array]:
        """The indices of each total's rows."""
        in_line = np.arange(size := self.layout.sizes.sum())[self.layout.rows_between(0, size)]
        return np.split(in_line, self._ends)[:-1]

    def _built(self, index: int) -> Part:
        own, size, end = self.members, int(self.layout.sizes[index]), self._ends[index]
        if size != own.rows:
            own = own.take(self.layout.rows_between(end - size, end))
        return self.total_of(own, size)

    def total_of(self, rows: Any, size: int) -> Part:
        return sum_of_rows(rows, size)


@dataclass(frozen=True, eq=False)
class Totals(Part):
    """Each row is the total with the index `which`. Taking one row gives that total itself.

    Where `adds_up_rows` holds, it answers on the real axis for all of them at once.
    """

    groups: Any
    which: Array

    @cached
    def adds_up_rows(self) -> bool:
        return self._has_own_rows and not self.groups.members.structure.is_tabulated

    @property
    def _has_own_rows(self) -> bool:
        groups = self.groups
        return isinstance(groups, Groups) and groups.are_independent and bool(groups.members.rows)

    def take(self, rows: Any) -> Any:
        which = self.which[rows]
        return Totals(self.groups, which) if np.ndim(which) else self.groups.total(int(which))

    def _facts(self) -> Facts:
        if self._has_own_rows:
            return pick(self.groups.sums.facts, self.which)
        return for_each_row(self, lambda total: total.facts)

    @cached
    def central_atom(self) -> Atom:
        return pick(self.groups.sums.central_atom, self.which)

    def taylor(self, s: Array, order: int, unit: Array = 1.0) -> list[Array]:
        if self.adds_up_rows:
            sizes = self.groups.layout.sizes[np.unique(self.which)]
            count = max(sizes.size, 1)
            if not repays_abridging(sizes.sum() / count, self.rows / count):
                return self.groups.sums.taylor(self.which, s, order, unit)
        s, unit, _ = np.broadcast_arrays(s, unit, self.which)
        terms = [np.empty(s.shape) for _ in range(order + 1)]
        for own in alike_rows(self):
            found = self.take(own[0]).taylor(s[..., own], order, unit[..., own])
            put(tuple(terms), (..., own), tuple(found))
        return terms

    def measured_cumulants(self, order: int, unit: Array = 1.0) -> list[Measured]:
        if not self._has_own_rows:
            units = np.broadcast_to(unit, self.rows)
            found = (self.take(row).measured_cumulants(order, u) for row, u in enumerate(units))
            return joined_by_order(np.array, found)
        owners, units = self.groups.layout.owners, np.ones(self.groups.layout.sizes.size)
        units[self.which] = unit

        def totals(values: Array) -> Array:
            return np.bincount(owners, values, units.size)[self.which]

        of_rows = self.groups.members.measured_cumulants(order, units[owners])
        return [Measured(totals(each.value), totals(each.error)) for each in of_rows]

    def draw(self, rng: Generator, copies: Array) -> Array:
        draws = np.empty(copies.size)
        for rows in alike_rows(self) if self.rows else ():
            draws[rows] = self.take(rows[0]).draw(rng, copies[rows])
        return draws
