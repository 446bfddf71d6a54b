"""A total given that it lies in a range, whose values follow from those of the whole total."""

from typing import Any

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.inverters.cover import area_between, chance_between, density_where
from spa_gen.runtime.inversion.inverters.single_claim import SingleClaim
from spa_gen.runtime.numerics.arrays import Array, filled, pick
from spa_gen.runtime.parts.base import Part, Restriction
from spa_gen.runtime.parts.extent import coincide


class TruncatedInverter(Inverter):
    def __init__(self, part: Part, restriction: Restriction, whole: Inverter) -> None:
        super().__init__(part)
        self.restriction, self.whole = restriction, whole

    def take(self, rows: Any) -> Inverter:
        if not self.part.rows:
            return self
        own = pick(self.restriction, rows)
        return TruncatedInverter(self.part.take(rows), own, self.whole.take(rows))

    def _given(self, found: Estimate) -> Estimate:
        chance, error = self.restriction[3:]
        found = found._replace(error=found.error + abs(found.value) * error / chance)
        return found.times(1 / chance)

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        inside = (x >= self.restriction.low) & (x <= self.restriction.high)
        return self._given(density_where(self.whole, inside, x, self._goal(goal), atomic=False))

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        above_low, above_high = ((x > end) & ~coincide(x, end) for end in self.restriction[1:3])
        inside = above_low & ~above_high
        return self._given(density_where(self.whole, inside, x, self._goal(goal), atomic=True))

    def _goal(self, goal: Goal) -> Goal:
        return goal._replace(rtol=goal.rtol / 2, floor=goal.floor + np.log(self.restriction.chance))

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        low, high = (filled(end, x) for end in self.restriction[1:3])
        inside, own = np.clip(x, low, high), self._goal(goal)
        ends = (inside, high) if kind in (Kind.ABOVE, Kind.EXCESS) else (low, inside)
        if kind.pole == 1:
            return self._given(chance_between(self.whole, *ends, own))
        # Below an upper end the tails would cancel, and the density serves.
        if np.any(high < np.inf) or np.any(low == -np.inf):
            return SingleClaim(self.part).value(kind, x, goal)
        rest = np.maximum(low - x, 0) if kind is Kind.EXCESS else np.minimum(low, x)
        return self._given(area_between(self.whole, *ends, own)).plus(Estimate.of(rest))
