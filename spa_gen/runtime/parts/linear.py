"""The total of rows whose CGFs are linear in some shared factors.

Each row's is A_i + the sum of G_j B_ij. So the total's is A + the sum of K_Gj(B_j), where A and
each B_j add up over the rows as those of independent ones do.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.measured import Measured, joined_by_order
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import Compound, Sum, not_a_count
from spa_gen.runtime.parts.counts import sizes_and_rates
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.points.pool import Resolution
from spa_gen.runtime.parts.poisson_book import PoissonBook
from spa_gen.runtime.parts.rows import stacked
from spa_gen.runtime.parts.structure import Structure, made_of
from spa_gen.runtime.parts.subordinated import Subordinated, copies_of, is_drift
from spa_gen.runtime.parts.total import Total


class Sector(NamedTuple):
    """A total of independent rows. With a `factor`, the book holds that many copies of it."""

    total: Any
    factor: Part | None = None
    terms: Array = None
    """In an `Addition`, the total is a `Sum`, and these are the terms that its parts belong to."""

    def slope(self, level: Array) -> Array:
        """How fast the book's CGF rises with this total's, where that is at the `level`."""
        return 1.0 if self.factor is None else self.factor.cgf(Series.variable(level, 1)).terms[1]


@dataclass(frozen=True, eq=False)
class _InSectors(Sum):
    """It has one of its `parts` for each of the `sectors`. `of_rows` makes the marginals."""

    sectors: list[Sector]
    of_rows: Callable[[], Part]

    @cached
    def marginals(self) -> Part:
        return self.of_rows()


class LinearTotal(_InSectors):
    """A book whose rows share linear factors."""

    @classmethod
    def of(cls, terms: list[tuple[Part, Part | None]], of_rows: Callable[[], Part]) -> LinearTotal:
        """From rows, each with the factor that multiplies their CGFs, if any."""
        sectors = [Sector(plain_total(members), factor) for members, factor in terms]
        # A sector that no row is in would pass for a factor that shifts the total.
        sectors = [each for each in sectors if not _is_nil(each.total)] or sectors[:1]
        parts = (copies_of(factor, total) if factor else total for total, factor, _ in sectors)
        return cls(tuple(parts), sectors, of_rows)

    def _structure(self, inherited: Structure) -> Structure:
        rows = self.sectors[0].total.structure.book_rows
        return replace(super()._structure(inherited), book_rows=rows)

    def taylor(self, s: Array, order: int, unit: Array = 1.0) -> list[Array]:
        """From each sector's series, which its total finds far sooner than its `cgf` would."""
        found = ((Series(each.total.taylor(s, order, unit)), each.factor) for each in self.sectors)
        return sum(own.like(factor.cgf(own)) if factor else own for own, factor in found).terms  # type: ignore[union-attr]


def _is_nil(total: Part) -> bool:
    return is_drift(total) and total.facts.support.low == 0


class Addition(_InSectors):
    """A sum that has a share for each term, as a book has for each row."""

    @classmethod
    def of(cls, sectors: list[Sector], of_rows: Callable[[], Part]) -> Addition:
        def part_of(total: Part, factor: Part | None, _: Array) -> Part:
            if factor is None:
                return total
            return (Subordinated if np.any(not_a_count(factor)) else Compound)(factor, total)

        return cls(tuple(starmap(part_of, sectors)), sectors, of_rows)


@dataclass(frozen=True, eq=False)
class Stacked(Part):
    """Unlike parts as the rows of one, for their facts and moments."""

    parts: list[Part]

    @property
    def rows(self) -> int:  # type: ignore[override]
        return len(self.parts)

    def _structure(self, inherited: Structure) -> Structure:
        return made_of([each.structure for each in self.parts])

    def _facts(self) -> Facts:
        return stacked([each.facts for each in self.parts])

    def cumulants(self, order: int, unit: Array = 1.0) -> list[Array]:
        return list(np.transpose([each.cumulants(order, unit) for each in self.parts]))

    def measured_cumulants(self, order: int, unit: Array = 1.0) -> list[Measured]:
        found = (each.measured_cumulants(order, unit) for each in self.parts)
        return joined_by_order(np.array, found)


def plain_total(members: Part) -> Total:
    """The total of the rows, whose transform is exact at every point."""
    if points := sizes_and_rates(members):
        if not (is_used := (points[0] != 0) & (points[1] > 0)).all():
            points = [each[is_used] for each in points]
        if points[0].size:
            return PoissonBook(members, points)
    return _TabulatedTotal(members) if members.structure.is_tabulated else Total(members)


class _TabulatedTotal(Total):
    def _up_to_tilt(self, reach: Array) -> Part:
        """The rows pool into points. Only the end of a factor's domain is found from these."""
        is_rough = not reach.any()
        own = Resolution(
            1, tolerance=1e-2 if is_rough else 1e-7, frequency=reach, is_sketch=is_rough
        )
        return own.applied(self)
