"""Terms round a whole model, whose values follow from those of the loss under them.

What is paid never falls as the loss rises. So each tail of the payment is a tail of the loss, each
flat band is an atom, and the payment needs no transform of its own.
"""

from collections.abc import Callable
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np

from spa_gen.runtime.inversion.estimate import ONE, ZERO, Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter, beside
from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick
from spa_gen.runtime.parts.bands import Band, Bands, greatest_loss, jumps, paid
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import tolerance_of
from spa_gen.runtime.parts.extent import INSIDE, coincide

_NARROW = 1e-3
"""Of the loss's spread. Over less, a difference of stop losses would lose too many digits."""

_NODES = (1 + np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1])[:, None]) / 2
_LOBATTO = np.array([9, 49, 64, 49, 9])[:, None] / 180
_SIMPSON = np.array([1, 0, 4, 0, 1])[:, None] / 6

Way = Callable[[Inverter, Array, Array, Goal], Estimate]


class CoverInverter(Inverter):
    bands: Bands
    loss: Inverter

    def __init__(self, part: Part, bands: Bands, loss: Inverter) -> None:
        super().__init__(part)
        self.bands, self.loss = bands, loss

    def take(self, rows: Any) -> Inverter:
        if not self.part.rows:
            return self
        return CoverInverter(self.part.take(rows), pick(self.bands, rows), self.loss.take(rows))

    def sampled_mean(self, problem: Any) -> Any:
        return self.loss.sampled_mean(
            problem.after(lambda x, rows: paid(pick(self.bands, rows), x))
        )

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        loss, slope = np.zeros((2, x.size))
        for band in self.bands:
            inside = band.rises & (x >= band.least) & (x <= band.most)
            loss = np.where(inside, band.loss_at(x), loss)
            slope = np.where(inside, band.slope, slope)
        density = density_where(self.loss, slope > 0, loss, goal, atomic=False)
        return density.times(np.where(slope > 0, 1 / slope, 0.0))

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        """A book may have too many atoms to find one, so one on a band's top joins the flat."""
        result, is_book = ZERO.like(x), bool(self.loss.part.structure.book_rows)
        # With amounts of both signs, a point just before an atom may pass for that atom.
        may_join = is_book & (self.loss.part.facts.support.low >= 0)
        is_joined: Array = False
        for band in reversed(self.bands):
            at_least, at_most = (coincide(x, end) & np.isfinite(end) for end in band[2:4])
            inside = band.rises & (x > band.least) & ~at_least
            inside &= np.where(at_most, np.logical_not(is_joined), x < band.most)
            loss = np.where(at_most, band.high, band.loss_at(x))
            result = result.plus(density_where(self.loss, inside, loss, goal, atomic=True))
            is_flat = at_most & (band.slope == 0)
            joins = may_join & (band.low > 0) & is_flat & band.is_present & self._rises_to(band)
            is_joined = is_joined | joins
            if np.any(is_flat):
                low = np.where(joins, band.low * (1 - INSIDE), band.low)
                low, high = (np.where(is_flat, end, 0.0) for end in (low, band.high))
                result = result.plus(chance_between(self.loss, low, high, goal))
        return result

    def _rises_to(self, flat: Band) -> Array:
        meets = (
            band.rises & (band.high == flat.low) & (band.most == flat.least) for band in self.bands
        )
        return reduce(np.logical_or, meets)

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        loss = greatest_loss(self.bands, x)
        if kind.pole == 1:
            return tail_at(self.loss, kind, loss, goal)
        # A partial mean is an area under the payment's sf: that of each band, and of each jump.
        is_excess = kind is Kind.EXCESS
        total = self._of_first_band(is_excess, x, loss, goal)
        for band in self.bands[not is_excess :]:
            if np.any(band.rises):
                split = np.minimum(np.maximum(loss, band.low), band.high)
                ends = (split, band.high) if is_excess else (band.low, split)
                low, high = (filled(np.where(band.rises, end, 0.0), x) for end in ends)
                total = total.plus(area_between(self.loss, low, high, goal).times(band.slope))
        for place, before, after in jumps(self.bands):
            split = np.minimum(np.maximum(x, before), after)
            height = np.where(after > before, after - split if is_excess else split - before, 0.0)
            place = np.where(height > 0, place, np.inf)
            total = total.plus(tail_at(self.loss, Kind.ABOVE, place, goal).times(height))
        return total

    def _of_first_band(self, is_excess: bool, x: Array, loss: Array, goal: Goal) -> Estimate:
        """It is flat, or else it pays a share of the loss, as under `Net`."""
        first = self.bands[0]
        if is_excess:
            return Estimate.of(np.maximum(first.least - x, 0)).like(x)
        if np.any(first.slope):
            limited = self.loss.value(Kind.LIMITED, np.minimum(loss, first.high), goal)
            return limited.like(x).times(first.slope)
        return Estimate.of(np.minimum(first.least, x)).like(x)


