"""A layer round a whole model, whose values follow from those of the loss under it.

Between 0 and the limit, a payment of x is a loss of x plus the deductible. All smaller losses make
an atom at 0, and all larger ones an atom at the limit. So the layer needs no transform of its own.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from spa_gen.runtime.inversion.estimate import ZERO, Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.parts.base import Cover, Part
from spa_gen.runtime.parts.extent import coincide

_NARROW = 1e-3
"""Of the loss's spread. Over less, a difference of stop losses would lose too many digits."""

_NODES = (1 + np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1])[:, None]) / 2
_LOBATTO = np.array([9, 49, 64, 49, 9])[:, None] / 180
_SIMPSON = np.array([1, 0, 4, 0, 1])[:, None] / 6

Way = Callable[[Inverter, Array, Array, Goal], Estimate]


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
        """The integral of the loss's sf, by each way in turn."""
        result = Estimate.unknown(low.size).unless(low == high, ZERO).like(low)
        is_narrow = high - low < _NARROW * self.loss.part.bulk[1]
        ways: list[tuple[Way, Array]] = [(_by_quadrature, is_narrow)]
        # If a difference cancels much, each term is tried again with two spare digits.
        for margin, kind in product((3, 100), (Kind.EXCESS, Kind.LIMITED)):
            ways.append((partial(_by_difference, kind, margin), np.True_))
        ways.insert(3, (_by_quadrature, ~is_narrow & (high < np.inf)))
        for way, applies in ways:
            if (rows := np.flatnonzero(applies & ~goal.met(result))).size:
                found = way(self.loss.take(rows), *pick((low, high, goal), rows))
                result.improve(rows, found.like(rows))
        return result


def _by_difference(
    kind: Kind, margin: float, loss: Inverter, low: Array, high: Array, goal: Goal
) -> Estimate:
    """Of two stop losses, or of two limited means."""
    plus, minus = (low, high) if kind is Kind.EXCESS else (high, low)
    tight = goal._replace(rtol=min(goal.rtol, loss.part.tolerance) / margin)
    second = loss.value(kind, np.where(endless := np.isinf(minus), low, minus), tight)
    return loss.value(kind, plus, tight).plus(second.unless(endless, ZERO), -1)


def _by_quadrature(loss: Inverter, low: Array, high: Array, goal: Goal) -> Estimate:
    """Lobatto's rule beside Simpson's. Both take in the ends, so no jump can pass unseen."""
    rows, width = np.tile(np.arange(low.size), _NODES.size), high - low
    # An atom at the very end adds nothing to the area.
    x = np.minimum(low + width * _NODES, np.maximum(high - 32 * EPS * abs(high), low)).ravel()
    tails = loss.take(rows).value(Kind.ABOVE, x, pick(goal._replace(rtol=goal.rtol / 2), rows))
    lines = tails.like(x).in_lines(low.size)
    area, change = (
        lines.times(weights * width).summed() for weights in (_LOBATTO, _LOBATTO - _SIMPSON)
    )
    error = area.error + 2 * abs(change.value) * np.exp(np.nan_to_num(change.scale - area.scale))
    return area._replace(error=error, slack=area.slack + 4 * EPS * abs(area.value * high) / width)
