"""The distributions that sums, multiples and treaty terms give."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from math import prod
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from spa_gen import pickles
from spa_gen.errors import MethodError
from spa_gen.runtime.combining.expression import (
    Added,
    Expression,
    Plain,
    factor_names,
    factors_in,
    require_alike,
    signature_of,
)
from spa_gen.runtime.combining.parts import draws_of, joint_part, part_for
from spa_gen.runtime.distributions.allocation import Measure, Shares, shares_at_levels
from spa_gen.runtime.distributions.frozen import Recipe
from spa_gen.runtime.distributions.grouping import Grouping
from spa_gen.runtime.distributions.signatures import Numbers
from spa_gen.runtime.distributions.single import Distribution
from spa_gen.runtime.factors.contributions import averaged_contributions
from spa_gen.runtime.factors.inverter import Averaged, part_of
from spa_gen.runtime.largest.part import Largest
from spa_gen.runtime.largest.pools import Pools
from spa_gen.runtime.largest.reading import claims_of
from spa_gen.runtime.methods.draws import generator_from
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, concatenated
from spa_gen.runtime.numerics.reporting import warn
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.totals.grouped import Listing, Totals

_MOST_TERMS = 1000
"""A work limit on a total of rows that each hold a book or a factor."""


class Combined(Distribution):
    """`expression_at` takes rows as flat indices: one, or if `_goes_by_rows` is false an array."""

    _is_largest = False

    @np.errstate(all="ignore")
    def __init__(
        self,
        expression_at: Callable[[Any], Expression],
        shape: tuple[int, ...],
        recipe: Recipe,
        goes_by_rows: bool,
    ) -> None:
        self._expression_at, self._goes_by_rows = expression_at, goes_by_rows
        rows, each = np.arange(prod(shape)), Listing(self._part_at)
        if not shape or not rows.size:
            part = each.total(0) if rows.size else Point(0.0)
        else:
            part = Totals(each, rows) if goes_by_rows else self._part_at(rows)
        super().__init__(part, shape, recipe)

    def _expression(self, rows: Any) -> Expression:
        return self._expression_at(rows)

    def _part_at(self, rows: Any) -> Part:
        return part_for(self._expression_at(rows))

    @np.errstate(all="ignore")
    def _draw(self, size: Any, rng: Any, random_state: Any) -> Array:
        """Rows that are drawn together share their factors."""
        if prod(self._shape) > 1 and self._goes_by_rows:
            expression = self._expression(0)
            if inner := factor_names(expression) - factors_in(expression).keys():
                warn(
                    f"These rows are drawn independently, each with a '{min(inner)}' of its own. "
                    "Under annual terms or a copula, the rows of a draw cannot share a factor."
                )
        if self._is_largest or not self._has_factors:
            return super()._draw(size, rng, random_state)
        rows, rng = np.arange(prod(self._shape)), generator_from(rng, random_state)
        owners = np.broadcast_to(rows.reshape(self._shape), self._full_shape(size))
        draws, values = np.empty(owners.size), defaultdict[Any, dict[str, Array]](dict)
        places = np.argsort(owners, axis=None, kind="stable").reshape(rows.size, -1)
        for row, own in enumerate(places):
            expression = self._expression(row)
            alike = tuple(map(signature_of, factors_in(expression).values()))
            draws[own] = draws_of(expression, rng, own.size, values[alike])
        return draws.reshape(owners.shape)[()]

    def largest(self) -> Distribution:
        if self._is_largest:
            return self
        if not (self._goes_by_rows or self._has_factors):
            return super().largest()
        recipe = self._recipe.then("largest()", pickles.call, self, "largest")
        return _LargestOf(self._expression, self._shape, recipe, True)

    def _summed_by(self, grouping: Grouping) -> Any:
        if not (self._goes_by_rows or self._has_factors):
            return super()._summed_by(grouping)
        if not self._shape:
            return self
        if grouping.layout.sizes.max(initial=0) > _MOST_TERMS:
            raise MethodError(
                f"At most {_MOST_TERMS:,} rows with books or factors in them can be summed after "
                "they are combined. Sum each term first, or put the terms in the model."
            )
        return _SumOf(self, grouping)

    def _shares(self, level: float, method: Exact) -> Answer:
        """Of each term of each row in turn, if it is a sum."""
        parts = (
            joint_part(cast(Added, self._expression(row)), True) for row in range(prod(self._shape))
        )
        found = (averaged_contributions(part, level, method) for part in parts)
        return concatenated([Answer(*np.broadcast_arrays(*each)) for each in found])


class _LargestOf(Combined):
    _is_largest = True

    def _part_at(self, rows: Any) -> Part:
        part = joint_part(Added((self._expression_at(rows),), (np.float64(1),)))
        if isinstance(part, Averaged):
            return part_of(part.sharing.largest())
        return Largest(Pools(claims_of(part), np.zeros(1, int), 1), np.intp(0))

    def _expression(self, rows: Any) -> Expression:
        return Plain(self._part.take(rows))

    def _summed_by(self, grouping: Grouping) -> Any:
        raise MethodError("Largest claims cannot be summed. Use sum().largest().")


class _SumOf(Combined):
    """Totals of groups of rows, with each row as a term."""

    def __init__(self, rows: Combined, grouping: Grouping) -> None:
        self._summed, owners = rows, grouping.layout.owners
        self._places = np.argsort(np.argsort(owners, kind="stable"))
        """Of each row, among the terms of all the totals in turn."""

        def expression_at(total: int) -> Expression:
            terms = tuple(rows._expression(int(row)) for row in np.flatnonzero(owners == total))
            require_alike(whole := Added(terms, (np.float64(1),) * len(terms)))
            return whole

        super().__init__(expression_at, grouping.shape, rows._recipe.then_sum(rows, grouping), True)

    def contributions(
        self,
        p: ArrayLike,
        method: Any = "exact",
        full_output: bool = False,
        *,
        measure: Measure = "tvar",
        **options: Any,
    ) -> Numbers:
        def by_row(level: float, exact: Exact) -> Answer:
            return Answer(*(each[self._places] for each in self._shares(level, exact)))

        shares = Shares(self, by_row, self._summed._shape, self._recipe.arguments()[2])
        return shares_at_levels(shares, p, method, full_output, measure, options)
