"""A total given that it lies in a range, whose values follow from those of the whole total."""

from typing import Any

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.inverters.cover import (
    area_between,
    chance_between,
    density_where,
    tail_at,
)
from spa_gen.runtime.inversion.inverters.single_claim import SingleClaim
from spa_gen.runtime.numerics.arrays import Array, filled, pick
from spa_gen.runtime.parts.extent import coincide
from spa_gen.runtime.parts.of_loss import Restriction


class TruncatedInverter(Inverter):
    part: Restriction

    def __init__(self, part: Restriction, whole: Inverter) -> None:
        super().__init__(part)
        self.whole = whole

    def take(self, rows: Any) -> Inverter:
        if not self.part.rows:
            return self
        return TruncatedInverter(self.part.take(rows), self.whole.take(rows))

    def _given(self, found: Estimate) -> Estimate:
        chance, error = self.part.chance
        found = found._replace(error=found.error + abs(found.value) * error / chance)
        return found.times(1 / chance)

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        inside = (x >= self.part.low) & (x <= self.part.high)
        return self._given(density_where(self.whole, inside, x, self._goal(goal), atomic=False))

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        above_low, above_high = (
            (x > end) & ~coincide(x, end) for end in (self.part.low, self.part.high)
        )
        inside = above_low & ~above_high
        return self._given(density_where(self.whole, inside, x, self._goal(goal), atomic=True))

    def _goal(self, goal: Goal) -> Goal:
        return goal._replace(rtol=goal.rtol / 2, floor=goal.floor + np.log(self.part.chance[0]))

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        low, high = (filled(end, x) for end in (self.part.low, self.part.high))
        inside, own = np.clip(x, low, high), self._goal(goal)
        ends = (inside, high) if kind in (Kind.ABOVE, Kind.EXCESS) else (low, inside)
        if kind.pole == 1:
            return self._given(chance_between(self.whole, *ends, own))
        # A partial mean is an area between the whole's sf and the level of that at `high`.
        is_open = (low == -np.inf) & (kind is Kind.LIMITED)
        area = area_between(self.whole, np.where(is_open, inside, ends[0]), ends[1], own)
        if is_open.any():
            area = area.unless(is_open, self.whole.value(kind, inside, own))
        width = np.where(is_open, inside, np.where(high < np.inf, ends[1] - ends[0], 0.0))
        area = area.plus(tail_at(self.whole, Kind.ABOVE, high, own).times(width), -1)
        rest = np.maximum(low - x, 0) if kind is Kind.EXCESS else np.minimum(low, x)
        result = self._given(area).plus(Estimate.of(np.where(is_open, 0.0, rest))).like(x)
        # In a range with little of the probability those cancel, and the density serves.
        if (rows := np.flatnonzero(~goal.met(result) & (high < np.inf))).size:
            by_density = SingleClaim(self.part.take(rows)).value(kind, x[rows], pick(goal, rows))
            result.improve(rows, by_density.like(rows))
        return result
