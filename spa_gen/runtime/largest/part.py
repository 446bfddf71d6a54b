"""The largest claim as a part. It has facts, moments, draws and chances, but no transform."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter, SelfSolving
from spa_gen.runtime.inversion.quantiles.solve import quantiles
from spa_gen.runtime.largest.areas import Areas, integrate
from spa_gen.runtime.largest.claims import Gap, Outline
from spa_gen.runtime.largest.pools import Pools
from spa_gen.runtime.numerics.arrays import Array, filled, pick
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator
from spa_gen.runtime.parts.books import tolerance_of
from spa_gen.runtime.parts.extent import Extent
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.structure import Structure
from spa_gen.runtime.parts.tabulated import from_central_moments

_MOST_CLAIMS_DRAWN = 2000
"""A quantile costs about as much as this many draws of a claim, for each row."""


@dataclass(frozen=True, eq=False)
class Largest(SelfSolving):
    """Each row is the largest claim of the pool with the index `which`."""

    book: Pools
    which: Array
    moments: dict[int, Array] = field(default_factory=dict)
    """By order, the values and errors so far for every pool. Choices of rows share it."""

    def _structure(self, inherited: Structure) -> Structure:
        return Structure(self.book.tolerance, has_transform=False, is_analytic=False)

    def inverter(self) -> Inverter:
        return LargestInverter(self)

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
            own = LargestInverter(Largest(self.book, pools[many]))
            draws[many] = quantiles(own, levels, False, 1e-7).value
        return draws


class LargestInverter(Inverter):
    """Each row is the largest claim of the part's pool for that row."""

    part: Largest

    def take(self, rows: Any) -> LargestInverter:
        return LargestInverter(self.part.take(rows))

    def guess(self, p: Array, upper: Array) -> tuple[Array, Array]:
        return self.part.outline.size, self.part.outline.size / 3

    def guess_log_mass(self) -> Array:
        return -self.part.outline.mean_claims

    def breaks(self, x: Array) -> tuple[Array, Array]:
        return self.part.book.breaks(self.part.pools_for(x), x)

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        if kind.pole == 1:
            return self.tail(x, kind is Kind.ABOVE, goal)
        low, high, tail_index = (filled(each, x) for each in self.part.outline[:3])
        inside, is_infinite = np.clip(x, low, high), (kind is Kind.EXCESS) & (tail_index <= 1)
        ends = (inside, np.where(is_infinite, inside, high)) if kind.side else (low, inside)
        area, error = integrate(self.part.book, Areas(self.part.pools_for(x), *ends), goal.rtol)
        rest = np.maximum(low - x, 0) if kind.side else np.minimum(low, x)
        return Estimate.of(np.where(is_infinite, np.inf, area + rest), error)

    def _of(self, gap: Gap, x: Array, goal: Goal) -> tuple[Estimate, Estimate]:
        """Far down the lower tail a count magnifies its claims' errors, so those get two tries."""
        book, pools, x = self.part.book, self.part.pools_for(x), np.maximum(x, 0)
        cdf, rest = book.chances(gap, pools, x, goal)
        if (rows := np.flatnonzero((cdf.log < -5) & ~(goal.met(cdf) & goal.met(rest)))).size:
            finer = goal._replace(rtol=goal.rtol / 100)
            again = book.chances(gap, pools[rows], x[rows], finer)
            cdf.improve(rows, again[0])
            rest.improve(rows, again[1])
        return cdf, rest

    def tail(self, x: Array, upper: Array, goal: Goal) -> Estimate:
        cdf, sf = self._of(Gap.TAIL, x, goal)
        return cdf.unless(upper, sf)

    def smaller_tail(self, x: Array, goal: Goal) -> tuple[Estimate, Array]:
        cdf, sf = self._of(Gap.TAIL, x, goal)
        return cdf.unless(upper := sf.log < cdf.log, sf), upper

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        mass = Estimate.unknown(x.size)
        if (rows := np.flatnonzero(x <= 0)).size:
            mass.put(rows, self.take(rows).tail(x[rows], False, goal))
        if (rows := np.flatnonzero(x > 0)).size:
            mass.put(rows, self.take(rows)._of(Gap.MASS, x[rows], goal)[1])
        return mass

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        """At 0 it may be 0 times infinity. Two tiny points show the limit: finite if they agree."""
        size = filled(self.part.outline.size, x)
        density = self._of(Gap.DENSITY, np.where(x > 0, x, 1e-60 * size), goal)[1]
        if (rows := np.flatnonzero(x <= 0)).size:
            nearer = pick(density, rows)
            further = self.take(rows)._of(Gap.DENSITY, 1e-40 * size[rows], goal)[1]
            rise = nearer.log - further.log
            limit = Estimate(0.0, np.where(rise > 0, np.inf, 0.0))
            density.put(rows, nearer.unless(abs(rise) > 1e-6, limit))
        return density
