"""Rows that share factors, and the parts that stand for each row alone and for their total."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from spa_gen.runtime.factors.levels import values_at
from spa_gen.runtime.largest.claims import Claims, One, Together
from spa_gen.runtime.largest.linear import AllRows, Copied
from spa_gen.runtime.largest.part import Largest
from spa_gen.runtime.largest.pools import Pools
from spa_gen.runtime.largest.reading import claims_of
from spa_gen.runtime.numerics.arrays import Array, pick, row_chunks
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.combinators import Affine, added
from spa_gen.runtime.parts.linear import LinearTotal
from spa_gen.runtime.parts.rows import Node
from spa_gen.runtime.parts.subordinated import copies_of, only_jumps
from spa_gen.runtime.parts.total import Total
from spa_gen.runtime.totals.grouped import sum_of_rows

Builder = Callable[..., Part]
_DRAWS_AT_ONCE = 1 << 17
_NEARLY = 1 - 1e-9
"""A point within roundings of a claim's end is on it."""


@dataclass(frozen=True, eq=False)
class Blueprint:
    """Each builder takes the arguments, and then a value for every factor.

    The `conditional` model is also the `base` plus so many copies of each linear factor's unit.
    """

    names: tuple[str, ...]
    conditional: Builder
    base: Builder | None = None
    units: tuple[tuple[int, Builder], ...] = ()
    """Each with its factor's index."""


