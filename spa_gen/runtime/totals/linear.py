"""The total of rows whose CGFs are linear in some shared factors.

Each row's is A_i + the sum of G_j B_ij. So the total's is A + the sum of K_Gj(B_j), where A and
each B_j add up over the rows as those of independent ones do.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import factorial
from typing import Any

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Discretiser, Part, Term
from spa_gen.runtime.parts.combinators import Sum
from spa_gen.runtime.parts.subordinated import copies_of, is_drift
from spa_gen.runtime.totals.poisson_book import plain_total


@dataclass(frozen=True, eq=False)
class LinearTotal(Sum):
    """It has one of its `parts` for each of the `listed` terms. `of_rows` makes the marginals."""

    listed: list[Term]
    of_rows: Callable[[], Part]

    @classmethod
    def of(cls, terms: list[tuple[Part, Part | None]], of_rows: Callable[[], Part]) -> LinearTotal:
        """From rows, each with the factor that multiplies their CGFs, if any."""
        listed = [Term(plain_total(members), factor) for members, factor in terms]
        # A sector that no row is in would pass for a factor that shifts the total.
        listed = [each for each in listed if not _is_nil(each.total)] or listed[:1]
        parts = (copies_of(factor, total) if factor else total for total, factor in listed)
        return cls(tuple(parts), listed, of_rows)

    @property
    def terms(self) -> list[Term]:
        return self.listed

    @cached
    def marginals(self) -> Part:
        return self.of_rows()

    @cached
    def book_rows(self) -> int:
        return self.listed[0].total.book_rows

    @property
    def summands(self) -> tuple[Part, ...]:
        return (self,)

    @cached
    def tolerance(self) -> float:
        """However few the rows, the sums of scattered atoms over all the terms are too many."""
        return max(1e-6 * self.has_scattered_atoms, *(part.tolerance for part in self.parts))

    def discretised(self, discretiser: Discretiser) -> Part:
        return Sum(self.parts).discretised(discretiser)

    def _composed(self, series_of: Callable[[Part], list[Any]]) -> Any:
        """From each term's series, which its total finds far sooner than its `cgf` would."""
        found = ((Series(series_of(total)), factor) for total, factor in self.listed)
        return sum(
            series.like(factor.cgf(series)) if factor else series for series, factor in found
        )

    def taylor(self, s: Array, order: int, unit: Array = 1.0) -> list[Array]:
        return self._composed(lambda total: total.taylor(s, order, unit)).terms

    def measured_cumulants(self, order: int, unit: Array = 1.0) -> list[Measured]:
        def series_of(total: Part) -> list[Any]:
            cumulants = enumerate(total.measured_cumulants(order, unit), 1)
            return [self.zero_point, *(each / float(factorial(n)) for n, each in cumulants)]

        return [Measured.of(each) for each in self._composed(series_of).derivatives()[1:]]


def _is_nil(total: Part) -> bool:
    return is_drift(total) and total.facts.support.low == 0
