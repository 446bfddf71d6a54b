"""A layer round a whole model, whose values follow from those of the loss under it.

Between 0 and the limit, a payment of x is a loss of x plus the deductible. All smaller losses make
an atom at 0, and all larger ones an atom at the limit. So the layer needs no transform of its own.
"""

from itertools import product
from typing import Any

import numpy as np

from spa_gen.runtime.inversion.estimate import ZERO, Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.numerics.arrays import Array, filled, pick
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.parts.base import Cover, Part
from spa_gen.runtime.parts.extent import coincide


class LayerInverter(Inverter):
    layer: Cover
    loss: Inverter

    def __init__(self, part: Part, layer: Cover, loss: Inverter) -> None:
        super().__init__(part)
        self.layer, self.loss = layer, loss

    def take(self, rows: Any) -> Inverter:
        if not self.part.rows:
            return self
        return LayerInverter(self.part.take(rows), pick(self.layer, rows), self.loss.take(rows))

    @cached
    def _top(self) -> Array:
        return self.layer.deductible + self.layer.limit

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        density = self.loss.density_at(x + self.layer.deductible, goal)
        return density.unless((x < 0) | (x > self.layer.limit), ZERO)

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        loss, full = x + self.layer.deductible, coincide(x, self.layer.limit)
        outside = (x < 0) | (x > self.layer.limit) & ~full
        result = self.loss.mass_at(loss, goal).unless(outside, ZERO).like(x)
        if (rows := np.flatnonzero(x == 0)).size:
            result.put(rows, self.loss.take(rows).value(Kind.BELOW, loss[rows], pick(goal, rows)))
        if (rows := np.flatnonzero(full)).size:
            above = self.loss.take(rows).value(Kind.ABOVE, loss[rows], pick(goal, rows))
            result.put(rows, pick(result, rows).plus(above))
        return result

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        start = filled(self.layer.deductible, x)
        inside = self.layer.deductible + np.clip(x, 0, self.layer.limit)
        if kind.pole == 1:
            result = self.loss.value(kind, inside, goal)
            certain = (x < 0) | (x >= self.layer.limit)
            return result.unless(certain, Estimate.of(1.0 * ((x < 0) == (kind is Kind.ABOVE))))
        low, high = (inside, filled(self._top, x)) if kind is Kind.EXCESS else (start, inside)
        below_zero = Estimate.of(np.maximum(-x, 0))
        return self._area(low, high, goal).plus(below_zero, 1 if kind is Kind.EXCESS else -1)

    def _area(self, low: Array, high: Array, goal: Goal) -> Estimate:
        """The integral of the loss's sf: a difference of stop losses, or else of limited means."""
        result, ways = (
            Estimate.unknown(low.size),
            ((Kind.EXCESS, low, high), (Kind.LIMITED, high, low)),
        )
        # If the difference cancels much, each term is tried again with two spare digits.
        for margin, (kind, plus, minus) in product((3, 100), ways):
            tight = goal._replace(rtol=goal.rtol / margin)
            if (rows := np.flatnonzero(~goal.met(result))).size:
                loss, here = self.loss.take(rows), pick(tight, rows)
                endless = np.isinf(minus)
                second = loss.value(kind, np.where(endless, low, minus)[rows], here)
                area = loss.value(kind, plus[rows], here).plus(
                    second.unless(endless[rows], ZERO), -1
                )
                result.improve(rows, area.unless((low == high)[rows], ZERO).like(rows))
        return result