@dataclass(frozen=True, eq=False)
class Sharing(Node):
    """Factors that are given have `values`, and the rest None.

    With a `count` above 0, it stands for the total of that many rows, and else for each row alone.
    If it `is_largest`, their claims are not added up, and the largest is taken.
    """

    blueprint: Blueprint
    arguments: tuple[Array, ...]
    factors: tuple[Part, ...]
    values: tuple[Array, ...]
    count: float = 0
    is_largest: bool = False

    @cached
    def pending(self) -> list[int]:
        """The factors that are left to quadrature."""
        linear = dict(self.blueprint.units)
        return [i for i, value in enumerate(self.values) if value is None and i not in linear]

    def given(self, *values: Array) -> Sharing:
        """With values for the first of the pending factors."""
        chosen = dict(zip(self.pending, values, strict=False))
        return replace(self, values=tuple(chosen.get(i, old) for i, old in enumerate(self.values)))

    def without_linear_form(self) -> Sharing:
        return replace(self, blueprint=Blueprint(self.blueprint.names, self.blueprint.conditional))

    def summed(self, count: int) -> Sharing:
        """The factors' parameters must be the same in all rows."""
        return replace(self, factors=tuple(each.take(0) for each in self.factors), count=count)

    def written_out(self) -> Sharing:
        """A total as one model that adds its rows, which can then take many values of a factor."""
        plan = self.blueprint
        rows = [pick(self.arguments, row) for row in range(int(self.count))]

        def of_all(build: Builder) -> Builder:
            return lambda *values: added([build(*row, *values) for row in rows])

        units = tuple((index, of_all(unit)) for index, unit in plan.units)
        blueprint = Blueprint(
            plan.names, of_all(plan.conditional), plan.base and of_all(plan.base), units
        )
        return Sharing(blueprint, (), self.factors, self.values)

    @property
    def named(self) -> dict[str, Part]:
        return dict(zip(self.blueprint.names, self.factors, strict=True))

    def apart(self) -> Sharing:
        return replace(self, count=0)

    def marginals(self) -> Part | None:
        """Each row alone, if that is not just this `apart`."""
        return None

    @np.errstate(all="ignore")
    def largest(self) -> Sharing:
        """A unit that is no count of claims would cut one claim in two."""
        terms = self.take(slice(1)).given(*np.ones(len(self.pending))).terms
        is_whole = all(only_jumps(rows) for rows, factor in terms if factor)
        own = self if is_whole else self.without_linear_form()
        for rows, _ in own.take(slice(1)).given(*np.ones(len(own.pending))).terms:
            claims_of(rows)  # A model that has no largest claim is refused at once.
        return replace(own, is_largest=True)

    @property
    def terms(self) -> list[tuple[Part, Part | None]]:
        """Once no factor is pending: independent rows, each with its linear factor if any."""
        plan = self.blueprint
        arguments = *self.arguments, *(np.float64(1) if v is None else v for v in self.values)
        base = plan.base if plan.units else plan.conditional
        terms: list[tuple[Part, Part | None]] = [(base(*arguments), None)] if base else []
        return terms + [(unit(*arguments), self.factors[index]) for index, unit in plan.units]

    def closed(self) -> Part:
        """Once no factor is pending: the part that it stands for."""
        terms, count = self.terms, int(self.count)
        if self.is_largest:
            return self._largest_claim(terms)
        if not count:
            return added([copies_of(factor, rows) if factor else rows for rows, factor in terms])
        if self.rows:  # A term may be alike in all rows.
            terms = [(p if p.rows else Affine(p, np.ones(self.rows)), g) for p, g in terms]
        if self.rows and not self.blueprint.units:  # Abridging would not repay its one use.
            return Total(terms[0][0])
        if self.rows:
            return LinearTotal.of(terms, self.apart().closed)
        return added(
            [copies_of(Affine(g, count), p) if g else sum_of_rows(p, count) for p, g in terms]
        )

    @property
    def stacks_values(self) -> bool:
        """Whether it has `largest_at`."""
        is_last_factor = len(self.pending) == 1 and not self.blueprint.units
        return self.is_largest and is_last_factor and 0 < self.rows == self.count

    def largest_at(self, values: Array) -> Largest:
        """A book's largest claim, with a row for each of these values of its one factor."""
        distinct, which = np.unique(values, return_inverse=True)
        pools, members = np.divmod(np.arange(distinct.size * self.rows), self.rows)
        ((rows, _),) = self.take(members).given(distinct[pools]).terms
        return Largest(Pools(claims_of(rows), pools, distinct.size), which)

    def reaching(self, x: float) -> Sharing:
        """For `largest_at` from x up: without the rows whose claims are always smaller."""
        least = min(x * _NEARLY, self._highest_claims.max())  # One row at least stays.
        rows = np.flatnonzero(~(self._highest_claims < least))
        return replace(self.take(rows), count=rows.size)

    @cached
    def _highest_claims(self) -> Array:
        """Of each row. They are infinite if the factor enters any claim, and not only its count."""

        def claims(sharing: Sharing) -> list[Part]:
            nodes = claims_of(sharing.terms[0][0]).walk()
            return [each.claim for each in nodes if isinstance(each, One)]

        value, highest = values_at(self.factors[self.pending[0]], 0, np.zeros(2))[0], np.inf
        if not any(claim.rows for claim in claims(self.take(0).given(value))):
            ends = (claim.facts.support.high for claim in claims(self.given(value[0])))
            highest = reduce(np.maximum, ends)
        return highest + np.zeros(self.rows)

    def _largest_claim(self, terms: list[tuple[Part, Part | None]]) -> Largest:
        sets: list[Claims] = []
        for rows, factor in terms:
            claims = AllRows(claims_of(rows), int(self.count)) if self.count else claims_of(rows)
            sets.append(Copied(factor, claims) if factor else claims)
        whole = Together(tuple(sets)) if sets[1:] else sets[0]
        pools = np.arange(1 if self.count else self.rows or 1)
        which = pools if self.rows and not self.count else np.intp(0)
        return Largest(Pools(whole, pools, pools.size), which)

    def draw_factors(
        self, rng: Generator, rows: Array, scenarios: Array, known: dict[str, Array] | None = None
    ) -> list[Array]:
        """Values for these rows. Those of one scenario share a factor, or at least its rank.

        A factor that is `known` keeps those values, and any other joins them.
        """
        count, values = int(scenarios.max(initial=-1)) + 1, {} if known is None else known
        for name, factor in self.named.items():
            if name in values:
                continue
            if not factor.rows:
                values[name] = factor.draw(rng, np.ones(count))[scenarios]
            elif scenarios.size == count:
                values[name] = factor.take(rows).draw(rng, np.ones(count))
            else:
                values[name] = values_at(factor, rows, rng.standard_normal(count)[scenarios])[0]
        return [values[name] for name in self.blueprint.names]

    def draw_given(self, rng: Generator, rows: Array, values: list[Array]) -> Array:
        """A draw of each of these rows, or else of the total, at its values of all the factors."""
        draws, size = np.empty(rows.size), int(self.count) or 1
        for chunk in row_chunks(rows.size, size, _DRAWS_AT_ONCE):
            members = np.tile(np.arange(size), rows[chunk].size) if self.count else rows[chunk]
            own = (np.repeat(each[chunk], size) for each in values)
            part = self.blueprint.conditional(*pick(self.arguments, members), *own)
            if self.is_largest:
                draws[chunk] = claims_of(part).draw(rng, members.size).reshape(-1, size).max(axis=1)
            else:
                draws[chunk] = part.draw(rng, np.ones(members.size)).reshape(-1, size).sum(axis=1)
        return draws
