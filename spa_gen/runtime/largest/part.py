"""The largest claim as a part. It has facts, moments and draws, but no transform."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from spa_gen.runtime.largest.areas import Areas, integrate
from spa_gen.runtime.largest.claims import Outline
from spa_gen.runtime.largest.pools import Pools
from spa_gen.runtime.largest.quantiles import quantiles
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.books import tolerance_of
from spa_gen.runtime.parts.extent import Extent
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.structure import Structure
from spa_gen.runtime.parts.tabulated import from_central_moments

_MOST_CLAIMS_DRAWN = 2000
"""A quantile costs about as much as this many draws of a claim, for each row."""


@dataclass(frozen=True, eq=False)
class Largest(Part):
    """Each row is the largest claim of the pool with the index `which`."""

    book: Pools
    which: Array
    moments: dict[int, Array] = field(default_factory=dict)
    """By order, the values and errors so far for every pool. Choices of rows share it."""

    def _structure(self, inherited: Structure) -> Structure:
        return Structure(self.book.tolerance)

    @property
    def outline(self) -> Outline:
        return pick(self.book.outline, self.which)

    def pools_for(self, points: Array) -> Array:
        return np.broadcast_to(self.which, points.shape)

    def _facts(self) -> Facts:
        anywhere = Extent(self.outline.low, self.outline.high)
        return Facts(atoms=anywhere, density=anywhere, tail_index=(np.inf, self.outline.tail_index))

    def moment(self, order: int) -> Array:
        """The mean, or a higher moment about it, and its error. An infinite one comes out as 0."""
        known = self.moments.setdefault(order, np.full((2, self.book.sizes.size), -1.0))
        if (pools := np.unique(np.extract(known[1, self.which] == -1, self.which))).size:
            known[:, pools] = Largest(self.book, pools, self.moments)._integrated(order)
        return known[:, self.which]

    def _integrated(self, order: int) -> tuple[Array, Array]:
        low, high, tail_index, *_ = self.outline
        centre = low if order == 1 else self.moment(1)[0]
        start, end = (np.where(order < tail_index, each, centre) for each in (low, high))
        above, error = integrate(
            self.book, Areas(self.which, centre, end, order), tolerance_of(self)
        )
        if order == 1:
            return low + above, error
        lower = Areas(self.which, start, centre, order, upper=False)
        below, more = integrate(self.book, lower, tolerance_of(self))
        return above + (-1) ** order * below, error + more

    def cumulants(self, order: int, unit: Array = 1.0) -> list[Array]:
        return [each.value for each in self.measured_cumulants(order, unit)]

    def measured_cumulants(self, order: int, unit: Array = 1.0) -> list[Measured]:
        def moment(power: int, _: Array) -> Measured:
            return Measured(*self.moment(power)) * unit**power

        return Series(from_central_moments(moment, order)).derivatives()[1:]

    def draw(self, rng: Generator, copies: Array) -> Array:
        """One draw for each element, as no part adds up copies of this one."""
        pools, draws = self.pools_for(copies), np.zeros(copies.size)
        many = self.book.outline.mean_claims[pools] > _MOST_CLAIMS_DRAWN * self.book.sizes[pools]
        draws[~many] = self.book.draw(pools[~many], rng)
        if many.any():
            levels = np.maximum(rng.random(np.count_nonzero(many)), 2.0**-54)
            draws[many] = quantiles(self.book, pools[many], levels, False, 1e-7).value
        return draws