def tail_at(loss: Inverter, kind: Kind, x: Array, goal: Goal) -> Estimate:
    """As `value`, also at points that the support's edges settle."""
    low, high = loss.part.facts.support[:2]
    is_below = (x < low) & ~coincide(x, low) | (x == -np.inf)
    result = ZERO.unless(is_below == (kind is Kind.ABOVE), ONE).like(x)
    if (rows := np.flatnonzero(~is_below & ~(x >= high))).size:
        result.put(rows, loss.take(rows).value(kind, x[rows], pick(goal, rows)))
    return result


def density_where(loss: Inverter, wanted: Array, x: Array, goal: Goal, atomic: bool) -> Estimate:
    """The density or the mass in the rows that are wanted, and 0 in the others."""
    result = ZERO.like(x)
    if (rows := np.flatnonzero(wanted)).size:
        own = loss.take(rows)
        result.put(rows, (own.mass_at if atomic else own.density_at)(x[rows], pick(goal, rows)))
    return result


def chance_between(loss: Inverter, low: Array, high: Array, goal: Goal) -> Estimate:
    """P(low < loss <= high), from the tails on the side where they are smaller."""
    is_upper = (high >= loss.part.facts.support.high) | (low > loss.part.bulk[0])
    ways: list[tuple[Way, Array]] = [
        (partial(_by_tails, kind, margin), applies)
        for margin in (2, 100)
        for kind, applies in ((Kind.ABOVE, is_upper), (Kind.BELOW, ~is_upper))
    ]
    return _by_each_way(ways, loss, low, high, goal)


def area_between(loss: Inverter, low: Array, high: Array, goal: Goal) -> Estimate:
    """The integral of the loss's sf."""
    is_narrow = high - low < _NARROW * loss.part.bulk[1]
    ways: list[tuple[Way, Array]] = [(_by_quadrature, is_narrow)]
    # If a difference cancels much, each term is tried again with two spare digits.
    for margin, kind in product((3, 100), (Kind.EXCESS, Kind.LIMITED)):
        ways.append((partial(_by_difference, kind, margin), np.True_))
    ways.insert(3, (_by_quadrature, ~is_narrow & (high < np.inf)))
    return _by_each_way(ways, loss, low, high, goal)


def _by_each_way(
    ways: list[tuple[Way, Array]], loss: Inverter, low: Array, high: Array, goal: Goal
) -> Estimate:
    """Each way is tried in the rows where it applies, until the goal is met."""
    result = Estimate.unknown(low.size).unless(low >= high, ZERO).like(low)
    for way, applies in ways:
        if (rows := np.flatnonzero(applies & ~goal.met(result))).size:
            found = way(loss.take(rows), *pick((low, high, goal), rows))
            result.improve(rows, found.like(rows))
    return result


def _by_tails(
    kind: Kind, margin: float, loss: Inverter, low: Array, high: Array, goal: Goal
) -> Estimate:
    plus, minus = (low, high) if kind is Kind.ABOVE else (high, low)
    tight = goal._replace(rtol=goal.rtol / margin)
    first = tail_at(loss, kind, plus, tight)
    return first.plus(tail_at(loss, kind, minus, beside(tight, first, 3)), -1)


def _by_difference(
    kind: Kind, margin: float, loss: Inverter, low: Array, high: Array, goal: Goal
) -> Estimate:
    """Of two stop losses, or of two limited means."""
    plus, minus = (low, high) if kind is Kind.EXCESS else (high, low)
    tight = goal._replace(rtol=min(goal.rtol, tolerance_of(loss.part)) / margin)
    first, endless = loss.value(kind, plus, tight), np.isinf(minus)
    second = loss.value(kind, np.where(endless, low, minus), beside(tight, first, 3))
    return first.plus(second.unless(endless, ZERO), -1)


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
