"""The distribution of one part of a pair, given the other."""

from __future__ import annotations

from math import prod
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from spa_gen.errors import MethodError, ParameterError
from spa_gen.runtime.distributions.frozen import Recipe
from spa_gen.runtime.distributions.single import Distribution
from spa_gen.runtime.methods.query import OF_PROBABILITY, Query
from spa_gen.runtime.numerics.arrays import Array, filled
from spa_gen.runtime.pairs.derivatives import require_spread
from spa_gen.runtime.pairs.given import Given
from spa_gen.runtime.pairs.parts import X, marginal
from spa_gen.runtime.parts.base import Part


class ConditionalDistribution(Distribution):
    """One part of a pair, given the other."""

    _part: Given
    _goes_by_rows = True

    def __init__(
        self, pair: Part, name: str, x: Array, shape: tuple[int, ...], recipe: Recipe
    ) -> None:
        """The pair's first part, which the user calls `name`, is x in each row."""
        require_spread(pair)
        given = Given.of(pair, x)
        _require_possible(given, name)
        super().__init__(given.take(0) if prod(shape) == 1 else given, shape, recipe)
        self._unknown = np.isnan(self._for_rows(self._part.x))

    def _ask(
        self,
        query: Query,
        points: ArrayLike,
        method: str = "exact",
        full_output: bool = False,
        **options: Any,
    ) -> Any:
        points = self._points(points)
        if self._unknown.any():
            points = np.where(self._unknown, np.nan, points)
        found = super()._ask(query, points, method, full_output, **options)
        if query.name not in OF_PROBABILITY or not np.isin(points, (0, 1)).any():
            return found
        # The edges were those of Y alone, and the given value may rule some of that range out.
        value = np.clip(found[0] if full_output else found, *self.support())
        return (value, found[1]) if full_output else value

    @np.errstate(all="ignore")
    def support(self) -> tuple[Array, Array]:
        low, high = self._part.ends
        return self._for_rows(low), self._for_rows(high)

    def sum(self, axis: Any = None, *, by: Any = None) -> NoReturn:
        raise MethodError(
            "Conditional distributions cannot be summed. Sum a marginal, or add up draws from rvs."
        )

    def largest(self) -> NoReturn:
        raise MethodError(
            "A conditional distribution has no largest(), as its claims are not independent once "
            "the other part is given. Ask it of a marginal."
        )


def _require_possible(given: Given, name: str) -> None:
    x, first = given.x, marginal(given.pair, X).facts
    gapless = (x > first.density.low) & (x < first.density.high) & (first.density.step == 0)
    doubtful = np.flatnonzero(~(given.on_atom | gapless | np.isnan(x)))
    if not doubtful.size:
        return
    density = given.take(doubtful).margin
    refused = ~np.isfinite(density.log) | ~(density.error < 0.1 * density.value)
    if not refused.any():
        return
    row, part = doubtful[refused][0], name.upper()
    reason = f"that value is impossible, as {part} has no mass and no density there"
    if density.value[refused][0] == np.inf:
        reason = f"the density of {part} is infinite there"
    low, high = (filled(end, x)[row] for end in first.support[:2])
    place = f" in row {row}" if x.size > 1 else ""
    raise ParameterError(
        f"Cannot condition on {name} = {x[row]:.15g}{place}: {reason}. "
        f"{part} ranges from {low:g} to {high:g}."
    )
