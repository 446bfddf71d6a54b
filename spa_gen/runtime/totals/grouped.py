"""Several totals as the rows of one part: each adds up its own group of another part's rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.combinators import Compound
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.totals.abridged import total_of


def sum_of_rows(part: Part, count: int) -> Part:
    """The total of `count` rows. A part with scalar arguments stands for that many alike."""
    if count == 0:
        return Point(0.0)
    if part.rows:
        return total_of(part)
    return part if count == 1 else Compound(Point(float(count)), part)


class Groups:
    """The rows of `members` that each total owns. A total is built when it is first asked for."""

    def __init__(self, members: Part, owners: Array, count: int) -> None:
        self.members, self._totals = members, dict[int, Part]()
        ends = np.cumsum(np.bincount(owners, minlength=count))
        self.rows = np.split(np.argsort(owners, kind="stable"), ends)[:count]

    def total(self, index: int) -> Part:
        if index not in self._totals:
            rows = self.rows[index]
            own = self.members if rows.size == self.members.rows else self.members.take(rows)
            self._totals[index] = sum_of_rows(own, rows.size)
        return self._totals[index]


@dataclass(frozen=True, eq=False)
class Totals(Part):
    """Each row is the total with the index `which`. Taking one row gives that total itself."""

    groups: Groups
    which: Array

    def take(self, rows: Any) -> Any:
        which = self.which[rows]
        return Totals(self.groups, which) if np.ndim(which) else self.groups.total(int(which))

    def _facts(self) -> Facts:
        return self.for_each_row(lambda total: total.facts)

    def cumulants(self, order: int, unit: Array = 1.0) -> list[Array]:
        found = self.for_each_row(lambda total: tuple(total.cumulants(order)))
        return [value * unit**power for power, value in enumerate(found, 1)]

    def draw(self, rng: Generator, copies: Array) -> Array:
        draws = np.empty(copies.size)
        for rows in self.alike_rows() if self.rows else ():
            draws[rows] = self.take(rows[0]).draw(rng, copies[rows])
        return draws
