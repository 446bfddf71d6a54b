"""method="exact" for the largest claim, whose values need no transform of its own."""

from __future__ import annotations

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.inversion.estimate import Estimate, Goal
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.largest.areas import Areas, integrate
from spa_gen.runtime.largest.claims import Gap
from spa_gen.runtime.largest.part import Largest
from spa_gen.runtime.largest.quantiles import quantiles
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.query import Method, Query
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, filled, pick
from spa_gen.runtime.parts.base import Part


def for_largest(name: str, method: Method) -> Method:
    if name not in ("exact", "simulation"):
        raise MethodError(
            f"The {name} method approximates a total, and the largest claim is none. "
            "Use method='exact' or 'simulation'."
        )
    return ExactLargest(method.rtol) if isinstance(method, Exact) else method


class ExactLargest(Exact):
    def prepared(self, part: Part, query: Query, points: Array) -> Method:
        return self

    def inverter(self, part: Largest) -> Inverter:  # type: ignore[override]
        return _Chances(part)

    def quantile(self, part: Largest, q: Array, upper: bool) -> Answer:  # type: ignore[override]
        return quantiles(part.book, part.pools_for(q), q, upper, self._goal(part).rtol)

    def partial_mean(self, part: Largest, x: Array, excess: bool) -> Answer:  # type: ignore[override]
        low, high, tail_index = (filled(each, x) for each in part.outline[:3])
        infinite, goal = excess & (tail_index <= 1), self._goal(part)
        start, end = (x, np.where(infinite, x, high)) if excess else (low, x)
        area, error = integrate(part.book, Areas(part.pools_for(x), start, end), goal.rtol)
        value = np.where(infinite, np.inf, area if excess else low + area)
        return Answer(value, error, ~infinite & ~goal.met(Estimate.of(value, error)))


class _Chances(Inverter):
    part: Largest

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
            mass.put(rows, _Chances(self.part.take(rows))._of(Gap.MASS, x[rows], goal)[1])
        return mass

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        """At 0 it may be 0 times infinity. Two tiny points show the limit: finite if they agree."""
        size = filled(self.part.outline.size, x)
        density = self._of(Gap.DENSITY, np.where(x > 0, x, 1e-60 * size), goal)[1]
        if (rows := np.flatnonzero(x <= 0)).size:
            nearer = pick(density, rows)
            further = _Chances(self.part.take(rows))._of(Gap.DENSITY, 1e-40 * size[rows], goal)[1]
            rise = nearer.log - further.log
            limit = Estimate(0.0, np.where(rise > 0, np.inf, 0.0))
            density.put(rows, nearer.unless(abs(rise) > 1e-6, limit))
        return density
