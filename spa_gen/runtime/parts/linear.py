"""The total of rows whose CGFs are linear in some shared factors.

Each row's is A_i + the sum of G_j B_ij. So the total's is A + the sum of K_Gj(B_j), where A and
each B_j add up over the rows as those of independent ones do.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import factorial
from typing import Any, NamedTuple

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part, zero_point
from spa_gen.runtime.parts.combinators import Sum
from spa_gen.runtime.parts.poisson_book import plain_total
from spa_gen.runtime.parts.structure import Structure
from spa_gen.runtime.parts.subordinated import copies_of, is_drift


class Sector(NamedTuple):
    """A total of independent rows. With a `factor`, the book holds that many copies of it."""

    total: Any
    factor: Part | None = None

    def slope(self, level: Array) -> Array:
        """How fast the book's CGF rises with this total's, where that is at the `level`."""
        return 1.0 if self.factor is None else self.factor.cgf(Series.variable(level, 1)).terms[1]


@dataclass(frozen=True, eq=False)
class LinearTotal(Sum):
    """It has one of its `parts` for each of the `sectors`. `of_rows` makes the marginals."""

    sectors: list[Sector]
    of_rows: Callable[[], Part]

    @classmethod
    def of(cls, terms: list[tuple[Part, Part | None]], of_rows: Callable[[], Part]) -> LinearTotal:
        """From rows, each with the factor that multiplies their CGFs, if any."""
        sectors = [Sector(plain_total(members), factor) for members, factor in terms]
        # A sector that no row is in would pass for a factor that shifts the total.
        sectors = [each for each in sectors if not _is_nil(each.total)] or sectors[:1]
        parts = (copies_of(factor, total) if factor else total for total, factor in sectors)
        return cls(tuple(parts), sectors, of_rows)

    @cached
    def marginals(self) -> Part:
        return self.of_rows()

    def _structure(self, inherited: Structure) -> Structure:
        rows = self.sectors[0].total.structure.book_rows
        return replace(super()._structure(inherited), book_rows=rows)

    def _composed(self, series_of: Callable[[Part], list[Any]]) -> Any:
        """From each term's series, which its total finds far sooner than its `cgf` would."""
        found = ((Series(series_of(total)), factor) for total, factor in self.sectors)
        return sum(
            series.like(factor.cgf(series)) if factor else series for series, factor in found
        )

    def taylor(self, s: Array, order: int, unit: Array = 1.0) -> list[Array]:
        return self._composed(lambda total: total.taylor(s, order, unit)).terms

    def measured_cumulants(self, order: int, unit: Array = 1.0) -> list[Measured]:
        def series_of(total: Part) -> list[Any]:
            cumulants = enumerate(total.measured_cumulants(order, unit), 1)
            return [zero_point(self), *(each / float(factorial(n)) for n, each in cumulants)]

        return [Measured.of(each) for each in self._composed(series_of).derivatives()[1:]]


def _is_nil(total: Part) -> bool:
    return is_drift(total) and total.facts.support.low == 0
